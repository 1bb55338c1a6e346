"""A table's columns as tracks: which of them tell the time, in what unit, and at what rate."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from math import isfinite

import numpy as np

from devices.files import names
from devices.files.cells import clock_basis, number
from devices.files.table import Table
from devices.files.timing import counted, past_midnight, round_rate, stamped, step_of
from devices.files.track import (
    MAX_RATE_HZ,
    PIECE_SAMPLES,
    Basis,
    Floats,
    Piece,
    Start,
    Track,
    Warn,
    ignore,
)

_HEAD_ROWS = 8192
_UNITS = {1.0: "s", 1e-3: "ms", 1e-6: "µs", 1e-9: "ns", 60.0: "min", 3600.0: "h"}
# Units are a thousand times apart, so at most one of them puts a rate in this range.
_WAVEFORM_HZ = (20.0, 2500.0)
_UNIX_S = (1e9, 4.2e9)  # 2001 to 2103
_STATED_RATE = re.compile(
    r"\b(?:sampl\w*[ _]?(?:rate|freq\w*)|fs|abtastrate)\b[ _]*(?:[(\[]?hz[)\]]?)?[\s:=,;\"]+"
    r"(\d+(?:[.,]\d+)?) ?(k?)(?:hz|hertz|sps|samples|[\s,;\")]*$|[,;] )",
    re.I,
)


@dataclass
class TimeColumn:
    index: int
    label: str
    first: float  # in the column's own unit
    scale: float | None = None  # seconds in that unit; None if it cannot serve
    basis: Basis = "elapsed"
    is_clock: bool = False
    remark: str = ""  # how the unit is known, or why the column cannot serve


def head_rows(table: Table) -> Floats:
    parts = [np.empty((0, table.layout.width))]
    for block in table.rows(range(table.layout.width), ignore):
        parts.append(block)
        if sum(map(len, parts)) >= _HEAD_ROWS or len(parts) > 16:
            break
    return np.concatenate(parts)[:_HEAD_ROWS]


def stated_rate(table: Table) -> float | None:
    for line in table.preamble:
        if found := _STATED_RATE.search(line):
            fs = (number(found[1], table.layout.decimal) or 0.0) * (1000 if found[2] else 1)
            return fs if 0 < fs <= MAX_RATE_HZ else None
    return None


def _rises(values: Floats) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    return len(steps) > 8 and (steps >= 0).mean() > 0.99 and (steps > 0).mean() > 0.9


def _time_column(table: Table, index: int, stamps: Floats) -> TimeColumn:
    title, known = table.titles[index], stamps[np.isfinite(stamps)]
    step, _ = step_of(stamps)
    first = np.median(known[:3])  # in case the first line is torn
    first = known[0] if 0 <= first - known[0] < 100 * step else first
    column = TimeColumn(index, f"column {index + 1}", float(first))
    if not step > 0:
        column.remark = "runs backwards" if step < 0 else "hardly changes"
        return column
    if index in table.layout.clocks:
        cell = table.first_row[index] if index < len(table.first_row) else ""
        column.scale, column.is_clock = 1.0, True
        column.basis = clock_basis(cell) or ("local" if column.first > 1e8 else "day")
    else:
        column.scale = names.seconds_per(table.units[index]) or names.seconds_per(title)
        unix = [s for s in list(_UNITS)[:4] if _UNIX_S[0] < column.first * s < _UNIX_S[1]]
        fitting = [
            s for s in list(_UNITS)[:4] if _WAVEFORM_HZ[0] <= 1 / step / s <= _WAVEFORM_HZ[1]
        ]
        if column.scale is None and abs(step - 1) < 1e-9 and not unix:
            column.remark = "counts in ones and has no unit"
            return column
        if column.scale is None:
            column.scale = next(iter(fitting or unix), 1.0 if step < 4e-4 else None)
            if column.scale is None:
                column.remark = f"has steps of {step:.4g} and no unit"
                return column
            column.remark = f", whose steps can only be {_UNITS[column.scale]}"
        if column.scale in unix and "sensor" not in title.casefold():
            column.basis = "utc"
    moves = np.diff(known)
    tick_s = float(np.median(moves[moves != 0])) * column.scale
    if tick_s > max(2.0, 2 * step * column.scale) or step * column.scale < 1 / MAX_RATE_HZ:
        column.scale, column.remark = None, "is too coarse or too fine to give a rate"
    return column


def time_columns(table: Table, head: Floats) -> tuple[list[TimeColumn], set[int]]:
    """The columns of times, and those that only count rows."""
    times, counters = [], set()
    for index, title in enumerate(table.titles):
        values = head[:, index]
        if not np.isfinite(values).any():
            continue
        if index in table.layout.clocks or names.is_time(title):
            times.append(_time_column(table, index, values))
        elif _rises(values):
            # Under a title that we do not know, a rising column may be anything.
            in_time = names.seconds_per(f"{title} {table.units[index]}") is not None
            if in_time or (not title and step_of(values)[0] != 1):
                times.append(_time_column(table, index, values))
            elif not names.role_of(title, table.units[index]):
                counters.add(index)
    return times, counters


def _time_for(index: int, times: list[TimeColumn]) -> TimeColumn | None:
    """The nearest group of time columns to the left; in it, a sensor's count before a date."""
    usable = [time for time in times if time.scale]
    group = [time for time in usable if time.index < index] or usable
    while len(group) > 1 and group[-1].index - group[0].index >= len(group):
        group = group[1:]
    return min(group, key=lambda time: time.is_clock, default=None)


