"""Which program wrote a text file, and what lab programs mean beyond their titles."""

import json
import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from devices.errors import FormatError
from devices.files import labchart_text, labelled, long_rows, names, wearables
from devices.files.cells import clock, number
from devices.files.columns import head_rows, plain_file
from devices.files.scratch import Scratch
from devices.files.table import Table, head_of, open_table
from devices.files.text import blocks_of
from devices.files.time_columns import MARK_TIME, TimeColumn, start_of, time_columns, timed_rows
from devices.files.track import DataFile, Start, checked_rate, ignore
from devices.printable import FORMULA_SIGNS
from devices.source import CuffReading

READING_EVERY_S = 10.0
_FEWEST_BEATS = 3


def open_text(path: Path, encoding: str, fs: float | None, scratch: Scratch) -> DataFile:
    if long_rows.recognises(path, encoding):
        return _rewritten(path, long_rows.as_table(path, encoding), "long rows", fs, scratch)
    lines = head_of(path, encoding)
    if labchart_text.recognises(lines):
        return labchart_text.open_labchart_text(path, encoding, lines)
    every = (line for block in blocks_of(path, encoding) for line in block.lines)
    if labelled.recognises(lines):
        return _rewritten(path, labelled.as_table(every), "labelled lines", fs, scratch)
    if labelled.is_stamped(lines):
        return _rewritten(path, labelled.without_stamps(every), "serial monitor", fs, scratch)
    if file := wearables.apple_watch(path, encoding, lines):
        return file
    table = open_table(path, encoding, lines)
    for dialect in (
        _opensignals,
        wearables.empatica,
        _beatscope,
        _nova,
        wearables.polar,
        wearables.shimmer,
        wearables.bangle,
        wearables.camera,
        _biosppy,
        _with_marks,
    ):
        if file := dialect(table, fs):
            return file
    return plain_file(table, fs)


def _rewritten(
    path: Path, rows: Iterable[Iterable[str]], kind: str, fs: float | None, scratch: Scratch
) -> DataFile:
    copy = scratch.rewritten(path, rows)
    return plain_file(open_table(copy, "utf-8-sig", head_of(copy, "utf-8-sig")), fs, kind)


def _says(table: Table, words: str) -> bool:
    return any(words in line.casefold() for line in table.preamble)


def _without_cuff_light(file: DataFile) -> DataFile:
    """A finger cuff holds its own plethysmogram steady, so that one is no pulse wave."""
    for track in file.tracks:
        if names.plain(track.title).startswith("pleth"):
            track.means = ""
    return file


def _nova(table: Table, fs: float | None) -> DataFile | None:
    if not _says(table, "novascope"):
        return None
    file = _without_cuff_light(plain_file(table, fs, "Finapres NOVA"))
    # One measurement's files count from the same zero, which their names give.
    found = re.match(r"(\d{4}-\d\d-\d\d)_(\d\d)\.(\d\d)\.(\d\d)", table.path.name)
    file.device = f"{table.path.parent} {found and found[0]}"
    if found and file.start and (zero := clock("{} {}:{}:{}".format(*found.groups()))) > 0:
        file.start = Start(zero + file.start.seconds, "local")
    return file


def _beatscope(table: Table, fs: float | None) -> DataFile | None:
    titles = [names.plain(title) for title in table.titles]
    pressures = [f"{kind} pressure" for kind in ("systolic", "diastolic", "mean")]
    if not (_says(table, "beatscope") or set(pressures) <= set(titles)):
        return None
    file = _without_cuff_light(plain_file(table, fs, "BeatScope"))
    if any(track.fs and track.fs > 10 for track in file.tracks):
        return file
    times = [time for time in time_columns(table, head_rows(table))[0] if time.scale]
    file.tracks, file.holds = [], "a table of results"
    if times and set(pressures[:2]) <= set(titles):
        columns = [titles.index(title) for title in pressures if title in titles]
        file.start, file.readings = (
            start_of(times[:1]),
            partial(_readings, table, times[0], columns),
        )
        file.holds = "one row for each beat, which serves as a reference beside a waveform file,"
    return file


