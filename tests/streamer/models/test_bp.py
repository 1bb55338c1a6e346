"""Live blood pressure: references, learning and intervals."""

import numpy as np
import pytest

from devices.simulator import Simulator
from scripts.benchmarks import pressure
from streamer import Monitor, PulsewireError
from streamer.models.personal import (
    INPUTS,
    PAT_SOUND,
    POPULATION,
    PersonalModel,
    TrackRecord,
    parts,
)
from streamer.models.population import Steadiness
from tests.support.monitoring import field, of_type, record, states, stream
from tests.support.needs import shared

FS = 128.0
N = int(FS)
BOTH = {"ecg": FS, "ppg": FS}


def wearer(**options):
    return Simulator(**{"seed": 6, "ecg_fs": FS, "ppg_fs": FS} | options)


@pytest.fixture(scope="module")
def steady():
    return wearer(abp_fs=FS).signals(120)


@pytest.fixture(scope="module")
def wearable(steady):
    return {name: steady[name][: 40 * N] for name in BOTH}


@pytest.fixture(scope="module")
def swinging():
    simulator = wearer(abp_fs=FS, bp_swing_mmhg=18.0)
    truth = simulator.truth(900)

    def mean(name, t):
        return truth[name][(truth["r_s"] > t - 10) & (truth["r_s"] <= t)].mean()

    return simulator.signals(900), np.vectorize(mean)


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def test_without_a_reference_there_is_no_pressure_and_the_reason_says_how(wearable):
    last = of_type("estimate", stream(wearable, FS))[-1]
    assert last["sbp"] is last["dbp"] is last["map"] is last["reference"] is None
    assert "give a cuff reading" in last["reasons"]["sbp"]


@pytest.mark.parametrize(("sbp", "dbp"), [(121, 78), (85, 50), (190, 110)])
@pytest.mark.parametrize("channels", [("ppg",), ("ecg", "ppg")], ids="+".join)
def test_an_unchanged_pulse_keeps_the_cuffs_pressure(wearable, channels, sbp, dbp):
    events = stream({name: wearable[name] for name in channels}, FS, cuffs=[(24, sbp, dbp)])
    assert field("sbp", events, 26) == pytest.approx(sbp, abs=4)
    assert field("dbp", events, 26) == pytest.approx(dbp, abs=3)
    assert states(events, None) == ["calibrated"]
    assert ("ECG" in of_type("estimate", events)[-1]["sbp"]["basis"]) == ("ecg" in channels)


def test_a_reading_given_before_any_pulse_waits_for_one(wearable):
    monitor = Monitor(BOTH)
    monitor.calibrate(sbp=130, dbp=85)
    assert field("sbp", stream(wearable, FS, monitor=monitor), 12) == pytest.approx(130, abs=5)


def test_a_reading_that_no_pulse_follows_is_given_up(steady):
    ppg = steady["ppg"].copy()
    ppg[: 90 * N] = np.nan
    events = stream({"ppg": ppg}, FS, cuffs=[(5, 130, 85)])
    assert states(events, None) == ["refused"]
    assert np.isnan(field("sbp", events)).all()


@pytest.mark.parametrize(
    ("sbp", "dbp"),
    [
        (78, 121),
        (120, 118),
        (400, 80),
        (120, 0),
        (16.0, 10.5),
        (np.nan, 80),
        ("120", 80),
        (None, 80),
    ],
)
def test_an_implausible_reading_is_refused_and_the_last_one_stands(wearable, sbp, dbp):
    monitor = Monitor(BOTH)
    monitor.calibrate(sbp=121, dbp=78)
    with pytest.raises(PulsewireError, match="systolic|diastolic"):  # noqa: RUF043
        monitor.calibrate(sbp=sbp, dbp=dbp)
    assert of_type("estimate", stream(wearable, FS, monitor=monitor))[-1]["reference"]["sbp"] == 121


@pytest.mark.parametrize(("sbp", "dbp"), [(49, 109), (80, 120), (95, 190)])
def test_a_swapped_reading_is_told_that_systolic_comes_first(sbp, dbp):
    with pytest.raises(PulsewireError, match="systolic comes first"):
        Monitor(BOTH).calibrate(sbp=sbp, dbp=dbp)


