import numpy as np
import pytest
import pywt

from dsp.average import (
    SEGMENT_HZ,
    average_waves,
    column_medians,
    join,
    to_phases,
    wavelet_baseline,
)


def hump(duration_s, height, fs=250.0):
    t = np.linspace(0, duration_s, round(duration_s * fs) + 1)
    w = 2 * np.pi / duration_s
    waves = [1 - np.cos(w * t), w * np.sin(w * t), w**2 * np.cos(w * t), -(w**3) * np.sin(w * t)]
    return height / 2 * np.array(waves)


def test_the_baseline_is_the_drift_and_not_the_pulse():
    t = np.arange(0, 30, 1 / SEGMENT_HZ)
    drift = 2 * np.sin(2 * np.pi * 0.06 * t) + 0.3 * t
    baseline = wavelet_baseline(drift + np.sin(2 * np.pi * 1.1 * t))
    assert baseline[192:-192] == pytest.approx(drift[192:-192], abs=0.08)


def test_the_baseline_is_pywavelets_approximation():
    slow = np.random.default_rng(0).normal(size=200).cumsum()
    slow -= np.polyval(np.polyfit(np.arange(200), slow, 1), np.arange(200))
    approximation, *details = pywt.wavedec(slow, "sym4", level=4)
    expected = pywt.waverec([approximation, *map(np.zeros_like, details)], "sym4")
    ours = wavelet_baseline(np.repeat(slow, 8)).reshape(-1, 8)[:, 3:5].mean(axis=1)
    assert ours == pytest.approx(expected, abs=0.02)


def test_pulses_of_any_length_and_height_average_to_their_shape():
    durations_s, heights = np.array([0.7, 0.8, 0.9] * 4), np.array([1.0, 5.0, 3.0] * 4)
    shapes = np.array(
        [to_phases(hump(d, h), d, h) for d, h in zip(durations_s, heights, strict=True)]
    )
    level = np.zeros(len(join(shapes, durations_s, heights, np.zeros(12))))
    waves, fs = average_waves(shapes, durations_s, heights, level, 3, 250.0)
    expected = hump(0.8, 3.0)
    assert fs == pytest.approx(250.0)
    for ours, theirs in zip(waves, expected, strict=True):
        assert ours == pytest.approx(theirs, abs=1e-3 * np.abs(theirs).max())


def test_the_bend_of_the_baseline_comes_off_the_average():
    durations_s, heights = np.ones(4), np.ones(4)
    shapes = np.array([to_phases(hump(1.0, 1.0), 1.0, 1.0)] * 4)
    bowl = 0.2 * (np.arange(300) / SEGMENT_HZ) ** 2
    waves, _ = average_waves(shapes, durations_s, heights, bowl, 0, 250.0)
    assert waves[0].max() == pytest.approx(1.05, abs=1e-3)


def test_column_medians_are_numpys_where_most_values_are_there():
    rows = np.random.default_rng(1).normal(size=(9, 30))
    rows[:3, :10], rows[:5, 10] = np.nan, np.nan
    expected = np.nanmedian(rows, axis=0)
    expected[10] = np.nan
    np.testing.assert_allclose(column_medians(rows), expected)
