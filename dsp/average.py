"""Several pulses as one: their average, and the unbroken segment that they make."""

import numpy as np
import pywt

from dsp.jit import Floats, kernel
from dsp.smoothing import cubic_at

PHASES = 160
SEGMENT_HZ = 64.0
# The baseline is slow, so it is found on means of eight samples. Four levels down from that
# leaves what is under 0.25 Hz, well clear of a pulse at 30 bpm.
_THINNING = 8
_LEVELS = 4
_WAVELET = pywt.Wavelet("sym4")
_OVERHANG = (_WAVELET.rec_len - 2) * (2**_LEVELS - 1)  # of an untrimmed reconstruction


@kernel
def to_phases(waves: Floats, duration_s: float, height: float) -> Floats:
    """A pulse of height 1 and length 1, with its derivatives to match."""
    out = np.empty((4, PHASES))
    step = (waves.shape[1] - 1) / (PHASES - 1)
    for order in range(4):
        wave, scale = waves[order], duration_s**order / height
        for i in range(PHASES):
            out[order, i] = cubic_at(wave, i * step) * scale
    return out


@kernel
def join(shapes: Floats, durations_s: Floats, heights: Floats, rises: Floats) -> Floats:
    """Pulses end to end, each on the slope that it had, as if the bad ones had never come."""
    out = np.empty(int(durations_s.sum() * SEGMENT_HZ))
    k, start, level, shape = 0, 0.0, 0.0, shapes[0, 0]
    for i in range(len(out)):
        while i / SEGMENT_HZ > start + durations_s[k] and k < len(durations_s) - 1:
            start, level, k = start + durations_s[k], level + rises[k], k + 1
            shape = shapes[k, 0]
        phase = (i / SEGMENT_HZ - start) / durations_s[k]
        out[i] = level + phase * rises[k] + heights[k] * _between(shape, phase * (PHASES - 1))
    return out


def wavelet_baseline(segment: Floats) -> Floats:
    """The wavelet approximation of a signal at SEGMENT_HZ: its drift below about 0.25 Hz."""
    slow, tilt = _thin(segment)
    approximation = pywt.downcoef("a", slow, _WAVELET, level=_LEVELS)
    rebuilt = pywt.upcoef("a", approximation, _WAVELET, level=_LEVELS)
    return _spread(rebuilt[_OVERHANG : _OVERHANG + len(slow)], tilt, len(segment))


@kernel
def _thin(segment: Floats) -> tuple[Floats, float]:
    """Means of _THINNING samples, less their tilt: mirrored at the ends, it would be a kink."""
    slow = np.zeros(len(segment) // _THINNING)
    middle, moment, spread = (len(slow) - 1) / 2, 0.0, 0.0
    for j in range(len(slow)):
        for i in range(j * _THINNING, (j + 1) * _THINNING):
            slow[j] += segment[i] / _THINNING
        moment, spread = moment + (j - middle) * slow[j], spread + (j - middle) ** 2
    tilt = moment / spread if spread > 0 else 0.0
    for j in range(len(slow)):
        slow[j] -= tilt * (j - middle)
    return slow, tilt


@kernel
def _between(x: Floats, at: float) -> float:
    i = min(max(int(at), 0), len(x) - 2)
    return x[i] + (at - i) * (x[i + 1] - x[i])


@kernel
def _spread(slow: Floats, tilt: float, length: int) -> Floats:
    out = np.empty(length)
    for i in range(length):
        at = (i - (_THINNING - 1) / 2) / _THINNING
        out[i] = _between(slow, at) + tilt * (at - (len(slow) - 1) / 2)
    return out


@kernel
def average_waves(
    shapes: Floats, durations_s: Floats, heights: Floats, baseline: Floats, first: int, fs: float
) -> tuple[Floats, float]:
    """The mean of the pulses from `first` on, less the baseline's bend under each.

    Gives waves as a Pulse holds them, of the mean height and length, and their exact rate.
    """
    mean, share = np.zeros((4, PHASES)), 1 / (len(shapes) - first)
    start = duration_s = height = bow = 0.0
    for k in range(len(shapes)):
        span = durations_s[k] * SEGMENT_HZ
        if k >= first:
            duration_s += share * durations_s[k]
            height += share * heights[k]
            # So slow a baseline is a parabola over one pulse.
            ends = 0.5 * (_between(baseline, start) + _between(baseline, start + span))
            bow += share * (_between(baseline, start + span / 2) - ends) / heights[k]
            for order in range(4):
                for i in range(PHASES):
                    mean[order, i] += share * shapes[k, order, i]
        start += span
    for i in range(PHASES):
        phase = i / (PHASES - 1)
        mean[0, i] -= 4 * bow * phase * (1 - phase)
        mean[1, i] -= 4 * bow * (1 - 2 * phase)
        mean[2, i] += 8 * bow
    n = round(duration_s * fs) + 1
    waves = np.empty((4, n))
    for order in range(4):
        wave, scale = mean[order], height / duration_s**order
        for i in range(n):
            waves[order, i] = cubic_at(wave, i * (PHASES - 1) / (n - 1)) * scale
    return waves, (n - 1) / duration_s


@kernel
def column_medians(rows: Floats) -> Floats:
    """The median of each column's finite values; NaN where most of them are missing."""
    count, columns = rows.shape
    ranked, finite = np.empty((count, columns)), np.zeros(columns, np.int64)
    # An insertion sort of all columns at once: it has no branches, so it vectorises.
    for row in range(count):
        source, new = rows[row], ranked[row]
        for column in range(columns):
            known = abs(source[column]) < np.inf
            new[column] = source[column] if known else np.inf
            finite[column] += known
        for place in range(row, 0, -1):
            lower, upper = ranked[place - 1], ranked[place]
            for column in range(columns):
                a, b = lower[column], upper[column]
                lower[column], upper[column] = (a if a < b else b), (b if a < b else a)
    out = np.empty(columns)
    for column in range(columns):
        n = finite[column]
        enough = n > 0 and 2 * n >= count
        middle = 0.5 * (ranked[max(n - 1, 0) // 2, column] + ranked[n // 2, column])
        out[column] = middle if enough else np.nan
    return out
