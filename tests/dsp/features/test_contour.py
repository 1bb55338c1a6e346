"""Each expected value comes from the closed form and the feature's name, not from its formula."""

import re

import numpy as np
import pytest
from scipy.optimize import brentq

from dsp.features import PULSE_NAMES
from dsp.features.contour import AREAS, DERIVATIVES, INTENSITIES, SLOPES, TIMES, WIDTHS
from dsp.gaussians import MSE_LIMIT
from tests.support.pulses import (
    AT,
    COMPONENTS,
    DURATION_S,
    PEAK,
    analytic_pulse,
    curve,
    features_of,
)

T = DURATION_S
FINE = np.linspace(0, T, 9301)


def x(point, order=0):
    return curve(AT[point], order) / PEAK


def span(p, q):
    return AT[q] - AT[p]


def area(p, q):
    return x(q, -1) - x(p, -1)


def crossing(percent, which):
    def excess(t):
        return curve(t) / PEAK - int(percent) / 100

    i = np.flatnonzero(np.diff(np.sign(excess(FINE))))[which]
    return 1000 * brentq(excess, FINE[i], FINE[i + 1])


def expected(name):
    a, b, c, d, e = (x(p, 2) for p in "abcde")
    s_ms, amplitude = 1000 * AT["s"], 3 * PEAK
    by_pattern = {
        "duration_ms": lambda: 930,
        "pulse_rate_bpm": lambda: 60 / T,
        "t_intersection_ms": lambda: 91 - 1000 * x("ms") / x("ms", 1),
        "t_s_over_dic": lambda: AT["s"] / AT["dic"],
        "lasi_per_s": lambda: 1 / span("s", "dia"),
        "t_@_ms": lambda p: 1000 * AT[p],
        "t_@_share": lambda p: AT[p] / T,
        "@_to_@_ms": lambda p, q: 1000 * span(p, q),
        "@_to_@_share": lambda p, q: span(p, q) / T,
        "amplitude": lambda: amplitude,
        "level": lambda: 200,
        "perfusion_pct": lambda: amplitude / 2,
        "mnpv": lambda: amplitude / (amplitude + 200 + 3 * curve(FINE).mean()),
        "am_@": x,
        "am_@_minus_@": lambda p, q: x(p) - x(q),
        "am_@_over_p1": lambda p: x(p) / x("p1_tangent"),
        "augmentation_index": lambda: (x("p2") - x("p1")) / x("s"),
        "augmentation_ratio": lambda: x("p2") / x("p1"),
        "reflection_index_@": lambda p: x("dia") / x(p),
        "mean_ratio_@": lambda p: (
            curve(np.linspace(AT[p], T, 9999)).mean() / curve(np.linspace(0, AT[p], 9999)).mean()
        ),
        "d1_@_per_s": lambda p: x(p, 1),
        "d1_ms_minus_@_per_s": lambda p: x("ms", 1) - x(p, 1),
        "d2_@_per_s2": lambda p: x(p, 2),
        "@_over_a": lambda p: x(p, 2) / a,
        "ageing_index": lambda: (b - c - d - e) / a,
        "ageing_index_be": lambda: (b - e) / a,
        "ageing_index_bcd": lambda: (b - c - d) / a,
        "slope_b@_per_s": lambda p: (x(p, 2) - b) / span("b", p) / a,
        "spring_constant_per_s2": lambda: x("s", 2) / ((x("s") - x("ms")) / x("s")),
        "area_@_@_ms": lambda p, q: 1000 * area(p, q),
        "area_@_@_share": lambda p, q: area(p, q) / area("on", "off"),
        "area_ratio_@": lambda p: area(p, "off") / area("on", p),
        "ipad": lambda: area("dic", "off") / area("on", "dic") + d / a,
        "slope_@_@_per_s": lambda p, q: (x(q) - x(p)) / span(p, q),
        "slope_on_@_normalised": lambda p: (x(p) - x("on")) / (AT[p] / T),
        r"rise_(\d+)_ms": lambda h: crossing(h, 0),
        r"width_(\d+)_ms": lambda h: crossing(h, -1) - crossing(h, 0),
        r"systolic_width_(\d+)_ms": lambda h: s_ms - crossing(h, 0),
        r"diastolic_width_(\d+)_ms": lambda h: crossing(h, -1) - s_ms,
        r"width_(\d+)_ratio": lambda h: (crossing(h, -1) - s_ms) / (s_ms - crossing(h, 0)),
    }
    for pattern, work_out in by_pattern.items():
        if found := re.fullmatch(pattern.replace("@", f"({'|'.join(AT)})"), name):
            return work_out(*found.groups())
    raise AssertionError(f"{name} has no independent value")


