"""What every reader gives: a file's tracks, each of which can be read in pieces."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from devices.errors import FormatError
from devices.printable import printable
from devices.source import CuffReading

MAX_CHANNELS = 1024
LONGEST_LABEL = 80
MAX_MARKS = 10_000
MAX_RATE_HZ = 1e6
PIECE_SAMPLES = 1 << 16
DAY_S = 86400.0
# Put between two blocks whose own times do not part them, so that no beat spans the join.
BLOCK_GAP_S = 1.0
_OPENING_S = 60.0

Floats: TypeAlias = NDArray[np.float64]
Warn: TypeAlias = Callable[[str], None]
# What a start time counts from: 1970 in UTC or in an unknown zone, midnight, or the file's own 0.
Basis: TypeAlias = Literal["utc", "local", "day", "elapsed"]


class Piece(NamedTuple):
    """Evenly spaced samples, or rows of x, y and z; `t0` is in seconds after the file's start."""

    t0: float
    fs: float
    samples: Floats
    unit: str | None = None  # where a block has a unit of its own

    @property
    def end(self) -> float:
        return self.t0 + len(self.samples) / self.fs


class Start(NamedTuple):
    seconds: float
    basis: Basis


@dataclass(eq=False)
class Track:
    """One column or signal."""

    number: int  # from 1
    title: str
    unit: str
    fs: float | None
    read: Callable[[Warn], Iterator[Piece]]
    fs_from: str = "the header"  # or, without a rate, why there is none
    means: str | None = None  # a title to recognise it by, where the format knows better
    head: Floats | None = None  # the first values, for a track that has no rate to be read at
    empty: bool = False
    ends_alone: bool = False  # it need not end with the file's other tracks
    polarity: int | None = None  # of a PPG, where the format fixes it
    axes: list["Track"] = field(default_factory=list)  # of which an accelerometer's is made

    def __post_init__(self) -> None:
        self.title, self.unit = printable(self.title, 80), printable(self.unit, 80)

    def __str__(self) -> str:
        number = ",".join(str(track.number) for track in self.axes or [self])
        return f"{number} {self.title!r}" if self.title else f"{number} (no title)"

    @cached_property
    def end_s(self) -> float:
        """This takes a pass through the file."""
        return max((piece.end for piece in self.read(ignore)), default=0.0)

    def opening(self) -> Floats:
        """The first samples that are not missing, to judge the track by."""
        if self.fs is None:
            return np.empty(0) if self.head is None else self.head[np.isfinite(self.head)]
        wanted = int(min(max(_OPENING_S * self.fs, 100), 16 * PIECE_SAMPLES))
        parts, count = [np.empty((0, 3) if self.axes else 0)], 0
        for piece in self.read(ignore):
            known = np.isfinite(piece.samples)
            parts.append(piece.samples[known.all(axis=1) if self.axes else known])
            count += len(parts[-1])
            if count >= wanted:
                break
        return np.concatenate(parts)[:wanted]


@dataclass(eq=False)
class DataFile:
    """An opened file. It holds no handle: each track opens the file when it is read."""

    path: Path
    kind: str
    tracks: list[Track]
    start: Start | None = None
    length_s: float | None = None  # where the header tells
    site: str | None = None
    device: str | None = None  # files that share this were sampled by one clock
    readings: Callable[[], Iterator[tuple[float, CuffReading]]] | None = None
    marks: Callable[[], Iterator[tuple[float, str]]] | None = None  # times and labels
    sensor: str | None = None  # names the worn device, where that writes several files
    sensor_s: float | None = None  # the file's start by that device's own clock
    holds: str | None = None  # what it has in place of a waveform, where the format tells
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def name(self) -> str:
        return printable(self.path.name, 120)

    def shares_sensor(self, other: "DataFile") -> bool:
        """Whether one device wrote both, and its clock ran on from one to the other."""
        if self.sensor != other.sensor or not (self.start and other.start):
            return False
        if self.sensor_s is None or other.sensor_s is None:
            return False
        return abs(self.start.seconds - self.sensor_s - other.start.seconds + other.sensor_s) < 60


def ignore(_: str) -> None:
    """A `Warn` for a look ahead: the replay itself will meet the same fault."""


def checked_rate(fs: float) -> float:
    if not 1e-6 <= fs <= MAX_RATE_HZ:
        raise FormatError(f"its header is damaged: it gives a rate of {fs:g} Hz")
    return float(fs)


def check_channels(count: int) -> None:
    if count > MAX_CHANNELS:
        raise FormatError(
            f"it has {count} columns or channels, and the limit is {MAX_CHANNELS}. "
            "Export fewer, with time running down the rows"
        )


def after(start: float, previous_end: float | None) -> float:
    """When a block starts: at its own time, if that is clear of the block before."""
    if previous_end is None:
        return start if abs(start) < 1e9 else 0.0
    return start if previous_end + 0.1 <= start < 1e9 else previous_end + BLOCK_GAP_S
