"""Events depend on the samples and their times, and on nothing else."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from devices.simulator import Simulator
from dsp.features import CATALOGUE
from streamer import Monitor
from streamer.monitor.channels.ecg import EcgDetector
from streamer.monitor.channels.pulse import PulseDetector
from tests.support.monitoring import assert_close, field, of_type, record, stream, times

RATES = {"ecg": 250.0, "ppg": 125.0}
few = settings(max_examples=10)


@pytest.fixture(scope="module")
def signals():
    signals = Simulator(seed=2, ecg_fs=250.0, ppg_fs=125.0, noise=0.02).signals(36)
    signals["ppg"][3000:3100] = np.nan
    return signals


@pytest.fixture(scope="module")
def expected(signals):
    return stream(signals, RATES, cuffs=[(16, 120, 80)])


@few
@given(st.floats(0.01, 40))
def test_any_chunk_size_gives_the_same_events_in_the_same_order(signals, expected, chunk_s):
    assert stream(signals, RATES, chunk_s, cuffs=[(16, 120, 80)]) == expected


@few
@given(st.integers(0, 2**32), st.booleans())
def test_any_interleaving_within_the_skew_gives_the_same_events(signals, seed, timed):
    rng, monitor, events = np.random.default_rng(seed), Monitor(RATES), []
    given_s = dict.fromkeys(RATES, 0.0)
    while min(given_s.values()) < 36:
        name = rng.choice([n for n, t in given_s.items() if t < min(36, min(given_s.values()) + 2)])
        start, fs = round(given_s[name] * RATES[name]), RATES[name]
        stop = start + rng.integers(0, fs)
        events += monitor.push(str(name), signals[name][start:stop], start / fs if timed else None)
        given_s[name] = stop / fs
    assert [event.to_dict() for event in events + monitor.flush()] == stream(signals, RATES)


def without_input_units(events):
    names = {feature.name for feature in CATALOGUE if feature.raw}
    return [
        event | {"features": {k: v for k, v in event["features"].items() if k not in names}}
        if event["type"] == "beat"
        else event
        for event in events
    ]


@few
@given(st.floats(-8, 8), st.floats(-1e3, 1e3))
def test_gain_and_offset_change_only_what_is_in_input_units(signals, expected, decades, offset):
    changed = {name: 10**decades * (x + offset) for name, x in signals.items()}
    events = stream(changed, RATES, cuffs=[(16, 120, 80)])
    assert_close(without_input_units(events), without_input_units(expected), rel=1e-3, abs=1e-5)


def test_inverted_signals_give_the_same_r_peaks_and_pulses(signals, expected):
    events = stream({name: -x for name, x in signals.items()}, RATES)
    for kind in ("r_peak", "beat"):
        assert times(kind, events) == pytest.approx(times(kind, expected), abs=1e-6)


def test_t0_moves_every_time_and_nothing_else(signals):
    monitor, start = Monitor(RATES), 1_800_000_000.0
    events = [e for name, x in signals.items() for e in monitor.push(name, x, t0=start)]
    events, expected = (
        [event.to_dict() for event in events + monitor.flush()],
        stream(signals, RATES),
    )
    for kind in ("r_peak", "beat", "estimate"):
        assert times(kind, events) - start == pytest.approx(times(kind, expected), abs=1e-5)
    assert field("pat_ms", events) == pytest.approx(
        field("pat_ms", expected), abs=0.01, nan_ok=True
    )


def test_delaying_a_real_ppg_by_20_ms_moves_pat_by_20_ms():
    signals, fs = record("capnobase/0023", ecg="ECG", ppg="PPG")
    ecg, ppg = signals["ecg"][:18000], signals["ppg"][:18000]
    before = stream({"ecg": ecg, "ppg": ppg}, fs)
    after = stream({"ecg": ecg, "ppg": np.r_[np.full(6, ppg[0]), ppg[:-6]]}, fs)
    assert field("pat_ms", after, 20) - field("pat_ms", before, 20) == pytest.approx(20, abs=2)


@pytest.mark.parametrize("fs", [100.0, 130.0, 500.0, 1000.0, 2000.0])
def test_one_wearer_gives_the_same_results_at_every_rate(fs):
    def run(rate):
        return stream(Simulator(seed=3, ecg_fs=rate, ppg_fs=rate, noise=0.0).signals(30), rate)

    ours, theirs = run(fs), run(256.0)
    assert len(of_type("beat", ours)) == len(of_type("beat", theirs))
    assert field("hr_bpm", ours, 12) == pytest.approx(field("hr_bpm", theirs, 12), abs=1)
    assert field("pat_ms", ours, 16) == pytest.approx(field("pat_ms", theirs, 16), abs=2)
    assert field("cfpwv", ours, 20) == pytest.approx(field("cfpwv", theirs, 20), abs=0.3)


@pytest.mark.parametrize("hr_bpm", [45, 75, 170])
@pytest.mark.parametrize("channels", [("ecg",), ("ppg",), ("ecg", "ppg")])
def test_gathering_short_chunks_holds_up_no_beat_and_no_estimate(monkeypatch, channels, hr_bpm):
    signals = Simulator(hr_bpm=hr_bpm, ecg_fs=250.0, ppg_fs=250.0, noise=0.02).signals(20)

    def arrivals():
        monitor = Monitor(dict.fromkeys(channels, 250))
        return [
            (start, event.type, event.t)
            for start in range(0, 5000, 5)
            for name in channels
            for event in monitor.push(name, signals[name][start : start + 5])
        ]

    gathered = arrivals()
    for detector in (EcgDetector, PulseDetector):
        monkeypatch.setattr(detector, "quiet", 0)
    assert len(gathered) > 20
    assert gathered == arrivals()


def test_the_caller_may_reuse_its_array_and_finds_it_unchanged(signals):
    monitor, events, buffer = Monitor({"ppg": 125.0}), [], np.empty(5)
    for chunk in signals["ppg"].reshape(-1, 5):
        buffer[:] = chunk
        events += monitor.push("ppg", buffer)
        np.testing.assert_array_equal(buffer, chunk)
    whole = stream({"ppg": signals["ppg"]}, 125.0)
    assert [event.to_dict() for event in events + monitor.flush()] == whole
