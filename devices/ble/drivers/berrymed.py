"""BerryMed finger oximeters: a stream of 5-byte records, with no clock and no counter."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from devices.ble.driver import Driver, Packet
from devices.source import Item

RATE_HZ = 100.0
# Only a record's first byte has its top bit set.
_RECORD = re.compile(rb"[\x80-\xff][\x00-\x7f]{0,4}")


@dataclass(frozen=True, slots=True)
class Record:
    pleth: int | None
    pulse: int | None
    spo2: int | None
    no_finger: bool
    beat: bool


def decode_records(data: bytes) -> tuple[list[Record | None], bytes]:
    """The records, None for each broken one, and the bytes to put before the next packet."""
    records: list[Record | None] = []
    for found in _RECORD.finditer(data):
        if len(found[0]) < 5:
            if found.end() == len(data):
                return records, found[0]
            records.append(None)
            continue
        flags, pleth, more, low, spo2 = found[0]
        pulse = (more & 0x40) << 1 | low
        records.append(
            Record(
                pleth=pleth if 0 < pleth <= 100 else None,
                pulse=None if pulse == 255 else pulse,
                spo2=spo2 if spo2 <= 100 else None,
                no_finger=bool(more & 0x10 or flags & 0x20),
                beat=bool(flags & 0x40),
            )
        )
    return records, b""


class BerryMed(Driver):
    kind = "BerryMed"
    service = "49535343-fe7d-4ae5-8fa9-9fafd205e455"
    characteristic = "49535343-1e4d-4bd9-ba61-23c647249616"
    prefix = "BerryMed"
    gives = ("ppg",)
    site = "finger"

    _rest = b""

    def decode(self, packet: Packet) -> Iterator[Item]:
        records, self._rest = decode_records(self._rest + packet.data)
        pleth = [r.pleth if r and r.pleth and not r.no_finger else np.nan for r in records]
        yield from self.clock.place("ppg", np.array(pleth, float), RATE_HZ, arrived=packet.arrived)
