"""Tells early (ectopic) beats from normal ones, and gives RMSSD over the normal ones.

As in Lipponen and Tarvainen (J Med Eng Technol 2019;43:173), the limits follow the wearer's own
variability, so that a young heart's breathing swings are not taken for early beats.
"""

from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from math import isnan, nan, sqrt
from statistics import median

from msgspec import Struct

# A beat is early by this many typical changes of interval, within these shares of the interval.
TYPICAL_CHANGES = 4.0
LEAST_SHARE, LARGEST_SHARE = 0.08, 0.25
# One that also looks unlike the others need only be this early.
UNLIKE_CORRELATION, UNLIKE_SHARE = 0.8, 0.03
# So many early beats in a row are a new rate.
NEW_RATE_AFTER = 4

RMSSD_LEAST_PAIRS = 6
# Seen afterwards, a short interval and then a long one is an early beat too.
REBOUND_CHANGES, REBOUND_SHARE = 5.0, 0.12
PAUSE_RATIO = 1.45
# A beat that is early by less than this, and looks normal, might be a normal one.
PLAINLY_EARLY_SHARE, NORMAL_CORRELATION = 0.13, 0.9
TOO_FEW = "too few normal beats in a row in the last 30 s"


class Heartbeat(Struct, frozen=True, gc=False):
    t: float
    interval_s: float  # NaN where a gap lies before it
    precise_s: float  # the interval between the sharpest points of two good beats, or NaN
    correlation: float
    early: bool = False
    clipped: bool = False
    disturbed: bool = False  # Its size or shape is not that of its neighbours.


class EarlyBeats:
    """Judges each beat as it comes, by the normal intervals before it."""

    def __init__(self) -> None:
        self._normal_s: deque[float] = deque(maxlen=5)
        self._changes_s: deque[float] = deque(maxlen=20)
        self._run = 0  # of early beats
        self._last_was_normal = False

    def update(self, interval_s: float, correlation: float) -> bool:
        """Whether the beat that ends this interval is early. NaN is an unknown interval."""
        if isnan(interval_s):
            self._run, self._last_was_normal = 0, False
            return False
        if len(self._normal_s) >= 2 and self._is_early(interval_s, correlation):
            self._run, self._last_was_normal = self._run + 1, False
            if self._run >= NEW_RATE_AFTER:
                self._normal_s.clear()
            return True
        if not self._run:  # The pause after an early beat is not a normal interval either.
            if self._last_was_normal and self._normal_s:
                self._changes_s.append(abs(interval_s - self._normal_s[-1]))
            self._normal_s.append(interval_s)
        self._run, self._last_was_normal = 0, not self._run
        return False

    def _is_early(self, interval_s: float, correlation: float) -> bool:
        usual_s = median(self._normal_s)
        early_s = min(usual_s, self._normal_s[-1]) - interval_s
        if early_s <= UNLIKE_SHARE * usual_s:  # as nearly every beat is
            return False
        margin_s = LARGEST_SHARE * usual_s
        if correlation < UNLIKE_CORRELATION:
            margin_s = UNLIKE_SHARE * usual_s
        elif len(self._changes_s) >= 5:
            typical_s = TYPICAL_CHANGES * median(self._changes_s)
            margin_s = min(max(typical_s, LEAST_SHARE * usual_s), margin_s)
        return early_s > margin_s


def rmssd_ms(beats: Sequence[Heartbeat]) -> float | str:
    """RMSSD between normal beats, or why there is none. The first beat only opens the run."""
    intervals = [beat.precise_s for beat in beats]
    odd = [beat.early or beat.correlation < UNLIKE_CORRELATION for beat in beats]
    steps = _steps(intervals, odd)
    if len(steps) < RMSSD_LEAST_PAIRS:
        return TOO_FEW
    usual_s = median([s for s in intervals if not isnan(s)])
    rebound_s = max(REBOUND_CHANGES * median(steps), REBOUND_SHARE * usual_s)
    if not any(odd) and max(steps) <= rebound_s:
        return _rms_ms(steps)

    for k in range(1, len(beats) - 1):
        before, here, after = intervals[k - 1 : k + 2]
        odd[k] |= after - here > rebound_s and before - here > 0.35 * rebound_s
    for k in range(1, len(beats)):
        longest_s = PAUSE_RATIO * max(usual_s, intervals[k - 1])
        if intervals[k] > longest_s and not (odd[k] or odd[k - 1]):
            return "a beat is missing in the last 30 s"
    if len(steps := _steps(intervals, odd)) < RMSSD_LEAST_PAIRS:
        return TOO_FEW

    # Where the result hangs on beats that could be either, it would be a guess.
    plainly_odd = [
        odd[k] and (beat.correlation < NORMAL_CORRELATION or _plainly_early(intervals, k, usual_s))
        for k, beat in enumerate(beats)
    ]
    strict_ms, lenient_ms = _rms_ms(steps), _rms_ms(_steps(intervals, plainly_odd))
    if lenient_ms > max(1.4 * strict_ms, strict_ms + 10):
        return "a beat in the last 30 s may or may not have been early"
    return strict_ms


def _plainly_early(intervals: list[float], k: int, usual_s: float) -> bool:
    before_s = intervals[k - 1] if k else nan
    expected_s = min(before_s, 1.1 * usual_s) if before_s > usual_s else usual_s
    return not intervals[k] >= (1 - PLAINLY_EARLY_SHARE) * expected_s


def _steps(intervals: list[float], odd: list[bool]) -> list[float]:
    """The size of each change of interval among three normal beats in a row."""
    steps = [abs(after - before) for before, after in pairwise(intervals[1:])]
    if any(odd):
        steps = [step for k, step in enumerate(steps) if not (odd[k] or odd[k + 1] or odd[k + 2])]
    return [step for step in steps if step >= 0]  # not NaN


def _rms_ms(steps: list[float]) -> float:
    return 1000 * sqrt(sum([step * step for step in steps]) / len(steps))