def test_it_learns_from_an_abp_channel_and_goes_on_without_it(swinging):
    signals, truth = swinging
    events = stream(signals | {"abp": signals["abp"][: 400 * N]}, FS)
    later = np.arange(420, 901, 2)
    for name in ("sbp", "dbp"):
        true = truth(name, later)
        assert rms(field(name, events, 420) - true) < 0.4 * rms(truth(name, 400) - true)
    last = of_type("estimate", events)[-1]
    assert last["reference"]["source"] == "abp"
    assert last["reference"]["age_s"] == pytest.approx(500, abs=6)
    assert last["bp_error"]["sbp"] < 0.7 * last["bp_error"]["held_sbp"]
    assert (field("sbp", events, 20) > field("map", events, 20)).all()
    assert (field("map", events, 20) > field("dbp", events, 20)).all()


def test_it_learns_from_cuff_readings_too(swinging):
    signals, truth = swinging
    signals = {name: signals[name] for name in BOTH}
    at = range(30, 600, 45)
    cuffs = [(t, *(float(truth(name, t - 10)) for name in ("sbp", "dbp"))) for t in at]
    true = truth("sbp", np.arange(600, 901, 2))
    from_all, from_last = (
        rms(field("sbp", stream(signals, FS, cuffs=readings), 600) - true)
        for readings in (cuffs, cuffs[-1:])
    )
    assert from_all < 0.8 * min(from_last, rms(cuffs[-1][1] - true))


def test_one_reading_is_enough_to_follow_part_of_a_swing(swinging):
    signals, truth = swinging
    events = stream({name: signals[name][: 400 * N] for name in BOTH}, FS, cuffs=[(20, 126, 81)])
    true = truth("sbp", np.arange(30, 401, 2))
    assert rms(field("sbp", events, 30) - true) < 0.9 * rms(126 - true)


@pytest.mark.parametrize(
    ("pat_ms", "site", "model"),
    [(220, "finger", "pulse shape"), (560, "finger", "ICU"), (560, "wrist", "pulse shape")],
)
def test_the_icu_model_leads_only_on_a_bedside_monitors_delayed_ppg(pat_ms, site, model):
    signals = wearer(pat_ms=pat_ms).signals(70)
    signals["ecg"][45 * N :] = np.nan
    events = stream(signals, FS, cuffs=[(30, 120, 78)], site=site)
    assert {model in e["sbp"]["basis"] for e in of_type("estimate", events, 32)} == {True}


def test_on_healthy_people_it_beats_repeating_the_reading_and_the_interval_holds():
    records = [header.with_suffix("") for header in sorted(shared("healthy").glob("*.hea"))]
    score = pressure.score(np.vstack([pressure.healthy_rows(path) for path in records]))
    assert (score.ours < [0.95, 0.98] * score.repeated).all()
    assert score.given_pct > 85
    assert 85 < score.inside_pct[0] < 97


def wrist(seconds, **options):
    simulator = wearer(acc_fs=50.0, **options)
    signals = simulator.signals(seconds)
    return {"ppg": signals["ppg"], "acc": signals["acc"]}, {"ppg": FS, "acc": 50.0}


def test_there_is_no_pressure_during_movement_and_it_returns_after():
    events = stream(*wrist(90, moving=[(30, 50)]), cuffs=[(20, 120, 78)], site="wrist")
    for estimate in of_type("estimate", events, 34, 50):
        assert estimate["sbp"] is None
        assert "movement" in estimate["reasons"]["sbp"]
    assert field("sbp", events, 70) == pytest.approx(120, abs=4)


@pytest.mark.parametrize(("still_from", "state"), [(50, "calibrated"), (110, "refused")])
def test_a_reading_during_movement_waits_a_minute_for_stillness(still_from, state):
    events = stream(*wrist(130, moving=[(20, still_from)]), cuffs=[(30, 120, 78)], site="wrist")
    (status,) = (e for e in of_type("status", events) if e["channel"] is None)
    assert status["state"] == state
    assert status["t"] > 50
    assert ("movement" in status["detail"]) == (state == "refused")


def test_an_unsteady_pulse_moves_the_pressure_less_under_a_strap():
    signals, fs = record("healthy/y_0302_1748", ppg="PPG")
    finger, strap = (
        np.nanstd(field("sbp", stream(signals, fs, cuffs=[(20, 120, 70)], site=site), 28))
        for site in ("finger", "wrist")
    )
    assert strap < 0.7 * finger


def turned(degrees, size_g=1.0):
    """A minute of gravity that turns at half time."""
    angle = np.radians(np.repeat([0, degrees], 30 * 50))
    return size_g * np.c_[np.sin(angle), 0 * angle, np.cos(angle)]


