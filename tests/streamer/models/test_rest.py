"""PWV as a measurement at rest: gathered, refined, held for a while, and dropped."""

from dataclasses import replace

import numpy as np
import pytest

from devices.simulator import Simulator
from streamer.models import rest
from streamer.models.rest import RestingValue
from streamer.subject import Subject
from tests.support.monitoring import of_type, stream
from tests.support.resting import NO_PULSE, OLD, WALKING, YOUNG, Sitting, changed, line_in, window


def at_rate(bpm):
    return window(YOUNG)._replace(average=replace(window(YOUNG).average, duration_s=60 / bpm))


@pytest.mark.parametrize("bpm", [45, 68, 95])
def test_a_clean_finger_has_a_value_within_20_s(bpm):
    events = stream({"ppg": Simulator(hr_bpm=bpm).signals(21)["ppg"]}, 256, flush=False)
    assert next(e["t"] for e in of_type("estimate", events) if e["cfpwv"]) <= 20


def test_a_wrist_has_a_value_half_way_through_the_quiet_minute():
    wrist = Sitting("wrist")
    early = wrist.feed(window(YOUNG), 24)
    assert early.reasons["cfpwv"] == rest.GATHERING
    assert early.rest == {"progress": 0.4, "gathered_s": 24, "age_s": None}
    assert wrist.feed(NO_PULSE, 20).rest == early.rest
    first = wrist.feed(window(YOUNG), 6)
    assert first.cfpwv
    assert first.rest == {"progress": 0.5, "gathered_s": 30, "age_s": 0}
    assert wrist.feed(window(YOUNG), 60).rest == {"progress": 1, "gathered_s": 90, "age_s": 0}


def test_no_minute_is_offered_without_a_ppg_but_a_moving_wearer_is_asked_to_sit():
    assert Sitting().feed(NO_PULSE).rest is None
    walking = Sitting().feed(WALKING)
    assert (walking.reasons["cfpwv"], walking.rest["progress"]) == (rest.MOVING, 0)


@pytest.mark.parametrize("models", [{}, {"cfpwv": line_in("hr_bpm", "cfpwv")}])
def test_the_value_is_carried_through_exercise_with_its_age_and_then_expires(models):
    wearer = Sitting("wrist", 30, (120, 80), **models)
    seated = wearer.feed(window(YOUNG), 60)
    wearer.bp = 170, 90
    wearer.feed(WALKING, 300)
    carried = wearer.feed(at_rate(130), 60)
    assert carried[:3] == seated[:3]
    assert carried.rest["age_s"] == 360
    wearer.estimator.wait(1000)
    assert wearer.feed(WALKING, 2).rest["age_s"] == 1362
    wearer.estimator.wait(rest.HOLD_S - 1362)
    expired = wearer.feed(WALKING, 2)
    assert (expired.cfpwv, expired.reasons["cfpwv"]) == (None, rest.MOVING)
    assert expired.rest == {"progress": 0, "gathered_s": 0, "age_s": None}


def test_a_pulse_just_after_exercise_does_not_count():
    wearer = Sitting()
    assert wearer.feed(at_rate(105)).reasons["cfpwv"] == rest.FAST
    wearer.feed(at_rate(140), 120)
    assert wearer.feed(window(YOUNG), 170).reasons["cfpwv"] == rest.RECOVERING
    assert wearer.feed(window(YOUNG), 16).cfpwv


def test_the_skin_is_given_time_to_settle_after_movement():
    wearer = Sitting()
    wearer.feed(WALKING, 60)
    assert wearer.feed(window(YOUNG), 8).rest["gathered_s"] == 0
    assert wearer.feed(window(YOUNG), 8).cfpwv


def test_stray_windows_do_not_move_the_value_and_a_lasting_change_does():
    wearer = Sitting()
    young, old = wearer.feed(window(YOUNG), 120).cfpwv, Sitting().feed(window(OLD)).cfpwv
    assert wearer.feed(window(OLD), 20).cfpwv.value == young.value
    values = [wearer.feed(window(OLD), 2).cfpwv.value for _ in range(150)]
    assert values[-1] == old.value
    assert np.abs(np.diff(values)).max() < 0.15 * (old.value - young.value)


def test_windows_that_disagree_widen_the_interval():
    wearer = Sitting(cfpwv=line_in("hr_bpm", "cfpwv"))
    wearer.feed(changed(window(YOUNG), hr_bpm=40), 20)
    cfpwv = wearer.feed(changed(window(YOUNG), hr_bpm=80), 20).cfpwv
    assert (cfpwv.value, cfpwv.high) == pytest.approx((11, 11 + 1.645 * 2))


@pytest.mark.parametrize(
    ("change", "kept"),
    [
        (lambda w: setattr(w, "subject", Subject(age=40, sex="f")), True),
        (lambda w: w.estimator.use_sensor(None), True),
        (lambda w: setattr(w, "subject", Subject(age=70)), False),
        (lambda w: setattr(w, "subject", Subject()), False),
        (lambda w: setattr(w, "site", "arm"), False),
        (lambda w: w.estimator.use_sensor("armband"), False),
    ],
)
def test_another_wearer_site_or_sensor_drops_the_value(change, kept):
    wearer = Sitting("wrist", 40)
    wearer.estimator.use_sensor("watch")
    assert wearer.feed(window(YOUNG), 60).cfpwv
    change(wearer)
    result = wearer.feed(WALKING, 2)
    assert bool(result.cfpwv) == bool(result.methods["hierarchical"]) == kept


def test_after_the_first_minute_a_model_runs_on_one_window_in_five():
    held, runs = RestingValue(), 0
    for _ in range(30 + 300):
        held.wait(2)
        if held.is_due():
            held.add(7.1)
            runs += 1
        else:
            held.repeat()
    assert runs == 30 + 60
    assert (held.value, held.gathered_s) == (7.1, rest.LONGEST_S)


def test_a_trickle_of_rest_does_not_keep_old_windows_alive():
    wearer = Sitting("wrist")
    wearer.feed(window(YOUNG), 60)
    for _ in range(4):
        wearer.estimator.wait(600)
        result = wearer.feed(window(YOUNG), 2)
    assert result.cfpwv is None
