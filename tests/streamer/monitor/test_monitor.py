"""The contract, on a simulated wearer and on real recordings."""

import json

import numpy as np
import pytest

import streamer
from devices.simulator import Simulator
from streamer import Monitor, PulsewireError, Subject
from tests.support.monitoring import field, of_type, record, states, stream, times

FS = 256.0


@pytest.fixture(scope="module")
def wearer():
    return Simulator(seed=1, hr_bpm=72, pat_ms=230)


@pytest.fixture(scope="module")
def events(wearer):
    subject = Subject(age=44, sex="f", height_cm=170, weight_kg=65)
    return stream(wearer.signals(60), FS, cuffs=[(20, 120, 78)], subject=subject, site="finger")


def test_events_are_plain_json_with_the_contracts_fields(events):
    assert json.loads(json.dumps(events, allow_nan=False)) == events
    assert {event["v"] for event in events} == {1}
    assert {event["type"] for event in events} == {"r_peak", "beat", "estimate", "status"}
    beat, estimate = of_type("beat", events)[30], of_type("estimate", events)[-1]
    named = (
        "on",
        "ms",
        "s",
        "dic",
        "dia",
        "off",
        *"abcdef",
        "p1",
        "p2",
        "p1_tangent",
        "r",
        "t_wave",
    )
    assert all(beat["points"][name] is not None for name in named)
    assert (beat["ok"], beat["reason"], beat["t"]) == (True, None, beat["points"]["on"])
    assert beat["features"]["pat_ms"] == pytest.approx(1000 * (beat["t"] - beat["points"]["r"]))
    assert sum(value is not None for value in beat["features"].values()) >= 250
    assert set(estimate["pwv_methods"]) == {"ratio", "hierarchical", "epwv"}
    for name in ("sbp", "dbp", "map", "cfpwv", "aopwv", "bapwv"):
        assert estimate[name]["low"] < estimate[name]["value"] < estimate[name]["high"]
        assert estimate[name]["basis"]


def test_it_finds_the_simulated_truth(wearer, events):
    truth = wearer.truth(60)
    r_s = truth["r_s"][(truth["r_s"] > 0.2) & (truth["r_s"] < 59.5)]
    assert np.abs(times("r_peak", events)[:, None] - r_s).min(axis=0).max() < 0.004
    assert field("hr_bpm", events, 10) == pytest.approx(72, abs=2.5)
    assert field("pat_ms", events, 16) == pytest.approx(230, abs=15)
    assert {e["pat_kind"] for e in of_type("estimate", events, 16)} == {"absolute"}
    steps_ms = 1000 * np.diff(r_s[r_s > 29.2], 2)
    assert field("rmssd_ms", events)[-1] == pytest.approx(np.sqrt(np.mean(steps_ms**2)), rel=0.1)


def test_an_estimate_comes_every_two_seconds_and_explains_each_null(events):
    assert times("estimate", events).tolist() == list(range(2, 61, 2))
    for estimate in of_type("estimate", events):
        for name in (
            "hr_bpm",
            "rmssd_ms",
            "pat_ms",
            "sbp",
            "dbp",
            "map",
            "cfpwv",
            "aopwv",
            "bapwv",
        ):
            assert (estimate[name] is None) == (name in estimate["reasons"]), (estimate["t"], name)


def test_it_says_that_it_is_warming_up_and_then_that_all_is_well(events):
    assert "warming up" in of_type("estimate", events)[0]["reasons"]["hr_bpm"]
    assert states(events, "ecg") == states(events, "ppg") == ["warming_up", "ok"]


@pytest.mark.parametrize(("channel", "kind"), [("ecg", "r_peak"), ("ppg", "beat")])
def test_one_channel_is_enough(wearer, channel, kind):
    events = stream({channel: wearer.signals(30)[channel]}, FS)
    last = of_type("estimate", events)[-1]
    assert {event["type"] for event in events} == {kind, "estimate", "status"}
    assert last["hr_bpm"] == pytest.approx(72, abs=2.5)
    assert "ECG and a PPG" in last["reasons"]["pat_ms"]
    assert (last["cfpwv"] is not None) == (channel == "ppg")


