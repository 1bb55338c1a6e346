"""Pairs each pulse with its R peak, even when the pulse lags by more than a beat."""

from collections import deque
from dataclasses import dataclass
from math import isnan, nan

import numpy as np
from msgspec import Struct

from dsp.lag import lag_mismatches

# From R to the steepest rise. Below zero because the ECG's own device may run late.
LAGS_S = (-0.3, 2.5)
SHORTEST_NATURAL_LAG_S = 0.1
PULSES = 80
R_PEAKS = 100
# Intervals that differ by more than this are not those of one heart.
LARGEST_MISMATCH_S = 0.03
# Another lag must match this much better to be preferred, and by more than timing noise could.
# A few beats can match by chance, so it depends on how many there are.
BETTER = ((0, 24, 40, PULSES), (0.28, 0.7, 0.7, 0.78))
_BETTER_BY_COUNT: list[float] = np.interp(range(PULSES + 1), *BETTER).tolist()
NOISE_S = 0.001
LOST_AFTER = 6
CHECK_EVERY = 4  # pulses, once the lag is settled


@dataclass(slots=True)
class Cycle:
    """One heartbeat in the ECG."""

    r: float
    rr_s: float
    r_amplitude: float
    early: bool = False
    follows_early: bool = False
    t_wave: float = nan
    t_amplitude: float = nan


class _Lag(Struct, frozen=True, gc=False):
    s: float
    mismatch_s: float  # NaN until there are enough pulses to tell


class Pairing:
    """`epoch` changes whenever PAT's baseline does, so that no change is read across it."""

    def __init__(self) -> None:
        self.epoch = 0
        self.confirmed = False  # whether the intervals have told this lag from its neighbours
        self.cycles: deque[Cycle] = deque(maxlen=R_PEAKS)
        self._pulses: deque[float] = deque(maxlen=PULSES)
        self._lag_s = nan
        self._misses = self._unchecked = 0
        self._last_lag_s = nan

    def reset(self) -> None:
        """A clock has changed, so what was known of the lag is void."""
        self._pulses.clear()
        self._lag_s = self._last_lag_s = nan
        self.confirmed = False
        self.epoch += 1

    def pair(self, steepest: float, *, good: bool) -> Cycle | None:
        """The cycle of the pulse that rose fastest at `steepest`. Only good ones set the lag."""
        if not self.cycles or steepest - self.cycles[-1].r > LAGS_S[1]:
            self._pulses.clear()
            return None
        self._pulses.append(steepest if good else nan)
        self._unchecked += 1
        # Too even a rhythm never confirms a lag, and one more pulse in so many will not either.
        enough = BETTER[0][2] if self.confirmed else PULSES
        settled = not self._misses and len(self._pulses) >= enough
        cycle = self._near(steepest)
        if not good or (cycle and settled and self._unchecked < CHECK_EVERY):
            return cycle
        self._unchecked = 0
        self._follow()
        return self._near(steepest)

    def _near(self, steepest: float) -> Cycle | None:
        if isnan(self._lag_s):
            return None
        aim, nearest = steepest - self._lag_s, self.cycles[-1]
        for cycle in reversed(self.cycles):
            if abs(cycle.r - aim) > abs(nearest.r - aim):
                break
            nearest = cycle
        return nearest if abs(nearest.r - aim) < self._tolerance_s(nearest) else None

    def _tolerance_s(self, cycle: Cycle) -> float:
        return 0.12 if isnan(cycle.rr_s) else min(0.12, 0.35 * cycle.rr_s)

    def _follow(self) -> None:
        r_peaks = np.array([cycle.r for cycle in self.cycles])
        lags = [
            _Lag(*row) for row in lag_mismatches(r_peaks, np.array(self._pulses), *LAGS_S).tolist()
        ]
        tolerance_s = self._tolerance_s(self.cycles[-1])
        held = next((lag for lag in lags if abs(lag.s - self._lag_s) < tolerance_s), None)
        if held and not held.mismatch_s > LARGEST_MISMATCH_S:
            self._misses = 0
            self._lag_s += 0.3 * (held.s - self._lag_s)
        else:
            self._misses += 1
            if self._misses < LOST_AFTER and not isnan(self._lag_s):
                return
            held, self._lag_s = None, nan
        if (chosen := self._choose(lags, held)) and chosen is not held:
            if abs(chosen.s - self._last_lag_s) > tolerance_s:
                self.epoch, self.confirmed = self.epoch + 1, False
            self._lag_s, self._misses = chosen.s, 0
        if not isnan(self._lag_s):
            self._last_lag_s = self._lag_s
        if chosen and not self.confirmed:
            at, least_s = lags.index(chosen), (chosen.mismatch_s + NOISE_S) / self._better()
            beside = lags[max(at - 1, 0) : at] + lags[at + 1 : at + 2]
            self.confirmed = bool(beside) and all(lag.mismatch_s > least_s for lag in beside)

    def _choose(self, lags: list[_Lag], held: _Lag | None) -> _Lag | None:
        """The lag to use from now on; None while it is too early to say."""
        fitting = [lag for lag in lags if lag.mismatch_s <= LARGEST_MISMATCH_S]
        if not fitting:
            return held
        least_s = min(lag.mismatch_s for lag in fitting)
        # Where the rhythm is too even to tell, the shortest natural lag is the likeliest.
        favourite = held or next((lag for lag in fitting if lag.s >= SHORTEST_NATURAL_LAG_S), None)
        sure = self._better()
        better = max(sure, BETTER[1][1])
        if favourite and not least_s + NOISE_S < better * favourite.mismatch_s:
            return favourite
        if favourite and not least_s + NOISE_S < sure * favourite.mismatch_s:
            return held
        # With steady breathing a lag of one whole breath more matches as well: take the shorter.
        return next(lag for lag in fitting if better * lag.mismatch_s <= least_s)

    def _better(self) -> float:
        return _BETTER_BY_COUNT[len(self._pulses)]
