"""Bangle.js 2. Its UART is a JavaScript console, so we send it a program that prints the PPG."""

import re
from collections import deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from devices.ble.driver import Driver, Link, Offer, Packet
from devices.errors import DeviceError
from devices.source import Item, Notice

CONSOLE = "6e400002-b5a3-f393-e0a9-e50e24dcca9e"
OUTPUT = "6e400003-b5a3-f393-e0a9-e50e24dcca9e"
RATES_HZ = (25, 50, 100)
FIT_S, MEASURE_S, CHUNK_S, PAUSE_S = 8.0, 2.0, 0.2, 0.4
LONGEST_LINE, MOST_SAMPLES = 200, 1000

_STOP = (
    'if(global.pw){Bangle.removeListener("HRM-raw",pw);delete global.pw}',
    'Bangle.setHRMPower(0,"pw")',
)
# The interval counts only if it is set while the sensor is off, and power-on resets the rest.
_START = (
    *_STOP,
    "Bangle.setOptions({hrmPollInterval:INTERVAL})",
    'Bangle.setHRMPower(1,"pw")',
    "Bangle.setOptions({hrmWearDetect:false})",
    "global.pw=(function(n,t){return function(e){"
    'Bluetooth.println("PW,"+(n++)+","+Math.round(Date.now()-t)+","+e.raw)}})(0,Date.now())',
    'Bangle.on("HRM-raw",pw)',
    # Out of range we cannot switch it off, and it would run its battery flat.
    'if(!global.pwOff)NRF.on("disconnect",global.pwOff=function(){' + ";".join(_STOP) + "})",
)
_LINE = re.compile(rb"PW,(\d{1,12}),(-?\d{1,15}),(-?\d{1,6})\r?$")


@dataclass(frozen=True, slots=True)
class Sample:
    number: int
    watch_s: float
    raw: int


def decode_lines(data: bytes) -> tuple[list[Sample], bytes]:
    """The samples among prompts and other output, and the line that is not yet whole."""
    *lines, rest = data.split(b"\n")
    found = filter(None, map(_LINE.search, lines))
    return [Sample(int(f[1]), int(f[2]) / 1000, int(f[3])) for f in found], rest[-LONGEST_LINE:]


class Bangle(Driver):
    kind = "Bangle.js"
    service = "6e400001-b5a3-f393-e0a9-e50e24dcca9e"
    characteristic = OUTPUT
    prefix = "Bangle.js"
    gives = ("ppg",)
    site = "wrist"
    options = ("rate",)

    # Countless devices have this UART, and only a Bangle.js may be sent a program.
    @classmethod
    def advertised(cls, name: str, services: Collection[str]) -> Offer | None:
        return super().advertised(name, ())

    @classmethod
    def suits(cls, name: str, characteristics: Collection[str]) -> bool:
        return name.startswith(cls.prefix) and OUTPUT in characteristics

    async def start(self, link: Link, roles: Collection[str]) -> list[Notice]:
        self._rate = self.choose_rate(RATES_HZ, 50)
        self._rest = b""
        self._recent: deque[Sample] = deque(maxlen=MOST_SAMPLES)
        self._waiting: list[tuple[Sample, float]] = []
        await link.subscribe(OUTPUT)
        interval = f"{1000 / self._rate:g}"
        await self._run(link, [line.replace("INTERVAL", interval) for line in _START])
        return []

    async def stop(self, link: Link) -> None:
        await self._run(link, _STOP)

    def decode(self, packet: Packet) -> Iterator[Item]:
        samples, self._rest = decode_lines(self._rest + packet.data)
        for sample in samples:
            if self._recent:
                last = self._recent[-1]
                steps = sample.number - last.number
                if steps != 1:
                    yield from self._release()
                if steps < 1 or abs(sample.watch_s - last.watch_s) > PAUSE_S + steps / RATES_HZ[0]:
                    yield from self._release()
                    self._recent.clear()
                    self._waiting.clear()
            self._recent.append(sample)
            self._waiting.append((sample, packet.arrived))
            while sample.watch_s - self._recent[0].watch_s > FIT_S:
                self._recent.popleft()
        if len(self._waiting) >= MOST_SAMPLES:
            raise DeviceError("its clock stands still")
        if self._waiting and self._recent[-1].watch_s - self._waiting[0][0].watch_s >= CHUNK_S:
            yield from self._release()

    def _release(self) -> Iterator[Item]:
        """The sensor samples evenly but its events are handled late, so fit a line to them."""
        if self._recent[-1].watch_s - self._recent[0].watch_s < MEASURE_S:
            return
        zero = self._recent[-1].number
        numbers, times = np.array([(s.number - zero, s.watch_s) for s in self._recent]).T
        period, zero_s = map(float, np.polyfit(numbers, times, 1))
        waiting, self._waiting = self._waiting, []
        if period <= 0:
            return
        yield from self.check_rate("ppg", self._rate, 1 / period)
        start = 0
        for end, (sample, arrived) in enumerate(waiting, 1):
            unbroken = end < len(waiting) and waiting[end][0].number == sample.number + 1
            if not unbroken or (end - start) * period >= 2 * CHUNK_S:
                raw = np.array([s.raw for s, _ in waiting[start:end]], float)
                first_s = zero_s + (waiting[start][0].number - zero) * period
                yield from self.clock.place("ppg", raw, 1 / period, first_s, arrived)
                start = end

    async def _run(self, link: Link, lines: Collection[str]) -> None:
        # 03 clears whatever was typed before; 10 turns off the echo of one line.
        program = b"\x03" + b"".join(b"\x10" + line.encode() + b"\n" for line in lines)
        for at in range(0, len(program), 20):
            await link.write(CONSOLE, program[at : at + 20])
