import asyncio
import csv
import re
import shutil
import sqlite3
import zlib
from contextlib import closing
from dataclasses import replace

import edfio
import numpy as np
import pandas as pd
import pytest

from devices.files.stream import with_readings
from devices.simulator import Simulator
from devices.source import Chunk, CuffReading, Mark, Profile
from streamer import analyse, recorded_events
from streamer.live.runner import Runner
from streamer.recording.recorder import Recorder
from streamer.study.export import samples_of
from streamer.study.offline import OfflineRun
from streamer.study.opened import open_paths
from streamer.study.report import report_of
from streamer.study.selection import Selection
from streamer.study.training.gather import windows_of
from tests.support.command import pulsewire
from tests.support.monitoring import of_type
from tests.support.needs import ROOT

STORED = ROOT / "tests" / "streamer"
MODEL = STORED / "models" / "model-v1.json"  # It gives a baPWV of 9 at 30 years.
LABEL = "=tilt, <b>70°"


def wearer_items():
    rates = {"ecg_fs": 130.0, "ppg_fs": 64.0, "distal_fs": 64.0, "acc_fs": 25.0}
    wearer = Simulator(**rates, dropouts=[(8, 9)], bp_swing_mmhg=8)
    items = wearer.items(56, 0.2, cuffs_at_s=[18, 50])
    kept = [item for item in items if not (isinstance(item, Chunk) and 22 <= item.t0 + 0.01 < 25)]
    return [Profile(age=30, site="finger", epoch=1.7e9), Mark("rest", 0), Mark(LABEL, 30), *kept]


def recorded(path, items, models=()):
    runner = Runner([Recorder(path)], models=models)

    async def job():
        for item in items:
            runner.feed("ann", item)

    asyncio.run(runner.run(job()))
    return path


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    return recorded(tmp_path_factory.mktemp("made") / "<b>run.pulsewire", wearer_items(), [MODEL])


def test_the_report_is_one_page_with_its_basics_and_every_section(tmp_path, recording):
    (out := tmp_path / "r.html").write_text("old")
    done = pulsewire("report", recording, "--out", out, "--overwrite", env={"TZ": "UTC"})
    assert done.returncode == 0, done.stderr
    html = out.read_text()
    assert html.count("<svg") == 3
    for text in (
        *("simulated wearer", "2023-11-14 22:13:20 UTC", "56 s", "30 years", "ECG at 130 Hz"),
        *("SDNN", "Repeating the cuff before", "pulses, ending at", "&lt;b&gt;run"),
    ):
        assert text in html
    assert not any(text in html for text in ("<b>", "<script", "src=", 'href="http', "`"))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["report", "--out", "r.pdf"], "name it r.html"),
        (["report", "--out", "mine.csv"], "--overwrite"),
        (["export", "--out", "mine.csv"], "--overwrite"),
        (["export", "--out", "a.csv", "--what", "beats", "--start", "900"], "no samples in"),
        (["export", "--out", "a.csv", "--mark", "60"], "tilt@60"),
    ],
)
def test_a_mistake_is_named_and_leaves_the_folder_as_it_was(tmp_path, recording, arguments, cause):
    (tmp_path / "mine.csv").write_text("precious")
    done = pulsewire(*arguments, recording, cwd=tmp_path)
    assert done.returncode == 2 and cause in done.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def test_an_input_is_not_overwritten(tmp_path):
    pd.DataFrame(Simulator().signals(10)).to_csv(path := tmp_path / "a.csv", index=False)
    done = pulsewire("export", path, "--fs", 256, "--out", path, "--overwrite")
    assert done.returncode == 2 and "is an input" in done.stderr


@pytest.mark.parametrize("name", ["s.csv", "s.edf"])
def test_every_channel_and_mark_is_exported_and_replays(tmp_path, recording, name):
    done = pulsewire("export", recording, "--out", out := tmp_path / name)
    assert done.returncode == 0, done.stderr
    chunks = [item for item in wearer_items() if isinstance(item, Chunk)]
    ecg, acc = (
        np.concatenate([c.samples for c in chunks if c.channel == k]) for k in ("ecg", "acc")
    )
    if name == "s.csv":
        with out.open(encoding="utf-8") as file:
            rows = list(csv.DictReader(file))
        np.testing.assert_array_equal([float(row["ecg"] or "nan") for row in rows], ecg)
        assert [float(rows[9][f"acc_{axis}"]) for axis in "xyz"] == list(acc[9])
        assert rows[1]["mark"] == f"'{LABEL}"
    else:
        edf = edfio.read_edf(out)
        assert edf.get_signal("ECG").data[:1000] == pytest.approx(ecg[:1000], abs=1e-4)
        assert edf.get_signal("ACC_Z").data[:100] == pytest.approx(acc[:100, 2], abs=1e-4)
        assert [a.onset for a in edf.annotations if a.text == "ecg missing"] == [8, 22]
        cuffs = [a.onset for a in edf.annotations if a.text.startswith("cuff")]
        assert cuffs == pytest.approx([18, 50], abs=0.02)
    then, now = analyse(recording), analyse(out)
    assert list(now.summary.condition) == ["rest", LABEL]
    for column in ("end_s", "pat_ms", "transit_ms"):
        assert now.summary[column][1] == pytest.approx(then.summary[column][1], abs=1)
    assert now.estimates.motion.iloc[-2] == "still"


