import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsp.features import PULSE_NAMES, pulse_features
from dsp.gaussians import GRID, MSE, MSE_LIMIT, fit_gaussians, problem
from dsp.pulse import OFF, POINTS, Pulse
from tests.support.pulses import (
    AT,
    COMPONENTS,
    DURATION_S,
    PEAK,
    analytic_pulse,
    benchmark,
    curve,
    real_pulses,
)


@pytest.mark.parametrize("missing", [{}, {"a": np.nan, "f": np.nan}])
def test_known_components_are_recovered(missing):
    fit = fit_gaussians(analytic_pulse(**missing))
    found = fit[:MSE].reshape(5, 3)
    assert found[:, 0] == pytest.approx(COMPONENTS[:, 0] / PEAK, abs=0.01)
    assert found[:, 1:] == pytest.approx(COMPONENTS[:, 1:], abs=0.001)
    assert fit[MSE] < 1e-6


def test_the_weight_is_80_from_a_to_f():
    t = np.linspace(0, DURATION_S, GRID)
    expected = np.where((t >= AT["a"]) & (t <= AT["f"]), 80, 1)
    assert problem(analytic_pulse())[1].tolist() == expected.tolist()


def test_the_error_is_unweighted_and_over_every_sample():
    pulse = analytic_pulse()
    pulse.waves[0] += np.random.default_rng(0).normal(0, 0.2, 300)
    fit, x = fit_gaussians(pulse), pulse.waves[0]
    model = curve(np.linspace(0, DURATION_S, 300), 0, fit[:MSE].reshape(5, 3))
    assert fit[MSE] == pytest.approx(np.mean((x / x.max() - model) ** 2), rel=1e-6)
    assert fit[MSE] > MSE_LIMIT


def test_a_diastole_below_the_feet_is_followed():
    dipping = COMPONENTS * [[1, 1, 1], [1, 1, 1], [1, 1, 1], [1, 1, 1], [-1.5, 1.1, 1]]
    fit = fit_gaussians(analytic_pulse(components=dipping))
    assert fit[12] == pytest.approx(-0.225 / PEAK, abs=0.01)
    assert fit[MSE] < 1e-5


def test_real_pulses_pass_within_their_bounds_and_in_order():
    fits = np.array([fit_gaussians(pulse) for pulse in real_pulses()])
    boxes = np.array([problem(pulse)[2] for pulse in real_pulses()])
    assert len(fits) > 300
    assert np.mean(fits[:, MSE] < MSE_LIMIT) >= 0.95
    assert np.all((boxes[:, 0] <= fits[:, :MSE]) & (fits[:, :MSE] <= boxes[:, 2]))
    assert np.all(np.diff(fits[:, 1:MSE:3]) >= 0)


def test_the_cost_is_near_scipys():
    ratios = [benchmark()["beside_scipy"](pulse)[0] for pulse in real_pulses()[::15]]
    assert 0.9 < np.median(ratios) < 1.1


def test_gain_and_rounding_do_not_move_the_fit():
    for pulse in real_pulses():
        offset = 1e4 * pulse.waves[0].max()
        rounded = pulse._replace(waves=(pulse.waves + offset - offset) * 731.7)
        assert fit_gaussians(rounded) == pytest.approx(fit_gaussians(pulse), abs=1e-6)


@pytest.mark.parametrize("value", [0.0, -1.0, np.nan, np.inf])
def test_a_pulse_with_no_height_gives_nothing(value):
    pulse = analytic_pulse()._replace(waves=np.full((4, 300), value))
    fit = fit_gaussians(pulse)
    assert np.isnan(fit).all()
    assert np.isnan(pulse_features(pulse, fit)).all()


@given(
    n=st.integers(4, 1600),
    fs=st.floats(190, 400),
    exponent=st.integers(-200, 200),
    smooth=st.booleans(),
    seed=st.integers(0, 2**32 - 1),
)
def test_noise_with_any_points_gives_numbers_or_nan(n, fs, exponent, smooth, seed):
    rng = np.random.default_rng(seed)
    waves = rng.normal(size=(4, n)) * 10.0**exponent
    points = rng.uniform(-0.1, 1.1, len(POINTS)) * n / fs
    points[rng.random(len(POINTS)) < 0.3] = np.nan
    points[OFF] = (n - 1) / fs
    pulse = Pulse(waves.cumsum(axis=1) if smooth else waves, fs, points, 0.0, 20.0)
    fit = fit_gaussians(pulse)
    assert np.isnan(fit).all() or (np.isfinite(fit).all() and np.all(np.diff(fit[1:MSE:3]) >= 0))
    values = pulse_features(pulse, fit)
    assert values.shape == (len(PULSE_NAMES),)
    assert not np.isinf(values).any()


def test_rounding_at_the_last_foot_does_not_let_a_height_go_below_zero():
    pulse = analytic_pulse()
    waves = pulse.waves.copy()
    waves[0, -1] = -1e-12 * waves[0].max()
    lowest_heights = problem(pulse._replace(waves=waves))[2][0, ::3]
    assert lowest_heights.tolist() == [0] * 5
