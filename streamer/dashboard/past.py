"""The routes that read the history: JSON and CSV for programs and people, a digest for the page."""

import csv
import io
import re
from collections.abc import AsyncIterator, Iterator, Mapping
from datetime import UTC, datetime
from math import inf, isfinite
from typing import Any

from aiohttp import web

from devices.errors import FormatError
from devices.printable import FORMULA_SIGNS
from streamer.dashboard.digest import Digest
from streamer.dashboard.feed import Feed
from streamer.dashboard.forms import refusal
from streamer.dashboard.viewer import encode
from streamer.history.columns import INTERVALS, NUMBERS, Columns, estimates_in
from streamer.history.file import DAY_S, Note
from streamer.history.output import AHEAD_S, History

LATEST_TIME_S = 1e11  # Anything later is in milliseconds.
# The CSV's title for each column that is copied as it is.
_COPIED = {
    **{name: name for name in (*NUMBERS, "hr_source", "motion", "pat_kind")},
    **{
        field if part == "value" else f"{field}_{part}": f"{field}.{part}"
        for field in INTERVALS
        for part in ("value", "low", "high")
    },
    "simulated": "simulated",
}
_TITLES = ("time", "local_time", *_COPIED, "cuff_sbp", "cuff_dbp", "mark")


def _time(request: web.Request, name: str, default: float) -> float:
    if not (text := request.query.get(name, "").strip()):
        return default
    try:
        value = float(text)
    except ValueError:
        value = inf
    if not (isfinite(value) and abs(value) <= LATEST_TIME_S):
        why = f"{name} is a Unix time in seconds, such as 1700000000; not {text[:40]!r}"
        raise refusal(web.HTTPBadRequest, why)
    return value


def _notes(notes: list[Note]) -> dict[str, Any]:
    return {
        "readings": [{"time": n.time, "sbp": n.sbp, "dbp": n.dbp} for n in notes if not n.label],
        "marks": [{"time": note.time, "label": note.label} for note in notes if note.label],
    }


def _clock_cells(time: float) -> tuple[str, str]:
    local = datetime.fromtimestamp(time, UTC).astimezone()
    return f"{time:.2f}", local.isoformat(" ", "seconds")


def _note_row(note: Note) -> tuple[object, ...]:
    label = note.label or ""
    label = f"'{label}" if label.startswith(FORMULA_SIGNS) else label  # Not a spreadsheet formula.
    return *_clock_cells(note.time), *[None] * len(_COPIED), note.sbp, note.dbp, label


def _csv_rows(columns: Columns, notes: list[Note]) -> Iterator[tuple[object, ...]]:
    """The estimates, and among them the notes that come before their end. Those leave `notes`."""
    copied = zip(*(columns[name] for name in _COPIED.values()), strict=True)
    for time, cells in zip(columns["time"], copied, strict=True):
        while notes and notes[0].time <= time:
            yield _note_row(notes.pop(0))
        yield *_clock_cells(time), *cells, None, None, None


def _csv_text(rows: Any) -> bytes:
    csv.writer(text := io.StringIO()).writerows(rows)
    return text.getvalue().encode()


class Past:
    def __init__(self, history: History | None, feeds: Mapping[str, Feed]) -> None:
        self._kept, self._feeds = history, feeds

    async def as_json(self, request: web.Request) -> web.StreamResponse:
        return await self._stream(request, self._json, {"Content-Type": "application/json"})

    async def as_csv(self, request: web.Request) -> web.StreamResponse:
        name = re.sub(r"[^A-Za-z0-9_-]", "_", request.query.get("subject", ""))[:40]
        headers = {
            "Content-Type": "text/csv; charset=utf-8",
            "Content-Disposition": f'attachment; filename="history{name and "-" + name}.csv"',
        }
        return await self._stream(request, self._csv, headers)

    async def index(self, request: web.Request) -> web.Response:
        """Whose history there is, and from when to when."""
        spans = await self._subjects() if self._kept else {}
        return web.json_response({"subjects": [[name, *spans[name]] for name in sorted(spans)]})

    async def digest(self, request: web.Request) -> web.StreamResponse:
        return await self._stream(request, self._digest, {"Content-Type": "application/json"})

    @property
    def _history(self) -> History:
        if self._kept is None:
            why = "no history is kept: only run and serve keep one, unless given --no-history"
            raise refusal(web.HTTPNotFound, why)
        return self._kept

    async def _subjects(self) -> dict[str, tuple[int, int]]:
        try:
            return await self._history.subjects()
        except FormatError as error:
            raise refusal(web.HTTPServiceUnavailable, error) from error

    async def _asked(self, request: web.Request) -> tuple[str, float, float]:
        stop = _time(request, "to", self._history.clock() + AHEAD_S)
        start = _time(request, "from", stop - DAY_S)
        if start > stop:
            raise refusal(web.HTTPBadRequest, "from must not be later than to")
        if subject := request.query.get("subject"):
            return subject, start, stop
        known = [*self._feeds] if len(self._feeds) == 1 else [*await self._subjects()]
        if len(known) > 1:
            why = f"there are several subjects: name one of {', '.join(sorted(known)[:20])}"
            raise refusal(web.HTTPBadRequest, why)
        return known[0] if known else "", start, stop

    async def _stream(
        self, request: web.Request, parts_of: Any, headers: Mapping[str, str]
    ) -> web.StreamResponse:
        """A part at a time, so that a long range holds up neither memory nor the signal."""
        parts: AsyncIterator[bytes] = parts_of(*await self._asked(request))
        response = web.StreamResponse(headers=headers)
        try:
            first = await anext(parts)
        except FormatError as error:
            raise refusal(web.HTTPServiceUnavailable, error) from error
        await response.prepare(request)
        await response.write(first)
        async for part in parts:
            await response.write(part)
        await response.write_eof()
        return response

    async def _json(self, subject: str, start: float, stop: float) -> AsyncIterator[bytes]:
        head = {"subject": subject, "from": start, "to": stop}
        head |= _notes(await self._history.notes(subject, start, stop))
        yield encode(head)[:-1] + b',"estimates":['
        comma = b""
        async for columns in self._history.estimates(subject, start, stop):
            yield comma + encode(list(estimates_in(columns)))[1:-1]
            comma = b","
        yield b"]}"

    async def _csv(self, subject: str, start: float, stop: float) -> AsyncIterator[bytes]:
        notes = await self._history.notes(subject, start, stop)
        yield _csv_text([_TITLES])
        async for columns in self._history.estimates(subject, start, stop):
            yield _csv_text(_csv_rows(columns, notes))
        if notes:
            yield _csv_text(map(_note_row, notes))

    async def _digest(self, subject: str, start: float, stop: float) -> AsyncIterator[bytes]:
        digest = Digest(stop - start)
        async for columns in self._history.estimates(subject, start, stop):
            digest.add(columns)
        yield encode(digest.to_dict() | _notes(await self._history.notes(subject, start, stop)))
