"""Estimates as columns of rounded values. Like values side by side compress to a few bits each."""

import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from operator import attrgetter
from typing import Any, TypeAlias

import msgspec

from streamer.events import Estimate

# The field of an estimate, and the decimals that are kept of it.
NUMBERS = {"hr_bpm": 1, "rmssd_ms": 1, "pat_ms": 1, "transit_ms": 1}
INTERVALS = {"sbp": 1, "dbp": 1, "map": 1, "cfpwv": 2, "aopwv": 2, "bapwv": 2, "transit_pwv": 2}
WORDS = ("hr_source", "motion", "pat_kind", "reasons")
TABLES = {"quality": 2, "reference": 1, "bp_error": 1, "pwv_rest": 2}
PARTS = ("value", "low", "high", "basis")
NAMES = (
    *("time", "simulated", *NUMBERS, *WORDS, *TABLES),
    *(f"{field}.{part}" for field in INTERVALS for part in PARTS),
)
LARGEST_BLOCK_BYTES = 64_000_000

Row: TypeAlias = Sequence[Any]  # in the order of NAMES
Columns: TypeAlias = dict[str, list[Any]]
_SCALES = (1.0, 10.0, 100.0)
_words = attrgetter(*WORDS)
_encode = msgspec.json.Encoder(enc_hook=lambda number: number.item()).encode  # NumPy's numbers


def _rounded(value: float, decimals: int) -> float:
    """`round` takes four times as long."""
    scale = _SCALES[decimals]
    return (float(value) * scale + 0.5) // 1 / scale


def _table(table: dict[str, Any] | None, decimals: int) -> dict[str, Any] | None:
    if table is None:
        return None
    kept = dict(table)
    for key, value in table.items():
        if isinstance(value, float):
            kept[key] = _rounded(value, decimals)
        elif isinstance(value, dict):
            kept[key] = _table(value, decimals)
    return kept


def row_of(estimate: Estimate, time: float, simulated: bool) -> Row:
    row: list[Any] = [round(time, 2), simulated]
    for field, decimals in NUMBERS.items():
        row.append((value := getattr(estimate, field)) and _rounded(value, decimals))
    row += _words(estimate)
    for field, decimals in TABLES.items():
        row.append(_table(getattr(estimate, field), decimals))
    for field, decimals in INTERVALS.items():
        if (interval := getattr(estimate, field)) is None:
            row += [None] * len(PARTS)
        else:
            low, high = _rounded(interval.low, decimals), _rounded(interval.high, decimals)
            row += _rounded(interval.value, decimals), low, high, interval.basis
    return row


def columns_of(rows: Sequence[Row]) -> Columns:
    return {name: [row[i] for row in rows] for i, name in enumerate(NAMES)}


def pack(columns: Columns) -> bytes:
    return zlib.compress(_encode(columns))


def unpack(block: bytes) -> Columns:
    """Raises ValueError for a damaged block. A column that it lacks is filled with None."""
    try:
        text = zlib.decompressobj().decompress(block, LARGEST_BLOCK_BYTES)
        stored = msgspec.json.decode(text, type=dict[str, list[Any]])
        count = len(msgspec.convert(stored.get("time"), list[float]))
    except (zlib.error, msgspec.DecodeError, TypeError) as error:
        raise ValueError(error) from error
    if any(len(values) != count for values in stored.values()):
        raise ValueError("its columns differ in length")
    return {name: [None] * count for name in NAMES} | stored


def joined(blocks: Iterable[Columns]) -> Columns:
    columns: Columns = {name: [] for name in NAMES}
    for block in blocks:
        for name, values in columns.items():
            values += block[name]
    return columns


def between(columns: Columns, start: float, stop: float) -> Columns:
    """The rows from `start` up to but not including `stop`, in time order."""
    times = columns["time"]
    kept = sorted((i for i, t in enumerate(times) if start <= t < stop), key=times.__getitem__)
    if kept == list(range(len(times))):
        return columns
    return {name: [values[i] for i in kept] for name, values in columns.items()}


def estimates_in(columns: Mapping[str, list[Any]]) -> Iterator[dict[str, Any]]:
    """Each row in the shape of `Estimate.to_dict`, with its Unix `time` in place of `t`."""
    fields = {name: columns[name] for name in ("time", *NUMBERS, *WORDS, *TABLES, "simulated")}
    for field in INTERVALS:
        rows = zip(*(columns[f"{field}.{part}"] for part in PARTS), strict=True)
        fields[field] = [
            None if row[0] is None else dict(zip(PARTS, row, strict=True)) for row in rows
        ]
    return (dict(zip(fields, row, strict=True)) for row in zip(*fields.values(), strict=True))
