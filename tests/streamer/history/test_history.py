"""The lasting history, on a clock of our own."""

import shutil
import sqlite3
import stat
import threading
from contextlib import asynccontextmanager, closing
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from devices.source import CuffReading, Profile
from streamer.events import Estimate, Interval, Status
from streamer.history import columns, output
from streamer.history.file import DAY_S, PERIOD_S, Block, HistoryFile, Note, period_of, readable
from streamer.history.output import History
from tests.support.bedside import GOOD, until

VERSION_1 = Path(__file__).parents[1] / "history-v1.sqlite"
START = 1_800_000_000.0


class Bench:
    """A run and a session in one. Each estimate moves the clock on."""

    def __init__(self, path, now=START, days=None):
        self.subject, self.profile, self.t, self.now = "ann", Profile(), 0.0, now
        self.warnings = []
        self.history = History(path, days=days, clock=lambda: self.now)

    def warn(self, text):
        self.warnings.append(text)

    async def estimate(self, count=1, every_s=2.0, script=lambda: GOOD):
        for _ in range(count):
            self.t, self.now = self.t + every_s, self.now + every_s
            self.history.write(self, None, [replace(script(), t=self.t)])
            if saving := self.history._saving:
                saving.result()

    async def read(self, start=0, stop=1e11, subject="ann"):
        found = self.history.estimates(subject, start, stop)
        return [row async for block in found for row in columns.estimates_in(block)]

    async def times(self):
        return [row["time"] - START for row in await self.read()]


@asynccontextmanager
async def bench(path, **options):
    run = Bench(path, **options)
    await run.history.open(run)
    try:
        yield run
    finally:
        await run.history.close()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state" / "history.sqlite"


async def test_estimates_readings_and_marks_outlast_a_restart(path):
    async with bench(path) as run:
        await run.estimate(400)
        run.history.write(run, CuffReading(121, 78), [])
        run.history.write(run, CuffReading(20, 10), [Status(run.t, "refused")])
        run.history.write(run, None, [Status(run.t - 5, "mark", None, "tilt\x1b")])
    async with bench(path) as run:
        assert await run.times() == list(range(2, 802, 2))
        (row,) = await run.read(START + 10, START + 12)
        assert await run.history.notes("ann", 0, 1e11) == [
            Note("ann", START + 795, "tilt"),
            Note("ann", START + 800, None, 121, 78),
        ]
        assert await run.history.subjects() == {"ann": (START, START + 1200)}
        assert await run.read(subject="ann' OR 1 --") == []
    left_out = ("v", "type", "t", "pwv_methods")
    whole = {name: value for name, value in GOOD.to_dict().items() if name not in left_out}
    assert row == whole | {"time": START + 10, "simulated": False}
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


async def test_a_day_of_values_that_never_hold_still_is_under_five_megabytes(path):
    rng = np.random.default_rng(0)

    def restless():
        def interval(mean, sd):
            return Interval(*(mean + sd * rng.normal([0, -4, 4])), GOOD.sbp.basis)

        return replace(
            GOOD,
            **{field: 100 + 20 * rng.normal() for field in columns.NUMBERS},
            **{field: interval(100, 5) for field in ("sbp", "dbp", "map")},
            **{field: interval(8, 0.5) for field in ("cfpwv", "aopwv", "bapwv", "transit_pwv")},
            quality={name: {"score": rng.random(), "reason": None} for name in ("ecg", "ppg")},
            reference=GOOD.reference | {"age_s": run.t},
        )

    async with bench(path) as run:
        await run.estimate(5400, script=restless)
    assert 8 * path.stat().st_size < 5e6


async def test_old_days_expire_and_the_chosen_retention_is_remembered(path):
    async with bench(path, days=3) as run:
        run.history.write(run, CuffReading(121, 78), [])
        await run.estimate(48, 3600)
    async with bench(path, now=run.now) as run:
        await run.estimate(72, 3600)
        assert await run.times() == list(range(48 * 3600, 121 * 3600, 3600))
        assert await run.history.notes("ann", 0, 1e11) == []
        assert run.history.days == 3


async def test_a_clock_that_steps_either_way_loses_nothing(path):
    async with bench(path) as run:
        await run.estimate(30, 3600)
        for step_s in (3650 * DAY_S, -3650 * DAY_S, -7201):
            run.now += step_s
            await run.estimate(5, 3600)
        times = await run.times()
    assert len(times) == 45
    assert times == sorted(times)


@pytest.mark.parametrize(("epoch", "filed"), [(START - 500, -498), (0.0, 2), (START + 500, 2)])
async def test_a_sources_own_date_is_used_unless_it_is_absurd(path, epoch, filed):
    async with bench(path) as run:
        run.profile = Profile(epoch=epoch)
        await run.estimate()
        assert await run.times() == [filed]


