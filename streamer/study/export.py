"""Any input as CSV or EDF."""

import csv
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import zip_longest
from typing import IO, Any, TypeAlias

import numpy as np

from devices.errors import InputError
from devices.printable import printable
from devices.source import CHANNELS, Chunk, CuffReading, Mark, Profile
from dsp.jit import Floats
from streamer.live.session import Input, overlay
from streamer.study import table
from streamer.study.conditions import Conditions
from streamer.study.opened import Opened
from streamer.study.selection import Selection, is_reference, timed, times_of

Items: TypeAlias = Callable[[], Iterable[Input]]

# An EDF file has no gaps, and is put together in memory.
LONGEST_EDF_S = 48 * 3600.0
LONGEST_EDF_SAMPLES = 200_000_000
_AXES = ("acc_x", "acc_y", "acc_z")
_UNITS = {"abp": "mmHg", "acc": "g"}


class _Clocks:
    """A file is read as one clock, unless marks such as "ppg on clock 2" say otherwise."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}  # by the clock's name
        self._current: dict[str, int] = {}  # by channel
        self._changes: list[Mark] = []

    def see(self, chunk: Chunk, t: float) -> None:
        if chunk.channel != "acc":  # No time is measured from it.
            number = self._numbers.setdefault(chunk.clock, len(self._numbers) + 1)
            if number != self._current.get(chunk.channel, 1):
                self._changes.append(Mark(f"{chunk.channel} on clock {number}", t))
            self._current[chunk.channel] = number

    def marks(self) -> list[Mark]:
        return self._changes if len(self._current) > 1 else []


def samples_of(opened: Opened, profile: Profile) -> Iterator[Input]:
    """The selection's samples and cuff readings, then its marks. Excluded samples are missing."""
    selection, now, first_s, clocks = opened.selection, 0.0, math.inf, _Clocks()
    marks: list[tuple[float, str]] = []
    readings: set[CuffReading] = set()
    stated = (overlay(i, profile) if isinstance(i, Profile) else i for i in timed(opened.items()))
    for item in selection.masked(stated):
        if isinstance(item, Chunk) and len(item.samples) and item.channel in CHANNELS:
            times = times_of(item)
            now = times[-1]
            first, stop = np.searchsorted(times, [selection.start - 1e-9, selection.end - 1e-9])
            if first < stop:
                first_s = min(first_s, t0 := float(times[first]))
                clocks.see(item, t0)
                yield replace(item, samples=item.samples[first:stop], t0=t0)
        elif isinstance(item, Mark) and item.t is not None:
            marks.append((item.t, item.label))
        elif isinstance(item, CuffReading) and is_reference(item, readings):
            readings.add(item)
            if selection.start <= now <= selection.end:
                yield item
    yield from _marks_in(selection, marks, first_s)
    yield from clocks.marks()


def _marks_in(selection: Selection, marks: list[tuple[float, str]], first_s: float) -> list[Mark]:
    """After one for the condition that is under way at the first sample, unless it has its own."""
    own = [(t, label) for t, label in marks if selection.start <= t <= selection.end]
    earlier = Conditions()
    for t, label in marks:
        if t < selection.start:
            earlier.add(t, label)
    if (condition := earlier.at(selection.start)) and all(t > first_s for t, _ in own):
        own.insert(0, (first_s, condition))
    return [Mark(label, t) for t, label in own]


def _chunks(items: Iterable[Input]) -> Iterator[Chunk]:
    return (item for item in items if isinstance(item, Chunk))


def _titles(channel: str) -> tuple[str, ...]:
    return _AXES if channel == "acc" else (channel,)


def _samples(items: Iterable[Input], channel: str) -> Iterator[list[table.Cell]]:
    for chunk in _chunks(items):
        if chunk.channel == channel:
            for row in np.column_stack([times_of(chunk).round(7), chunk.samples]).tolist():
                yield [value if math.isfinite(value) else None for value in row]


def sample_table(items: Items) -> tuple[list[str], Iterator[list[table.Cell]]]:
    """Each channel has its own column of times, to the left of its samples. So have the marks."""
    present, marks = set(), list[list[table.Cell]]()
    for item in items():
        if isinstance(item, Chunk):
            present.add(item.channel)
        elif isinstance(item, Mark):
            marks.append([round(item.t or 0.0, 7), item.label])
    if not (channels := [name for name in CHANNELS if name in present]):
        raise InputError("there are no samples to export")
    titles = [(f"time {k} (s)", *_titles(name)) for k, name in enumerate(channels, 1)]
    columns = [_samples(items(), name) for name in channels]
    if marks:
        titles.append(("mark time (s)", "mark"))
        columns.append(iter(marks))
    rows = (
        [
            cell
            for part, own in zip(parts, titles, strict=True)
            for cell in part or [None] * len(own)
        ]
        for parts in zip_longest(*columns)
    )
    return [title for own in titles for title in own], rows


