"""Brings the PPG and the acceleration, whatever their rates, onto one slow time grid."""

from math import ceil, floor, inf
from typing import NamedTuple

import numpy as np

from dsp.grid import GRID_HZ, bin_means
from dsp.jit import Floats
from streamer.monitor.detections import SLACK_S, Detection, TimeOf

# One estimate's worth, so that each stretch is complete just as its estimate falls due.
STRETCH_S = 2.0
STRETCH_BINS = round(STRETCH_S * GRID_HZ)


class Stretch(NamedTuple):
    first: int  # Bin k runs from k / GRID_HZ seconds to the next.
    values: Floats  # (bins, columns), with NaN for missing


class GridSampler:
    """Averages one channel's samples over each bin of the grid."""

    def __init__(self, fs: float, columns: int = 1) -> None:
        self._fs, self._columns = fs, columns
        self._parts: list[Floats] = []
        self._kept_from = self._count = 0  # sample numbers
        self._bin: int | None = None  # the next to fill
        self._position = 0.0  # where that bin starts, in samples
        self._due = -inf

    def update(self, samples: Floats, time_of: TimeOf) -> list[tuple[float, Detection]]:
        """The stretches that these samples complete. The samples must not be changed later."""
        self._parts.append(samples)
        self._count += len(samples)
        end = time_of(self._count) + SLACK_S
        if end < self._due:
            return []
        if self._bin is None:
            self._bin = ceil((time_of(self._kept_from) - SLACK_S) * GRID_HZ)
            self._position = self._position_of(self._bin / GRID_HZ, time_of)
        found: list[tuple[float, Detection]] = []
        while (stop := (self._bin // STRETCH_BINS + 1) * STRETCH_BINS) / GRID_HZ <= end:
            found.append(self._fill(self._bin, stop, time_of))
        self._due = stop / GRID_HZ
        return found

    def interrupt(self, time_of: TimeOf) -> list[tuple[float, Detection]]:
        """Give the bins that are complete, and begin afresh after one missing sample."""
        found: list[tuple[float, Detection]] = []
        if self._bin is not None:
            stop = floor((time_of(self._count) + SLACK_S) * GRID_HZ)
            if stop > self._bin:
                found.append(self._fill(self._bin, stop, time_of))
        self._kept_from = self._count = self._count + 1
        self._parts, self._bin, self._due = [], None, -inf
        return found

    def _fill(self, first: int, stop: int, time_of: TimeOf) -> tuple[float, Stretch]:
        kept = np.concatenate(self._parts).reshape(-1, self._columns)
        start, end = self._position, max(self._position_of(stop / GRID_HZ, time_of), self._position)
        values = bin_means(kept, start - self._kept_from, end - self._kept_from, stop - first)
        self._bin, self._position = stop, end
        if (used := min(int(end), self._count) - self._kept_from) > 0:
            rest = kept[used:]
            self._parts = [rest if self._columns > 1 else rest.ravel()]
            self._kept_from += used
        return stop / GRID_HZ, Stretch(first, values)

    def _position_of(self, t: float, time_of: TimeOf) -> float:
        """The inverse of `time_of`, the same to the last digit wherever the chunk ended."""
        at = self._count - max(round((time_of(self._count) - t) * self._fs), 0)
        at = max(at, self._kept_from)
        while at < self._count and time_of(at + 1) <= t + SLACK_S:
            at += 1
        while at > self._kept_from and time_of(at) > t + SLACK_S:
            at -= 1
        late_s = t - time_of(at)
        return at + min(late_s * self._fs, 1.0) if late_s > SLACK_S else at


class GridHistory:
    """The stretches that have come since the last estimate."""

    def __init__(self, columns: int) -> None:
        self._columns = columns
        self._stretches: list[Stretch] = []

    def add(self, stretch: Stretch) -> None:
        self._stretches.append(stretch)
        del self._stretches[:-STRETCH_BINS]  # They pile up while no estimate is made.

    def take(self, t: float) -> Floats:
        """The 2 s before the estimate at `t`, with NaN where nothing came."""
        start, stretches = round(t * GRID_HZ) - STRETCH_BINS, self._stretches
        self._stretches = [each for each in stretches if each.first >= start + STRETCH_BINS]
        if stretches and stretches[-1].first == start and len(stretches[-1].values) == STRETCH_BINS:
            return stretches[-1].values
        values = np.full((STRETCH_BINS, self._columns), np.nan)
        for first, part in stretches:
            if 0 <= first - start < STRETCH_BINS:
                values[first - start : first - start + len(part)] = part
        return values
