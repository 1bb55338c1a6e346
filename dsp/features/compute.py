"""Prepares what the families read, and runs them."""

import math
from collections.abc import Sequence
from operator import itemgetter
from typing import Any

import numpy as np

from dsp.features.catalogue import CONTEXT, PULSE, SEGMENT
from dsp.features.context import BODY, CONTEXT_INPUTS, ECG
from dsp.features.contour import AREAS, DERIVATIVES, INTENSITIES, SLOPES, TIMES, WIDTHS
from dsp.features.decomposition import DECOMPOSITION, FIT_NAMES
from dsp.features.formulas import INTEGRAL, Program, value_at
from dsp.features.shape import SAMPLES, SHAPE
from dsp.features.spectra import SEGMENT_BAND_HZ, SEGMENT_HZ, SPECTRA, WAVELETS, tallest
from dsp.features.statistics import STATISTICS, quantile
from dsp.jit import Floats, kernel, vector_kernel
from dsp.pulse import DETAIL_HZ, POINTS, Pulse, S

FAMILIES = (
    *(TIMES, INTENSITIES, DERIVATIVES, AREAS, SLOPES, WIDTHS, SHAPE, DECOMPOSITION),
    *(STATISTICS, SPECTRA, WAVELETS, ECG, BODY),
)
CATALOGUE = tuple(feature for family in FAMILIES for feature in family.features)
SHORTEST_SEGMENT_S = 4.0
_ANGLES = np.outer(np.arange(1, SAMPLES // 2 + 1), np.arange(SAMPLES)) * (2 * np.pi / SAMPLES)
_WAVES = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=1).reshape(-1, SAMPLES)


class _Scope:
    """The features of a pulse, a context or a segment."""

    def __init__(self, scope: str, inputs: Sequence[str]) -> None:
        features = [feature for feature in CATALOGUE if scope in feature.scopes]
        self.names = tuple(feature.name for feature in features)
        measures = [
            measure
            for family in FAMILIES
            for measure in family.measures
            if any(scope in feature.scopes for feature in measure.features)
        ]
        self._calls = [(m.function, itemgetter(*m.inputs), len(m.inputs) > 1) for m in measures]
        measured = [feature.name for measure in measures for feature in measure.features]
        formulas = {feature.name: feature.formula for feature in features if feature.formula}
        self.program = Program([*inputs, *measured], formulas, self.names)

    def measure(self, **inputs: Any) -> list[float]:
        values: list[float] = []
        for function, pick, several in self._calls:
            values += function(*pick(inputs)) if several else function(pick(inputs))
        return values


_PULSE = _Scope(PULSE, (*POINTS, *FIT_NAMES, "amplitude", "level"))
_CONTEXT = _Scope(CONTEXT, (*_PULSE.names, *POINTS, *FIT_NAMES, *CONTEXT_INPUTS))
_SEGMENT = _Scope(SEGMENT, ())
PULSE_NAMES, CONTEXT_NAMES, SEGMENT_NAMES = _PULSE.names, _CONTEXT.names, _SEGMENT.names


@kernel
def _unit_height(pulse: Pulse) -> tuple[float, Floats, Floats, Floats]:
    """The amplitude; the curves that formulas read; x at SAMPLES steps; x' and |x'| likewise."""
    n = pulse.waves.shape[1]
    amplitude = value_at(pulse.waves[0], pulse.points[S] * pulse.fs)
    curves = np.empty((INTEGRAL + 1, n))
    for order in range(INTEGRAL):
        supported = amplitude > 0 and (order < 2 or pulse.bandwidth_hz >= DETAIL_HZ)
        gain = 1 / amplitude if supported else np.nan
        for i in range(n):
            curves[order, i] = gain * pulse.waves[order, i]
    total = 0.0
    for i in range(n):
        total += curves[0, i]
        curves[INTEGRAL, i] = (total - (curves[0, 0] + curves[0, i]) / 2) / pulse.fs
    x, slopes = np.empty(SAMPLES), np.empty((2, SAMPLES))
    for i in range(SAMPLES):
        x[i] = value_at(curves[0], i * (n - 1) / SAMPLES)
        slopes[0, i] = value_at(curves[1], i * (n - 1) / SAMPLES)
        slopes[1, i] = abs(slopes[0, i])
    return amplitude if math.isfinite(total) else np.nan, curves, x, slopes


@vector_kernel
def _amplitudes(x: Floats, waves: Floats) -> Floats:
    """Of the first few harmonics. For so few, calling an FFT costs more than these sums."""
    out = np.empty(len(waves) // 2)
    for k in range(len(out)):
        real = imaginary = 0.0
        for i in range(SAMPLES):
            real += x[i] * waves[2 * k, i]
            imaginary += x[i] * waves[2 * k + 1, i]
        out[k] = math.hypot(real, imaginary) * 2 / SAMPLES
    return out


def pulse_features(pulse: Pulse, fit: Floats) -> Floats:
    """The values of PULSE_NAMES, with NaN for what the pulse cannot support."""
    amplitude, curves, x, slopes = _unit_height(pulse)
    if not amplitude > 0:
        return np.full(len(PULSE_NAMES), np.nan)
    duration_s = (curves.shape[1] - 1) / pulse.fs
    # The margin keeps rounding from deciding on a harmonic that falls on the band's very edge.
    harmonics = int(min(DETAIL_HZ, pulse.bandwidth_hz) * duration_s + 1e-6)
    magnitude = _amplitudes(x, _WAVES[: 2 * harmonics])
    ranked = x.copy()
    ranked.sort()
    measured = _PULSE.measure(
        curves=curves,
        fs=pulse.fs,
        points=pulse.points,
        fit=fit,
        duration_s=duration_s,
        x=x,
        slopes=slopes,
        ranked=ranked,
        magnitude=magnitude,
        full_band=magnitude if pulse.bandwidth_hz >= DETAIL_HZ else magnitude[:0],
        step_hz=1 / duration_s,
        fundamental_hz=1 / duration_s,
    )
    scalars = [amplitude, pulse.level, *measured]
    return _PULSE.program.run(pulse.points, fit, scalars, curves=curves, fs=pulse.fs)


def context_features(pulse_values: Floats, points: Floats, fit: Floats, context: Floats) -> Floats:
    """The values of CONTEXT_NAMES. `context` is indexed by R_S and the constants beside it."""
    return _CONTEXT.program.run(pulse_values, points, fit, context)


@kernel
def _hann(x: Floats, out: Floats) -> None:
    """`x` under a window, padded with zeros, and scaled so that its transform gives amplitudes."""
    n = len(x)
    turn = math.cos(2 * math.pi / n)
    cosine, before = 1.0, turn
    for i in range(n):
        out[i] = x[i] * (1 - cosine) * 2 / n
        cosine, before = 2 * turn * cosine - before, cosine
    for i in range(n, len(out)):
        out[i] = 0.0


def _magnitudes(*parts: Floats, size: int) -> Floats:
    padded = np.empty((len(parts), size))
    for part, row in zip(parts, padded, strict=True):
        _hann(part, row)
    return np.abs(np.fft.rfft(padded)[:, 1 : int(SEGMENT_BAND_HZ * size / SEGMENT_HZ) + 1])


def segment_features(x: Floats, fs: float) -> Floats:
    """The values of SEGMENT_NAMES for good pulses joined up. All NaN for under 4 s of them."""
    nothing = np.full(len(SEGMENT_NAMES), np.nan)
    x = np.asarray(x, dtype=np.float64)
    if len(x) < SHORTEST_SEGMENT_S * fs or not np.isfinite(x).all():
        return nothing
    if fs != SEGMENT_HZ:
        from scipy.signal import resample

        x = resample(x, round(len(x) * SEGMENT_HZ / fs))
    ranked = np.sort(x)
    low = quantile(ranked, 0.01)
    height = quantile(ranked, 0.99) - low
    if not height > 0:
        return nothing
    centred = (x - x.sum() / len(x)) * (1 / height)
    size = max(2048, 1 << (len(x) - 1).bit_length())
    magnitude, step_hz, half = _magnitudes(centred, size=size)[0], SEGMENT_HZ / size, len(x) // 2
    measured = _SEGMENT.measure(
        centred=centred,
        ranked=(ranked - low) * (1 / height),
        magnitude=magnitude,
        full_band=magnitude,
        halves=_magnitudes(centred[:half], centred[half : 2 * half], size=size // 2),
        step_hz=step_hz,
        fundamental_hz=(tallest(magnitude, step_hz, 0.45, 4.0) + 1) * step_hz,
    )
    return _SEGMENT.program.run(measured)
