"""Causal filters as second-order sections, run one sample at a time with explicit state.

They are SciPy's `butter` and `iirnotch`, written out: importing those takes a second and 50 MB.
"""

import cmath
from math import cos, pi, sqrt, tan

import numpy as np

from dsp.jit import Floats, kernel

QRS_BAND_HZ = (6.0, 22.0)
MAINS_HZ = (50.0, 60.0)
NOTCH_Q = 6.0
PULSE_HZ = 7.0
_POLE = complex(-1, 1) / sqrt(2)  # of a second-order Butterworth filter


def _section(above: tuple[float, float, float], pole: complex) -> Floats:
    """An analogue numerator (s², s, 1) over a pair of poles, by the bilinear transform."""
    powers = np.array([[1, -2, 1], [1, 0, -1], [1, 2, 1]])
    below = (1, -2 * pole.real, abs(pole) ** 2) @ powers
    return np.concatenate((above @ powers, below)) / below[0]


def low_pass(hz: float, fs: float) -> Floats:
    edge = tan(pi * hz / fs)
    return _section((0, 0, edge * edge), edge * _POLE)


def high_pass(hz: float, fs: float) -> Floats:
    return _section((1, 0, 0), tan(pi * hz / fs) * _POLE)


def _band_pass(band_hz: tuple[float, float], fs: float) -> list[Floats]:
    low, high = (tan(pi * hz / fs) for hz in band_hz)
    half = (high - low) / 2 * _POLE
    apart = cmath.sqrt(half * half - low * high)
    return [_section((0, high - low, 0), half + sign * apart) for sign in (1, -1)]


def _notch(hz: float, fs: float) -> Floats:
    gain, turn = 1 / (1 + tan(pi * hz / fs / NOTCH_Q)), -2 * cos(2 * pi * hz / fs)
    return np.array([gain, gain * turn, gain, 1, gain * turn, 2 * gain - 1])


def qrs_filter(fs: float) -> Floats:
    """A band-pass, and a notch at each mains frequency or where sampling folds it to."""
    sections = _band_pass(QRS_BAND_HZ, fs)
    for mains_hz in MAINS_HZ:
        folded_hz = min(mains_hz, fs - mains_hz)
        if 1.3 * QRS_BAND_HZ[1] < folded_hz < 0.49 * fs:
            sections.append(_notch(folded_hz, fs))
    return np.array(sections)


def pulse_filter(fs: float) -> Floats:
    """The upper edge of the pulse's band; taking the slope afterwards is the lower.

    A true high-pass would ring after a gain step, and bend a slow pulse until its fall looked
    steeper than its rise.
    """
    return np.array([low_pass(min(PULSE_HZ, 0.35 * fs), fs)])


def delay_in_samples(sos: Floats, hz: float, fs: float) -> float:
    """The filter's group delay at one frequency."""
    powers = np.arange(3)
    terms = sos.reshape(-1, 2, 3) * np.exp(-2j * np.pi * hz / fs * powers)
    return float(((terms @ powers / terms.sum(axis=2)).real @ [1, -1]).sum())


@kernel
def sos_step(sos: Floats, state: Floats, x: float) -> float:
    for k in range(len(sos)):
        y = sos[k, 0] * x + state[k, 0]
        state[k, 0] = sos[k, 1] * x - sos[k, 4] * y + state[k, 1]
        state[k, 1] = sos[k, 2] * x - sos[k, 5] * y
        x = y
    return x


@kernel
def sos_settle(sos: Floats, state: Floats, x: float) -> None:
    """Set the state to what an endless run of `x` would leave."""
    for k in range(len(sos)):
        y = x * (sos[k, 0] + sos[k, 1] + sos[k, 2]) / (1 + sos[k, 4] + sos[k, 5])
        state[k, 0], state[k, 1] = y - sos[k, 0] * x, sos[k, 2] * x - sos[k, 5] * y
        x = y
