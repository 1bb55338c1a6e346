"""Causal filters: designed with SciPy, run one sample at a time with explicit state."""

import numpy as np
from scipy import signal

from dsp.jit import Floats, kernel


def band_pass(fs: float, low_hz: float, high_hz: float, order: int = 2) -> Floats:
    return signal.butter(order, [low_hz, min(high_hz, 0.45 * fs)], "bandpass", fs=fs, output="sos")


def mains_notch(fs: float) -> Floats:
    notches = [np.concatenate(signal.iirnotch(hz, 8, fs)) for hz in (50, 60) if hz < 0.48 * fs]
    return np.array(notches).reshape(-1, 6)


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