def test_the_first_and_last_beats_are_not_lost(wearer):
    events = stream(wearer.signals(12), FS)
    feet = wearer.truth(12)["foot_s"]
    feet = feet[(feet > 0.1) & (feet < 11.7)]
    assert times("beat", events)[-len(feet) :] == pytest.approx(feet, abs=0.03)
    assert "incomplete" in of_type("beat", events)[-1]["reason"]


def test_events_come_within_their_stated_delay(wearer):
    signals, monitor = wearer.signals(30), Monitor({"ecg": FS, "ppg": FS})
    delays = {"r_peak": [], "beat": []}
    for start in range(0, 30 * 256, 4):
        for name, x in signals.items():
            for event in monitor.push(name, x[start : start + 4]):
                if event.type in delays and event.t > 5:
                    ended = event.points["off"] if event.type == "beat" else event.t
                    delays[event.type].append((start + 4) / FS - ended)
    assert 0 < max(delays["r_peak"]) <= 0.25
    assert 0 < max(delays["beat"]) <= 0.4


def test_the_average_pulse_has_its_own_points_and_features(wearer):
    monitor = Monitor({"ppg": FS})
    last = [e for e in monitor.push("ppg", wearer.signals(40)["ppg"]) if e.type == "estimate"][-1]
    assert last.average.beats == pytest.approx(24, abs=1)
    assert last.average.duration_s == pytest.approx(60 / 72, abs=0.02)
    assert last.average.shape.max() == 1
    assert 0 < last.average.points["b"] < last.average.points["s"] < last.average.points["dic"]
    ratio = last.features["am_b_over_p1"]
    assert last.features["avg_am_b_over_p1"] == pytest.approx(ratio, abs=0.03)
    assert any(name.startswith("seg_") and v is not None for name, v in last.features.items())


def test_what_the_input_cannot_support_is_null():
    signals = Simulator(ppg_fs=25.0).signals(30)
    beat = of_type("beat", stream(signals, {"ecg": FS, "ppg": 25.0}))[20]
    assert beat["ok"]
    assert beat["points"]["p1"] is beat["features"]["am_b_over_p1"] is None
    assert beat["features"]["height_cm"] is None
    assert beat["features"]["pat_ms"] > 0


@pytest.mark.parametrize("bpm", [34, 200])
def test_an_unusual_rate_is_given_with_the_rule_it_fails(bpm):
    last = of_type("estimate", stream(Simulator(hr_bpm=bpm, pat_ms=150).signals(40), FS))[-1]
    assert last["hr_bpm"] == pytest.approx(bpm, rel=0.05)
    assert "outside 40 to 180" in last["quality"]["ecg"]["reason"]
    assert last["pwv_methods"]["ratio"] is None


def test_a_real_icu_record_gives_every_estimate():
    signals, fs = record("bidmc/bidmc06", ecg="II", ppg="PLETH")
    events = stream(
        {name: x[: int(120 * fs)] for name, x in signals.items()}, fs, cuffs=[(50, 109, 49)]
    )
    assert np.isnan(field("sbp", events, 0, 50)).all()
    assert field("sbp", events, 52) == pytest.approx(109, abs=8)
    assert field("hr_bpm", events, 10) == pytest.approx(82, abs=4)
    assert np.isfinite(field("pat_ms", events, 20)).mean() > 0.9
    assert np.isfinite(field("cfpwv", events, 20)).mean() > 0.9


