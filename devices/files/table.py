"""The one tolerant table reader: finds a text table's layout, and reads its columns as numbers."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from math import nan
from pathlib import Path

import numpy as np

from devices.errors import FormatError
from devices.files import names
from devices.files.cells import bare, clock, clock_basis, decimal_mark, is_value, number
from devices.files.text import Lines, blocks_of
from devices.files.track import Floats, Warn, check_channels

MAX_PREAMBLE_LINES = 1000
_SAMPLE_CELLS = 3000
_SUMMARY = re.compile(r'[ "]*(?:total|sum|mean|average)', re.I)
_PERSONAL = re.compile(r"\b(?:name|patient|subject|participant|birth|dob|born|physician)", re.I)


@dataclass
class Faults:
    """Counts what could not be read. Only line numbers are kept: the text may be personal."""

    warn: Warn
    count: int = 0

    def add(self, line: int) -> None:
        if not self.count:
            self.warn(f"line {line} cannot be read as numbers, so its values count as missing")
        self.count += 1

    def close(self) -> None:
        if self.count > 1:
            self.warn(f"{self.count} lines could not be read as numbers")


@dataclass
class Layout:
    delimiter: str | None  # None is any run of spaces
    width: int = 0
    cells: int = 0  # in most rows; more than `width` where they end in a delimiter
    decimal: str | None = None
    clocks: frozenset[int] = frozenset()  # the columns that hold times such as 20:55:41

    def split(self, line: str) -> list[str]:
        if self.delimiter is None:
            return line.split()
        if '"' in line:
            return next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
        return line.split(self.delimiter)

    def parse(self, block: Lines, columns: Sequence[int], faults: Faults) -> Floats:
        """One row for each line of data, with NaN for what is missing."""
        try:
            values = self._parse_clean(block.lines, columns)
        except ValueError:
            values = self._parse_each(block, columns, faults)
        values[~(np.abs(values) < 1e30)] = nan
        return values

    def _parse_clean(self, lines: list[str], columns: Sequence[int]) -> Floats:
        text = "\n".join(lines)
        if not text.strip() or '"' in text or (self.decimal == "," and "." in text):
            raise ValueError
        cells = text.count(self.delimiter) + len(lines) if self.delimiter else len(text.split())
        if cells != self.cells * len(lines):
            raise ValueError
        if self.decimal == "," and self.delimiter != ",":
            lines = text.replace(",", ".").split("\n")
        clocks: dict[int | str, Callable[[str], float]]
        clocks = dict.fromkeys(self.clocks.intersection(columns), _clock_or_raise)
        return np.loadtxt(
            lines,
            delimiter=self.delimiter,
            usecols=columns,
            converters=clocks or None,
            comments=None,
            ndmin=2,
        )

    def _parse_each(self, block: Lines, columns: Sequence[int], faults: Faults) -> Floats:
        split = [self.split(line) for line in block.lines]
        decimal = self.decimal or decimal_mark(_columns(_spread(split, self.width)))
        rows, limit = [], max(self.width, self.cells)
        for line, cells in enumerate(split, block.first):
            row = [self._cell(cells, column, decimal) for column in columns]
            if cells[:1] and _SUMMARY.match(cells[0]):
                continue
            whole = all(value is not None and value == value for value in row)
            # A lone empty cell is written as "", to tell it from an empty row.
            if not (whole or _is_sample(cells) or block.lines[line - block.first] == '""'):
                continue
            # Two lines run together, or a decimal comma among commas: the columns have slipped.
            slipped = len(cells) > limit and is_value(cells[limit])
            if slipped or None in row:
                faults.add(line)
            if slipped:
                row = [nan] * len(columns)
            rows.append(row)
        return np.array(rows, dtype=float).reshape(-1, len(columns))

    def _cell(self, cells: list[str], column: int, decimal: str | None) -> float | None:
        if column >= len(cells):
            return nan
        cell = cells[column]
        if column in self.clocks:
            seconds = clock(cell)
            return seconds if seconds == seconds or number(cell) is not None else None
        try:
            if decimal != ",":
                return float(cell)
            if "." not in cell:
                return float(cell.replace(",", "."))
        except ValueError:
            pass
        return number(cell, decimal)


def _clock_or_raise(cell: str) -> float:
    if (seconds := clock(cell)) != seconds:
        raise ValueError
    return seconds


def _is_sample(cells: list[str]) -> bool:
    """False for an empty row, a remark or a repeated title row, which take up no time."""
    filled = [cell for cell in map(bare, cells) if cell]
    if not filled:
        return False
    if all(number(cell) is not None for cell in filled):
        return True
    if filled[0].startswith(("#", "//")) and number(filled[0]) is None:
        return False
    return any(map(is_value, filled)) or (len(cells) == 1 and filled[0][-1].isdigit())


def _spread(rows: list[list[str]], width: int) -> list[list[str]]:
    return rows[:: 1 + len(rows) * width // _SAMPLE_CELLS]


def _columns(rows: list[list[str]]) -> Iterator[Sequence[str]]:
    return zip_longest(*rows, fillvalue="")


def _filled(cells: list[str]) -> int:
    """The number of cells up to the last that is not empty."""
    return next((i for i in range(len(cells), 0, -1) if bare(cells[i - 1])), 0)


def _body(lines: list[str]) -> list[str]:
    """Lines that are most likely data: those with digits, but not the first of them."""
    lines = [line for line in lines if re.search(r"\d", line) and line.lstrip()[0] != "#"]
    lines = lines[min(len(lines) // 2, MAX_PREAMBLE_LINES) :]
    return lines[:: 1 + sum(map(len, lines)) // (8 * _SAMPLE_CELLS)]


def find_delimiter(lines: list[str]) -> str | None:
    body = _body(lines)
    unquoted = [re.sub(r'"[^"]*"', "0", line) for line in body]
    for mark in "\t;|":
        if sum(mark in line for line in unquoted) > len(body) / 2:
            return mark
    with_comma = [line.strip() for line in unquoted if "," in line]
    spaced = [line.split() for line in unquoted]
    if len(with_comma) > len(body) / 10:
        if not all(is_value(cell) for cells in spaced[::5] for cell in cells):
            return ","
        if max(map(len, spaced)) == 1 and _comma_parts_columns(lines, with_comma, len(body)):
            return ","
    # Two values apart are columns; a date and a time apart, or 1 234 with a fixed space, are one.
    return (
        None
        if sum(not is_value(line) or " " in line.strip() for line in body) > len(body) / 2
        else "\t"
    )


def _comma_parts_columns(lines: list[str], with_comma: list[str], count: int) -> bool:
    """Whether rows such as 512,498 are two numbers or one."""
    above = [line for line in lines[:MAX_PREAMBLE_LINES] if line.strip() and not is_value(line)]
    titles = above[-1].split(",") if above else []
    if len(titles) <= 2 and _known(titles):
        return len(titles) == 2
    if len(with_comma) < 0.9 * count:
        return False
    if any(re.search(r",0\d|^-0,|e[-+]\d+$", line, re.I) for line in with_comma):
        return False
    if len(titles) == 2:
        return True
    after = {line.partition(",")[2] for line in with_comma}
    if len(after) > 4 and all(len(digits) == 1 for digits in after):
        raise FormatError(
            "its rows may be one number with a decimal comma, or two numbers. "
            "Add a first row of titles, such as ppg or ecg,ppg"
        )
    return True


def find_layout(lines: list[str], delimiter: str | None) -> tuple[Layout, list[int]]:
    """The layout of these lines, and which columns hold values."""
    layout = Layout(delimiter)
    rows = [layout.split(line) for line in _body(lines)]
    check_channels(max(map(len, rows), default=0))
    filled = []
    for index, column in enumerate(_columns(rows)):
        cells = [cell for cell in column if bare(cell)]
        if cells and sum(number(c) is not None or is_value(c) for c in cells) > len(cells) / 2:
            filled.append(index)
            if sum(clock_basis(cell) is not None for cell in cells) > len(cells) / 2:
                layout.clocks |= {index}
    if not filled:
        raise FormatError(
            "it has no rows of numbers. Give a table with one row for each sample, "
            "or see docs/replay.md for the formats that are read"
        )
    # Not the widest row, which may be two run together.
    layout.cells = Counter(map(len, rows)).most_common(1)[0][0]
    layout.width = max(_filled(row[: layout.cells]) for row in rows)
    layout.decimal = decimal_mark(_columns(rows))
    return layout, [index for index in filled if index < layout.width]


@dataclass
class Table:
    """A text file with one run of rows under an optional preamble, titles and units."""

    path: Path
    encoding: str
    layout: Layout
    preamble: list[str]  # every line above the data
    titles: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    first_line: int = 1
    first_row: list[str] = field(default_factory=list)

    def rows(self, columns: Sequence[int], warn: Warn) -> Iterator[Floats]:
        faults = Faults(warn)
        for first, lines in blocks_of(self.path, self.encoding):
            skip = max(0, self.first_line - first)
            if skip < len(lines):
                yield self.layout.parse(Lines(first + skip, lines[skip:]), columns, faults)
        faults.close()


def head_of(path: Path, encoding: str) -> list[str]:
    return [line for block in islice(blocks_of(path, encoding), 2) for line in block.lines]


def open_table(path: Path, encoding: str, lines: list[str]) -> Table:
    """`lines` are the file's first."""
    layout, filled = find_layout(lines, find_delimiter(lines))
    rows = [layout.split(line) for line in lines[: MAX_PREAMBLE_LINES + 10]]
    start = _first_row(rows, layout, filled)
    start += _numbers_columns(rows[start])
    table = Table(path, encoding, layout, [])
    above = [index for index in range(start) if _filled(rows[index])][-5:]
    candidates = {index: _titles(lines[index], layout, filled) for index in above}
    known = {index: _known(titles) for index, titles in candidates.items() if titles}
    if known:
        best = max(known, key=lambda i: (known[i], not _all_units(rows[i]), i))
        table.titles = candidates[best]
        for index in reversed(above[above.index(best) + 1 :]):
            if _all_units(rows[index]):
                table.units = [bare(cell).strip("()[]") for cell in rows[index]]
            elif _is_sample(rows[index]) and not (table.units or _numbers_columns(rows[index])):
                start = index  # a first row with a fault in it
        # R writes each row's name first, in quotes, and gives that column no title.
        if len(table.titles) == layout.width - 1 and re.fullmatch(r'"\d+"[^"]+', lines[-1]):
            table.titles.insert(0, "")
        check_channels(len(table.titles))
        layout.width = max(layout.width, _filled(table.titles))
    table.titles = (table.titles + [""] * layout.width)[: layout.width]
    table.units = (table.units + [""] * layout.width)[: layout.width]
    for index, title in enumerate(table.titles):
        table.titles[index], unit = names.split_unit(title)
        table.units[index] = unit or table.units[index]
    table.preamble, table.first_line, table.first_row = lines[:start], start + 1, (*rows, [])[start]
    return table