def _readings(
    table: Table, time: TimeColumn, columns: list[int]
) -> Iterator[tuple[float, CuffReading]]:
    """The medians of the clean beats of each 10 s, at the time of the last of them."""
    beats: list[list[float]] = []
    before: list[float] = []
    for block in timed_rows(table, time, columns, ignore):
        for t, *pressures in block.tolist():
            if beats and not 0 <= t - beats[0][0] < READING_EVERY_S:
                yield from _median_of(beats)
                beats = []
            # Physiocal repeats the last beat's values, and start-up gives zeros.
            if pressures != before and 20 <= pressures[1] <= pressures[0] - 10 <= 290 and t == t:
                beats.append([t, *pressures[:2]])
            before = pressures
    yield from _median_of(beats)


def _median_of(beats: list[list[float]]) -> Iterator[tuple[float, CuffReading]]:
    if len(beats) >= _FEWEST_BEATS:
        _, sbp, dbp = np.median(beats, axis=0).tolist()
        yield beats[-1][0], CuffReading(sbp, dbp)


def _opensignals(table: Table, fs: float | None) -> DataFile | None:
    if not _says(table, "opensignals text file"):
        return None
    try:
        line = next(line for line in table.preamble if "{" in line)
        header, _ = json.JSONDecoder().raw_decode(line[line.index("{") :])
        devices = sorted(header.values(), key=lambda device: device.get("position", 0))
        titles = [str(title) for device in devices for title in device["column"]]
        sensors: list[str] = []
        for device in devices:  # The analogue channels come last, whatever their labels.
            padded = [""] * len(device["column"]) + list(map(str, device["sensor"]))
            sensors += padded[len(padded) - len(device["column"]) :]
        header_fs = checked_rate(float(devices[0]["sampling rate"]))
        day, time = devices[0].get("date", ""), devices[0].get("time", "")
    except (StopIteration, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise FormatError("the JSON line of its OpenSignals header is damaged") from None
    if len(titles) != table.layout.width:
        raise FormatError(
            f"its OpenSignals header lists {len(titles)} columns, but its rows have "
            f"{table.layout.width}"
        )
    table.titles, table.units = titles, [""] * len(titles)
    file = plain_file(table, None, "OpenSignals", header_fs)
    file.tracks = [t for t in file.tracks if not re.fullmatch(r"nSeq|DI|[IO]\d", t.title)]
    for track in file.tracks:
        sensor = sensors[track.number - 1]
        track.means = sensor if names.role_of(sensor) else None
    if (start := clock(f"{day} {time}")) > 0:
        file.start = Start(start, "local")
    return file


def _biosppy(table: Table, fs: float | None) -> DataFile | None:
    labels = next((x.partition(":=")[2] for x in table.preamble if "Labels:=" in x), None)
    if labels is None:
        return None
    table.set_titles([labels.strip()] if table.layout.width == 1 else labels.split())
    return plain_file(table, fs, "BioSPPy")


def _with_marks(table: Table, fs: float | None) -> DataFile | None:
    """pulsewire's own export lists its marks in two columns beside the samples."""
    if not {MARK_TIME, "mark"} <= set(table.titles):
        return None
    file = plain_file(table, fs)
    file.tracks = [track for track in file.tracks if track.title not in (MARK_TIME, "mark")]
    file.marks = partial(_listed_marks, table, file.start.seconds if file.start else 0.0)
    return file


def _listed_marks(table: Table, zero_s: float) -> Iterator[tuple[float, str]]:
    """They run down from the first row, to the first that has none."""
    columns = table.titles.index(MARK_TIME), table.titles.index("mark")
    lines = (line for block in blocks_of(table.path, table.encoding) for line in block.lines)
    for line in filter(str.strip, islice(lines, table.first_line - 1, None)):
        cells = table.layout.split(line) + [""] * table.layout.width
        t, label = number(cells[columns[0]], table.layout.decimal), cells[columns[1]]
        if t is None or t != t:
            return
        # The export puts an apostrophe before what a spreadsheet would take for a formula.
        yield t - zero_s, label.removeprefix("'") if label[1:].startswith(FORMULA_SIGNS) else label
