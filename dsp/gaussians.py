"""The weighted five-Gaussian decomposition of a pulse (Ho et al. 2025).

The study's bounds are unpublished, so these are ours. Each centre has a stretch of the pulse to
itself, which keeps the components in order and their meaning the same from beat to beat: G1 and G2
are the forward wave, G3 is late systole, G4 the diastolic wave and G5 its run-off. The stretches
follow the pulse's length and its steepest rise alone, as the later points can jump between beats.
"""

import math

import numpy as np

from dsp.jit import Floats, kernel, vector_kernel
from dsp.pulse import MS, A, F, Pulse

COMPONENTS = 5
MSE = 15  # where a fit holds its mean square error, after five times (height, centre, sigma)
MSE_LIMIT = 2e-3
GRID = 80  # points that the cost is taken over
WEIGHT = 80.0  # of the points from a to f; the others have 1

_STEPS = 50
_TOLERANCE = 4e-3  # a step that lowers the cost by a smaller share has stalled
_REACH = 7.0  # sigmas past which a Gaussian is taken as zero


@kernel
def _systole_s(duration_s: float) -> float:
    """A typical time from foot to notch. It shortens less than the pulse does."""
    return min(0.35 * math.sqrt(duration_s), 0.6 * duration_s)


@kernel
def problem(pulse: Pulse) -> tuple[Floats, Floats, Floats]:
    """The unit-height pulse on the grid, its weights, and rows of lower bound, start and upper."""
    x = pulse.waves[0]
    last = len(x) - 1
    duration = last / pulse.fs
    systole = _systole_s(duration)
    rise = pulse.points[MS] if pulse.points[MS] > 0 else 0.0
    rise = min(max(rise, 0.1 * systole), 0.6 * systole)
    first = pulse.points[A] if pulse.points[A] >= 0 else 0.4 * rise
    final = pulse.points[F] if pulse.points[F] > first else 1.25 * systole
    peak = 0.0
    for value in x:
        peak = max(peak, value)

    target, weights = np.empty(GRID), np.empty(GRID)
    for i in range(GRID):
        position = i * last / (GRID - 1)
        j = min(int(position), last - 1)
        target[i] = (x[j] + (position - j) * (x[j + 1] - x[j])) / peak
        weights[i] = WEIGHT if first <= position / pulse.fs <= final else 1.0

    edges = (
        0.7 * rise,
        rise + 0.17 * systole,
        rise + 0.45 * systole,
        max(1.05 * systole, rise + 0.6 * systole),
        min(1.55 * systole, 0.8 * duration),
        0.92 * duration,
    )
    widest = (0.25 * systole, 0.35 * systole, 0.45 * systole, 0.5 * systole, 0.25 * duration)
    sigmas = (0.4 * rise, 0.16 * systole, 0.22 * systole, 0.25 * systole, 0.12 * duration)
    # A sensor's high-pass filter can pull diastole below the feet. Only then may G4 and G5 follow.
    dip = 0.0
    for value in target[GRID // 3 : -1]:  # The last is the foot: zero, but for rounding.
        dip = max(min(dip, 1.2 * value), -0.4)
    box = np.empty((3, MSE))
    for k in range(COMPONENTS):
        centre = edges[k] + (0.3 if k == 4 else 0.55) * (edges[k + 1] - edges[k])
        height = 0.65 * target[int(centre / duration * (GRID - 1))]
        narrowest = max(0.04 * systole, 0.7 * duration / GRID)
        box[0, 3 * k], box[1, 3 * k], box[2, 3 * k] = dip if k > 2 else 0.0, height, 1.1
        box[0, 3 * k + 1], box[1, 3 * k + 1], box[2, 3 * k + 1] = edges[k], centre, edges[k + 1]
        box[0, 3 * k + 2], box[1, 3 * k + 2], box[2, 3 * k + 2] = narrowest, sigmas[k], widest[k]
    for j in range(MSE):
        margin = 0.03 * (box[2, j] - box[0, j])
        box[1, j] = min(max(box[1, j], box[0, j] + margin), box[2, j] - margin)
    return target, weights, box


@kernel
def fill_bells(fit: Floats, step_s: float, bells: Floats) -> None:
    """Each row becomes a component at unit height, sampled every `step_s` from the foot.

    On an even grid the ratio of neighbours is itself geometric, so a sample costs two products.
    """
    n = bells.shape[1]
    for k in range(COMPONENTS):
        centre, sigma = fit[3 * k + 1] / step_s, fit[3 * k + 2] / step_s
        row = bells[k]
        for i in range(n):
            row[i] = 0.0
        start = max(math.ceil(centre - _REACH * sigma), 0)
        scale = -0.5 / (sigma * sigma)
        value = math.exp(scale * ((start - centre) * (start - centre)))
        ratio = math.exp(scale * (2 * (start - centre) + 1))
        shrink = math.exp(2 * scale)
        for i in range(start, min(int(centre + _REACH * sigma) + 1, n)):
            row[np.uint64(i)] = value
            value *= ratio
            ratio *= shrink


@vector_kernel
def _misfit(fit: Floats, bells: Floats, target: Floats, roots: Floats, out: Floats) -> float:
    """The weighted sum of squares. `out` takes the weighted residuals."""
    h1, h2, h3, h4, h5 = fit[0], fit[3], fit[6], fit[9], fit[12]
    cost = 0.0
    for i in range(GRID):
        early = h1 * bells[0, i] + h2 * bells[1, i] + h3 * bells[2, i]
        residual = roots[i] * (target[i] - early - h4 * bells[3, i] - h5 * bells[4, i])
        out[i] = residual
        cost += residual * residual
    return cost


@vector_kernel
def _linearise(
    fit: Floats, step_s: float, bells: Floats, roots: Floats, rows: Floats, normal: Floats
) -> None:
    """The Jacobian into `rows`, whose last holds the residuals, and the rows' products."""
    for k in range(COMPONENTS):
        centre, inverse = fit[3 * k + 1], 1 / fit[3 * k + 2]
        gain = fit[3 * k] * inverse
        for i in range(GRID):
            z = (np.int32(i) * step_s - centre) * inverse
            bell = bells[k, i] * roots[i]
            rows[3 * k, i] = bell
            rows[3 * k + 1, i] = bell * gain * z
            rows[3 * k + 2, i] = bell * gain * z * z
    for j in range(MSE + 1):
        for k in range(min(j // 3 + 1, COMPONENTS)):
            height = centre = sigma = 0.0
            for i in range(GRID):
                height += rows[j, i] * rows[3 * k, i]
                centre += rows[j, i] * rows[3 * k + 1, i]
                sigma += rows[j, i] * rows[3 * k + 2, i]
            normal[j, 3 * k], normal[j, 3 * k + 1], normal[j, 3 * k + 2] = height, centre, sigma


@kernel
def _propose(
    fit: Floats, box: Floats, normal: Floats, damping: float, factor: Floats, trial: Floats
) -> None:
    """One damped Gauss-Newton step, by Cholesky, in the parameters that no bound holds."""
    for j in range(MSE + 1):  # The last row is the gradient, so it is solved forward on the way.
        for k in range(min(j + 1, MSE)):
            if k < j and factor[k, k] == 0:
                factor[j, k] = 0.0
                continue
            total = normal[j, k]
            for i in range(k):
                total -= factor[j, i] * factor[k, i]
            if k < j:
                factor[j, k] = total * factor[k, k]
            elif fit[j] == (box[2, j] if normal[MSE, j] > 0 else box[0, j]):
                factor[j, j] = 0.0  # The diagonal holds reciprocals: zero pins the parameter.
            else:
                room = box[2, j] - box[0, j]
                factor[j, j] = 1 / math.sqrt(total + damping / (room * room))
    for j in range(MSE - 1, -1, -1):
        total = factor[MSE, j]
        for i in range(j + 1, MSE):
            total -= factor[i, j] * trial[i]
        trial[j] = total * factor[j, j]
    for j in range(MSE):
        trial[j] = min(max(fit[j] + trial[j], box[0, j]), box[2, j])


@kernel
def fit_gaussians(pulse: Pulse) -> Floats:
    """Five times (height over the peak, centre in s, sigma in s), then the mean square error.

    All NaN for a pulse with no height. Every fit starts afresh: one that starts from the last
    beat's can stick, and would depend on where the recording began.
    """
    x = pulse.waves[0]
    fit = np.empty(MSE + 1)
    peak = total = 0.0
    for value in x:
        peak = max(peak, value)
        total += value
    if len(x) < 8 or not (peak > 0 and math.isfinite(total) and 0 < pulse.fs < math.inf):
        for j in range(MSE + 1):
            fit[j] = np.nan
        return fit

    target, roots, box = problem(pulse)
    for i in range(GRID):
        roots[i] = math.sqrt(roots[i])
    for j in range(MSE):
        fit[j] = box[1, j]
    step_s = (len(x) - 1) / pulse.fs / (GRID - 1)
    bells, rows = np.empty((COMPONENTS, GRID)), np.empty((MSE + 1, GRID))
    normal, factor = np.empty((MSE + 1, MSE)), np.empty((MSE + 1, MSE))
    trial = np.empty(MSE)

    fill_bells(fit, step_s, bells)
    cost = _misfit(fit, bells, target, roots, rows[MSE])
    damping, moved, stalls = 30.0, True, 0
    for _ in range(_STEPS):
        if moved:
            _linearise(fit, step_s, bells, roots, rows, normal)
        _propose(fit, box, normal, damping, factor, trial)
        total = 0.0
        for j in range(MSE):
            total += trial[j]
        if not math.isfinite(total):
            break
        fill_bells(trial, step_s, bells)
        tried = _misfit(trial, bells, target, roots, rows[MSE])
        moved = tried < cost
        if not moved:
            damping *= 4
            continue
        for j in range(MSE):
            fit[j] = trial[j]
        # One small gain may be the damping's doing, or a bound's.
        stalls = stalls + 1 if cost - tried < _TOLERANCE * cost else 0
        if stalls == 2:
            break
        cost, damping = tried, max(damping / 2, 1e-3)

    bells = np.empty((COMPONENTS, len(x)))
    fill_bells(fit, 1 / pulse.fs, bells)
    total = 0.0
    for i in range(len(x)):
        error = x[i] / peak
        for k in range(COMPONENTS):
            error -= fit[3 * k] * bells[k, i]
        total += error * error
    fit[MSE] = total / len(x)
    return fit
