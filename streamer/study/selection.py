"""What a user adds to a recording, and leaves out of it. Times are on its own time line."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from devices.errors import InputError
from devices.files.stream import with_readings
from devices.source import Chunk, CuffReading, Mark, Notice, Profile
from streamer.live.entries import LONGEST_LABEL
from streamer.live.session import Input
from streamer.models.reference import check_reading
from streamer.subject import checked_number

LATEST_S = 1e10


@dataclass(frozen=True, slots=True)
class Selection:
    cuffs: tuple[tuple[float, CuffReading], ...] = ()
    marks: tuple[tuple[float, Mark], ...] = ()
    start: float = -inf
    end: float = inf
    excluded: tuple[tuple[float, float], ...] = ()
    file_marks: bool = True

    def holds(self, t: float) -> bool:
        return self.start <= t <= self.end and not any(a <= t < b for a, b in self.excluded)

    def moments(self) -> Iterator[tuple[str, float]]:
        """Each time that the recording must reach, and what to call it."""
        yield from ((_called(added), t) for t, added in self._added())
        yield from (("an excluded span", a) for a, _ in self.excluded)
        if self.start > 0:
            yield "the start", self.start

    def added_to(self, items: Iterable[Input], name: str) -> Iterator[Input]:
        """The items of the input called `name`, with the readings and marks in their places."""
        if not self.file_marks:
            items = (item for item in items if not isinstance(item, Mark))
        added, given = self._added(), 0
        for item in with_readings(items, added):
            given += given < len(added) and item is added[given][1]
            yield item
        for t, each in added[given:]:
            yield Notice("warning", f"{_called(each)} at {t:g} s is past the end of {name}")

    def _added(self) -> list[tuple[float, CuffReading | Mark]]:
        added: list[tuple[float, CuffReading | Mark]] = [*self.cuffs, *self.marks]
        return sorted(added, key=lambda pair: pair[0])

    def masked(self, items: Iterable[Input]) -> Iterator[Input]:
        """Excluded samples become missing ones, so that no result can rest on them."""
        delays_s: dict[str, float] = {}
        for item in items:
            if isinstance(item, Profile):
                delays_s |= item.delays_s or {}
            elif isinstance(item, Chunk) and self.excluded:
                times = times_of(item) - delays_s.get(item.channel, 0.0)
                out = np.any([(times >= a) & (times < b) for a, b in self.excluded], axis=0)
                if out.any():
                    item = replace(item, samples=item.samples.copy())
                    item.samples[out] = np.nan
            yield item


def _called(added: CuffReading | Mark) -> str:
    return f"the mark {added.label!r}" if isinstance(added, Mark) else "the cuff reading"


def times_of(chunk: Chunk) -> NDArray[np.float64]:
    """The time of each sample of a chunk that has been through `timed`."""
    return (chunk.t0 or 0.0) + np.arange(len(chunk.samples), dtype=np.float64) / chunk.fs


def timed(items: Iterable[Input]) -> Iterator[Input]:
    """The same items, with a `t0` in every chunk and a `t` in every mark."""
    ends: dict[str, float] = {}
    now = 0.0
    for item in items:
        if isinstance(item, Chunk):
            t0 = ends.get(item.channel, 0.0) if item.t0 is None else item.t0
            now = ends[item.channel] = t0 + len(item.samples) / item.fs
            item = item if item.t0 is not None else replace(item, t0=t0)
        elif isinstance(item, Mark) and item.t is None:
            item = Mark(item.label, now)
        yield item


def is_reference(reading: CuffReading, earlier: Iterable[CuffReading]) -> bool:
    """False for those that a run refuses and its recording keeps: implausible, or sent again."""
    try:
        check_reading(reading.sbp, reading.dbp)
    except InputError:
        return False
    return reading.id is None or reading not in earlier


def checked_label(label: object) -> str:
    if not isinstance(label, str) or not 0 < len(label.strip()) <= LONGEST_LABEL:
        raise InputError(
            f"a mark's label is text of 1 to {LONGEST_LABEL} characters, not {label!r:.60}"
        )
    return label.strip()


def _seconds(name: str, value: object) -> float:
    return checked_number(name, value, 0, LATEST_S, "seconds")


def _tuples(name: str, given: Any, size: int, example: str) -> list[tuple[Any, ...]]:
    """From a list, an array or a DataFrame."""
    try:
        rows = [tuple(row) for row in getattr(given, "to_numpy", lambda: given)()]
    except TypeError:
        rows = [()]
    if isinstance(given, str | dict) or any(len(row) != size for row in rows):
        raise InputError(f"{name} must be a list such as {example}, not {given!r:.60}")
    return rows


def selection_of(
    cuffs: Any = (),
    marks: Any = (),
    start: float | None = None,
    end: float | None = None,
    exclude: Any = (),
    file_marks: bool = True,
) -> Selection:
    """From (t, sbp, dbp), (t, label) and (from, to), each checked."""
    readings, moments, spans = [], [], []
    for t, sbp, dbp in _tuples("cuffs", cuffs, 3, "[(50, 121, 78)]: seconds, SBP, DBP"):
        check_reading(sbp, dbp)
        readings.append((_seconds("a cuff reading's time", t), CuffReading(float(sbp), float(dbp))))
    for t, label in _tuples("marks", marks, 2, '[(60, "tilt")]: seconds, label'):
        t = _seconds("a mark's time", t)
        moments.append((t, Mark(checked_label(label), t)))
    for span in _tuples("exclude", exclude, 2, "[(30, 45)]: from and to, in seconds"):
        a, b = (_seconds("each end of an excluded span", t) for t in span)
        if b <= a:
            raise InputError(f"an excluded span must end after it begins; not {a:g} to {b:g} s")
        spans.append((a, b))
    first = -inf if start is None else _seconds("start", start)
    last = inf if end is None else _seconds("end", end)
    if last <= max(first, 0):
        raise InputError(f"the end, {last:g} s, must come after the start, {max(first, 0):g} s")
    return Selection(
        tuple(sorted(readings, key=lambda pair: pair[0])),
        tuple(sorted(moments, key=lambda pair: pair[0])),
        first,
        last,
        tuple(sorted(spans)),
        file_marks,
    )