def start_of(times: list[TimeColumn]) -> Start | None:
    usable = [time for time in times if time.scale]
    order = ("utc", "local", "day", "elapsed")
    best = min(usable, key=lambda time: order.index(time.basis), default=None)
    return Start(best.first * (best.scale or 1.0), best.basis) if best else None


def timed_rows(table: Table, time: TimeColumn, columns: list[int], warn: Warn) -> Iterator[Floats]:
    """Rows of seconds since the column's first stamp, then the columns asked for."""
    blocks = table.rows([time.index, *columns], warn)
    for block in past_midnight(blocks) if time.basis == "day" else blocks:
        block[:, 0] = (block[:, 0] - time.first) * (time.scale or 1.0)
        yield block


def _sparse(values: Floats) -> bool:
    """Whether a slower channel is written in every few rows, with empty cells between."""
    known = np.isfinite(values)
    return bool(np.count_nonzero(known[:-1] & ~known[1:]) > max(8, 0.25 * known.sum()))


def _without_blank_end(blocks: Iterator[Floats]) -> Iterator[Floats]:
    """A slower channel with its own times ends in fewer rows than its neighbours."""
    blank = 0
    for block in blocks:
        if len(used := np.flatnonzero(np.isfinite(block).any(axis=1))):
            for left in range(blank, 0, -PIECE_SAMPLES):
                yield np.full((min(left, PIECE_SAMPLES), 2), np.nan)
            yield block[: used[-1] + 1]
            blank = -1 - used[-1]
        blank += len(block)


def _read_counted(table: Table, index: int, fs: float, warn: Warn) -> Iterator[Piece]:
    return counted(table.rows([index], warn), fs)


def _read_stamped(
    table: Table, index: int, time: TimeColumn | float, fs: float, sparse: bool, warn: Warn
) -> Iterator[Piece]:
    """`time` is a column, or the rate of the rows."""
    if isinstance(time, TimeColumn):
        blocks = _without_blank_end(timed_rows(table, time, [index], warn))
    else:
        pieces = _read_counted(table, index, time, warn)
        blocks = (np.c_[t0 + np.arange(len(x)) / time, x] for t0, _, x, _ in pieces)
    if sparse:
        blocks = (block[np.isfinite(block[:, 1])] for block in blocks)
    return stamped(blocks, fs, warn)


def tracks_of(
    table: Table, fs: float | None, header_fs: float | None = None
) -> tuple[list[Track], Start | None]:
    """`fs` is the user's rate. It outranks a time column that disagrees, but not a header."""
    head = head_rows(table)
    times, counters = time_columns(table, head)
    _share_origins(times)
    tracks = []
    for index in sorted(set(range(head.shape[1])) - counters - {time.index for time in times}):
        track = Track(index + 1, table.titles[index], table.units[index], None, lambda _: iter(()))
        track.head = head[:, index].copy()
        # A channel may start late; but a column of nothing with no title is not one.
        track.empty = len(head) < _HEAD_ROWS and not np.isfinite(track.head).any()
        if track.title or np.isfinite(track.head).any():
            _give_rate(track, table, head, times, fs, header_fs or stated_rate(table))
            tracks.append(track)
    return tracks, start_of(times)


def _share_origins(times: list[TimeColumn]) -> None:
    """Two columns of one clock, such as each channel's own milliseconds, keep their offset."""
    for time in times[1:]:
        same = (time.scale, time.basis) == (times[0].scale, times[0].basis)
        if same and time.scale and abs(time.first - times[0].first) * time.scale < 60:
            time.first = times[0].first


def _give_rate(
    track: Track,
    table: Table,
    head: Floats,
    times: list[TimeColumn],
    fs: float | None,
    header_fs: float | None,
) -> None:
    index = track.number - 1
    sparse = _sparse(head[:, index])
    kept = np.isfinite(head[:, index]) if sparse else np.ones(len(head), dtype=bool)
    time, row_fs = _time_for(index, times), header_fs or fs
    track.fs_from = "the header" if header_fs else "--fs"
    if time and time.scale:
        step = step_of(head[kept, time.index])[0] * time.scale
        rows_hz = 1 / (step_of(head[:, time.index])[0] * time.scale)
        agrees = row_fs is None or min(abs(row_fs * step - 1), abs(row_fs / rows_hz - 1)) < 0.05
        if step > 0 and isfinite(step) and agrees:
            track.fs, track.fs_from = (
                round_rate(1 / step),
                f"the times in {time.label}{time.remark}",
            )
            track.read = partial(_read_stamped, table, index, time, track.fs, sparse)
            return
        track.fs_from += f", though the times in {time.label} give {rows_hz:.5g} Hz"
    if row_fs is None:
        why = [f"its time in {time.label} {time.remark}" for time in times if not time.scale]
        track.fs_from = why[0] if why else "it has no time column and states no rate"
    elif sparse:
        track.fs = round_rate(row_fs / step_of(np.flatnonzero(kept).astype(float))[0])
        track.read = partial(_read_stamped, table, index, row_fs, track.fs, True)
    else:
        track.fs, track.read = row_fs, partial(_read_counted, table, index, row_fs)
