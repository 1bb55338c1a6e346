"""EDF, EDF+ and BDF, read a few records at a time. The patient's fields are never decoded."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, pairwise
from math import isfinite, nan
from pathlib import Path

import numpy as np

from devices.errors import FormatError
from devices.files.annotations import Annotations
from devices.files.cells import clock, number
from devices.files.text import decoded
from devices.files.track import (
    DataFile,
    Piece,
    Start,
    Track,
    Warn,
    after,
    check_channels,
    checked_rate,
)

MAX_RECORD_BYTES = 1 << 26
_READ_BYTES = 1 << 19
_FIELDS = {
    **{"label": 16, "transducer": 80, "unit": 8, "low": 8, "high": 8},
    **{"digital_low": 8, "digital_high": 8, "filter": 80, "samples": 8, "reserved": 32},
}
_SIGNATURES = (b"0       ", b"\xffBIOSEMI")
_START_FIELDS = re.compile(rb"(?:\d\d\.\d\d\.\d\d){2}\d{3,6}  |Startdate [^\n]{0,50} {20}")
_ONSET = re.compile(rb"[-+]\d{1,9}(?:\.\d*)?(?=\x14)")


def recognises(head: bytes) -> bool:
    """A damaged header counts too: read as text, its patient field might become a title."""
    intact = head[:8] in _SIGNATURES and not re.search(rb"[\r\n]", head[:256])
    return intact or bool(_START_FIELDS.search(head))


def _number(field: bytes, what: str) -> float:
    value = number(decoded(field).strip("\0"))
    if value is None or not isfinite(value):
        raise FormatError(f"its EDF header is damaged: the {what} is not a number")
    return value


@dataclass
class _Records:
    path: Path
    offset: int
    count: int
    size: int
    duration_s: float
    width: int  # bytes in a sample
    onsets: slice | None  # where each record tells its time, if there may be gaps

    def batches(self) -> Iterator[tuple[int, np.ndarray]]:
        step = max(1, _READ_BYTES // self.size)
        with self.path.open("rb") as file:
            file.seek(self.offset)
            for index in range(0, self.count, step):
                data = file.read(min(step, self.count - index) * self.size)
                whole = len(data) // self.size * self.size
                yield index, np.frombuffer(data[:whole], np.uint8).reshape(-1, self.size)

    def onset(self, record: np.ndarray, where: slice) -> float:
        found = _ONSET.match(record[where][:40].tobytes())
        return float(found[0]) if found else nan

    def read(self, place: slice, gain: float, zero: float, warn: Warn) -> Iterator[Piece]:
        fs = (place.stop - place.start) / self.width / self.duration_s
        end = None
        for index, records in self.batches():
            starts = (index + np.arange(len(records))) * self.duration_s
            if self.onsets:
                starts = np.array([self.onset(record, self.onsets) for record in records])
                if np.isnan(starts).any():
                    record = index + int(np.isnan(starts).argmax()) + 1
                    raise FormatError(f"data record {record} does not tell its time, as EDF+D must")
            gaps = 1 + np.flatnonzero(np.abs(np.diff(starts) - self.duration_s) > 0.5 / fs)
            for low, high in pairwise([0, *gaps, len(records)]):
                t0 = float(starts[low])
                if end is not None and t0 < end - 0.5:
                    t0 = after(t0, end)
                piece = Piece(t0, fs, self._digital(records[low:high, place]) * gain + zero)
                end = piece.end
                yield piece

    def bytes_at(self, places: list[slice]) -> Iterator[bytes]:
        for _, records in self.batches():
            yield b"\0".join(record[place].tobytes() for record in records for place in places)

    def _digital(self, data: np.ndarray) -> np.ndarray:
        if self.width == 2:
            return np.ascontiguousarray(data).view("<i2").ravel()
        padded = np.zeros((data.size // 3, 4), np.uint8)
        padded[:, 1:] = data.reshape(-1, 3)
        return padded.view("<i4").ravel() >> 8


def _start(head: bytes) -> Start | None:
    found = re.fullmatch(rb"(\d\d)\D(\d\d)\D(\d\d)(\d\d)\D(\d\d)\D(\d\d)", head[168:184])
    if not found or head[88:100] == b"Startdate X ":  # the date was withheld
        return None
    day, month, year, hour, minute, second = map(int, found.groups())
    year += 1900 if year >= 85 else 2000
    seconds = clock(f"{year}-{month}-{day} {hour}:{minute}:{second}")
    return Start(seconds, "local") if isfinite(seconds) else None


def open_edf(path: Path) -> DataFile:
    with path.open("rb") as file:
        head = file.read(256)
        if not (head.startswith((b"0", b"\xffBIOSEMI")) and len(head) == 256):
            raise FormatError("its EDF header is cut off or damaged")
        count = int(_number(head[252:256], "number of signals"))
        check_channels(count)
        table = file.read(256 * max(count, 0))
    if count < 1 or len(table) < 256 * count:
        raise FormatError("its EDF header is cut off, or lists no signals")
    starts = accumulate(_FIELDS.values(), initial=0)
    fields = {
        name: [table[start * count + i * size :][:size] for i in range(count)]
        for (name, size), start in zip(_FIELDS.items(), starts, strict=False)
    }
    width = 3 if head[0] == 0xFF else 2
    sizes = [int(_number(field, "number of samples")) * width for field in fields["samples"]]
    duration_s, offset = _number(head[244:252], "record length"), 256 * (count + 1)
    if min(sizes) < 1 or sum(sizes) > MAX_RECORD_BYTES or _number(head[184:192], "size") != offset:
        raise FormatError("its EDF header is damaged: its sizes do not fit together")
    places = [slice(*span) for span in pairwise(accumulate(sizes, initial=0))]
    labels = [decoded(label).strip("\0 ") for label in fields["label"]]
    notes = [p for p, label in zip(places, labels, strict=True) if label[1:] == "DF Annotations"]
    if len(notes) == count:
        raise FormatError("it holds EDF+ annotations only, and no waveform")
    if duration_s <= 0:
        raise FormatError("its EDF header is damaged: its records have no length")
    broken = head[193:197] == b"DF+D"
    if broken and not notes:
        raise FormatError("it is EDF+D, but lacks the annotations that give its records' times")
    stated = int(_number(head[236:244], "number of records"))
    present = (path.stat().st_size - offset) // sum(sizes)
    # A recorder that was not stopped leaves -1 or 0 in the header.
    usable = min(stated, present) if stated > 0 else present
    records = _Records(
        path, offset, usable, sum(sizes), duration_s, width, notes[0] if broken else None
    )
    kind = ("BDF" if width == 3 else "EDF") + ("+D" if broken else "+" * bool(notes))
    opened = DataFile(path, kind, [], _start(head), None if broken else usable * duration_s)
    if present < stated:
        opened.warnings.append(f"it is cut off: {present} of its {stated} records are there")
    annotations = None
    if notes and usable:
        # The header gives the start to the second, and the first record's onset adds the rest.
        onset = 0.0 if broken else records.onset(next(records.batches())[1][0], notes[0])
        onset = onset if isfinite(onset) else 0.0
        opened.start = opened.start and Start(opened.start.seconds + onset, "local")
        annotations = Annotations(partial(records.bytes_at, notes), onset)
        opened.marks, opened.readings = annotations.marks, annotations.readings
    for index, (label, place) in enumerate(zip(labels, places, strict=True)):
        if place in notes:
            continue
        low, high, digital_low, digital_high = (
            _number(fields[name][index], f"range of signal {index + 1}")
            for name in ("low", "high", "digital_low", "digital_high")
        )
        gain = (high - low) / (digital_high - digital_low) if digital_high != digital_low else 0
        fs = checked_rate(sizes[index] / width / duration_s)
        read = partial(records.read, place, gain, low - gain * digital_low)
        if annotations:
            read = partial(annotations.without_missing, label, read)
        unit = decoded(fields["unit"][index]).strip("\0 ")
        opened.tracks.append(Track(index + 1, label, unit, fs, read, empty=not (gain and usable)))
    return opened