def test_a_running_wrist_gives_silence_and_not_a_wrong_number():
    signals, fs = record("wrist/s3_run", ecg=0, ppg="PPG")
    truth = field("hr_bpm", stream({"ecg": signals["ecg"]}, fs))
    events = stream({"ppg": signals["ppg"]}, fs, site="wrist")
    assert np.mean(np.abs(field("hr_bpm", events) / truth - 1) > 0.1) < 0.02
    assert np.isnan(field("cfpwv", events)).mean() > 0.95


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        ({}, {}, "name each channel"),
        (["ecg"], {}, "name each channel"),
        ({"eeg": 256}, {}, "unknown channel 'eeg'"),
        ({"ecg": None}, {}, "rate of ecg must be 100 to 2000 Hz"),
        ({"ecg": float("nan")}, {}, "rate of ecg"),
        ({"ecg": 50}, {}, "rate of ecg"),
        ({"ppg": 40_000}, {}, "rate of ppg"),
        ({"ppg": 1}, {}, "heart rates"),
        ({"ppg": 64}, {"site": "ear"}, "'finger', 'wrist' or 'arm'"),
        ({"ppg": 64}, {"subject": {"age": 4}}, "must be a Subject"),
        ({"ppg": 64}, {"delays_s": {"ppg": 550}}, "delay of ppg"),
    ],
)
def test_a_wrong_set_up_is_refused_with_its_cause(arguments, options, cause):
    with pytest.raises(PulsewireError, match=cause):
        Monitor(arguments, **options)


@pytest.mark.parametrize(
    ("channel", "samples", "t0", "cause"),
    [
        ("ecg", [1.0], None, "no channel 'ecg'; it has ppg"),
        ("ppg", [[1.0, 2.0]], None, "1-D"),
        ("ppg", 1.0, None, "1-D"),
        ("ppg", ["high"], None, "must be numbers"),
        ("ppg", [1j], None, "complex"),
        ("ppg", [1.0], float("nan"), "t0"),
        ("ppg", [1.0], 1.7e12, "t0"),
    ],
)
def test_a_wrong_push_is_refused_and_changes_nothing(wearer, channel, samples, t0, cause):
    monitor, signals = Monitor({"ppg": FS}), {"ppg": wearer.signals(8)["ppg"]}
    with pytest.raises(PulsewireError, match=cause):
        monitor.push(channel, samples, t0)
    assert stream(signals, FS, monitor=monitor) == stream(signals, FS)


@pytest.mark.parametrize("details", [{"age": -1}, {"height_cm": 1.7}, {"sex": "x"}, {"age": "44"}])
def test_impossible_details_are_refused(details):
    with pytest.raises(PulsewireError, match=next(iter(details))):
        Subject(**details)


def test_any_kind_of_array_will_do_and_is_left_as_it_was(wearer):
    counts = np.round(1000 * wearer.signals(8)["ecg"])
    counts[500] = np.inf
    before = counts.copy()
    expected = stream({"ecg": counts}, FS)
    np.testing.assert_array_equal(counts, before)
    listed = [None if np.isinf(value) else int(value) for value in counts]
    for kind in (
        listed,
        counts.astype(np.float32),
        np.repeat(counts, 2)[::2],
        np.ma.masked_invalid(counts),
    ):
        assert stream({"ecg": kind}, FS) == expected


def test_everything_that_is_public_can_be_imported():
    assert all(getattr(streamer, name) for name in streamer.__all__)
    assert not hasattr(streamer, "Session")


def test_the_average_pulse_is_renewed_about_every_4_s_and_keeps_nothing_from_before_a_long_gap():
    monitor = Monitor({"ppg": 125})
    slow, fast = (Simulator(hr_bpm=bpm, ppg_fs=125).signals(100)["ppg"] for bpm in (60, 90))
    averages = [e.average for e in monitor.push("ppg", slow) if e.type == "estimate" and e.t > 20]
    assert len(set(averages)) == pytest.approx(80 / 4, abs=2)
    later = [e.average for e in monitor.push("ppg", fast, t0=140) if e.type == "estimate"]
    first = next(filter(None, later[3:]))
    assert first.beats < 12
    assert first.duration_s == pytest.approx(60 / 90, abs=0.05)
