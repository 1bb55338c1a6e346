"""The outline of an average pulse: its slow harmonics, timed from the steepest rise.

It needs no fiducial point, so it changes smoothly with the pulse, and it keeps only what a
20 Hz sensor can also see.
"""

import numpy as np
from numpy.typing import NDArray

from dsp.jit import Floats

HARMONICS = np.arange(1, 17)
BANDWIDTH_HZ = 6.0
# After the steepest rise, from the peak to the diastolic wave. The foot is left out: noise and
# averaging round it, and a model that reads it takes an old pulse with a round foot for young.
TIMES_S = np.arange(2, 17) * 0.03
NAMES = (*(f"slope_at_{1e3 * t:.0f}_ms" for t in TIMES_S), "duration_s", "mean_height", "rise_s")
DURATION = NAMES.index("duration_s")

_POINTS = 128
_PHASES = np.arange(_POINTS) / _POINTS
_WAVES = np.exp(2j * np.pi * np.outer(HARMONICS, _PHASES))
_ANALYSIS = _WAVES.conj() * (2 / _POINTS)
_EASED_BY_S = 0.45


def harmonics(shape: Floats) -> NDArray[np.complex128]:
    """The complex amplitudes of a pulse that is sampled evenly from foot to foot."""
    even = np.interp(_PHASES * (len(shape) - 1), np.arange(len(shape)), shape)
    return np.asarray(_ANALYSIS @ even)


def outline(amplitudes: NDArray[np.complex128], duration_s: float) -> Floats:
    """The values of NAMES. Slopes are shares of the steepest, and `rise_s` is height over it."""
    hz = HARMONICS / duration_s
    smooth = amplitudes / (1 + (hz / BANDWIDTH_HZ) ** 8)
    of_slope = smooth * (2j * np.pi) * hz
    wave, slope = (smooth @ _WAVES).real, (of_slope @ _WAVES).real
    at = int(slope.argmax())
    before, steepest, after = slope[at - 1], slope[at], slope[(at + 1) % _POINTS]
    if not before + after < 2 * steepest:
        return np.full(len(NAMES), np.nan)
    phase = (at + 0.5 * (before - after) / (before + after - 2 * steepest)) / _POINTS
    turns = np.exp(2j * np.pi * (phase + TIMES_S / duration_s))
    slopes = (np.vander(turns, len(HARMONICS), increasing=True) @ of_slope * turns).real / steepest
    foot = wave.min()
    height = wave.max() - foot
    return np.append(slopes, (duration_s, -foot / height, height / steepest))


def detail(amplitudes: NDArray[np.complex128]) -> float:
    """The share of the pulse's RMS that lies above its second harmonic."""
    power = np.abs(amplitudes) ** 2
    return float(np.sqrt(power[2:].sum() / power.sum()))


def easing(values: Floats) -> float:
    """How much the fall slows again after systole, as a share of the steepest rise.

    When the aortic valve shuts, every arterial pulse eases: into a second wave in the young, and
    into a gentler slope in the old. A dome that tissue has smoothed only falls ever faster, and
    gives 0. So does a sine wave, as the search ends half a pulse after the rise.
    """
    fall = values[: TIMES_S.searchsorted(min(_EASED_BY_S, values[DURATION] / 2) + 1e-9)]
    return float((fall - np.minimum.accumulate(fall)).max(initial=0.0))
