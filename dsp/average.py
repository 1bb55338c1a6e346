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
    k, start, level = 0, 0.0, 0.0
    for i in range(len(out)):
        while i / SEGMENT_HZ > start + durations_s[k] and k < len(durations_s) - 1:
            start, level, k = start + durations_s[k], level + rises[k], k + 1
        phase = (i / SEGMENT_HZ - start) / durations_s[k]
        out[i] = (
            level + phase * rises[k] + heights[k] * cubic_at(shapes[k, 0], phase * (PHASES - 1))
        )
    return out


def wavelet_baseline(segment: Floats) -> Floats:
    """The wavelet approximation of a signal at SEGMENT_HZ: its drift below about 0.25 Hz."""
    slow = segment[: len(segment) // _THINNING * _THINNING].reshape(-1, _THINNING).mean(axis=1)
    # A straight line would leave a kink where the ends are mirrored, so it is set aside.
    at = np.arange(len(slow)) - (len(slow) - 1) / 2
    tilt = at @ slow / (at @ at)
    slow, lengths = slow - tilt * at, []
    for _ in range(_LEVELS):
        lengths.append(len(slow))
        slow = pywt.downcoef("a", slow, _WAVELET)
    for length in reversed(lengths):
        slow = pywt.upcoef("a", slow, _WAVELET)[_WAVELET.rec_len - 2 :][:length]
    return _spread(slow + tilt * at, len(segment))


@kernel
def _spread(slow: Floats, length: int) -> Floats:
    out = np.empty(length)
    for i in range(length):
        out[i] = cubic_at(slow, (i - (_THINNING - 1) / 2) / _THINNING)
    return out


@kernel
def average_waves(
    shapes: Floats, durations_s: Floats, heights: Floats, baseline: Floats, first: int, fs: float
) -> tuple[Floats, float]:
    """The mean of the pulses from `first` on, less the baseline's bend under each.

    Gives waves as a Pulse holds them, of the mean height and length, and their exact rate.
    """
    mean, bend = np.zeros((4, PHASES)), np.zeros(PHASES)
    count, start = len(shapes) - first, 0.0
    duration_s = height = 0.0
    for k in range(len(shapes)):
        span = durations_s[k] * SEGMENT_HZ
        if k >= first:
            duration_s += durations_s[k] / count
            height += heights[k] / count
            on, off = cubic_at(baseline, start), cubic_at(baseline, start + span)
            for i in range(PHASES):
                phase = i / (PHASES - 1)
                under = cubic_at(baseline, start + phase * span) - on - phase * (off - on)
                bend[i] += under / heights[k] / count
                for order in range(4):
                    mean[order, i] += shapes[k, order, i] / count
        start += span
    for i in range(PHASES):
        before, after = max(i - 1, 0), min(i + 1, PHASES - 1)
        mean[0, i] -= bend[i]
        mean[1, i] -= (bend[after] - bend[before]) / (after - before) * (PHASES - 1)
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
    out, ordered = np.full(rows.shape[1], np.nan), np.empty(len(rows))
    for column in range(rows.shape[1]):
        n = 0
        for row in range(len(rows)):
            value, at = rows[row, column], n
            if np.isfinite(value):
                while at > 0 and ordered[at - 1] > value:
                    ordered[at] = ordered[at - 1]
                    at -= 1
                ordered[at] = value
                n += 1
        if n > 0 and 2 * n >= len(rows):
            out[column] = 0.5 * (ordered[(n - 1) // 2] + ordered[n // 2])
    return out
