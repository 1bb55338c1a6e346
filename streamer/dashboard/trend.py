"""A day of estimates in fixed memory, at three resolutions."""

from array import array
from collections import deque
from math import floor, isnan, nan

from streamer.events import Estimate

# The span in seconds, and the seconds that one of its rows averages.
SPANS = {600: 2.0, 7200: 30.0, 86400: 300.0}


# A row's columns after its time, as strips.js reads them, by their names in the history.
_NUMBERS, _INTERVALS = ("hr_bpm", "pat_ms"), ("sbp", "dbp", "cfpwv", "transit_pwv")
COLUMNS = (*_NUMBERS, *(f"{f}.{part}" for f in _INTERVALS for part in ("value", "low", "high")))


def values_of(estimate: Estimate) -> list[float]:
    row = [nan if (value := getattr(estimate, field)) is None else value for field in _NUMBERS]
    for field in _INTERVALS:
        interval = getattr(estimate, field)
        row += (interval.value, interval.low, interval.high) if interval else (nan, nan, nan)
    return row


class Trend:
    """Each row is a time, then the mean of each column's answers; NaN where there were none."""

    def __init__(self, span_s: int) -> None:
        self._step_s = SPANS[span_s]
        self._rows: deque[array[float]] = deque(maxlen=round(span_s / self._step_s) + 1)
        self._counts: list[int] = []

    def add(self, t: float, values: list[float]) -> None:
        start = floor(t / self._step_s) * self._step_s
        if not self._rows or self._rows[-1][0] != start:
            self._rows.append(array("d", [start, *values]))
            self._counts = [0] + [int(not isnan(value)) for value in values]
            return
        row = self._rows[-1]
        for column, value in enumerate(values, 1):
            if not isnan(value):
                count = self._counts[column] = self._counts[column] + 1
                row[column] = value if count == 1 else row[column] + (value - row[column]) / count

    def since(self, t: float) -> list[list[float]]:
        """The rows that an estimate after `t` may have added or changed, oldest first."""
        rows = []
        for row in reversed(self._rows):
            if row[0] + self._step_s <= t:
                break
            rows.append([row[0], *(round(value, 2) for value in row[1:])])
        return rows[::-1]
