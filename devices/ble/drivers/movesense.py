"""Movesense ECG, through the GATT SensorData service."""

import struct
from collections.abc import Collection, Iterator

import numpy as np
from numpy.typing import NDArray

from devices.ble.cadence import Cadence
from devices.ble.driver import Driver, Link, Packet, UnsuitableError
from devices.clock import DeviceClock
from devices.errors import FormatError
from devices.source import Item, Notice

COMMANDS = "34800001-7185-4d5d-b431-630e7050e8f0"
DATA = "34800002-7185-4d5d-b431-630e7050e8f0"
RATES_HZ = (125, 128, 200, 250, 256, 500, 512)
SAMPLES = 16
UV_PER_COUNT = 0.38147
_SUBSCRIBE, _UNSUBSCRIBE = 1, 2
_STATUS, _DATA, _MORE = 1, 2, 3
_REFERENCE = 99  # any byte; it comes back with the data
_OK = 200


def decode_ecg(payload: bytes, *, counts: bool) -> tuple[int, NDArray[np.float64]]:
    """The first sample's time in ms, and µV. The older path sends 32-bit `counts`."""
    if len(payload) != _ecg_size(counts):
        raise FormatError(f"a Movesense ECG packet of {len(payload)} bytes")
    values = np.frombuffer(payload, "<i4" if counts else "<i2", offset=4)
    return struct.unpack_from("<I", payload)[0], values * (UV_PER_COUNT if counts else 1.0)


def decode_acceleration(payload: bytes) -> tuple[int, NDArray[np.float32]]:
    """The first sample's time in ms, and rows of x, y and z in m/s²."""
    if len(payload) % 12 != 4:
        raise FormatError(f"a Movesense acceleration packet of {len(payload)} bytes")
    rows = np.frombuffer(payload, "<f4", offset=4).reshape(-1, 3)
    return struct.unpack_from("<I", payload)[0], rows


def _ecg_size(counts: bool) -> int:
    return 4 + SAMPLES * (4 if counts else 2)


class Movesense(Driver):
    kind = "Movesense"
    service = "34802252-7185-4d5d-b431-630e7050e8f0"
    characteristic = DATA
    prefix = "Movesense"
    gives = ("ecg",)
    options = ("rate",)
    cure = "install firmware that includes the GATT SensorData service"

    async def start(self, link: Link, roles: Collection[str]) -> list[Notice]:
        def answers(packet: Packet) -> bool:
            return packet.uuid == DATA and packet.data[:2] == bytes([_STATUS, _REFERENCE])

        rate = self.choose_rate(RATES_HZ, 256)
        self.clock = DeviceClock("movesense", wrap_s=2**32 / 1000)
        self._cadence = Cadence("ecg", rate, self.clock)
        self._payload = b""
        await link.subscribe(DATA)
        for suffix in ("/mV", ""):  # The first, at half the size, came with firmware 2.3.
            path = f"/Meas/ECG/{rate:g}{suffix}"
            await link.write(COMMANDS, bytes([_SUBSCRIBE, _REFERENCE]) + path.encode())
            status = int.from_bytes((await link.reply(answers)).data[2:4], "little")
            if status == _OK:
                self._counts = not suffix
                return []
        raise UnsuitableError(f"it will not stream its ECG (status {status}); update its firmware")

    async def stop(self, link: Link) -> None:
        await link.write(COMMANDS, bytes([_UNSUBSCRIBE, _REFERENCE]))

    def decode(self, packet: Packet) -> Iterator[Item]:
        if packet.data[:2] == bytes([_DATA, _REFERENCE]):
            self._payload = packet.data[2:]
        elif packet.data[:2] == bytes([_MORE, _REFERENCE]) and self._payload:
            self._payload += packet.data[2:]
        if len(self._payload) < _ecg_size(self._counts):
            return
        payload, self._payload = self._payload, b""
        first_ms, microvolts = decode_ecg(payload, counts=self._counts)
        cadence = self._cadence
        last_s = first_ms / 1000 + (SAMPLES - 1) / cadence.stated_fs
        yield from cadence.push(last_s, microvolts, packet.arrived)
        if cadence.fs:
            yield from self.check_rate("ecg", cadence.stated_fs, cadence.fs)
