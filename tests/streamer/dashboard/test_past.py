"""The history's routes, and the page's Mark and Record, over real sockets on loopback."""

import csv
import io
from contextlib import asynccontextmanager
from dataclasses import replace
from types import SimpleNamespace

import aiohttp
import pytest

from devices.source import CuffReading, Mark
from streamer.dashboard.access import TOKEN_VARIABLE
from streamer.dashboard.server import Dashboard
from streamer.history.output import History
from streamer.live import wearer
from streamer.recording.reader import Recording
from streamer.recording.recorder import Recorder
from tests.support.bedside import GOOD, Actor, bedside, without

START = 1_800_000_000.0


@pytest.fixture(autouse=True)
def _never_stale(monkeypatch):
    monkeypatch.delenv(TOKEN_VARIABLE, raising=False)
    monkeypatch.setattr(wearer, "STALE_S", 600)


@asynccontextmanager
async def served(folder, now=START, kept=True):
    clock = SimpleNamespace(s=now)
    history = History(folder / "history.sqlite", clock=lambda: clock.s) if kept else None
    recorder = Recorder(folder / "recordings" / "{time}.pulsewire", at_once=False)
    dashboard = Dashboard("0", history=history, recorder=recorder)
    async with (
        bedside(*filter(None, (history, recorder, dashboard))) as runner,
        aiohttp.ClientSession(f"http://127.0.0.1:{dashboard.port}") as client,
    ):
        yield runner, client, clock


def worn(runner, clock, subject, scripts):
    actor = Actor(runner, subject)
    actor.paused = True
    for actor.script in scripts:
        clock.s += 2
        actor.play(1)
    return actor


async def test_the_last_day_is_given_after_a_restart_and_any_range_when_asked(tmp_path):
    async with served(tmp_path) as (runner, _, clock):
        worn(runner, clock, "ann", [GOOD] * 3)
        clock.s += 86400
        worn(runner, clock, "ann", [GOOD, without("movement", "cfpwv")])
        runner.feed("ann", CuffReading(121, 78))
        runner.feed("ann", Mark("tilt"))
    async with served(tmp_path, clock.s + 60) as (_, client, _):
        day = await (await client.get("/api/history?subject=&from=&to=")).json()
        query = {"subject": "ann", "from": START + 4, "to": START + 100}
        asked = await (await client.get("/api/history", params=query)).json()
        nobody = await (await client.get("/api/history?subject=bo")).json()
    good, moving = day["estimates"]
    assert (day["subject"], good["hr_bpm"], good["sbp"]) == ("ann", 60.2, GOOD.sbp.to_dict())
    assert (moving["cfpwv"], moving["reasons"]) == (None, {"cfpwv": "movement"})
    assert day["readings"] == [{"time": clock.s, "sbp": 121, "dbp": 78}]
    assert day["marks"] == [{"time": clock.s, "label": "tilt"}]
    assert [estimate["time"] - START for estimate in asked["estimates"]] == [4, 6]
    assert nobody["estimates"] == []


@pytest.mark.parametrize("label", ['=1+1,"x"', "\uff1d1+1"])
async def test_the_csv_has_everything_in_order_and_a_label_stays_text(tmp_path, label):
    async with served(tmp_path) as (runner, client, clock):
        worn(runner, clock, "ann", [GOOD])
        clock.s += 1
        runner.feed("ann", Mark(label))
        worn(runner, clock, "ann", [GOOD])
        clock.s += 1
        runner.feed("ann", CuffReading(121, 78))
        text = await (await client.get("/api/history.csv")).text()
    rows = [(r["cfpwv_low"], r["mark"], r["cuff_sbp"]) for r in csv.DictReader(io.StringIO(text))]
    assert rows == [("6.1", "", ""), ("", f"'{label}", ""), ("6.1", "", ""), ("", "", "121")]


async def test_the_digest_has_medians_shares_and_the_commonest_reason(tmp_path):
    no_pwv = without("movement", "cfpwv")
    scripts = [replace(no_pwv, hr_bpm=float(bpm), motion="still") for bpm in range(1, 100)]
    async with served(tmp_path) as (runner, client, clock):
        worn(runner, clock, "ann", [*scripts, replace(no_pwv, hr_bpm=None, motion="moving")])
        query = {"from": START, "to": START + 7200}
        digest = await (await client.get("/page/digest", params=query)).json()
    assert digest["summary"]["hr_bpm"] == {"value": 50, "low": 5, "high": 95, "share": 0.99}
    assert digest["summary"]["cfpwv"] == {"why": "movement"}
    assert (digest["monitored_s"], digest["moving"], digest["step_s"]) == (200, 0.01, 10)
    assert [row[:2] for row in digest["rows"][:2]] == [[START, 2.5], [START + 10, 7]]


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("from=yesterday", "Unix time"),
        ("to=nan", "Unix time"),
        ("to=1800000000000", "in seconds"),
        ("from=2&to=1", "later than"),
        ("", "name one of ann, bo"),
    ],
)
async def test_a_bad_question_is_refused_with_its_cause(tmp_path, query, words):
    async with served(tmp_path) as (runner, client, clock):
        for name in ("ann", "bo"):
            worn(runner, clock, name, [GOOD])
        answer = await client.get(f"/api/history?{query}")
        assert answer.status == 400
        assert words in (await answer.json())["error"]


async def test_without_a_history_the_route_says_so(tmp_path):
    async with served(tmp_path, kept=False) as (_, client, _):
        answer = await client.get("/api/history")
        assert answer.status == 404
        assert "--no-history" in await answer.text()
    assert not list(tmp_path.iterdir())


async def test_a_mark_and_a_recording_from_the_page(tmp_path):
    async with served(tmp_path) as (runner, client, clock):
        actor, files = worn(runner, clock, "ann", [GOOD]), []
        for seconds in (3, 4):
            for _ in range(2):  # Pressing twice does no harm.
                assert (await client.post("/api/recording", json={"on": True})).status == 200
            actor.play(seconds)
            assert (await client.post("/api/mark", json={"label": " tilt\n"})).status == 200
            stopped = await (await client.post("/api/recording", json={"on": False})).json()
            assert not stopped["on"]
            files.append(stopped["file"])
            actor.play(1)
        assert (await client.post("/api/mark", json={"label": "x" * 201})).status == 400
    paths = sorted((tmp_path / "recordings").iterdir())
    assert list(map(str, paths)) == files
    assert [Recording(path).duration_s for path in paths] == [3, 4]
    assert list(Recording(paths[0]).items())[-1] == Mark("tilt")
