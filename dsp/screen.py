"""The first thing samples meet: it turns everything that is not signal into NaN, and says when."""

import numpy as np

from dsp.jit import Floats, kernel

SIGNAL, MISSING, FLAT = range(3)

BRIDGE_S = 0.01  # A dropout this short is bridged with the last value.
FLAT_S = 2.0  # Longer than the quiet stretch between two beats at 30 bpm.
LARGEST = 1e30  # Beyond this is a marker for "missing", and its powers would overflow.

_LAST, _REPEATS, _ABSENT, _CONDITION, _BRIDGE, _FLAT = range(6)


@kernel
def _screen(state: Floats, x: Floats, changes: Floats) -> int:
    last, repeats, absent = state[_LAST], state[_REPEATS], state[_ABSENT]
    condition = state[_CONDITION]
    found = 0
    for i in range(len(x)):
        now = SIGNAL
        if abs(x[i]) < LARGEST:
            repeats = repeats + 1 if x[i] == last else 0
            last, absent = x[i], 0
        else:
            absent += 1
            x[i] = last
            if absent > state[_BRIDGE]:
                now, last, repeats = MISSING, np.nan, 0
        if repeats >= state[_FLAT]:
            now = FLAT
        if now != SIGNAL:
            x[i] = np.nan
        if now != condition:
            condition = now
            changes[found, 0], changes[found, 1] = i, now
            found += 1
    state[_LAST], state[_REPEATS], state[_ABSENT] = last, repeats, absent
    state[_CONDITION] = condition
    return found


class Screen:
    """Finds missing samples and flat lines in one channel."""

    def __init__(self, fs: float) -> None:
        self._state = np.array([np.nan, 0, np.inf, SIGNAL, int(BRIDGE_S * fs), FLAT_S * fs])
        self._changes = np.empty((64, 2))

    def update(self, samples: Floats) -> list[list[float]]:
        """Clean `samples` in place. Gives (position in them, new condition) for each change."""
        if len(samples) > len(self._changes):
            self._changes = np.empty((len(samples), 2))
        found = _screen(self._state, samples, self._changes)
        return self._changes[:found].tolist() if found else []

    def interrupt(self) -> None:
        """Time has jumped, so the last value says nothing of the next."""
        self._state[[_LAST, _REPEATS, _ABSENT, _CONDITION]] = np.nan, 0, np.inf, SIGNAL
