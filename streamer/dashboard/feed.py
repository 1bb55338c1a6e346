"""One subject's recent past. The signal path only appends here; each browser reads at its pace."""

from collections import deque
from collections.abc import Iterable, Sequence
from itertools import takewhile
from math import inf
from typing import Any, TypeAlias

from devices.source import Chunk, CuffReading
from streamer.dashboard.trend import SPANS, Trend, values_of
from streamer.events import Beat, Estimate, Event, RPeak, Status
from streamer.live.session import Input, Session
from streamer.live.wearer import Wearer, taken

# A little more than the widest sweep.
KEPT_S = 12.0
MOST_CHUNKS = 2000
MOST_BEATS = 100
MOST_MARKS = 100
MOST_CUFFS = 100
REWIND_S = 1.0

_Entry: TypeAlias = tuple[int, float, Any]  # a serial number, a time, and what happened then


def _after(entries: deque[_Entry], serial: int) -> Iterable[_Entry]:
    return reversed(list(takewhile(lambda entry: entry[0] > serial, reversed(entries))))


class Feed:
    def __init__(self, session: Session) -> None:
        self.wearer = Wearer(session)
        self.serial = 0  # of the newest entry
        self.era = 0  # goes up when time runs backward, which makes the past meaningless
        self.samples: dict[str, int] = {}
        self.beats = {"good": 0, "bad": 0}
        self.disconnects = 0
        self._begin()

    def take(self, item: Input | None, events: Sequence[Event]) -> None:
        self.wearer.take(item, events)
        self.serial += 1
        if chunk := taken(item, events):
            self._keep(chunk, self.wearer.session.t)
        elif isinstance(item, CuffReading) and not events:
            self._cuffs.append((self.serial, self.wearer.session.t, item))
        for event in events:
            if isinstance(event, RPeak):
                self._beats.append((self.serial, event.t, ("r", event.early)))
            elif isinstance(event, Beat):
                grade = "good" if event.ok else "bad"
                self.beats[grade] += 1
                self._beats.append((self.serial, event.t, (grade, event.early)))
            elif isinstance(event, Estimate):
                self._add(event)
            elif isinstance(event, Status) and event.state == "disconnected":
                self.disconnects += 1
            elif isinstance(event, Status) and event.state == "mark":
                self._marks.append((self.serial, event.t, event.detail))

    def traces(self, serial: int) -> dict[str, list[Any]]:
        """What came after `serial`: chunks as [channel, t0, fs, samples], beats and marks."""
        chunks = []
        for channel, entries in self._chunks.items():
            for _, end, chunk in _after(entries, serial):
                samples = chunk.samples[-round(KEPT_S * chunk.fs) :].tolist()
                chunks.append([channel, end - len(samples) / chunk.fs, float(chunk.fs), samples])
        return {
            "chunks": chunks,
            "beats": [[t, *kind] for _, t, kind in _after(self._beats, serial)],
            "marks": [[t, label] for _, t, label in _after(self._marks, serial)],
            "cuffs": [[t, cuff.sbp, cuff.dbp] for _, t, cuff in _after(self._cuffs, serial)],
        }

    def trends(self, t: float) -> dict[int, list[list[float]]]:
        return {span_s: trend.since(t) for span_s, trend in self._trends.items()}

    def _begin(self) -> None:
        self.era += 1
        self.estimated_t = -inf
        self._chunks: dict[str, deque[_Entry]] = {}
        self._beats: deque[_Entry] = deque(maxlen=MOST_BEATS)
        self._marks: deque[_Entry] = deque(maxlen=MOST_MARKS)
        self._cuffs: deque[_Entry] = deque(maxlen=MOST_CUFFS)
        self._trends = {span_s: Trend(span_s) for span_s in SPANS}

    def _keep(self, chunk: Chunk, end: float) -> None:
        self.samples[chunk.channel] = self.samples.get(chunk.channel, 0) + len(chunk.samples)
        if chunk.channel == "acc":
            return  # The page shows still or moving, and no trace of it.
        entries = self._chunks.get(chunk.channel)
        if entries and end <= entries[-1][1]:
            if end > entries[-1][1] - REWIND_S:
                return  # The Monitor has seen these samples before.
            self._begin()
            entries = None
        if entries is None:
            entries = self._chunks[chunk.channel] = deque(maxlen=MOST_CHUNKS)
        entries.append((self.serial, end, chunk))
        while entries[0][1] < end - KEPT_S:
            entries.popleft()

    def _add(self, estimate: Estimate) -> None:
        if estimate.t < self.estimated_t:
            self._begin()
        self.estimated_t = estimate.t
        values = values_of(estimate)
        for trend in self._trends.values():
            trend.add(estimate.t, values)
