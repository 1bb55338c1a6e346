"""The accelerometer, the tracked rate, and what a moving wearer is told."""

import numpy as np
import pytest

from devices.simulator import Simulator
from dsp.tracker import RateTracker
from streamer import Monitor, PulsewireError
from tests.support.monitoring import assert_close, field, of_type, record, states, stream

WALKER = Simulator(ecg_fs=None, ppg_fs=50, acc_fs=52, hr_bpm=84, moving=[(30, 70)])


def estimates(events, start=-np.inf, stop=np.inf):
    found = of_type("estimate", events, start, stop)
    assert found
    return found


@pytest.fixture(scope="module")
def walk():
    return stream(WALKER.signals(100), WALKER.rates, site="wrist", cuffs=[(20, 120, 80)])


def test_a_walking_wrist_has_a_tracked_rate_and_nothing_else(walk):
    for estimate in estimates(walk, 36, 70):
        assert (estimate["motion"], estimate["hr_source"]) == ("moving", "tracked")
        assert estimate["hr_bpm"] == pytest.approx(84, abs=3)
        assert estimate["rmssd_ms"] is estimate["sbp"] is None
        assert "movement" in estimate["reasons"]["sbp"]
    assert not any(beat["ok"] for beat in of_type("beat", walk, 33, 69))


def test_a_still_wrist_is_counted_before_and_after(walk):
    for estimate in estimates(walk, 22, 30) + estimates(walk, 82):
        assert (estimate["motion"], estimate["hr_source"]) == ("still", "ppg")
        assert estimate["sbp"]
    assert not any("irregular" in str(estimate["reasons"]) for estimate in estimates(walk))


@pytest.mark.parametrize("chunk_s", [0.04, 0.37, 100])
def test_chunk_size_changes_nothing(chunk_s):
    signals = WALKER.signals(60)
    assert stream(signals, WALKER.rates, chunk_s) == stream(signals, WALKER.rates)


@pytest.mark.parametrize(("ppg_fs", "acc_fs"), [(15, 12.5), (21.3, 10), (256, 500)])
def test_any_pair_of_rates_will_do(ppg_fs, acc_fs):
    walker = Simulator(ecg_fs=None, ppg_fs=ppg_fs, acc_fs=acc_fs, hr_bpm=84, moving=[(0, 60)])
    events = stream(walker.signals(50), walker.rates)
    assert field("hr_bpm", events, 24) == pytest.approx(84, abs=3)


@pytest.mark.parametrize("with_acc", [True, False])
def test_a_watch_on_a_table_has_no_rate(with_acc):
    rng = np.random.default_rng(0)
    signals = {"ppg": 2000 + rng.normal(size=15000).cumsum() / 9 + rng.normal(size=15000)}
    if with_acc:
        signals["acc"] = rng.normal((0, 0, 1), 0.004, (15000, 3))
    events = stream(signals, 50, site="wrist")
    assert np.isnan(field("hr_bpm", events)).all()
    assert {each["motion"] for each in estimates(events)} == {"still" if with_acc else None}


@pytest.mark.parametrize("acc", [np.empty((0, 3)), np.full((52 * 28, 3), np.nan)])
def test_the_pulse_goes_on_without_its_accelerometer(acc):
    events = stream(WALKER.signals(28) | {"acc": acc}, WALKER.rates)
    assert field("hr_bpm", events, 10) == pytest.approx(84, abs=2)


def test_acceleration_in_the_wrong_unit_is_named_and_left_out():
    signals = WALKER.signals(28)
    events = stream(signals | {"acc": 9.81 * signals["acc"]}, WALKER.rates)
    assert states(events, "acc")[-1] == "poor_signal"
    assert any("in g" in status["detail"] for status in of_type("status", events))
    assert field("hr_bpm", events, 10) == pytest.approx(84, abs=2)


@pytest.mark.parametrize("shape", [(30,), (30, 2), (3, 30), (2, 3, 3)])
def test_acceleration_of_another_shape_is_refused(shape):
    with pytest.raises(PulsewireError, match="x, y and z"):
        Monitor({"acc": 50}).push("acc", np.zeros(shape))


@pytest.mark.parametrize("polarity", [{"ppg": 0}, {"ppg": "up"}, {"ecg": 1}, -1])
def test_a_wrong_polarity_is_refused(polarity):
    with pytest.raises(PulsewireError, match="polarity"):
        Monitor({"ppg": 50}, polarity=polarity)


def test_a_stated_polarity_is_final():
    ppg = WALKER.signals(20)["ppg"]

    def feet(samples, sign):
        return [
            b["t"] for b in of_type("beat", stream({"ppg": samples}, 50, polarity={"ppg": sign}))
        ]

    assert_close(feet(-ppg, -1), feet(ppg, 1), abs=1e-6)
    assert feet(ppg, -1) != pytest.approx(feet(ppg, 1), abs=0.05)


@pytest.mark.parametrize("name", ["s3_walk", "s8_walk"])
@pytest.mark.parametrize("with_acc", [True, False])
def test_a_real_walking_wrist_is_told_of_movement_and_gets_no_pressure(name, with_acc):
    signals, fs = record(f"wrist/{name}", ecg="ECG", ppg="PPG", x="ACC_X", y="ACC_Y", z="ACC_Z")
    acc = np.column_stack([signals.pop(axis) for axis in "xyz"]) / 9.81
    events = stream(
        signals | ({"acc": acc} if with_acc else {}), fs, 10, [(30, 120, 80)], site="wrist"
    )
    assert np.isnan(field("sbp", events)).all()
    reasons = [each["quality"]["ppg"]["reason"] or "" for each in estimates(events, 10)]
    assert np.mean(["movement" in reason for reason in reasons]) > 0.9
    assert not any("irregular" in reason for reason in reasons)


def test_a_seated_persons_real_watch_pulse_is_good():
    signals, fs = record("galaxy/p03", ppg="PPG")
    beats = of_type("beat", stream({"ppg": signals["ppg"][: 600 * 25]}, fs, 10, site="wrist"))
    assert np.mean([beat["ok"] for beat in beats]) > 0.75


@pytest.mark.parametrize("with_acc", [True, False])
def test_the_rate_ends_when_the_watch_is_taken_off(with_acc):
    wearer = Simulator(ecg_fs=None, ppg_fs=50, acc_fs=50 if with_acc else None)
    late = []
    for seed in range(8):
        signals = wearer.signals(60)
        signals["ppg"][1500:] = 50 + np.random.default_rng(seed).normal(0, 0.3, 1500)
        late += list(field("hr_bpm", stream(signals, 50, 10, site="wrist"), 38))
    assert np.isfinite(late).mean() < 0.03


def test_good_pulses_from_before_the_clock_was_set_back_let_no_track_coast(monkeypatch):
    worn = Simulator(ecg_fs=None, ppg_fs=50, acc_fs=50).signals(40)
    off = worn | {"ppg": 50 + np.random.default_rng(0).normal(0, 0.3, 2000)}
    monitor, coasts = Monitor({"ppg": 50, "acc": 50}, site="wrist"), []
    monkeypatch.setattr(RateTracker, "track", lambda self, *, coast: coasts.append(coast))
    for signals, start_s in ((worn, 1000), (off, 0)):
        coasts.clear()
        for second in range(40):
            for name, x in signals.items():
                monitor.push(name, x[50 * second :][:50], start_s + second)
    assert len(coasts) > 15
    assert not any(coasts)
