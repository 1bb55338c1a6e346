"""The file, and what waits to go into it while the disk is full. All of it runs on one thread."""

import sqlite3
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from devices.errors import FormatError
from streamer.history.columns import Columns, Row, between, columns_of, pack
from streamer.history.file import KEPT_DAYS, PERIOD_S, Block, HistoryFile, Note, period_of, readable

# What waits for room on the disk: over two days of one wearer.
MOST_UNSAVED_BLOCKS = 10_000
MOST_UNSAVED_NOTES = 10_000
FAULTS = (OSError, sqlite3.Error, FormatError, UnicodeError)


class Archive:
    """Saving never raises: a fault is reported once, and the next save tries again."""

    def __init__(self, path: Path, days: float | None, warn: Callable[[str], object]) -> None:
        self._path, self._stated_days, self._warn = path, days, warn
        self.days = days or KEPT_DAYS
        self._file: HistoryFile | None = None
        self._blocks: list[tuple[Block, int]] = []  # each with its count of estimates
        self._notes: list[Note] = []
        self._tidied: int | None = None
        self._failing = False
        self.dropped = 0

    def hold(self, rows: Mapping[tuple[str, int], Sequence[Row]], notes: Sequence[Note]) -> None:
        """Take rows by subject and period. They can be read at once, and go with the next save."""
        for key, some in rows.items():
            if len(self._blocks) < MOST_UNSAVED_BLOCKS:
                self._blocks.append((Block(*key, pack(columns_of(some))), len(some)))
            else:
                self.dropped += len(some)
        self._notes += notes
        self.dropped += len(self._notes[MOST_UNSAVED_NOTES:])
        del self._notes[MOST_UNSAVED_NOTES:]

    def save(self, now: float) -> None:
        try:
            file = self._file = self._file or self._open()
            if self._blocks or self._notes:
                file.add([block for block, _ in self._blocks], self._notes)
                self._blocks, self._notes = [], []
            if self._tidied != period_of(now) and file.tidy(now):
                self._tidied = period_of(now)
        except FAULTS as error:
            self._fail(error, now)
            return
        if self._failing:
            self._warn(f"the history in {self._path} is being saved again")
        self._failing = False

    def close(self) -> None:
        self.dropped += sum(count for _, count in self._blocks) + len(self._notes)
        if self._file:
            self._file.close()

    def subjects(self) -> dict[str, tuple[int, int]]:
        """For each subject, two Unix times that its estimates lie between."""
        spans = self._file.subjects() if self._file else {}
        for (subject, period, _), _ in self._blocks:
            first, last = spans.get(subject, (period, period))
            spans[subject] = min(first, period), max(last, period)
        return {subject: (first, last + PERIOD_S) for subject, (first, last) in spans.items()}

    def periods(self, subject: str, start: float, stop: float) -> list[int]:
        saved = self._file.periods(subject, start, stop) if self._file else set()
        held = {block.period for block, _ in self._blocks if block.subject == subject}
        return sorted(saved | {period for period in held if start - PERIOD_S < period < stop})

    def estimates(self, subject: str, period: int, start: float, stop: float) -> Columns:
        saved = self._file.blocks(subject, period) if self._file else []
        held = [block.packed for block, _ in self._blocks if block[:2] == (subject, period)]
        return between(readable(saved + held), start, stop)

    def notes(self, subject: str, start: float, stop: float) -> list[Note]:
        saved = self._file.notes(subject, start, stop) if self._file else []
        held = [n for n in self._notes if n.subject == subject and start <= n.time < stop]
        return sorted(saved + held, key=lambda note: note.time)

    def _open(self) -> HistoryFile:
        file = HistoryFile(self._path, self._stated_days)
        self.days = file.days
        return file

    def _fail(self, error: Exception, now: float) -> None:
        if self._file:
            self._file.close()
        self._file = None
        cause = getattr(error, "strerror", None) or error
        if getattr(error, "sqlite_errorname", "").startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")):
            aside = self._path.with_name(f"{self._path.name}.damaged-{now:.0f}")
            with suppress(OSError):
                self._path.rename(aside)
                self._warn(f"the history is damaged ({cause}); it is kept as {aside}")
                return
        if not self._failing:
            self._warn(f"cannot save the history in {self._path}: {cause}; monitoring goes on")
        self._failing = True
        # With the disk full, what was saved can still be read, and expiry may make room.
        with suppress(*FAULTS):
            self._file = self._open()
            self._file.tidy(now)