@pytest.mark.parametrize("freed", [True, False])
async def test_a_full_disk_is_reported_once_and_what_waited_is_saved(path, monkeypatch, freed):
    def full(*_):
        raise sqlite3.OperationalError("database or disk is full")

    async with bench(path) as run:
        await run.estimate(10)
        monkeypatch.setattr(HistoryFile, "add", full)
        await run.estimate(50)
        assert len(await run.times()) == 60
        if freed:
            monkeypatch.undo()
    assert "disk is full; monitoring goes on" in run.warnings[0]
    assert (len(run.warnings), run.history.dropped) == ((2, 0) if freed else (1, 50))
    async with bench(path) as run:
        assert len(await run.times()) == (60 if freed else 10)


async def test_a_disk_that_hangs_stalls_nothing_and_drops_are_counted(path, monkeypatch):
    monkeypatch.setattr(output, "MOST_WAITING", 100)
    answers = threading.Event()
    async with bench(path) as run:
        run.history._saving = run.history._thread.submit(answers.wait)
        for _ in range(150):
            run.now += 2
            run.history.write(run, None, [GOOD])
        answers.set()
    assert run.history.dropped == 50


async def test_a_damaged_file_is_set_aside_and_a_new_one_begun(path):
    path.parent.mkdir()
    path.write_bytes(b"not a database" * 100)
    async with bench(path) as run:
        await run.estimate(20)
    (kept,) = path.parent.glob("*.damaged-*")
    assert kept.read_bytes() == b"not a database" * 100
    assert str(kept) in run.warnings[0]
    async with bench(path) as run:
        assert len(await run.times()) == 20


async def test_a_newer_file_is_left_alone(path):
    async with bench(path):
        pass
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 2")
    before = path.read_bytes()
    async with bench(path) as run:
        await run.estimate(20)
        assert "version 2 history; upgrade" in (await until(lambda: run.warnings))[0]
    assert path.read_bytes() == before


async def test_two_processes_can_share_the_file(path):
    async with bench(path) as one, bench(path) as other:
        other.subject = "bo"
        for _ in range(40):
            await one.estimate(10)
            await other.estimate(10)
        assert len(await other.read()) == len(await one.read(subject="bo")) == 400


async def test_the_stored_version_1_opens_whole(tmp_path):
    async with bench(Path(shutil.copy(VERSION_1, tmp_path))) as run:
        rows = await run.read(subject="demo")
        notes = await run.history.notes("demo", 0, 1e11)
    assert len(rows) == 350
    assert rows[-1]["hr_bpm"] == pytest.approx(68, abs=2)
    assert rows[-1]["sbp"]["low"] < rows[-1]["sbp"]["value"]
    assert [(note.label, note.sbp) for note in notes] == [(None, 120), ("tilt", None)]


@given(st.binary(max_size=40), st.integers(0, 200))
def test_a_damaged_block_is_a_value_error(junk, at):
    block = columns.pack(columns.columns_of([columns.row_of(Estimate(t=0), START, False)]))
    try:
        assert columns.unpack(block[:at] + junk + block[at + 3 :])["time"] == [START]
    except ValueError as error:
        assert str(error)


def test_numpy_numbers_and_nan_are_stored_as_plain_json():
    odd = SimpleNamespace(hr_bpm=np.float64("nan"), bp_error={"count": np.int64(2)})
    row = columns.row_of(replace(GOOD, **vars(odd)), START, False)
    (read,) = columns.estimates_in(columns.unpack(columns.pack(columns.columns_of([row]))))
    assert (read["hr_bpm"], read["bp_error"]) == (None, {"count": 2})


def test_many_wearers_are_merged_a_few_at_a_time_and_can_be_read_meanwhile(tmp_path):
    def block(time):
        return columns.pack(columns.columns_of([columns.row_of(GOOD, time, False)]))

    subjects, period = [f"s{number}" for number in range(300)], period_of(START)
    with closing(HistoryFile(tmp_path / "history.sqlite", None)) as file:
        for time in (period, period + 2):
            file.add([Block(subject, period, block(time)) for subject in subjects], [])
        saves = 1
        while not file.tidy(period + PERIOD_S):
            saves += 1
            for subject in subjects[::37]:
                assert readable(file.blocks(subject, period))["time"] == [period, period + 2]
        assert 20 <= saves < PERIOD_S / output.SAVE_EVERY_S
        assert {len(file.blocks(subject, period)) for subject in subjects} == {1}