def write_csv(file: IO[str], header: Iterable[str], rows: Iterable[list[table.Cell]]) -> None:
    writer = csv.writer(file)
    writer.writerow(header)
    for row in rows:
        writer.writerow([table.safe_cell(c) if isinstance(c, str) else c for c in row])


def _on_grid(
    times: Floats, values: Floats, grid: Floats, fs: float
) -> tuple[Floats, list[list[int]]]:
    """The values at the grid's times, and the (start, stop) sample of each run that has none."""
    known = np.isfinite(values) & (times >= np.maximum.accumulate(times))
    times, values = times[known], values[known]
    if not len(times):
        return np.zeros(len(grid)), [[0, len(grid)]]
    after = np.searchsorted(times, grid).clip(0, len(times) - 1)
    nearest = np.minimum(abs(times[after] - grid), abs(times[(after - 1).clip(0)] - grid))
    missing = np.r_[False, nearest > 0.9 / fs, False]
    return np.interp(grid, times, values), np.flatnonzero(np.diff(missing)).reshape(-1, 2).tolist()


def _edf_signal(data: Floats, fs: float, label: str, unit: str) -> Any:
    import edfio

    # The header has eight characters for a limit, which volts and raw counts can overflow.
    decades = math.floor(math.log10(np.abs(data).max() or 1.0))
    if unit == "g":  # An axis that reads nearly nothing is still in g.
        data = data.round(5)
    elif not -2 <= decades <= 6:
        data, unit = data * 10.0**-decades, f"1e{decades}"
    return edfio.EdfSignal(data, fs, label=label, physical_dimension=unit)


def write_edf(file: IO[bytes], items: Iterable[Input]) -> None:
    """EDF+ at whole rates. Gaps are bridged and annotated; it names no person and no date."""
    import edfio

    parts: dict[str, list[Chunk]] = {}
    moments: list[tuple[float, str]] = []
    now = -math.inf
    for item in items:
        if isinstance(item, Chunk):
            parts.setdefault(item.channel, []).append(item)
            now = (item.t0 or 0.0) + len(item.samples) / item.fs
        elif isinstance(item, CuffReading):
            moments.append((now, f"cuff {item.sbp:g}/{item.dbp:g}"))
        elif isinstance(item, Mark):  # EDF parts its annotations by control characters.
            moments.append((item.t or 0.0, printable(item.label)))
    if not parts:
        raise InputError("there are no samples to export")
    rates = {channel: round(chunks[-1].fs) or 1 for channel, chunks in parts.items()}
    start = min(chunk.t0 or 0.0 for chunks in parts.values() for chunk in chunks)
    end = max(times_of(chunk)[-1] for chunks in parts.values() for chunk in chunks)
    seconds = math.ceil(end - start + 1e-6)
    per_second = sum(fs * len(_titles(channel)) for channel, fs in rates.items())
    if seconds > LONGEST_EDF_S or seconds * per_second > LONGEST_EDF_SAMPLES:
        raise InputError("that spans over 48 hours or 200 million samples; export it as CSV")

    signals, notes = [], [edfio.EdfAnnotation(max(t - start, 0), None, text) for t, text in moments]
    for channel, fs in rates.items():
        chunks, grid = parts.pop(channel), np.arange(seconds * fs) / fs
        times = np.concatenate([times_of(chunk) for chunk in chunks]) - start
        values = np.concatenate([chunk.samples for chunk in chunks]).reshape(len(times), -1)
        values[~np.isfinite(values).all(axis=1)] = np.nan
        for title, column in zip(_titles(channel), values.T, strict=True):
            data, gaps = _on_grid(times, column, grid, fs)
            signals.append(_edf_signal(data, fs, title.upper(), _UNITS.get(channel, "")))
        notes += [edfio.EdfAnnotation(a / fs, (b - a) / fs, f"{channel} missing") for a, b in gaps]
    edfio.Edf(signals, data_record_duration=1, annotations=notes).write(file)  # type: ignore[arg-type]
