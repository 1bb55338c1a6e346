"""The five-Gaussian fit on real pulses, beside SciPy with the same cost, bounds and start."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import wfdb
from scipy.optimize import least_squares

from dsp.cutter import pulses_in
from dsp.gaussians import GRID, MSE, MSE_LIMIT, fit_gaussians, problem
from dsp.jit import Floats
from dsp.pulse import OFF, Pulse
from scripts.benchmarks import DATA

COMPARED = 60  # pulses of each set that SciPy fits too


def good_pulses(header: Path, seconds: float) -> list[Pulse]:
    """Those that match their record's median pulse, by Orphanidou's 0.86, and its length.

    The Monitor's own verdict will not do here, as the fit's error is part of it.
    """
    about = wfdb.rdheader(str(header.with_suffix("")))
    ppg = [i for i, name in enumerate(about.sig_name) if name.upper().startswith(("PLETH", "PPG"))]
    end = min(int(seconds * about.fs), about.sig_len)
    record = wfdb.rdrecord(str(header.with_suffix("")), channels=ppg[:1], sampto=end)
    pulses = [p for p in pulses_in(record.p_signal[:, 0], record.fs) if p.waves[0].max() > 0]
    if len(pulses) < 5:
        return []
    shapes = np.array([problem(pulse)[0] for pulse in pulses])
    lengths = np.array([pulse.points[OFF] for pulse in pulses])
    alike = np.corrcoef(np.median(shapes, axis=0), shapes)[0, 1:] >= 0.86
    good = alike & (np.abs(lengths / np.median(lengths) - 1) < 0.25)
    return [pulse for pulse, ok in zip(pulses, good, strict=True) if ok]


def _residuals(fit: Floats, t: Floats, target: Floats, roots: Floats) -> Floats:
    height, centre, sigma = fit[:MSE].reshape(-1, 3).T[:, :, None]
    return roots * ((height * np.exp(-0.5 * ((t - centre) / sigma) ** 2)).sum(axis=0) - target)


def _jacobian(fit: Floats, t: Floats, target: Floats, roots: Floats) -> Floats:
    height, centre, sigma = fit.reshape(-1, 3).T[:, :, None]
    z = (t - centre) / sigma
    bell = roots * np.exp(-0.5 * z * z)
    slope = bell * height * z / sigma
    return np.stack([bell, slope, slope * z], axis=1).reshape(MSE, -1).T


def beside_scipy(pulse: Pulse) -> tuple[float, float]:
    """Our weighted cost over SciPy's, and SciPy's CPU seconds. It is given the exact Jacobian."""
    target, weights, (low, start, high) = problem(pulse)
    data = (np.linspace(0, pulse.points[OFF], GRID), target, np.sqrt(weights))
    began = time.process_time()
    theirs = least_squares(_residuals, start, _jacobian, bounds=(low, high), args=data)
    spent = time.process_time() - began
    return 0.5 * np.sum(_residuals(fit_gaussians(pulse), *data) ** 2) / theirs.cost, spent


def run() -> Iterator[tuple[str, float, str]]:
    for name, seconds in (("capnobase", 480), ("uci", 30), ("cinc2015", 60)):
        headers = sorted((DATA / name).glob("*.hea"))
        pulses = [pulse for header in headers for pulse in good_pulses(header, seconds)]
        if not pulses:
            raise FileNotFoundError(f"no recordings in {DATA / name}")
        errors = np.array([fit_gaussians(pulse)[MSE] for pulse in pulses])
        sample = pulses[:: max(len(pulses) // COMPARED, 1)]
        began = time.process_time()
        for pulse in sample * 10:
            fit_gaussians(pulse)
        ours = (time.process_time() - began) / (10 * len(sample))
        ratios, theirs = np.array([beside_scipy(pulse) for pulse in sample]).T
        yield f"{name}: good pulses", len(pulses), ""
        yield f"{name}: within the error limit", 100 * float(np.mean(errors < MSE_LIMIT)), "%"
        yield f"{name}: weighted cost over SciPy's, median", float(np.median(ratios)), "x"
        yield f"{name}: the same, 90th percentile", float(np.percentile(ratios, 90)), "x"
        yield f"{name}: CPU per fit", 1000 * ours, "ms"
        yield f"{name}: SciPy's CPU per fit", 1000 * float(theirs.mean()), "ms"
        yield f"{name}: faster than SciPy", float(theirs.mean()) / ours, "x"
