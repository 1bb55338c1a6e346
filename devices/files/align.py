"""Where each of several files lies on one time line that starts at 0."""

from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np

from devices.errors import InputError
from devices.files.choose import Pick
from devices.files.track import DAY_S, DataFile

_TOGETHER = "the files have no start times that can be compared, so they start together"


def _within_a_day(seconds: float) -> float:
    """The nearest such time of day."""
    return (seconds + DAY_S / 2) % DAY_S - DAY_S / 2


def overlap(pick: Pick, other: Pick, lead_s: float) -> bool:
    (first, last), (other_first, other_last) = pick.span(), other.span()
    return lead_s + first < other_last and lead_s + last > other_first


def lead_of(pick: Pick, other: Pick) -> float | None:
    """How long after the other's file this one's starts; None if their times cannot be compared."""
    start, other_start = pick.file.start, other.file.start
    if not (start and other_start):
        return None
    if pick.file.shares_sensor(other.file):
        return (pick.file.sensor_s or 0.0) - (other.file.sensor_s or 0.0)
    lead_s, bases = start.seconds - other_start.seconds, {start.basis, other_start.basis}
    if "day" in bases and bases <= {"local", "day"}:
        return _within_a_day(lead_s)
    if len(bases) > 1 or (bases == {"elapsed"} and not overlap(pick, other, lead_s)):
        return None
    return lead_s


class Alignment:
    """`firsts` are the times of each file's first sample, after its own start."""

    def __init__(self, picks: list[Pick], firsts: dict[DataFile, float]) -> None:
        self.offsets = {file: -first for file, first in firsts.items()}  # to add to a file's times
        self.epoch: float | None = None  # the Unix time of 0
        self.local_start: datetime | None = None  # the time of 0, where no zone is known
        self.chosen: list[str] = []
        self.warnings: list[str] = []
        self._picks = picks
        files = list(firsts)
        if not (starts := self._comparable_starts(files)):
            self.warnings += [_TOGETHER] * (len(files) > 1)
            return
        anchor = starts[files[0]]
        zero = min(starts[pick.file] - anchor + firsts[pick.file] for pick in picks)
        self.offsets = {file: starts[file] - anchor - zero for file in files}
        if len(files) > 1:
            places = ", ".join(f"{f.name} at {self.offsets[f] + firsts[f]:z.3f} s" for f in files)
            self.chosen.append(f"time: by the files' own start times, {places}")
        start = files[0].start  # Beside a time of day, `anchor` has lost its date.
        if start and start.basis == "utc":
            self.epoch = start.seconds + zero
        elif start and start.basis == "local":
            with suppress(OverflowError, ValueError):
                self.local_start = datetime(1970, 1, 1) + timedelta(seconds=start.seconds + zero)

    def add_beside(self, pick: Pick, pulse: Pick) -> None:
        """Place an accelerometer's file by that of its pulse. It moves nothing else."""
        file, other = pick.file, pulse.file
        if file in self.offsets:
            return
        lead_s = lead_of(pick, pulse)
        if lead_s is None:
            lead_s = pulse.span()[0] - pick.span()[0]
            self.warnings.append(_TOGETHER)
        elif not overlap(pick, pulse, lead_s):
            raise InputError(f"{file.name} was not recorded at the same time as {other.name}")
        self.offsets[file] = self.offsets[other] + lead_s

    def _comparable_starts(self, files: list[DataFile]) -> dict[DataFile, float]:
        starts = {file: file.start.seconds for file in files if file.start}
        bases = {file.start.basis if file.start else None for file in files}
        if bases <= {"local", "day"} and "day" in bases:
            starts = {file: _within_a_day(s - starts[files[0]]) for file, s in starts.items()}
        elif len(bases) > 1 or None in bases:
            return {}
        if (apart_s := self._apart_s(starts)) > 0:
            if bases == {"elapsed"} and len({p.role for p in self._picks}) == len(self._picks):
                return {}  # Each counts from when its own device was switched on.
            if apart_s > DAY_S:
                raise InputError(
                    f"these files were recorded {apart_s / DAY_S:.0f} days apart, "
                    "so they share no time line. Replay each on its own"
                )
            self.chosen.append(f"time: the files leave a gap of {apart_s:.0f} s between them")
        return starts

    def _apart_s(self, starts: dict[DataFile, float]) -> float:
        """The longest time between waveform files that none of them covers."""
        if len({pick.file for pick in self._picks}) < 2:
            return 0.0
        spans = sorted([starts[pick.file] + t for t in pick.span()] for pick in self._picks)
        reached = np.maximum.accumulate([end for _, end in spans])
        return float(max(span[0] - end for span, end in zip(spans[1:], reached, strict=False)))
