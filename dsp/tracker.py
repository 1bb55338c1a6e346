"""Heart rate from the spectrum of a PPG whose single pulses cannot be trusted.

At each step the acceleration is regressed out of the PPG, and the spectrum of what is left
updates a belief over rates, as a forward filter of a hidden Markov model. One more state stands
for "no pulse in sight", so noise gives no rate.
"""

from math import nan, pi, sqrt

import numpy as np

from dsp.filters import high_pass, low_pass, sos_step
from dsp.grid import GRID_HZ
from dsp.jit import Floats, kernel, vector_kernel

BAND_HZ = (0.6, 4.0)
LOWEST_BPM, STEP_BPM, BINS = 36.0, 1.5, 124
SPECTRUM, REGRESSION = round(8 * GRID_HZ), round(16 * GRID_HZ)  # samples
LAGS, LAG = 4, 2  # of each axis, and the samples between them
RIDGE = 3e-3
# Bursts of over this many times the usual power are turned down to it.
LOUDEST = 2.0

# A rate's likelihood is FLOOR plus its power over that of the rates within NEARBY_BINS.
FLOOR, LARGEST_CONTRAST, NEARBY_BINS = 0.3, 20.0, 20
# Where the acceleration has power, the PPG's counts for less, and its absence proves less.
DAMPING, MASKED = 0.9, 0.9
NO_PULSE = 2.05  # the likelihood of that state: a track must stand out more than this to last
STRIDE_BPM = 4.0  # No track begins this near a multiple of the stride rate.
EXERCISE_POWER = 3e-4  # of the acceleration, in g²; at this much, rates under 75 bpm are unlikely
# For each step of 2 s: the SD of the rate's change, and the chances of a leap and of a switch
# to or from "no pulse".
DRIFT_BPM, LEAP, SWITCH = 3.3, 1e-4, 3e-4
LEAST_CONFIDENCE = 0.65  # the belief within 6 % of the rate
PLAIN = 5.0  # the likelihood of a peak that noise seldom gives

_RATES = LOWEST_BPM + STEP_BPM * np.arange(BINS)
_TWO_COS = 2 * np.cos(2 * pi * _RATES / 60 / GRID_HZ)
_KEPT = REGRESSION + LAGS * LAG


def _bell(bpm: Floats, sd: float) -> Floats:
    bell = np.exp(-0.5 * (bpm / sd) ** 2)
    return bell / bell.sum()


# The band-pass is given the signal's differences, so that no offset or gap rings. The high-pass
# therefore takes one difference fewer itself.
_SOS = np.array([high_pass(BAND_HZ[0], GRID_HZ), low_pass(BAND_HZ[1], GRID_HZ)])
_SOS[0, :3] = _SOS[0, :3].cumsum()
_OFFSETS = STEP_BPM * np.arange(-16.0, 17.0)
_DRIFT = 0.8 * _bell(_OFFSETS, DRIFT_BPM) + 0.2 * _bell(_OFFSETS, 2.5 * DRIFT_BPM)
# Flat but for its first and last 15 %.
_TAPER = np.sin(pi / 2 * np.clip((1 - abs(np.linspace(-1, 1, SPECTRUM))) / 0.3, 0, 1)) ** 2


@kernel
def _filter(sos: Floats, memory: Floats, last: Floats, x: Floats, kept: Floats) -> int:
    """Band-pass each column of `x` onto the end of its row of `kept`. Gives the rows present."""
    n, present = len(x), 0
    for column in range(x.shape[1]):
        row, state = kept[column], memory[column]
        for i in range(len(row) - n):
            row[i] = row[i + n]
        for i in range(n):
            step = x[i, column] - last[column]
            last[column] = x[i, column]
            known = abs(step) < 1e30
            present += known
            row[len(row) - n + i] = sos_step(sos, state, step if known else 0.0)
    return present // x.shape[1]