@pytest.mark.parametrize("name", ["s.csv", "s.edf"])
def test_two_clocks_stay_two_in_an_export(tmp_path, name):
    def on_its_clock(chunk):
        """The pulse moves to a second sensor's clock at 30 s."""
        return replace(chunk, clock="watch") if chunk.channel == "ppg" and chunk.t0 >= 30 else chunk

    items = (on_its_clock(i) if isinstance(i, Chunk) else i for i in Simulator().items(60, 1))
    path = recorded(tmp_path / "run.pulsewire", items)
    done = pulsewire("export", path, "--out", out := tmp_path / name)
    assert done.returncode == 0, done.stderr
    for result in (analyse(path), analyse(out)):
        kinds = result.estimates.set_index("t").pat_kind
        assert set(kinds.loc[:28].dropna()) == {"absolute"}
        assert set(kinds.loc[32:].dropna()) == {"relative"}
        assert list(result.summary.condition) == ["whole"]


def test_a_part_is_exported_with_the_condition_that_it_starts_in(tmp_path, recording):
    flags = ["--start", 10, "--end", 20, "--exclude", "12-13"]
    assert pulsewire("export", recording, "-o", tmp_path / "a.csv", *flags).returncode == 0
    table = pd.read_csv(tmp_path / "a.csv")
    assert (len(table), table["time 1 (s)"][0], table.ecg.isna().sum()) == (1300, 10, 130)
    assert list(table.mark.dropna()) == ["rest"]


def test_a_part_that_starts_at_a_mark_is_of_that_condition(tmp_path, recording):
    done = pulsewire("export", recording, "-o", out := tmp_path / "a.csv", "--start", 30)
    assert done.returncode == 0, done.stderr
    assert list(analyse(out).summary.condition) == [LABEL]


def test_readings_that_the_run_refused_are_not_references(tmp_path):
    first, second = CuffReading(120, 80, id=1), CuffReading(130, 84, id=2)
    readings = [(18, first), (30, first), (35, CuffReading(78, 121)), (40, second)]
    items = list(with_readings(Simulator().items(45, 1), readings))
    path = recorded(tmp_path / "run.pulsewire", items)

    html = report_of(OfflineRun(opened := open_paths([path], Selection()), Profile()))
    row = r"Systolic</td><td>Repeating the cuff before</td><td>[^<]*</td>(.*?)</tr>"
    count, mean_error, *_ = re.findall(r">([^<>]+)</td>", re.search(row, html)[1])
    assert (count, mean_error) == ("1", "-10.0")
    exported = [item for item in samples_of(opened, Profile()) if isinstance(item, CuffReading)]
    assert exported == [first, second]
    assert [pressures.sbp for _, pressures in windows_of(items).cuffs] == [120, 130]


@pytest.mark.parametrize("kind", ["r_peak", "beat", "estimate"])
def test_events_export_to_csv_as_the_run_showed_them(tmp_path, recording, kind):
    done = pulsewire("export", recording, "--what", f"{kind}s", "--out", tmp_path / "e.csv")
    assert done.returncode == 0, done.stderr
    table = pd.read_csv(tmp_path / "e.csv")
    shown = of_type(kind, recorded_events(recording))
    assert list(table.t) == pytest.approx([event["t"] for event in shown], abs=1e-9)
    if kind == "estimate":
        assert list(table.bapwv.dropna()) == [e["bapwv"]["value"] for e in shown if e["bapwv"]]
        assert set(table.bapwv.dropna()) == {9}


def test_a_version_1_recording_without_its_model_shows_what_was_recorded_or_says_why(tmp_path):
    path = shutil.copy(STORED / "recording-v1.pulsewire", tmp_path)
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("UPDATE about SET value = 'mine.json' WHERE key = 'models'")
        for key, lines in db.execute("SELECT id, lines FROM events").fetchall():
            own = re.sub(rb'("cfpwv":\{"value":)[\d.]+', rb"\g<1>3.25", zlib.decompress(lines))
            db.execute("UPDATE events SET lines = ? WHERE id = ?", (zlib.compress(own), key))
    assert analyse(path).summary.cfpwv[0] == 3.25
    for flags, says in (([], "numbers that the run recorded"), (["--age", 70], "shipped models")):
        done = pulsewire("report", path, "-o", "r.html", "--overwrite", *flags, cwd=tmp_path)
        html = (tmp_path / "r.html").read_text()
        assert all(says in text and "mine.json" in text for text in (done.stderr, html))
        assert ("cfPWV was 3.2 m/s" in html) == bool(flags)