@pytest.mark.parametrize(
    ("acc", "changed"), [(turned(15), False), (turned(70), True), (turned(70, size_g=0.01), False)]
)
def test_a_change_of_posture_is_named_and_widens_the_interval(acc, changed):
    signals, rates = wrist(60)
    events = stream(signals | {"acc": acc}, rates, cuffs=[(20, 120, 78)], site="wrist")
    assert ("posture" in of_type("estimate", events)[-1]["sbp"]["basis"]) == changed
    assert (half_widths(events, 56).mean() > 13) == changed


def test_the_posture_of_the_reading_is_saved_and_a_new_reading_replaces_it(tmp_path):
    signals, rates = wrist(60)
    first, second = Monitor(rates), Monitor(rates)
    stream(signals | {"acc": turned(0)}, rates, cuffs=[(20, 120, 78)], monitor=first)
    first.save_calibration(tmp_path / "me.json")
    second.load_calibration(tmp_path / "me.json")
    sideways = np.tile([1.0, 0.0, 0.0], (3000, 1))
    events = stream(signals | {"acc": sideways}, rates, cuffs=[(40, 135, 85)], monitor=second)
    assert "posture" in of_type("estimate", events, 38)[0]["sbp"]["basis"]
    assert "posture" not in of_type("estimate", events)[-1]["sbp"]["basis"]
    assert field("sbp", events, 42) == pytest.approx(135, abs=4)


def test_each_reference_is_predicted_before_it_is_learned(wearable):
    events = stream(wearable, FS, cuffs=[(20, 120, 80), (36, 150, 90)])
    error = of_type("estimate", events)[-1]["bp_error"]
    assert (error["count"], error["held_sbp"], error["held_dbp"]) == (1, 30, 10)
    assert error["sbp"] == pytest.approx(30, abs=3)


def test_a_part_that_keeps_being_wrong_loses_its_weight():
    record, level = TrackRecord(), np.array([120.0, 80.0])
    for change in [8.0, -6.0] * 10:
        predicted = np.array([[-change] * 2, [0.0, 0.0]])
        record.add(predicted, level, level, level + change, share=1.0)
    assert record.gains.tolist() == [[0, 0], [1, 1]]


def test_the_personal_model_finds_a_weight_and_then_forgets_it():
    model, inputs = PersonalModel(), np.zeros((len(INPUTS), 2))
    for step_ms in np.random.default_rng(0).normal(0, 15, 60):
        inputs[PAT_SOUND] = step_ms
        model.wait(10.0)
        model.learn(inputs, (120 - 0.9 * step_ms, 80 - 0.4 * step_ms), noise=1.0)
    inputs[PAT_SOUND], inputs[POPULATION] = -10.0, 5.0
    assert parts(model.weights, inputs) == pytest.approx(np.array([[5, 5], [9, 4]]), abs=0.3)
    model.wait(60 * 24 * 3600.0)
    assert parts(model.weights, inputs) == pytest.approx(
        parts(PersonalModel().weights, inputs), abs=0.01
    )


def test_one_wild_reference_moves_the_level_and_spares_the_weights():
    model, inputs = PersonalModel(), np.zeros((len(INPUTS), 2))
    model.learn(inputs, (120, 80), noise=1.0)
    inputs[PAT_SOUND] = 5.0
    before = parts(model.weights, inputs)
    model.wait(4.0)
    model.learn(inputs, (180, 120), noise=1.0)
    assert model.level == pytest.approx([180, 120], abs=3)
    assert parts(model.weights, inputs) == pytest.approx(before, abs=1)


def test_an_unsteady_pulse_is_believed_less():
    calm, unsteady = Steadiness(), Steadiness()
    for _ in range(100):
        calm.add(0.0)
        unsteady.add(1.0)
    assert (unsteady.share, Steadiness().share, calm.share) == (0.2, 1.0, 1.3)


def physiocal(x):
    for start in range(0, len(x), 8 * N):
        x[start : start + 3 * N] = np.repeat([85.0, 100.0, 115.0], N)[: len(x) - start]


