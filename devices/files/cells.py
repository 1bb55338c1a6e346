"""One cell of a table as a number or a time, however it was written."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from datetime import date
from functools import lru_cache
from math import nan

from devices.files.track import DAY_S, Basis

_MISSING = re.compile(r"|n/?a|nan|null|none|\*|-+|\?|\.|#[a-z/0]+[!?]?|-?1\.#\w+", re.I)
_PLAIN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|[-+]?inf(?:inity)?", re.I)
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[{other}]\d*)?")
    for mark, other in ((",", "."), (".", ","), (" '’", ".,"))
}
_DATE = (
    r"(?:(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)|\d\d?[-/.]\d\d?[-/.]\d{2,4}"
    r"|\d\d?[-. ]+[^\W\d]{3,9}[-. ]+\d{2,4}|[^\W\d]{3,9} \d\d?,? \d{4})"
)
_MINUTE = re.compile(rf"(?:{_DATE}[T_ ]+)?(?:(?P<hour>\d{{1,3}}):)?(?P<minute>\d{{1,4}})")
_CLOCK = re.compile(
    rf"(?P<to_minute>{_MINUTE.pattern}):(?P<second>\d\d?)(?:[.,](?P<part>\d+)|:(?P<ms>\d{{3}}))?"
    r" ?(?P<half>[AP]M)? ?(?P<zone>Z|UTC|[-+]\d\d:?(?:\d\d)?)?(?: \d\d/\d\d/\d{4})?",
    re.I,
)
_DATE_ALONE = re.compile(_DATE)
_UNIX_DAY = date(1970, 1, 1).toordinal()


def bare(cell: str) -> str:
    return cell.strip().strip("\"'\ufeff").strip()


def number(cell: str, decimal: str | None = None) -> float | None:
    """NaN for a cell that marks a missing value, and None for text.

    `decimal` is the table's decimal mark. Only 1,234 and 1.234 need it.
    """
    cell = bare(cell)
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    if _MISSING.fullmatch(cell):
        return nan
    if cell.startswith("(") and cell.endswith(")"):
        cell = "-" + cell[1:-1]
    elif cell.endswith("-"):
        cell = "-" + cell[:-1]
    for marks, grouped in _GROUPED.items():
        if grouped.fullmatch(cell):
            alone = sum(not c.isdigit() for c in cell.lstrip("+-")) == 1
            if not (alone and marks in ",." and marks in (decimal or marks)):
                cell = re.sub(f"[{marks}]", "", cell)
            break
    cell = cell.replace(",", ".")
    return float(cell) if _PLAIN.fullmatch(cell) else None


def decimal_mark(columns: Iterable[Sequence[str]]) -> str | None:
    """The mark that these cells show to be the decimal one: either, both or None."""
    votes = {".": 0.0, ",": 0.0}
    for column in columns:
        cells = [bare(cell).strip("()-+\u2212") for cell in column]
        hundreds = any(len(cell) == 3 and cell.isdigit() for cell in cells)
        for cell in cells:
            last = max(cell.rfind("."), cell.rfind(","))
            if last < 0 or number(cell) is None:
                continue
            mark, other = cell[last], ",."[cell[last] == ","]
            if other in cell or not _GROUPED[mark].fullmatch(cell):
                votes[mark] += 1
            elif cell.count(mark) > 1:
                votes[other] += 1
            else:  # 1,002 is a thousand and two beside 998, and otherwise just over one.
                votes[other if hundreds else mark] += 1e-5 if hundreds else 1e-10
    if min(votes.values()) > 1:
        return ".,"
    return max(votes, key=lambda mark: votes[mark]) if any(votes.values()) else None


@lru_cache(maxsize=64)
def _to_minute(text: str) -> float:
    found = _MINUTE.fullmatch(text)
    if not found:
        return nan
    days = 0
    # 01/02/2024 may be either of two days, so only a date that starts with its year counts.
    if found["year"]:
        try:
            day = date(int(found["year"]), int(found["month"]), int(found["day"]))
        except ValueError:
            return nan
        days = day.toordinal() - _UNIX_DAY
    return days * DAY_S + int(found["hour"] or 0) * 3600 + int(found["minute"]) * 60


def clock(cell: str) -> float:
    """Seconds since 1970, or since midnight where there is no date; NaN if it is not a time."""
    minute, _, second = cell.rpartition(":")
    if (start := _to_minute(minute)) == start:
        try:
            return start + float(second.replace(",", "."))
        except ValueError:
            pass
    found = _CLOCK.fullmatch(bare(cell).strip("[]"))
    if not found:
        return nan
    seconds = _to_minute(found["to_minute"].upper())
    seconds += float(f"{found['second']}.{found['part'] or found['ms'] or 0}")
    if found["half"]:
        seconds += 43200 * ((found["half"].upper() == "PM") - (found["hour"] == "12"))
    if (zone := found["zone"]) and zone[0] in "+-":
        digits = zone[1:].replace(":", "").ljust(4, "0")
        seconds -= int(zone[0] + "1") * (int(digits[:2]) * 3600 + int(digits[2:]) * 60)
    return seconds


def clock_basis(cell: str) -> Basis | None:
    """What a time counts from; None if the cell is not one."""
    found = _CLOCK.fullmatch(bare(cell).strip("[]")) if ":" in cell else None
    if not found:
        return None
    if found["year"]:
        return "utc" if found["zone"] else "local"
    return "day" if found["hour"] else "elapsed"


def is_date(cell: str) -> bool:
    return bool(_DATE_ALONE.fullmatch(bare(cell)))


def is_value(cell: str) -> bool:
    """A number or a time, as opposed to text or a missing value."""
    value = number(cell)
    return clock_basis(cell) is not None if value is None else value == value
