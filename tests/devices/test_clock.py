from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from devices.clock import DeviceClock
from tests.support.airtime import over_the_air


def steps(chunks):
    """How far each chunk begins from where the one before it ended."""
    return np.array([b.t0 - a.t0 - len(a.samples) / a.fs for a, b in pairwise(chunks)])


def placed(stamps, arrivals, size=50, clock=None):
    clock, chunks = clock or DeviceClock("test"), []
    for stamp, arrived in zip(stamps, arrivals, strict=True):
        chunks += clock.place("ecg", np.zeros(size), 100.0, stamp, arrived)
    return chunks + clock.flush()


def names(chunks):
    return len({chunk.clock for chunk in chunks})


def hour_of_errors(fs, size, ppm, seed):
    true_fs = fs * (1 + ppm * 1e-6)
    times = np.arange(round(3600 * fs)) / true_fs
    chunks = [chunk for _, chunk in over_the_air("ecg", times, true_fs, size, ppm, seed)]
    assert names(chunks) == 1
    assert np.abs(steps(chunks)).max() < 0.02
    assert chunks[-1].fs == pytest.approx(true_fs, rel=5e-6)
    return np.array([(chunk.samples[0], chunk.t0 - chunk.samples[0]) for chunk in chunks]).T


@pytest.mark.parametrize("seed", range(3))
def test_two_clocks_40_ppm_apart_hold_within_5_ms_for_an_hour(seed):
    t, ecg_error = hour_of_errors(130, 73, 20, seed)
    apart = np.interp(t, *hour_of_errors(55, 44, -20, seed + 100)) - ecg_error
    assert np.ptp(apart[t > 300]) < 0.005  # Left alone, they would part by 132 ms.


@given(seed=st.integers(0, 10**6), size=st.integers(4, 100), jitter_s=st.floats(0, 0.25))
def test_settling_never_looks_like_a_gap(seed, size, jitter_s):
    sent = over_the_air("ecg", np.arange(1500.0), 100, size, 0, seed, jitter_s)
    chunks = [chunk for _, chunk in sent]
    assert np.abs(steps(chunks)).max() < 0.02
    assert np.array_equal(np.concatenate([chunk.samples for chunk in chunks]), np.arange(1500))


def test_a_backlog_at_the_start_and_a_stall_later_are_placed_where_they_were_sampled():
    stamps = np.arange(0, 60, 0.5)
    arrivals = np.maximum(stamps + 0.49, 5)
    arrivals[40:60] = np.linspace(28, 30.5, 20)
    chunks = placed(stamps + 1e6, arrivals)
    assert names(chunks) == 1
    assert [chunk.t0 for chunk in chunks] == pytest.approx(stamps, abs=0.01)


@pytest.mark.parametrize("jump_s", [-1e6, -10, 2, 1e8])
@pytest.mark.parametrize("at", [2, 60])
def test_a_clock_that_is_reset_is_fitted_afresh_under_a_new_name(jump_s, at):
    true = np.arange(0, 60, 0.5)
    chunks = placed(true + jump_s * (np.arange(120) >= at), true + 0.49)
    assert names(chunks) == 2
    assert [chunk.t0 for chunk in chunks] == pytest.approx(true, abs=0.01)


def test_a_counter_that_wraps_is_the_same_clock_even_across_a_long_silence():
    true = np.r_[0:30:0.5, 70:90:0.5]
    chunks = placed((true + 11) % 16, true + 0.49, clock=DeviceClock("test", wrap_s=16))
    assert names(chunks) == 1
    assert [chunk.t0 for chunk in chunks] == pytest.approx(true, abs=0.01)


def test_a_packet_that_comes_twice_is_placed_once():
    assert len(placed([0, 0.5, 0.5, 1], [0.5, 1, 1.1, 1.5])) == 3


@pytest.mark.parametrize("true_fs", [98.5, 100, 102])
def test_counted_samples_get_their_true_rate(true_fs):
    true = np.arange(0, 9000, 10) / true_fs
    arrivals = true + 9 / true_fs + np.random.default_rng(0).uniform(0, 0.05, len(true))
    clock = DeviceClock("test")
    chunks = placed([None] * len(true), arrivals, 10, clock)
    assert names(chunks) == 1 and np.abs(steps(chunks)).max() < 0.02
    assert chunks[-1].fs == pytest.approx(true_fs, abs=0.02)
    assert chunks[-1].t0 == pytest.approx(true[-1], abs=0.01)
    assert clock.drift_ppm == pytest.approx((true_fs - 100) * 1e4, abs=200)


def test_counted_samples_that_went_missing_become_one_gap():
    true = np.r_[0:20:0.5, 23:40:0.5]
    chunks = placed([None] * len(true), true + 0.49)
    assert names(chunks) == 2
    assert steps(chunks)[np.abs(steps(chunks)) > 0.02] == pytest.approx([3], abs=0.1)


def test_counted_samples_far_ahead_of_real_time_keep_their_stated_rate():
    chunks = placed([None] * 1000, 100 + np.arange(1000) * 1e-3)
    assert names(chunks) == 1 and np.abs(steps(chunks)).max() < 0.02
    assert [chunk.fs for chunk in chunks] == pytest.approx([100] * 1000, rel=1e-6)
    assert chunks[-1].t0 - chunks[0].t0 == pytest.approx(499.5, abs=0.001)


def test_channels_of_one_device_stay_together():
    clock, chunks, random = DeviceClock("test"), [], np.random.default_rng(0)
    for number in range(200):
        arrived = (number + 1) / 10 + random.uniform(0, 0.09)
        chunks += clock.place("ecg", np.zeros(50), 500.0, arrived=arrived)
        chunks += clock.place("ppg", np.zeros(50), 500.0, arrived=arrived)
    assert [c.t0 for c in chunks[::2]] == pytest.approx([c.t0 for c in chunks[1::2]], abs=1e-9)


def test_names_do_not_repeat():
    assert len({DeviceClock("test").name for _ in range(100)}) == 100
