"""The pulse detector, the cutter and the points."""

import csv

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import astuple
from scipy import signal

from devices.simulator import Simulator
from dsp import pulse as point
from dsp.cutter import PulseCutter, cuts_in, pulses_in
from dsp.points import impute_from_gaussians
from dsp.quality import match_template, new_templates
from dsp.smoothing import cubic_at
from scripts.benchmarks.points import as_annotated, errors_ms
from tests.support.needs import shared

WAVES = ((1.0, 0.17, 0.05), (0.55, 0.27, 0.055), (0.4, 0.48, 0.08))


def wave(t, bpm=60.0, waves=WAVES):
    """Gaussian pulses that begin at whole periods, squeezed to fit at high rates."""
    period = 60 / bpm
    phase = t % period / min(1.0, period / 0.8)
    return sum(height * np.exp(-0.5 * ((phase - at) / width) ** 2) for height, at, width in waves)


def train(fs, bpm=60.0, seconds=30, noise=0.002, **options):
    t = np.arange(0, seconds, 1 / fs)
    return wave(t, bpm, **options) + np.random.default_rng(0).normal(0, noise, len(t))


def times(x, fs, which=point.MS):
    return np.array([c.on / fs + c.pulse.points[which] for c in cuts_in(x, fs) if c.whole])


@pytest.mark.parametrize("fs", [25.0, 30.0, 55.0, 64.0, 125.0, 176.4, 256.0, 1000.0, 2000.0])
@pytest.mark.parametrize("bpm", [27.0, 71.0, 140.0, 220.0])
def test_one_pulse_a_beat_at_every_rate(fs, bpm):
    found = times(train(fs, bpm), fs)
    assert len(found) >= bpm / 2 - 3
    assert np.diff(found) == pytest.approx(60 / bpm, abs=0.012 if fs < 50 else 0.004)


@pytest.mark.parametrize("fs", [64.0, 125.0, 500.0, 2000.0])
def test_points_lie_where_the_analytic_pulse_has_them(fs):
    t = np.arange(0, 1, 1e-4)
    x = wave(t)
    d1 = np.gradient(x, t)
    d2 = np.gradient(d1, t)
    b = d2[:2200].argmin()
    notch = signal.argrelmin(x)[0][0]
    expected = {
        point.S: t[x.argmax()],
        point.MS: t[d1.argmax()],
        point.A: t[d2[:1500].argmax()],
        point.B: t[b],
        point.P1_TANGENT: t[b] - d1[b] / d2[b],
        point.DIC: t[notch],
        point.DIA: t[notch + x[notch:].argmax()],
    }
    cut = cuts_in(train(fs, noise=0), fs)[10]
    for which, time in expected.items():
        ours = (cut.on / fs + cut.pulse.points[which]) % 1
        assert ours == pytest.approx(time, abs=0.003), point.POINTS[which]
    assert not cut.imputed & (1 << point.DIC | 1 << point.DIA)


def test_a_pulse_without_a_notch_has_it_imputed_at_e():
    smooth = ((1.0, 0.17, 0.05), (0.8, 0.27, 0.055), (0.42, 0.38, 0.13))
    cut = cuts_in(train(250.0, noise=0, waves=smooth), 250.0)[10]
    assert cut.imputed >> point.DIC & 1
    assert cut.pulse.points[point.DIC] == cut.pulse.points[point.E] > cut.pulse.points[point.S]


def test_the_decomposition_places_points_that_the_derivatives_could_not():
    points = np.full(len(point.POINTS), np.nan)
    points[[point.ON, point.B, point.S, point.OFF]] = 0.0, 0.1, 0.15, 0.9
    fit = np.array(
        [0.6, 0.1, 0.03, 0.6, 0.17, 0.04, 0.4, 0.26, 0.05, 0.3, 0.42, 0.05, 0.1, 0.6, 0.1, 0]
    )
    imputed = impute_from_gaussians(points, fit, 20.0)
    assert points[[point.DIC, point.E, point.DIA]] == pytest.approx([0.34, 0.34, 0.42])
    assert imputed >> point.DIA & 1
    assert not imputed >> point.S & 1


def test_too_low_a_rate_gives_no_fine_points():
    pulse = pulses_in(train(25.0), 25.0)[5]
    assert np.isnan(pulse.points[point.A :]).all()
    assert np.isfinite(pulse.points[: point.A]).all()


def test_an_inverted_signal_gives_the_same_pulses():
    x = train(128.0, 71.0)
    assert times(3e4 - 900 * x, 128.0) == pytest.approx(times(x, 128.0), abs=1e-6)