def flush(x):
    x[: len(x) // 2], x[len(x) // 2 :] = 300.0, 0.0


def damping(x):
    x[:] = x.mean() + 0.3 * (x - x.mean())


@pytest.mark.parametrize("spoil", [physiocal, flush, damping])
def test_a_spoilt_stretch_of_abp_is_not_learned(steady, spoil):
    abp = steady["abp"][: 90 * N].copy()
    spoil(abp[60 * N :])
    events = stream(steady | {"abp": abp}, FS)
    assert field("sbp", events, 20) == pytest.approx(120, abs=5)
    assert field("dbp", events, 20) == pytest.approx(78, abs=5)


def test_abp_in_volts_is_named_and_not_used(steady):
    last = of_type("estimate", stream(steady | {"abp": steady["abp"] / 100}, FS))[-1]
    assert last["sbp"] is None
    assert "mmHg" in last["quality"]["abp"]["reason"]


def test_without_a_ppg_abp_gives_the_beats_and_its_own_pressure(steady):
    events = stream({"ecg": steady["ecg"], "abp": steady["abp"]}, FS)
    last = of_type("estimate", events)[-1]
    assert last["sbp"]["value"] == pytest.approx(120, abs=3)
    assert "measured" in last["sbp"]["basis"]
    assert last["pat_ms"] > 0
    assert last["pwv_methods"]["ratio"] is None


def half_widths(events, start):
    return np.array(
        [e["sbp"]["high"] - e["sbp"]["value"] for e in of_type("estimate", events, start)]
    )


def test_the_interval_widens_with_time_and_with_the_change(swinging):
    calm = half_widths(stream(wearer().signals(400), FS, cuffs=[(20, 120, 78)]), 22)
    assert calm[-60:].mean() > calm[:60].mean()
    signals = {name: swinging[0][name][: 400 * N] for name in BOTH}
    events = stream(signals, FS, cuffs=[(20, 120, 78)])
    moved = np.abs(field("sbp", events, 22) - 120) > 3
    assert half_widths(events, 22)[moved].mean() > 1.05 * calm[moved].mean()


def test_the_interval_is_no_narrower_than_the_wearers_own_errors():
    signals = wearer(abp_fs=FS).signals(260)
    unseen = 25 * np.sin(2 * np.pi * np.arange(240 * N) / (120 * N))  # The pulse shows none of it.
    events = stream(signals | {"abp": signals["abp"][: 240 * N] + unseen}, FS)
    error = of_type("estimate", events)[-1]["bp_error"]["sbp"]
    assert half_widths(events, 250).min() > 1.6 * error > 20


def test_the_interval_takes_on_a_days_swing_over_hours(wearable, monkeypatch):
    def widths():
        monitor, found = Monitor(BOTH), []
        stream(wearable, FS, cuffs=[(20, 120, 78)], monitor=monitor)
        for t0 in (60.0, 3600.0, 36000.0):
            events = [e.to_dict() for k, x in wearable.items() for e in monitor.push(k, x, t0)]
            found.append(half_widths(events, t0 + 30).mean())
        return np.array(found)

    shown = widths()
    assert shown[0] < 12 < shown[1] < shown[2] > 20
    monkeypatch.setattr("streamer.models.bp_interval.DAILY_MMHG", (0.0, 0.0))
    assert np.sqrt(shown**2 - widths() ** 2) == pytest.approx([0, 11.7, 20], abs=0.2)


def test_an_old_calibration_expires(wearable):
    monitor = Monitor(BOTH)
    stream(wearable, FS, cuffs=[(20, 120, 78)], monitor=monitor)
    later = [e.to_dict() for k, x in wearable.items() for e in monitor.push(k, x, t0=13 * 3600.0)]
    assert states(later, None) == ["calibration_expired"]
    assert "expired" in of_type("estimate", later)[-1]["reasons"]["sbp"]
    renewed = stream(wearable, FS, cuffs=[(20, 140, 90)], monitor=monitor)
    assert field("sbp", renewed)[-1] == pytest.approx(140, abs=4)


def test_the_beats_just_before_a_lasting_fault_are_no_reference(steady):
    abp = steady["abp"][: 90 * N].copy()
    abp[55 * N : 60 * N] += 25 * np.clip(np.arange(5 * N) / N, 0, 1)
    abp[60 * N :] = abp[60 * N :].mean() + 0.3 * (abp[60 * N :] - abp[60 * N :].mean())
    last = of_type("estimate", stream(steady | {"abp": abp}, FS))[-1]
    assert last["t"] - last["reference"]["age_s"] <= 64


@pytest.mark.parametrize("onset_s", [60, 61, 62, 63])
def test_references_end_within_4_s_of_the_last_clean_beat(steady, onset_s):
    abp = steady["abp"][: 90 * N].copy()
    blocked = abp[onset_s * N :]  # It drifts down with no pulses, and is never quite flat.
    blocked[:] = abp[onset_s * N] - np.arange(len(blocked)) / N
    last = of_type("estimate", stream(steady | {"abp": abp}, FS))[-1]
    assert last["t"] - last["reference"]["age_s"] <= onset_s + 4
