"""What a page is sent, without a socket."""

from math import inf, isnan
from types import SimpleNamespace

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from devices.source import Chunk
from streamer.dashboard.advice import explain
from streamer.dashboard.feed import KEPT_S
from streamer.dashboard.server import Dashboard
from streamer.dashboard.trend import SPANS, Trend, values_of
from streamer.dashboard.viewer import Viewer, encode
from streamer.events import Estimate, Status
from tests.support.bedside import GOOD, Actor


def watched():
    dashboard = Dashboard("0")
    runner = SimpleNamespace(
        outputs=[dashboard], dropped={}, sessions={}, sources=[], ready=True, compiled=1
    )
    viewer = Viewer(runner, dashboard._feeds, None)
    return Actor(runner, "ana"), lambda: msgspec.json.decode(encode(viewer.next_message()))


@given(st.lists(st.integers(0, 20), min_size=1, max_size=8))
def test_each_sample_is_sent_once_however_the_page_reads(quarters):
    actor, read = watched()
    sent = []
    for count in [1, *quarters]:
        actor.play(count / 4)
        sent += [chunk for chunk in read()["chunks"] if chunk[0] == "ppg"]
    assert [t0 for _, t0, _, _ in sent] == list(np.arange(0, actor.t, 0.25))


def test_a_page_that_falls_behind_gets_only_the_recent_past():
    actor, read = watched()
    actor.play(200)
    message = read()
    assert min(t0 for _, t0, _, _ in message["chunks"]) == 200 - KEPT_S - 0.25
    assert len(message["trends"]["600"]) == 101


def test_missing_samples_are_null_and_refused_or_repeated_ones_are_not_drawn():
    actor, read = watched()
    actor.t, chunk = 1.0, Chunk("ecg", np.array([1.0, np.nan, inf, 2.0]), np.float64(100))
    actor.tell(chunk)
    actor.tell(chunk)
    actor.tell(Chunk("ppg", np.ones(4), 0.0), Status(1.0, "refused", "ppg", "its rate"))
    assert read()["chunks"] == [["ecg", 0.96, 100.0, [1.0, None, None, 2.0]]]


def test_time_that_runs_backward_wipes_the_page():
    actor, read = watched()
    actor.play(30)
    read()
    actor.t = 0.0
    actor.play(2)
    message = read()
    assert message["reset"]
    assert [row[0] for row in message["trends"]["600"]] == [0, 2]


def test_a_trend_averages_the_answers_and_keeps_only_its_span():
    trend = Trend(7200)
    for t, hr_bpm in [(0, 60), (2, None), (4, 70), (30, None)]:
        trend.add(t, values_of(Estimate(t=t, hr_bpm=hr_bpm)))
    first, second = trend.since(-inf)
    assert first[:2] == [0, 65]
    assert isnan(second[1])
    for t in range(60, 30000, 30):
        trend.add(t, values_of(GOOD))
    assert len(trend.since(-inf)) == 7200 / SPANS[7200] + 1


@pytest.mark.parametrize(
    ("reason", "words"),
    [
        ("PPG: the beats do not resemble each other: noise or movement", "Keep still"),
        ("too few good pulses (low perfusion: the pulse is too small)", "Warm the hand"),
        ("too few good pulses (clipping: the signal sits on a rail)", "gain"),
        ("no heartbeat was found in the last 10 s", "contact"),
        ("irregular rhythm: the interval changes at every beat", "Rest"),
        ("this needs a PPG channel", "Add a sensor"),
    ],
)
def test_advice_fits_the_reason(reason, words):
    assert words in explain(reason)["advice"]


def test_a_page_is_not_told_of_flags():
    reason = "not calibrated: give a cuff reading (--cuff or the dashboard) or an abp channel"
    assert explain(reason)["why"] == "not calibrated"


@pytest.mark.parametrize(
    "reason", ["irregular rhythm, or movement", "PPG: irregular rhythm while the wearer is moving"]
)
def test_movement_is_never_advised_as_a_rhythm(reason):
    assert "Keep still" in explain(reason)["advice"]
    assert "Keep still" in explain("irregular rhythm", moving=True)["advice"]


def test_a_reason_with_its_own_cure_or_in_unknown_words_gets_no_second_one():
    for reason in ("movement disturbs the pulse; keep still", "something new"):
        assert explain(reason) == {"why": reason, "advice": ""}
