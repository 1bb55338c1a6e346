"""Where one channel's samples lie in time."""

from collections import deque
from math import inf

# A chunk this close to the end of the last one continues it, as when a clock is being trimmed.
JITTER_S = 0.025
# How far back a detector may still ask for the time of a sample.
MEMORY_S = 20.0


class SampleTimes:
    """Maps sample numbers to seconds, through gaps and small corrections of the clock."""

    def __init__(self, fs: float, start: float, delay_s: float) -> None:
        self.count = 0
        self.delay_s = delay_s
        self.end = start  # the time of the next sample
        self.fs = fs
        self._index, self._time = 0, start
        self._earlier: deque[tuple[int, float, float]] = deque()
        self._gaps: deque[tuple[float, float]] = deque()
        self._covered_from = start

    @property
    def tolerance_s(self) -> float:
        return max(JITTER_S, 0.75 / self.fs)

    def advance(self, samples: int) -> int:
        """Gives the new count."""
        self.count += samples
        self.end = self._time + (self.count - self._index) / self.fs
        return self.count

    def continues(self, t0: float, fs: float) -> bool:
        """Rounding in the caller's t0 is no correction: results must not depend on the chunking."""
        return fs == self.fs and abs(t0 - self.end) < 1e-6

    def place(self, t0: float, fs: float) -> None:
        """The next sample lies at `t0`, and those after it come at `fs`."""
        if self.continues(t0, fs):
            return
        self._earlier.append((self._index, self._time, self.fs))
        while len(self._earlier) > 1 and self.count - self._earlier[1][0] > MEMORY_S * fs:
            self._earlier.popleft()
        self._index, self._time, self.fs, self.end = self.count, t0, fs, t0

    def skip(self, start: float, stop: float) -> None:
        """Note that no sample, not even a missing one, lies between these times."""
        self._gaps.append((start, stop))

    def mark_reported(self) -> None:
        """If the clock is set back, the times covered so far get no second estimate."""
        self._gaps.clear()
        self._covered_from = self.end

    def time_of(self, index: float) -> float:
        """Less the channel's delay."""
        anchor, time, fs = self._index, self._time, self.fs
        if index < anchor:
            for anchor, time, fs in reversed(self._earlier):  # noqa: B007
                if anchor <= index:
                    break
        return time + (index - anchor) / fs - self.delay_s

    def next_sample(self, t: float) -> float:
        """The first time from `t` on that a sample covers. Gaps before `t` are forgotten."""
        while self._gaps and self._gaps[0][1] <= t:
            self._covered_from = self._gaps.popleft()[1]
        if t < self._covered_from:
            return self._covered_from
        if self._gaps and self._gaps[0][0] < t:
            return self._gaps[0][1]
        return t if t <= self.end + 1e-6 else inf
