"""A table's columns as tracks: each with its rate, from a header, its times or the user."""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from math import isfinite
from typing import TypeAlias

import numpy as np

from devices.files.cells import number
from devices.files.stamps import counted, round_rate, stamped, step_of
from devices.files.table import Table
from devices.files.time_columns import (
    TimeColumn,
    share_origins,
    start_of,
    time_columns,
    time_for,
    timed_rows,
)
from devices.files.track import (
    MAX_RATE_HZ,
    PIECE_SAMPLES,
    DataFile,
    Floats,
    Piece,
    Start,
    Track,
    Warn,
    ignore,
)
from devices.files.uneven import resampled, uneven_step

_Place: TypeAlias = Callable[[Iterable[Floats], float, Warn], Iterator[Piece]]

_HEAD_ROWS = 8192
_STATED_RATE = re.compile(
    r"\b(?:sampl\w*[ _]?(?:rate|freq\w*)|fs|abtastrate)\b[ _]*(?:[(\[]?hz[)\]]?)?[\s:=,;\"]+"
    r"(\d+(?:[.,]\d+)?) ?(k?)(?:hz|hertz|sps|samples|[\s,;\")]*$|[,;] )",
    re.I,
)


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
            fs = (
                _rate_of(found[1], table.layout.decimal)
                if not found[2]
                else 1000 * _as_is(found[1])
            )
            return fs if 0 < fs <= MAX_RATE_HZ else None
    return None


def _as_is(text: str) -> float:
    return float(text.replace(",", "."))


def _rate_of(text: str, decimal: str | None) -> float:
    """A header need not use the samples' decimal mark: 513.625 is no half a megahertz."""
    if _as_is(text) >= 50:
        return _as_is(text)
    return number(text, decimal or ("." if "," in text else None)) or 0.0


def _sparse(values: Floats, stamps: Floats | None) -> bool:
    """Whether the rows in which this column is empty belong to other channels."""
    known = np.flatnonzero(np.isfinite(values))
    skips = np.diff(known) > 1
    if skips.sum() <= 8:
        return False
    if skips.sum() > 0.25 * len(known):
        return True
    # A missing sample takes up a step of time, and another sensor's row does not.
    steps = np.diff(stamps[known]) if stamps is not None else np.zeros(len(skips))
    steps = steps.clip(0, 5 * np.median(steps))
    return bool(steps[skips].mean() < 1.5 * steps[~skips].mean())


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
    table: Table,
    index: int,
    time: TimeColumn | float,
    fs: float,
    sparse: bool,
    place: _Place,
    warn: Warn,
) -> Iterator[Piece]:
    """`time` is a column, or the rate of the rows."""
    if isinstance(time, TimeColumn):
        blocks = _without_blank_end(timed_rows(table, time, [index], warn))
    else:
        pieces = _read_counted(table, index, time, warn)
        blocks = (np.c_[t0 + np.arange(len(x)) / time, x] for t0, _, x, _ in pieces)
    if sparse:
        blocks = (block[np.isfinite(block[:, 1])] for block in blocks)
    return place(blocks, fs, warn)


def tracks_of(
    table: Table, fs: float | None, header_fs: float | None = None
) -> tuple[list[Track], Start | None]:
    """`fs` is the user's rate. It outranks a time column that disagrees, but not a header."""
    head = head_rows(table)
    times, counters = time_columns(table, head)
    share_origins(table, times)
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


def _give_rate(
    track: Track,
    table: Table,
    head: Floats,
    times: list[TimeColumn],
    fs: float | None,
    header_fs: float | None,
) -> None:
    index = track.number - 1
    time, row_fs = time_for(index, times), header_fs or fs
    sparse = table.is_log or _sparse(head[:, index], head[:, time.index] if time else None)
    track.ends_alone = sparse or len(times) > 1
    kept = np.isfinite(head[:, index]) if sparse else np.ones(len(head), dtype=bool)
    track.fs_from = "the header" if header_fs else "--fs"
    if time and time.scale:
        step = step_of(head[kept, time.index])[0] * time.scale
        rows_hz = 1 / (step_of(head[:, time.index])[0] * time.scale)
        uneven = uneven_step(head[kept, time.index] * time.scale, known=table.is_log)
        rates = (1 / step, rows_hz, 1 / (uneven or step)) if step > 0 and isfinite(step) else ()
        if any(row_fs is None or abs(row_fs / rate - 1) < 0.05 for rate in rates):
            track.fs = round_rate(1 / (uneven or step))
            track.fs_from = f"the times in {time.label}{time.remark}"
            track.fs_from += "; they are uneven, so it is resampled" if uneven else ""
            place = resampled if uneven else stamped
            track.read = partial(_read_stamped, table, index, time, track.fs, sparse, place)
            return
        track.fs_from += f", though the times in {time.label} give {rows_hz:.5g} Hz"
    if row_fs is None:
        why = [f"its time in {time.label} {time.remark}" for time in times if not time.scale]
        track.fs_from = why[0] if why else "it has no time column and states no rate"
    elif sparse:
        track.fs = round_rate(row_fs / step_of(np.flatnonzero(kept).astype(float))[0])
        track.read = partial(_read_stamped, table, index, row_fs, track.fs, True, stamped)
    else:
        track.fs, track.read = row_fs, partial(_read_counted, table, index, row_fs)


def plain_file(
    table: Table, fs: float | None, kind: str = "table", header_fs: float | None = None
) -> DataFile:
    return DataFile(table.path, kind, *tracks_of(table, fs, header_fs))
