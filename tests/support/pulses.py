"""Pulses whose every value is known in closed form, and real ones."""

import runpy
from functools import cache

import numpy as np
from numpy.polynomial.hermite_e import hermeval
from scipy.special import ndtr

from dsp.features import PULSE_NAMES, pulse_features
from dsp.gaussians import fit_gaussians
from dsp.pulse import POINTS, Pulse
from tests.support.needs import ROOT, shared

DURATION_S = 0.93
COMPONENTS = np.array(
    [
        (0.55, 0.115, 0.03),
        (0.7, 0.18, 0.045),
        (0.4, 0.28, 0.05),
        (0.4, 0.45, 0.055),
        (0.15, 0.6, 0.08),
    ]
)


def curve(t, order=0, components=COMPONENTS):
    """A sum of Gaussians, or its derivative; order -1 is its integral."""
    total = 0.0
    for height, centre, sigma in components:
        z = (np.asarray(t) - centre) / sigma
        if order < 0:
            total += height * sigma * np.sqrt(2 * np.pi) * ndtr(z)
        else:
            hermite = hermeval(z, [0] * order + [1])
            total += height * (-1 / sigma) ** order * hermite * np.exp(-z * z / 2)
    return total


_FINE = np.linspace(0, DURATION_S, 93001)
PEAK_S = _FINE[curve(_FINE).argmax()]
PEAK = curve(PEAK_S)
# All different, so that a formula with the wrong point gives the wrong value.
AT = {"on": 0.0, "ms": 0.091, "s": PEAK_S, "dic": 0.371, "dia": 0.462, "off": DURATION_S}
AT |= {"a": 0.063, "b": 0.121, "c": 0.166, "d": 0.203, "e": 0.343, "f": 0.441}
AT |= {"p1": 0.147, "p2": 0.193, "p1_tangent": 0.133, "x": 0.133, "y": 0.222}


def analytic_pulse(gain=3.0, level=200.0, bandwidth_hz=20.0, components=COMPONENTS, **points):
    t = np.linspace(0, DURATION_S, 300)
    waves = gain * np.array([curve(t, order, components) for order in range(4)])
    at = AT | points
    return Pulse(waves, 299 / DURATION_S, np.array([at[p] for p in POINTS]), level, bandwidth_hz)


def features_of(pulse):
    return dict(zip(PULSE_NAMES, pulse_features(pulse, fit_gaussians(pulse)), strict=True))


@cache
def benchmark():
    return runpy.run_path(str(ROOT / "scripts" / "benchmarks" / "decomposition.py"))


@cache
def real_pulses():
    """Good pulses of some thirty people."""
    headers = sorted(shared("uci").glob("*.hea"))[::9]
    return [pulse for header in headers for pulse in benchmark()["good_pulses"](header, 16)]