def _first_row(rows: list[list[str]], layout: Layout, filled: list[int]) -> int:
    """The first line of data that is followed by more; a preamble has numbers too."""

    def fits(cells: list[str]) -> bool:
        values = [cells[index] for index in filled if index < len(cells)]
        return (
            _filled(cells) <= layout.cells + 1
            and len(values) > len(filled) / 2
            and all(number(cell) is not None or is_value(cell) for cell in values)
            and not _all_units(cells)
        )

    used = [index for index, cells in enumerate(rows) if _filled(cells)]
    for place, index in enumerate(used):
        if fits(rows[index]):
            following = [rows[i] for i in used[place + 1 : place + 6]]
            titled = any(_known(cells) and not fits(cells) for cells in following)
            if not titled and sum(map(fits, following)) >= len(following) - 2:
                return index
    raise FormatError(f"no rows of numbers start within its first {MAX_PREAMBLE_LINES} lines")


def _numbers_columns(cells: list[str]) -> bool:
    """Whether this is the ,0,1,2 that pandas writes for titles, or a row of sample counts."""
    first, *rest = [bare(cell) for cell in cells[: _filled(cells)]] or [""]
    counts = len(rest) > 1 and len(set(rest)) == 1 and rest[0].isdigit() and len(rest[0]) > 3
    return not first and bool(rest) and (counts or rest == list(map(str, range(len(rest)))))


