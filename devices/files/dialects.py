"""The programs that write text tables, and what each means beyond its titles."""

import json
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from devices.errors import FormatError
from devices.files import labchart_text, names
from devices.files.cells import clock, clock_basis
from devices.files.columns import (
    TimeColumn,
    head_rows,
    start_of,
    time_columns,
    timed_rows,
    tracks_of,
)
from devices.files.table import Table, head_of, open_table
from devices.files.track import DataFile, Start, checked_rate, ignore
from devices.source import CuffReading

READING_EVERY_S = 10.0
_FEWEST_BEATS = 3


def open_text(path: Path, encoding: str, fs: float | None) -> DataFile:
    lines = head_of(path, encoding)
    if labchart_text.recognises(lines):
        return labchart_text.open_labchart_text(path, encoding, lines)
    table = open_table(path, encoding, lines)
    for dialect in (_opensignals, _empatica, _beatscope, _nova, _polar, _shimmer):
        if file := dialect(table, fs):
            return file
    return _plain(table, fs)


def _plain(
    table: Table, fs: float | None, kind: str = "table", header_fs: float | None = None
) -> DataFile:
    return DataFile(table.path, kind, *tracks_of(table, fs, header_fs))


def _says(table: Table, words: str) -> bool:
    return any(words in line.casefold() for line in table.preamble)


def _shimmer(table: Table, fs: float | None) -> DataFile | None:
    if not any(re.search(r"timestamp.*_(?:un)?cal$", title, re.I) for title in table.titles):
        return None
    file = _plain(table, fs, "Shimmer")
    for track in file.tracks:  # The title starts with the device's name, which may be "ECG".
        if found := re.search(r".*_((?:ECG|PPG|EMG|GSR|Accel|Gyro|Mag)_.*)", track.title, re.I):
            track.means = track.title if "_ecg_emg_" in track.title.casefold() else found[1]
        else:
            track.means = track.title.partition("_")[2]
    return file


def _polar(table: Table, fs: float | None) -> DataFile | None:
    if not {"phone timestamp", "sensor timestamp"} & set(map(names.plain, table.titles)):
        return None
    file = _plain(table, fs, "Polar Sensor Logger")
    for track in file.tracks:
        if names.plain(track.title) in ("channel 0", "ppg0"):
            track.means = "PPG"
        elif names.plain(track.title) in ("ppg1", "ppg2"):
            track.means = ""
        elif names.plain(track.title) == "x":
            file.holds = "motion (X, Y and Z)"
    return file


def _without_cuff_light(file: DataFile) -> DataFile:
    """A finger cuff holds its own plethysmogram steady, so that one is no pulse wave."""
    for track in file.tracks:
        if names.plain(track.title).startswith("pleth"):
            track.means = ""
    return file


def _nova(table: Table, fs: float | None) -> DataFile | None:
    if not _says(table, "novascope"):
        return None
    file = _without_cuff_light(_plain(table, fs, "Finapres NOVA"))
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
    file = _without_cuff_light(_plain(table, fs, "BeatScope"))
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


def _empatica(table: Table, fs: float | None) -> DataFile | None:
    """An E4 file has the Unix time of its start, then its rate, then the samples."""
    above = [line for line in table.preamble if line.strip()]
    if above and re.fullmatch(r"[\d.:\- ]{10,}[,;\t] *IBI\s*", above[-1]):
        return DataFile(table.path, "Empatica E4", [], holds="beat intervals")
    if any(table.titles[1:]) or table.layout.width not in (1, 3):
        return None
    head = head_rows(table)[:3, 0].tolist()
    skip = 2
    if above and clock_basis(above[-1]):  # Later exports write the start as a date, in UTC.
        head, skip = [clock(above[-1]), *head], 1
    elif table.first_row and clock_basis(table.first_row[0]) and not table.layout.clocks:
        head[:1] = [clock(table.first_row[0])]
    if len(head) < 3 or not 1e9 < head[0] < 4.2e9 or head[1] not in (1, 4, 32, 64):
        return None
    if head[1] != 64:
        held = {1: "heart rates", 4: "skin conductance or temperature", 32: "motion"}[int(head[1])]
        return DataFile(table.path, "Empatica E4", [], holds=held)
    lines = head_of(table.path, table.encoding)
    rows = [n for n, line in enumerate(lines, 1) if n >= table.first_line and line.strip()]
    table.first_line, table.titles[0] = rows[skip - 1] + 1, "BVP"
    file = _plain(table, None, "Empatica E4", head[1])
    file.start, file.site = Start(head[0], "utc"), "wrist"
    return file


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
    file = _plain(table, None, "OpenSignals", header_fs)
    file.tracks = [t for t in file.tracks if not re.fullmatch(r"nSeq|DI|[IO]\d", t.title)]
    for track in file.tracks:
        sensor = sensors[track.number - 1]
        track.means = sensor if names.role_of(sensor) else None
    if (start := clock(f"{day} {time}")) > 0:
        file.start = Start(start, "local")
    return file