def test_a_tall_dicrotic_wave_is_no_beat():
    x = train(125.0, waves=((1.0, 0.15, 0.045), (0.65, 0.45, 0.06)))
    assert np.diff(times(x, 125.0)) == pytest.approx(1.0, abs=0.005)


@pytest.mark.parametrize("gain", [0.02, 0.2, 5.0, 50.0])
def test_it_rides_out_a_gain_step(gain):
    x = train(125.0, 72.0, seconds=40) + 20
    x[2000:] *= gain
    found = times(x, 125.0)
    assert np.diff(found[found > 22]) == pytest.approx(60 / 72, abs=0.005)
    assert len(found[found > 22]) >= 19


def test_mains_hum_does_not_move_the_points():
    t = np.arange(0, 30, 1 / 500)
    hum = 0.3 * (np.sin(2 * np.pi * 50 * t) + np.sin(2 * np.pi * 60 * t))
    clean = times(wave(t, 71.0), 500.0, point.B)[-20:]
    assert times(wave(t, 71.0) + hum, 500.0, point.B)[-20:] == pytest.approx(clean, abs=0.001)


@pytest.mark.parametrize(
    ("low", "high", "clipped"),
    [(-9, 9, False), (-9, 0.7, True), (0.3, 9, True), (0.3, 0.7, True), (-9, None, False)],
)
def test_clipping_on_no_rail_one_rail_both_or_one_sample(low, high, clipped):
    x = train(250.0)
    x = np.clip(x, low, np.sort(x)[-2] if high is None else high)
    assert {cut.clipped for cut in cuts_in(x, 250.0) if cut.whole} == {clipped}


def test_a_coarse_converter_is_not_clipping():
    x = np.round(60 * train(100.0, noise=0))
    assert not any(cut.clipped for cut in cuts_in(x, 100.0) if cut.whole)


@settings(max_examples=15)
@given(st.lists(st.integers(1, 500), min_size=1, max_size=8))
def test_chunking_changes_nothing(sizes):
    x = np.r_[train(125.0, 83.0, seconds=20, noise=0.05), np.nan]
    x[1200:1300] = np.nan
    cutter, cuts = PulseCutter(125.0), []
    for part in np.split(x, np.cumsum(np.resize(sizes, 3000))):
        cuts += cutter.update(part)
    expected = cuts_in(x, 125.0)
    assert [astuple(cut)[1:] for cut in cuts] == [astuple(cut)[1:] for cut in expected]
    assert all(
        np.array_equal(a.pulse.waves, b.pulse.waves) for a, b in zip(cuts, expected, strict=True)
    )


def test_the_annotators_filter_passes_a_pulse_band_wave_and_stays_stable():
    wave = np.sin(2 * np.pi * 2.5 * np.arange(60_000) / 1000)
    middle = slice(25_000, 35_000)
    smoothing_gain = np.sinc(2.5 * 0.05) ** 2
    expected = 2000 / 100 + smoothing_gain * wave  # the offset is 20 dB down each way
    assert np.allclose(as_annotated(2000 + wave)[middle], expected[middle], atol=0.01)


def test_points_agree_with_the_annotators():
    errors = errors_ms(shared("fiducials").parent)
    limits_ms = {"s": 5, "ms": 5, "a": 5, "b": 5, "e": 5, "f": 5, "c": 10, "d": 10}
    for name, limit in limits_ms.items():
        assert np.isfinite(errors[name]).mean() > 0.97, name
        assert np.nanmean(np.abs(errors[name])) <= limit, name


def test_the_amplitude_ratio_of_real_fingers_is_hellqvists_and_falls_with_age():
    def ratio(pulse):
        b, p1 = (pulse.points[k] * pulse.fs for k in (point.B, point.P1_TANGENT))
        return cubic_at(pulse.waves[0], b) / cubic_at(pulse.waves[0], p1)

    with shared("ppgbp/subjects.csv").open() as table:
        ages = [float(row["age"]) for row in csv.DictReader(table)]
    ratios = []
    for clips in np.load(shared("ppgbp/signals.npz"))["ppg"]:
        pulses = [pulse for clip in clips for pulse in pulses_in(clip, 1000.0)]
        ratios.append(
            np.mean([ratio(p) for p in pulses if np.isfinite(p.points[point.P1_TANGENT])])
        )
    assert 0.70 <= np.mean(ratios) <= 0.82
    assert np.corrcoef(ratios, ages)[0, 1] < -0.35


def test_pulses_whose_upstroke_has_two_steps_resemble_each_other():
    templates = new_templates()
    pulses = pulses_in(Simulator(cfpwv=8.5).signals(40)["ppg"], 256.0)
    matches = [match_template(templates, pulse, pulse.waves[0].max()) for pulse in pulses]
    assert np.min(matches[1:]) > 0.9