def _titles(line: str, layout: Layout, filled: list[int]) -> list[str]:
    """The line's cells if they can be the columns' titles."""
    line = line.lstrip("#%/ ")
    cells = layout.split(line)
    if layout.delimiter is None and len(cells) != layout.width:
        cells = re.split(r"\s+(?![\s(\[])", line.strip())
        if len(cells) != layout.width:
            cells = re.split(r"\s{2,}|\s*[,;\t]\s*", line.strip())
    cells = [bare(cell) for cell in cells]
    named = [cell for cell in cells if cell and not is_value(cell)]
    if not named or any(re.search(r"[{}`]|^sep=|: |= ?\d|EndOfHeader", cell) for cell in named):
        return []
    if _known(cells):
        return cells if len(cells) > 1 or layout.width == 1 else []
    if _PERSONAL.search(line) or len(named) < len(filled) or _filled(cells) > layout.width:
        return []
    return cells


def _known(titles: list[str]) -> int:
    """How many of these titles mean something to us."""
    parts = [names.split_unit(bare(title)) for title in titles if not names.is_unit(bare(title))]
    return sum(
        bool(names.is_time(title) or names.role_of(title, unit) or names.is_rate(title, unit))
        for title, unit in parts
    )


def _all_units(cells: list[str]) -> bool:
    filled = [cell for cell in map(bare, cells) if cell]
    units = [cell for cell in filled if names.is_unit(cell) and cell.casefold() != "n/a"]
    return len(units) >= len(filled) / 2 > 0 and not any(map(is_value, filled))
