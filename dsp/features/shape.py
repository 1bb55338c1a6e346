"""The pulse's shape as a whole."""

import math

import numpy as np
from numpy.polynomial import legendre

from dsp.features.catalogue import Family
from dsp.features.formulas import value_at
from dsp.jit import Floats, kernel
from dsp.pulse import DIA, DIC, S

SAMPLES = 128  # of the length-normalised pulse: from the foot to one step short of the next
_DEGREE = 15
_PROJECTION = np.linalg.pinv(legendre.legvander(np.arange(SAMPLES) * 2 / SAMPLES - 1, _DEGREE))[1:]

SHAPE = Family(
    "Shape",
    "Differences are taken per second, so that they do not depend on the sampling rate. Cisnal's"
    " mean of differences is zero for a pulse whose feet are level, and is left out. The polynomial"
    " is written in Legendre terms, as its plain coefficients are too ill-conditioned to compare"
    " between beats; its constant term is `mean`.",
)


@SHAPE.measure(
    (
        "waveform_class",
        "",
        "1: a notch and a diastolic peak. 2: the descent levels out, to under 15 % of its steepest."
        " 3: it only eases, to under 60 %, and steepens again. 4: no sign of a notch",
        "Hellqvist: class",
    )
)
@kernel
def _waveform_class(curves: Floats, fs: float, points: Floats) -> tuple[float]:
    x, slope = curves[0], curves[1]
    peak, notch, dia = points[S] * fs, points[DIC] * fs, points[DIA] * fs
    if math.isnan(x[0]):
        return (np.nan,)
    if not 0 <= peak < notch <= dia < len(x):
        return (4.0,)
    if value_at(x, dia) > value_at(x, notch):
        return (1.0,)
    steepest, eased = 0.0, math.inf
    for i in range(int(peak) + 1, min(int(dia + 0.03 * fs), len(x) - 1)):
        steepest = min(steepest, slope[i])
        if i >= notch - 1 and steepest < 0 and slope[i - 1] < slope[i] >= slope[i + 1]:
            eased = min(eased, slope[i] / steepest)
    return (2.0 if eased < 0.15 else 3.0 if eased < 0.6 else 4.0,)


@SHAPE.measure(
    ("maxima", "", "Number of local maxima", "Cisnal: max_p"),
    ("minima", "", "Number of local minima between the feet", "Cisnal: min_p"),
    ("d1_crossings", "", "Zero crossings of the first derivative", "Cisnal: zc1d"),
    ("d2_crossings", "", "Zero crossings of the second derivative", "Cisnal: zc2d"),
    ("d3_crossings", "", "Zero crossings of the third derivative", "Cisnal: zc3d"),
)
@kernel
def _counts(curves: Floats) -> tuple[float, float, float, float, float]:
    rising, falling = np.empty(4), np.empty(4)
    for order in range(1, 4):
        row = curves[order]
        # A wave that rests at zero must not have its rounding errors counted.
        margin = 0.0
        for value in row:
            margin = max(margin, 1e-6 * abs(value))
        rising[order] = falling[order] = np.nan if math.isnan(row[0]) else 0.0
        sign = 0
        for value in row[1:-1]:
            if value > margin and sign <= 0:
                rising[order] += sign < 0
                sign = 1
            elif value < -margin and sign >= 0:
                falling[order] += sign > 0
                sign = -1
    up, down = rising, falling
    return down[1], up[1], up[1] + down[1], up[2] + down[2], up[3] + down[3]


@SHAPE.measure(
    ("total_variation", "", "Sum of the absolute differences", "Cisnal: sadif"),
    ("path_length", "", "Length of the curve, drawn in a unit square", "Cisnal: dist"),
    ("centroid_ms", "ms", "Time of the centre of its energy", "Cisnal: centr"),
    ("trend_per_s", "1/s", "Slope of the least-squares line", "Cisnal: slope"),
    ("decorrelation_ms", "ms", "Lag where circular autocorrelation falls to 1/e", "Cisnal: corr"),
)
@kernel
def _outline(x: Floats, duration_s: float) -> tuple[float, float, float, float, float]:
    n = len(x)
    variation = length = total = energy = moment = trend = 0.0
    for i in range(n):
        change = x[i] - x[i - 1]
        variation += abs(change)
        length += math.sqrt(change * change + 1 / (n * n))
        total += x[i]
        energy += x[i] * x[i]
        moment += i * x[i] * x[i]
        trend += (i - (n - 1) / 2) * x[i]
    offset = total * total / n
    lag, before = np.nan, 1.0
    for k in range(1, n // 2):
        product = 0.0
        for i in range(n):
            product += x[i] * x[i - k]
        correlation = (product - offset) / (energy - offset)
        if correlation < 1 / math.e:
            lag = k - (1 / math.e - correlation) / (before - correlation)
            break
        before = correlation
    step_s = duration_s / n
    trend *= 12 / (n * (n * n - 1) * step_s)
    return variation, length, 1000 * step_s * moment / energy, trend, 1000 * step_s * lag


@SHAPE.measure(
    ("median_slope_per_s", "1/s", "Median of the first derivative", "Cisnal: med_diff"),
    ("median_abs_slope_per_s", "1/s", "Median of its absolute value", "Cisnal: med_abs_diff"),
)
def _median_slopes(slopes: Floats) -> list[float]:
    slopes.sort()
    return [(a + b) / 2 for a, b in slopes[:, SAMPLES // 2 - 1 : SAMPLES // 2 + 1].tolist()]


SHAPE.add(
    "mean_abs_slope_per_s",
    "1/s",
    "Mean absolute first derivative",
    "Cisnal: mean_abs_diff",
    "total_variation / off",
)
SHAPE.add("energy_ms", "ms", "Integral of its square", "Cisnal: abs_ene", "1000 * rms * rms * off")
SHAPE.add("mean_square", "", "Energy per unit of time", "Cisnal: total_ene", "rms * rms")


@SHAPE.measure(
    *(
        (f"legendre_{k}", "", f"Term {k} of the least-squares polynomial", "Cisnal: coef")
        for k in range(1, _DEGREE + 1)
    )
)
def _polynomial(x: Floats) -> list[float]:
    return _PROJECTION.dot(x).tolist()