@vector_kernel
def _normal_equations(
    ppg: Floats, acc: Floats, weights: Floats, lagged: Floats, gram: Floats
) -> None:
    """Fill `lagged` with each lag of each axis and then the PPG, and `gram` with their products."""
    for k in range(len(lagged)):
        row = ppg if k == 3 * LAGS else acc[k % 3]
        start = len(row) - REGRESSION - (k // 3) % LAGS * LAG
        for i in range(REGRESSION):
            lagged[k, i] = weights[i] * row[start + i]
        for j in range(k + 1):
            total = 0.0
            for i in range(REGRESSION):
                total += lagged[k, i] * lagged[j, i]
            gram[k, j] = gram[j, k] = total


@vector_kernel
def _add_power(x: Floats, taper: Floats, two_cos: Floats, work: Floats, power: Floats) -> None:
    """Add the spectrum of the end of `x`, by Goertzel's recurrence for all rates at once."""
    near, far = work[0], work[1]
    for k in range(BINS):
        near[k] = far[k] = 0.0
    for i in range(0, SPECTRUM, 2):
        first = x[len(x) - SPECTRUM + i] * taper[i]
        second = x[len(x) - SPECTRUM + i + 1] * taper[i + 1]
        for k in range(BINS):
            far[k] = first + two_cos[k] * near[k] - far[k]
            near[k] = second + two_cos[k] * far[k] - near[k]
    for k in range(BINS):
        square = near[k] * near[k] + far[k] * far[k] - two_cos[k] * near[k] * far[k]
        power[k] += square * (4.0 / SPECTRUM**2)


@kernel
def _likelihood(ppg: Floats, acc: Floats, usual: float, searching: float, out: Floats) -> None:
    """From the two spectra. `usual` is the median of `acc`; `searching` is 1 without a track."""
    top = 1
    for k in range(1, BINS - 1):
        top = k if acc[k] > acc[top] else top
    bend = acc[top - 1] - 2 * acc[top] + acc[top + 1]
    shift = min(max(0.5 * (acc[top - 1] - acc[top + 1]) / bend, -1.0), 1.0) if bend < 0 else 0.0
    stride_bpm = LOWEST_BPM + STEP_BPM * (top + shift)
    stride_bpm *= 0.5 if stride_bpm > 70 else 1.0  # The strongest line may be that of the steps.
    rhythmic = searching * acc[top] / (acc[top] + 10 * usual + 1e-5)
    quiet = 2 * usual + 0.005 * acc[top] + 1e-6
    for k in range(BINS):
        ppg[k] *= 1 - DAMPING * acc[k] / (acc[k] + quiet)
    for k in range(BINS):
        low, high, nearby = max(k - NEARBY_BINS, 0), min(k + NEARBY_BINS + 1, BINS), 1e-300
        for j in range(low, high):
            nearby += ppg[j]
        contrast = min(ppg[k] * (high - low) / nearby, LARGEST_CONTRAST)
        likely = FLOOR + contrast + MASKED * acc[k] / (acc[k] + quiet)
        bpm = LOWEST_BPM + STEP_BPM * k
        away = (bpm - int(bpm / stride_bpm + 0.5) * stride_bpm) / STRIDE_BPM
        likely -= rhythmic * np.exp(-away * away * away * away) * max(likely - 1.0, 0.0)
        out[k] = likely / (1 + min(usual / EXERCISE_POWER, 1.0) * max(75.0 - bpm, 0.0) / 15)


def _median(x: Floats) -> float:
    return float(np.partition(x, len(x) // 2)[len(x) // 2])


class RateTracker:
    """Give it 2 s of signal on the grid with `add`. Then `follow` a known rate, or `track`."""

    def __init__(self) -> None:
        # The PPG, and then the three axes.
        self._kept = np.zeros((4, _KEPT))
        self._memory = np.zeros((4, len(_SOS), 2))
        self._last = np.full(4, nan)
        self._present = [0, 0, 0, 0]  # PPG samples in each of the last steps
        self._has_acc = False
        self._belief = np.full(BINS, 0.5 / BINS)  # What is left of 1 is "no pulse".
        self._confidence = 0.0
        self._known_bpm: float | None = None

    def add(self, ppg: Floats, acc: Floats | None) -> None:
        """`ppg` is (n, 1) and `acc` is (n, 3) in g, with NaN for missing."""
        present = _filter(_SOS, self._memory, self._last, ppg, self._kept)
        self._present = [*self._present[1:], present]
        if acc is not None:
            _filter(_SOS, self._memory[1:], self._last[1:], acc, self._kept[1:])
        elif self._has_acc:
            self._kept[1:], self._memory[1:], self._last[1:] = 0.0, 0.0, nan
        self._has_acc = acc is not None

    def follow(self, bpm: float) -> None:
        """Take the rate of counted beats as the starting point. It costs nothing until needed."""
        self._known_bpm = bpm

    def track(self, *, coast: bool = False) -> float | None:
        """The rate over the last 8 s, in bpm; None if the belief is not sure of one.

        With `coast`, the belief alone will do. Otherwise its peak must also be plain now.
        """
        if self._known_bpm is not None:
            near = np.exp(-0.5 * ((_RATES - self._known_bpm) / DRIFT_BPM) ** 2)
            self._belief = near * (0.99 * STEP_BPM / (DRIFT_BPM * sqrt(2 * pi)))
            self._confidence, self._known_bpm = 1.0, None
        if sum(self._present) < 0.7 * SPECTRUM:
            self._belief, self._confidence = np.full(BINS, 0.5 / BINS), 0.0
            return None

        pulse = float(self._belief.sum())
        belief = np.convolve(self._belief, (1 - SWITCH) * _DRIFT, "same")
        if self._has_acc:  # Without it, a new track would as likely be the cadence.
            belief += (LEAP * pulse + SWITCH * (1 - pulse)) / BINS
        belief *= (evidence := self._evidence())
        belief /= belief.sum() + NO_PULSE * ((1 - SWITCH) * (1 - pulse) + SWITCH * pulse)
        self._belief, top = belief, int(belief.argmax())

        near_bins = max(4, int(0.06 * _RATES[top] / STEP_BPM))
        self._confidence = float(belief[max(top - near_bins, 0) : top + near_bins + 1].sum())
        if not (self._confidence >= LEAST_CONFIDENCE and (coast or evidence[top] >= PLAIN)):
            return None
        peak = slice(max(top - 3, 0), top + 4)
        return float(belief[peak] @ _RATES[peak] / belief[peak].sum())

    def _evidence(self) -> Floats:
        """The likelihood of each rate."""
        ppg, acc = self._kept[0], self._kept[1:]
        power = np.convolve(np.square(ppg[-REGRESSION:]), np.ones(round(GRID_HZ)), "same")
        loudest = LOUDEST * _median(power[-SPECTRUM:]) + 1e-200
        weights = np.sqrt(loudest / np.maximum(power, loudest))
        work, spectra = np.empty((2, BINS)), np.zeros((3, BINS))
        if self._has_acc:
            n = 3 * LAGS
            lagged, gram = np.empty((n + 1, REGRESSION)), np.empty((n + 1, n + 1))
            _normal_equations(ppg, acc, weights, lagged, gram)
            # The second term keeps a still sensor's noise, about 0.01 g, from explaining anything.
            ridge = RIDGE * gram[:n, :n].trace() / n + 1e-4 * (weights @ weights)
            gains = np.linalg.solve(gram[:n, :n] + ridge * np.eye(n), gram[n, :n])
            left = lagged[n] - gains @ lagged[:n]
            for axis in acc:
                _add_power(axis, _TAPER, _TWO_COS, work, spectra[1])
        else:
            left = weights * ppg[-REGRESSION:]
        _add_power(left, _TAPER, _TWO_COS, work, spectra[0])
        _likelihood(spectra[0], spectra[1], _median(spectra[1]), 1 - self._confidence, spectra[2])
        return spectra[2]
