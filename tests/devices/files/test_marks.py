"""Comments, annotations and markers."""

import numpy as np
import pytest
from edfio import Edf, EdfAnnotation, EdfSignal
from scipy.io import savemat

from devices.source import CuffReading, Mark
from tests.support import exports
from tests.support.exports import ecg_at, ppg_at, read, rows, times, write
from tests.support.needs import shared

T = times(12, 200)


@pytest.mark.parametrize("lead", [None, []], ids=["time", "no time"])
@pytest.mark.parametrize("delimiter", ["\t", ";"])
def test_labchart_comments_in_text(tmp_path, lead, delimiter):
    later = exports.labchart_block(T, days=45000.5 + 60 / 86400, lead=lead)
    text = exports.labchart_block(T, lead=lead) + later.replace("#* deep", "#2 cuff #2 #* deep")
    got = read(write(tmp_path / "a.txt", text.replace("\t", delimiter)))
    breath = "deep breath = 2"
    assert got.marks == [(0.035, breath), (60.035, "cuff #2"), (60.035, breath)]
    assert [(round(t, 6), label) for t, label in got.source.marks] == got.marks
    first = next(index for index, item in enumerate(got.items) if isinstance(item, Mark))
    assert len(exports.Read(None, got.items[:first]).samples("ecg")) == 7


def test_labchart_comments_in_matlab_files(tmp_path):
    extra = {
        "com": np.array([[-1.0, 1, 400, 1, 2], [1, 2, 100, 1, 1], [1, 9, 0, 1, 1]]),
        "comtext": np.array(["tilt", "rest"]),
        "tickrate": np.array([400.0, 200]),
    }
    blocks = [[(200, ecg_at(T))]] * 2
    path = exports.labchart_mat(tmp_path / "a.mat", ["ECG"], ["V"], blocks, extra=extra)
    assert read(path).marks == [(1, "rest"), (13.5, "tilt")]
    simple = {"data": [ecg_at(T)], "ticktimes": T, "titles": "ECG", "comtick": 401, "comtext": "up"}
    savemat(path, {f"{name}_block1": value for name, value in simple.items()})
    assert read(path).marks == [(2, "up")]


def edf(folder, *notes):
    signal = EdfSignal(ecg_at(T), 200, label="ECG")
    Edf([signal], annotations=[EdfAnnotation(*note) for note in notes]).write(folder / "a.edf")
    return folder / "a.edf"


def test_edf_annotations_and_their_ends(tmp_path):
    notes = (0, 4, "rest"), (4, 2.5, "Valsalva ü\x1b"), (9, None, "up"), (500, None, "too late")
    assert read(edf(tmp_path, *notes)).marks == [
        (0, "rest"),
        (4, "Valsalva ü"),
        (6.5, "end of Valsalva ü"),
        (9, "up"),
    ]


def test_what_our_own_edf_export_notes_is_no_mark(tmp_path):
    got = read(edf(tmp_path, (2, 1, "ecg missing"), (5, None, "cuff 121/78.5")))
    assert (got.marks, got.readings) == ([], [CuffReading(121, 78.5)])
    got.holds("ecg", T, np.where((T >= 2) & (T < 3), np.nan, ecg_at(T)), within=1e-4)


@pytest.mark.parametrize("formula", ["=1+1", "\uff1d1+1"])
def test_the_marks_of_our_own_csv_export(tmp_path, formula):
    blank = [""] * (len(T) - 2)
    columns = T + 5, ecg_at(T), [7, 9.5, *blank], ['"rest, seated"', f"'{formula}", *blank]
    got = read(write(tmp_path / "a.csv", "time 1 (s),ecg,mark time (s),mark\n" + rows(*columns)))
    assert got.marks == [(2, "rest, seated"), (4.5, formula)]
    got.holds("ecg", T, ecg_at(T))


@pytest.mark.parametrize("own_times", [True, False], ids=["own times", "empty cells"])
def test_marks_go_on_after_the_first_channel_has_ended(tmp_path, own_times):
    def column(values):
        return [*values, *[""] * (len(T) - len(values))]

    half = T[: len(T) // 2].tolist()
    ecg = ecg_at(T).tolist()[: len(half)]
    titles, columns = "time 1 (s),ecg,time 2 (s)", [column(half), column(ecg), T]
    if not own_times:
        ecg[1::2] = [""] * (len(ecg) // 2)
        titles, columns = "time (s),ecg", [T, column(ecg)]
    text = rows(*columns, ppg_at(T), column([9]), column(["tilt"]))
    got = read(write(tmp_path / "a.csv", f"{titles},ppg,mark time (s),mark\n{text}"))
    assert got.source.duration_s == pytest.approx(12)
    assert got.marks == [(9, "tilt")]


@pytest.mark.parametrize("kind", ["csv", "edf"])
def test_the_clocks_that_our_own_export_notes(tmp_path, kind):
    notes = {0: "ppg on clock 2", 2: "tilt", 4: "ppg on clock 3", 8.5: "ppg on clock 1"}
    path = tmp_path / f"a.{kind}"
    if kind == "csv":
        blank = [""] * (len(T) - len(notes))
        text = rows(T, ecg_at(T), ppg_at(T), [*notes, *blank], [*notes.values(), *blank])
        write(path, "time 1 (s),ecg,ppg,mark time (s),mark\n" + text)
    else:
        signals = [EdfSignal(ecg_at(T), 200, label="ECG"), EdfSignal(ppg_at(T), 200, label="PPG")]
        Edf(signals, annotations=[EdfAnnotation(t, None, x) for t, x in notes.items()]).write(path)
    got = read(path)
    assert got.marks == [(2, "tilt")]
    assert {chunk.clock for chunk in got.chunks("ecg")} == {"file1"}
    clocks = [chunk.clock for chunk in got.chunks("ppg")]
    assert clocks == ["file1 2"] * 4 + ["file1 3"] * 4 + ["file1"] * 4


def test_too_many_marks_are_cut_short_with_a_warning(tmp_path, monkeypatch):
    monkeypatch.setattr("devices.files.input.MAX_MARKS", 2)
    got = read(edf(tmp_path, *[(t, None, "beat") for t in range(5)]))
    assert got.marks == [(0, "beat"), (1, "beat")]
    assert got.warnings == ["a.edf: only its first 2 marks are used"]


def test_real_labchart_comments():
    got = read(shared("files/labchart_mat/ecg_motion.mat"))
    assert got.marks == [(8.249, "hand motion"), (20.849, "arm motion"), (35.949, "jumping")]
