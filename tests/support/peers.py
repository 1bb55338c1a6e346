"""Simulated sensors for the fake BlueZ. They encode from the protocols, not with our decoders."""

import asyncio
import re
import struct
import time
from itertools import count

import numpy as np

from tests.support.bluez import Peer


def sig(short):
    return f"0000{short:04x}-0000-1000-8000-00805f9b34fb"


def pulse(t):
    """An upright pulse at 72 bpm from 0 to 1, which rises faster than it falls."""
    phase = np.asarray(t) * 1.2 % 1
    return np.where(phase < 0.2, phase / 0.2, (1 - phase) / 0.8)


def polar_frame(measurement, timestamp_ns, frame_type, rows, block=16):
    """A raw frame of 24-bit fields, or with bit 7 of `frame_type` a compressed one."""
    rows = np.asarray(rows, np.int64).reshape(len(rows), -1)
    whole = rows[:1] if frame_type & 0x80 else rows
    data = struct.pack("<BQB", measurement, timestamp_ns, frame_type)
    data += b"".join(int(value).to_bytes(3, "little", signed=True) for value in whole.flat)
    steps = np.diff(rows, axis=0) if frame_type & 0x80 else ()
    for start in range(0, len(steps), block):
        part = steps[start : start + block]
        width = int(np.abs(part).max()).bit_length() + 1
        bits = sum(int(step) % 2**width << width * at for at, step in enumerate(part.flat))
        data += bytes([width, len(part)]) + bits.to_bytes(-(-width * part.size // 8), "little")
    return data


def cuff_packet(sbp, dbp, mean=None, *, when=None, user=None, status=None, kpa=False):
    flags = kpa | (when is not None) << 1 | (user is not None) << 3 | (status is not None) << 4
    values = (sbp, dbp, (sbp + 2 * dbp) / 3 if mean is None else mean)
    words = [0xF000 | round(10 * value) if kpa else round(value) for value in values]
    data = struct.pack("<B3H", flags, *words)
    if when is not None:
        data += struct.pack("<H5B", *(when if isinstance(when, tuple) else when.timetuple()[:6]))
    if user is not None:
        data += bytes([user])
    return data if status is None else data + struct.pack("<H", status)


class Sensor(Peer):
    """Samples `signal(t)` in real time, where t is `time.monotonic()` less `zero`."""

    signal = staticmethod(pulse)
    zero = 0.0
    lose = ()  # the numbers of the frames that never arrive

    async def frames(self, fs, size):
        """Each frame's number and sample times, when its last sample has been taken."""
        began = time.monotonic() - self.zero
        for number in count():
            t = began + (number * size + np.arange(size)) / fs
            await asyncio.sleep(t[-1] + self.zero - time.monotonic())
            if number not in self.lose:
                yield number, t


class Polar(Sensor):
    CONTROL, DATA = (f"fb005c8{x}-02e7-f387-1cad-8acd2d8df0c8" for x in (1, 2))
    services = {  # noqa: RUF012
        "fb005c80-02e7-f387-1cad-8acd2d8df0c8": {
            CONTROL: ["read", "write", "indicate"],
            DATA: ["notify"],
        },
        sig(0x180F): {sig(0x2A19): ["read"]},
    }
    advertises = (sig(0x180D), sig(0xFEEE))
    needs_bond = True
    battery = 80
    measurement, frame_type, size, resolution = 1, 0x80, 42, 22
    channels = 4  # as a setting; None for a device that has no such setting
    columns = 4
    rates, sdk_rates = (55,), ()
    true_rate = None  # where it is not the rate that was set
    factor = None
    start_status = sdk_status = 0
    in_sdk_mode = False
    streaming = None  # the rate; like the real thing, it outlives a connection
    delay_s = 0.0  # before the first frame
    split_replies = False

    def __init__(self, name, address, **settings):
        super().__init__(name, address, **{"bonded": True} | settings)

    def rows(self, t):
        light = 300_000 - 2000 * self.signal(t)
        return np.column_stack([light + 999 * k for k in range(self.columns - 1)] + [0 * t + 200])

    def on_read(self, uuid):
        if uuid != self.CONTROL:
            return bytes([self.battery])
        return b"\x0f" + struct.pack("<H", 1 << self.measurement | 4 | bool(self.sdk_rates) << 9)

    def on_write(self, uuid, data):
        status, parameters = self._obey(data[0], data[1] if data[1:] else 255, data[2:])
        head = bytes([0xF0, data[0], data[1] if data[1:] else 255, status])
        self.notify(self.CONTROL, self.on_read(self.CONTROL))  # not a reply
        if self.split_replies and len(parameters) > 3:
            self.notify(self.CONTROL, head + b"\x01" + parameters[:3])
            parameters = parameters[3:]
        self.notify(self.CONTROL, head if status else head + b"\x00" + parameters)

    def _settings(self, rates):
        settings = struct.pack(f"<2B{len(rates)}H2BH", 0, len(rates), *rates, 1, 1, self.resolution)
        return settings + (bytes([4, 1, self.channels]) if self.channels else b"")

    def _obey(self, op, kind, settings):
        rates = self.sdk_rates if self.in_sdk_mode else self.rates
        if op > 3 and not self.sdk_rates:
            return 1, b""
        if op in (1, 4):
            return 0, self._settings(rates if op == 1 else self.sdk_rates)
        if op == 5:
            return 0, bytes([self.measurement | bool(self.streaming) << 6, 2])
        if op == 6:
            return 0, bytes([self.in_sdk_mode])
        if kind == 9:
            if self.streaming or self.sdk_status:
                return self.sdk_status or 12, b""
            self.in_sdk_mode = op == 2
            return 0, b""
        if op == 3:
            self.streaming = None
            self.end("stream")
            return 0, b""
        if self.streaming or self.start_status:
            return self.start_status or 6, b""
        self.streaming = next((rate for rate in rates if settings == self._settings([rate])), None)
        if not self.streaming:
            return 5, b""
        self.begin("stream", self._stream(self.true_rate or self.streaming))
        return 0, b"\x01" if self.factor is None else struct.pack("<2Bf", 5, 1, self.factor)

    async def _stream(self, fs):
        await asyncio.sleep(self.delay_s)
        woke = time.monotonic() - self.zero  # Its clock starts from 2019 again.
        async for _, t in self.frames(fs, self.size):
            stamp = 599_616_000 * 10**9 + round((t[-1] - woke) * 1e9)
            rows = np.round(self.rows(t))
            self.notify(self.DATA, polar_frame(self.measurement, stamp, self.frame_type, rows))


class H10(Polar):
    measurement, frame_type, size, resolution, channels = 0, 0, 73, 14, None
    rates, true_rate = (130,), 130.16

    def __init__(self, name="Polar H10 0A1B2C3D", address="C0:00:00:00:00:10", **settings):
        super().__init__(name, address, **settings)

    def rows(self, t):
        return 1000 * self.signal(t)


class Verity(Polar):
    sdk_rates = (28, 44, 55, 135, 176)

    def __init__(self, name="Polar Sense 4E5F6A7B", address="C0:00:00:00:00:20", **settings):
        super().__init__(name, address, **settings)


class Movesense(Sensor):
    COMMANDS, DATA = (f"3480000{x}-7185-4d5d-b431-630e7050e8f0" for x in (1, 2))
    services = {  # noqa: RUF012
        "34802252-7185-4d5d-b431-630e7050e8f0": {COMMANDS: ["write"], DATA: ["notify"]}
    }
    old_firmware = False

    def __init__(self, name="Movesense 2200", address="C0:00:00:00:00:30", **settings):
        super().__init__(name, address, **settings)

    def on_write(self, uuid, data):
        if data[0] == 2:
            self.end("stream")
            return
        path = re.fullmatch(r"/Meas/ECG/(\d+)(/mV)?", data[2:].decode())
        known = path and not (path[2] and self.old_firmware)
        self.notify(self.DATA, struct.pack("<2BH", 1, data[1], 200 if known else 404))
        if known:
            self.begin("stream", self._stream(data[1], int(path[1]), bool(path[2])))

    async def _stream(self, reference, fs, microvolts):
        async for number, t in self.frames(fs, 16):
            stamp = (round(number * 16_000 / fs) - 1000) % 2**32  # It wraps after a second.
            values = np.round(1000 * self.signal(t) / (1 if microvolts else 0.38147))
            data = (
                struct.pack("<I", stamp) + values.astype("<i2" if microvolts else "<i4").tobytes()
            )
            self.notify(self.DATA, bytes([2, reference]) + data[:40])
            if data[40:]:
                self.notify(self.DATA, bytes([3, reference]) + data[40:])


class Bangle(Sensor):
    CONSOLE, OUTPUT = (f"6e40000{x}-b5a3-f393-e0a9-e50e24dcca9e" for x in (2, 3))
    advertises = ("6e400001-b5a3-f393-e0a9-e50e24dcca9e",)
    services = {advertises[0]: {CONSOLE: ["write"], OUTPUT: ["notify"]}}  # noqa: RUF012
    fastest_hz = 50
    powered, interval_ms, typed = False, 40, b""

    def __init__(self, name="Bangle.js 1a2b", address="C0:00:00:00:00:40", **settings):
        super().__init__(name, address, **settings)

    def on_write(self, uuid, data):
        assert len(data) <= 20
        *lines, self.typed = (self.typed + data).split(b"\n")
        for line in (line.rpartition(b"\x10")[2].decode() for line in lines):
            if found := re.fullmatch(r"Bangle.setOptions\(\{hrmPollInterval:(\d+)\}\)", line):
                self.interval_ms = self.interval_ms if self.powered else int(found[1])
            elif line.startswith("Bangle.setHRMPower"):
                self.powered = "(1" in line
            elif line.startswith('Bangle.on("HRM-raw"') and self.powered:
                self.begin("stream", self._stream(min(self.fastest_hz, 1000 / self.interval_ms)))
            elif line.startswith("if(global.pw){Bangle.removeListener"):
                self.end("stream")

    async def _stream(self, fs):
        text, random = b"", np.random.default_rng(0)
        async for number, (t,) in self.frames(fs, 1):
            late_ms = round(1000 * number / fs + random.uniform(0, 30))
            text += b"PW,%d,%d,%d\r\n>" % (number, late_ms, 1000 * self.signal(t))
            text += b"Uncaught Error in another app\r\n" * (number % 50 == 7)
            while len(text) >= 20:
                self.notify(self.OUTPUT, text[:20])
                text = text[20:]


class BerryMed(Sensor):
    DATA = "49535343-1e4d-4bd9-ba61-23c647249616"
    services = {"49535343-fe7d-4ae5-8fa9-9fafd205e455": {DATA: ["notify"]}}  # noqa: RUF012
    can_bond = False
    finger = True

    def __init__(self, name="BerryMed", address="C0:00:00:00:00:50", **settings):
        super().__init__(name, address, **settings)

    def on_subscribe(self, uuid):
        self.begin("stream", self._stream())

    async def _stream(self):
        data = bytes([72, 98])  # We join in the middle of a record.
        async for _, t in self.frames(100, 4):
            for pleth in np.round(10 + 80 * self.signal(t)).astype(int):
                data += bytes(
                    [0x85, pleth, 6, 72, 98] if self.finger else [0x90, 0, 0x70, 127, 127]
                )
            self.notify(self.DATA, data[:20])
            data = data[20:]


class Cuff(Peer):
    """Sends `readings` when subscribed to, then switches off."""

    advertises = (sig(0x1810),)
    services = {sig(0x1810): {sig(0x2A35): ["indicate"]}}  # noqa: RUF012
    readings = ()

    def __init__(self, name="Cuff 100", address="C0:00:00:00:00:60", **settings):
        super().__init__(name, address, **settings)

    def measure(self, *readings):
        self.readings, self.present = readings, True

    def on_subscribe(self, uuid):
        self.begin("send", self._send(uuid))

    async def _send(self, uuid):
        self.present = False
        for reading in self.readings:
            self.notify(uuid, reading)
        await asyncio.sleep(0.1)
        self.bluez.hang_up(self)


class HeartRateStrap(Peer):
    advertises = (sig(0x180D),)
    services = {sig(0x180D): {sig(0x2A37): ["notify"]}}  # noqa: RUF012

    def __init__(self, name="InfiniTime", address="C0:00:00:00:00:70", **settings):
        super().__init__(name, address, **settings)

    def on_subscribe(self, uuid):
        self.notify(uuid, bytes([0, 64]))