@pytest.mark.parametrize(
    "family", [TIMES, INTENSITIES, DERIVATIVES, AREAS, SLOPES, WIDTHS], ids=lambda f: f.title
)
def test_every_feature_matches_the_closed_form(family):
    values, names = features_of(analytic_pulse()), [feature.name for feature in family.features]
    assert {n: values[n] for n in names} == pytest.approx({n: expected(n) for n in names}, rel=3e-3)


def test_the_decomposition_features_are_those_of_the_known_components():
    values, wanted = features_of(analytic_pulse()), {}
    for k, (height, centre, sigma) in enumerate(COMPONENTS, 1):
        wanted[f"g{k}_height"] = height / PEAK
        wanted[f"g{k}_centre_ms"], wanted[f"g{k}_sigma_ms"] = 1000 * centre, 1000 * sigma
        wanted[f"g{k}_area_ms"] = 1000 * curve(9, -1, [(height, centre, sigma)]) / PEAK
    for point, parts in (("pf", COMPONENTS[:2]), ("ps", COMPONENTS[:3]), ("pd", COMPONENTS[3:])):
        wave = curve(FINE, 0, parts) / PEAK
        wanted[f"t_{point}_ms"], wanted[f"am_{point}"] = 1000 * FINE[wave.argmax()], wave.max()
    wanted["si_ms"] = wanted["t_pd_ms"] - wanted["t_ps_ms"]
    wanted["si_corrected_ms"] = wanted["si_ms"] / np.cbrt(T)
    for k in (3, 4):
        wanted[f"pf_to_g{k}_ms"] = wanted[f"g{k}_centre_ms"] - wanted["t_pf_ms"]
        wanted[f"g{k}_over_pf"] = wanted[f"g{k}_height"] / wanted["am_pf"]
    assert {name: values[name] for name in wanted} == pytest.approx(wanted, rel=0.01)


def test_a_fit_over_its_limit_leaves_only_its_error():
    pulse = analytic_pulse()
    pulse.waves[0] += 0.4 * np.sin(np.arange(300))
    values = features_of(pulse)
    assert values["fit_mse"] > MSE_LIMIT
    names = [n for n in PULSE_NAMES if re.search(r"g\d|p[fsd](_|$)|^si_", n)]
    assert len(names) == 32
    assert np.isnan([values[name] for name in names]).all()


@pytest.mark.parametrize("level", [0.0, 4.0, -200.0, np.nan])
def test_perfusion_needs_a_real_dc_level(level):
    values = features_of(analytic_pulse(level=level))
    assert np.isnan([values["perfusion_pct"], values["mnpv"]]).all()


def test_a_missing_point_nulls_its_own_features_only():
    whole, values = features_of(analytic_pulse()), features_of(analytic_pulse(c=np.nan))
    lost = {name for name in PULSE_NAMES if values[name] != whole[name]}
    assert lost == {
        *("t_c_ms", "t_c_share", "b_to_c_ms", "c_to_d_ms", "am_c", "am_c_over_p1", "d1_c_per_s"),
        *("d2_c_per_s2", "c_over_a", "ageing_index", "ageing_index_bcd", "slope_bc_per_s"),
    }
    assert np.isnan([values[name] for name in lost]).all()


def test_a_narrow_band_nulls_high_derivatives_and_the_spectrum_beyond_it():
    values = features_of(analytic_pulse(bandwidth_hz=10.0))
    unsupported = ("d2_crossings", "d3_crossings", "d2_s_per_s2", "spring_constant_per_s2")
    unsupported += ("spectral_centroid_hz", "roll_off_hz", "wavelet_entropy", "spectral_peaks")
    assert np.isnan([values[name] for name in unsupported]).all()
    assert np.isfinite([values[n] for n in ("d1_crossings", "harmonic_3_magnitude", "si_ms")]).all()
    assert np.isnan(features_of(analytic_pulse(bandwidth_hz=3.0))["harmonic_3_magnitude"])
