"""The history's SQLite file. One thread uses it; other processes may share the file."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from devices.errors import FormatError
from streamer.history.columns import Columns, joined, pack, unpack

APPLICATION_ID = int.from_bytes(b"PWHI")
VERSION = 1
DAY_S = 86400
KEPT_DAYS = 90.0
# Estimates are filed by the ten minutes of Unix time that they fall in: their period.
PERIOD_S = 600
MERGED_AT_ONCE = 60  # blocks
# Merging a wearer's period takes about 8 ms, so hundreds at once would hold up the live results.
# Each save does this many, or this share of those that wait.
LEAST_MERGES, MERGED_SHARE = 12, 0.05
# Each save appends to `recent`, which has no index, so it touches few pages however many
# wearers there are. Once a period is over, its blocks are merged into `estimates`.
SCHEMA = (
    "CREATE TABLE retention (days REAL)",
    f"INSERT INTO retention VALUES ({KEPT_DAYS})",
    "CREATE TABLE recent (subject TEXT, period INTEGER, block BLOB)",
    "CREATE TABLE estimates (subject TEXT, period INTEGER, block BLOB)",
    "CREATE INDEX by_subject ON estimates (subject, period)",
    "CREATE INDEX by_period ON estimates (period)",
    "CREATE TABLE notes (subject TEXT, time REAL, label TEXT, sbp REAL, dbp REAL)",
    "CREATE INDEX notes_by_subject ON notes (subject, time)",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {VERSION}",
)
_BOTH = "(SELECT subject, period, block FROM estimates UNION ALL SELECT * FROM recent)"


class Block(NamedTuple):
    subject: str
    period: int  # the Unix time of its start
    packed: bytes


class Note(NamedTuple):
    """A mark, which has a label, or a cuff reading, which has pressures."""

    subject: str
    time: float
    label: str | None = None
    sbp: float | None = None
    dbp: float | None = None


def period_of(time: float) -> int:
    return int(time // PERIOD_S) * PERIOD_S


def readable(blocks: Sequence[bytes]) -> Columns:
    """One damaged block costs its own minutes and no more."""
    sound = []
    for block in blocks:
        with suppress(ValueError):
            sound.append(unpack(block))
    return joined(sound)


class HistoryFile:
    """Raises OSError, sqlite3.Error, or FormatError for a file that is not ours to write."""

    def __init__(self, path: Path, days: float | None = None) -> None:
        """`days` is stored, so that a run without it cannot shorten what another chose."""
        path.parent.mkdir(parents=True, exist_ok=True)
        with suppress(FileExistsError):
            path.touch(0o600, exist_ok=False)
        self._db = sqlite3.connect(path, timeout=2.0, isolation_level=None)
        try:
            if self._header() == (0, 0):
                self._db.execute("PRAGMA page_size = 1024")  # A save then writes less.
                with self._transaction():
                    if not self._db.execute("SELECT 1 FROM sqlite_master").fetchone():
                        for statement in SCHEMA:
                            self._db.execute(statement)
            application, version = self._header()
            if application != APPLICATION_ID:
                raise FormatError("it is not a pulsewire history")
            if version != VERSION:
                raise FormatError(f"it is a version {version} history; upgrade pulsewire")
            if days is not None and days != self.days:
                self._db.execute("UPDATE retention SET days = ?", (days,))
        except BaseException:
            self._db.close()
            raise

    @property
    def days(self) -> float:
        return float(self._db.execute("SELECT max(days) FROM retention").fetchone()[0] or KEPT_DAYS)

    def close(self) -> None:
        self._db.close()

    def add(self, blocks: Sequence[Block], notes: Sequence[Note]) -> None:
        with self._transaction():
            self._db.executemany("INSERT INTO recent VALUES (?, ?, ?)", blocks)
            self._db.executemany("INSERT INTO notes VALUES (?, ?, ?, ?, ?)", notes)

    def tidy(self, now: float) -> bool:
        """Delete what has expired, and merge periods that are over. False if some are left."""
        with self._transaction():
            self._expire(now)
            return self._merge(period_of(now))

    def subjects(self) -> dict[str, tuple[int, int]]:
        """The first and last period of each."""
        query = "SELECT subject, min(period), max(period) FROM {} GROUP BY subject"
        spans: dict[str, tuple[int, int]] = {}
        for table in ("estimates", "recent"):
            for subject, first, last in self._db.execute(query.format(table)):
                before = spans.get(subject, (first, last))
                spans[subject] = min(first, before[0]), max(last, before[1])
        return spans

    def periods(self, subject: str, start: float, stop: float) -> set[int]:
        query = f"SELECT period FROM {_BOTH} WHERE subject = ? AND period > ? AND period < ?"
        return {period for (period,) in self._db.execute(query, (subject, start - PERIOD_S, stop))}

    def blocks(self, subject: str, period: int) -> list[bytes]:
        query = f"SELECT block FROM {_BOTH} WHERE subject = ? AND period = ?"
        return [block for (block,) in self._db.execute(query, (subject, period))]

    def notes(self, subject: str, start: float, stop: float) -> list[Note]:
        query = "SELECT * FROM notes WHERE subject = ? AND time >= ? AND time < ?"
        return [Note(*row) for row in self._db.execute(query, (subject, start, stop))]

    def _header(self) -> tuple[int, ...]:
        names = ("application_id", "user_version")
        return tuple(self._db.execute(f"PRAGMA {name}").fetchone()[0] for name in names)

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        self._db.execute("BEGIN IMMEDIATE")
        with self._db:
            yield

    def _expire(self, now: float) -> None:
        # A clock that jumps years ahead must not wipe the file. So age is counted from the newest
        # entry that is a day old: a new date is believed only once it has held for a day.
        query = "SELECT max(period) FROM estimates WHERE period <= ?"
        (believed,) = self._db.execute(query, (now - DAY_S,)).fetchone()
        if believed is not None:
            cutoff = believed + DAY_S - self.days * DAY_S
            self._db.execute("DELETE FROM estimates WHERE period <= ?", (cutoff - PERIOD_S,))
            self._db.execute("DELETE FROM notes WHERE time < ?", (cutoff,))

    def _merge(self, current: int) -> bool:
        groups: dict[tuple[str, int], list[int]] = {}
        query = "SELECT subject, period, rowid FROM recent WHERE period != ? ORDER BY rowid"
        for subject, period, row in self._db.execute(query, (current,)):
            groups.setdefault((subject, period), []).append(row)
        most = max(LEAST_MERGES, int(MERGED_SHARE * len(groups)))
        for key, rows in islice(groups.items(), most):
            blocks = map(self._take_recent, rows)
            while some := list(islice(blocks, MERGED_AT_ONCE)):
                merged = pack(readable(some))
                self._db.execute("INSERT INTO estimates VALUES (?, ?, ?)", (*key, merged))
        return len(groups) <= most

    def _take_recent(self, row: int) -> bytes:
        block: bytes
        (block,) = self._db.execute("SELECT block FROM recent WHERE rowid = ?", (row,)).fetchone()
        self._db.execute("DELETE FROM recent WHERE rowid = ?", (row,))
        return block
