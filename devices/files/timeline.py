"""Several files on one time line that starts at 0."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from heapq import merge
from pathlib import Path

import numpy as np

from devices.errors import FormatError, InputError
from devices.files.choose import Pick, choose
from devices.files.detect import about, open_path
from devices.files.shape import like_intervals, like_rates
from devices.files.stream import chunks_of, decimated, decimation, with_readings
from devices.files.track import DAY_S, MAX_RATE_HZ, DataFile, Piece, Warn, ignore
from devices.printable import printable
from devices.source import Chunk, CuffReading, Item, Notice, Profile


class FileInput:
    """One subject's files, ready to replay any number of times."""

    def __init__(self, name: str, files: list[DataFile], picks: list[Pick]) -> None:
        self.name = name
        self.chosen = [_describe(pick) for pick in picks]
        self.rates = {p.role: _rate(p) / decimation(p.role, _rate(p)) for p in picks}
        self.warnings: list[str] = []
        self._picks = picks
        self._tables = [file for file in files if file.readings]
        self._files = [*dict.fromkeys(pick.file for pick in picks), *self._tables]
        self._firsts = {file: self._first_s(file) for file in self._files}
        self._offsets, self._epoch = self._align()
        for file in self._files:
            self.warnings += [f"{file.name}: {warning}" for warning in file.warnings]
        for table in self._tables:
            count = sum(1 for _ in self._readings(table))
            if not count:
                raise InputError(
                    f"{table.name} has no clean beats during the waveform. "
                    "Check that both come from one session, with their clocks set alike"
                )
            self.chosen.append(f"reference: {count} readings from the beats in {table.name}")

    @cached_property
    def duration_s(self) -> float:
        """This takes a pass through a text file."""
        return max(self._offsets[pick.file] + pick.span()[1] for pick in self._picks)

    def looks_like_rates(self) -> bool:
        """To help explain a replay that gave no heart rate."""
        openings = (pick.opening() for pick in self._picks if pick.role != "abp")
        return any(like_rates(values) or like_intervals(values) for values in openings)

    def items(self, chunk_s: float = 1.0) -> Iterator[Item]:
        warnings = list(self.warnings)
        told: set[str] = set()
        yield Profile(
            rates=dict(self.rates),
            site=next((pick.file.site for pick in self._picks if pick.role == "ppg"), None),
            epoch=self._epoch,
        )
        streams = [self._chunks(pick, chunk_s, warnings) for pick in self._picks]
        chunks = merge(*streams, key=lambda chunk: chunk.t0 or 0.0)
        readings = merge(*map(self._readings, self._tables), key=lambda reading: reading[0])
        item: Chunk | CuffReading
        for item in with_readings(chunks, readings):
            yield from _notices(warnings, told)
            yield item
        yield from _notices(warnings, told)

    def _pieces(self, pick: Pick, warn: Warn) -> Iterator[Piece]:
        def scaled() -> Iterator[Piece]:
            for piece in pick.track.read(warn):
                with np.errstate(all="ignore"):
                    samples = piece.samples * pick.factor(piece.unit)
                samples[~(np.abs(samples) < 1e30)] = np.nan
                yield piece._replace(samples=samples)

        with about(pick.file.path):
            yield from decimated(scaled(), pick.role)

    def _chunks(self, pick: Pick, chunk_s: float, warnings: list[str]) -> Iterator[Chunk]:
        devices = [file.device or file for file in self._files]
        clock = f"file{devices.index(pick.file.device or pick.file) + 1}"
        pieces = self._pieces(pick, lambda text: warnings.append(f"{pick.file.name}: {text}"))
        offset = self._offsets[pick.file]
        moved = (piece._replace(t0=max(0.0, piece.t0 + offset)) for piece in pieces)
        return chunks_of(moved, pick.role, clock, chunk_s)

    def _readings(self, table: DataFile) -> Iterator[tuple[float, CuffReading]]:
        assert table.readings
        with about(table.path):
            for t, reading in table.readings():
                if 0 < t + self._offsets[table] <= self.duration_s:
                    yield t + self._offsets[table], reading

    def _first_s(self, file: DataFile) -> float:
        picks = [pick for pick in self._picks if pick.file is file]
        firsts = [next(self._pieces(pick, ignore), None) for pick in picks]
        return min((piece.t0 for piece in firsts if piece), default=0.0)

    def _align(self) -> tuple[dict[DataFile, float], float | None]:
        """What to add to each file's times, and the Unix time of 0 if that is known."""
        files, firsts = self._files, self._firsts
        starts = {file: file.start.seconds for file in files if file.start}
        bases = {file.start.basis if file.start else None for file in files}
        if bases <= {"local", "day"} and "day" in bases:  # Take the nearest such time of day.
            anchor = starts[files[0]]
            starts = {f: (s - anchor + DAY_S / 2) % DAY_S - DAY_S / 2 for f, s in starts.items()}
            bases = {"day"}
        placed = len(bases) == 1 and None not in bases
        if placed and len(files) > 1 and (apart_s := self._apart_s(starts)) > 0:
            if bases == {"elapsed"} and len({p.role for p in self._picks}) == len(self._picks):
                placed = False  # Each counts from when its own device was switched on.
            elif apart_s > DAY_S:
                raise InputError(
                    f"these files were recorded {apart_s / DAY_S:.0f} days apart, "
                    "so they share no time line. Replay each on its own"
                )
            else:
                self.chosen.append(f"time: the files leave a gap of {apart_s:.0f} s between them")
        if not placed:
            if len(files) > 1:
                self.warnings.append(
                    "the files have no start times that can be compared, so they start together"
                )
            return {file: -firsts[file] for file in files}, None
        anchor = starts[files[0]]
        zero = min(starts[p.file] - anchor + firsts[p.file] for p in self._picks)
        offsets = {file: starts[file] - anchor - zero for file in files}
        if len(files) > 1:
            places = ", ".join(f"{f.name} at {offsets[f] + firsts[f]:z.3f} s" for f in files)
            self.chosen.append(f"time: by the files' own start times, {places}")
        return offsets, anchor + zero if bases == {"utc"} else None

    def _apart_s(self, starts: dict[DataFile, float]) -> float:
        """The longest time between waveform files that none of them covers."""
        if len({pick.file for pick in self._picks}) < 2:
            return 0.0
        spans = sorted([starts[pick.file] + t for t in pick.span()] for pick in self._picks)
        reached = np.maximum.accumulate([end for _, end in spans])
        return float(max(span[0] - end for span, end in zip(spans[1:], reached, strict=False)))


def _notices(warnings: list[str], told: set[str]) -> Iterable[Notice]:
    """Each channel of a file meets the same faults, but they are told once."""
    if not warnings:
        return ()
    fresh = [text for text in dict.fromkeys(warnings) if text not in told]
    told.update(fresh)
    warnings.clear()
    return [Notice("warning", text) for text in fresh]


def _rate(pick: Pick) -> float:
    assert pick.track.fs
    return pick.track.fs


def _describe(pick: Pick) -> str:
    track, fs = pick.track, _rate(pick)
    text = f"{pick.role}: signal {track} of {pick.file.name} ({pick.file.kind}), "
    text += f"{fs:.5g} Hz from {track.fs_from}"
    if (factor := decimation(pick.role, fs)) > 1:
        text += f", averaged down to {fs / factor:.5g} Hz"
    if pick.factor(None) != 1:
        text += f", multiplied by {pick.factor(None):g}" + " to give mmHg" * (pick.role == "abp")
    if pick.rivals:
        others = ", ".join(repr(rival.track.title) for rival in pick.rivals[:12])
        text += f"; --{pick.role} can choose {others} instead"
    return text


def open_files(
    paths: Sequence[Path | str] | Path | str,
    *,
    fs: float | None = None,
    ecg: str | None = None,
    ppg: str | None = None,
    abp: str | None = None,
) -> FileInput:
    """Open one subject's files or folders.

    `ecg`, `ppg` and `abp` are each a title, a number from 1 or "none"; without them, channels are
    found by their titles. `fs` is the rate of a file that does not give its own.
    """
    given = [Path(paths)] if isinstance(paths, str | Path) else list(map(Path, paths))
    if not given:
        raise InputError("name a file to read")
    if fs is not None and not 1e-3 <= fs <= MAX_RATE_HZ:
        raise InputError(f"--fs is a sample rate in Hz, above 0 and up to a million; not {fs:g}")
    opened: dict[Path, DataFile] = {}
    passed: list[str] = []
    alone = len(given) == 1 and not given[0].is_dir()
    for path in given:
        files, reasons = open_path(path, fs if alone else None)
        passed += reasons
        for file in files:
            # Among several files, the user's rate is meant for those that have none.
            lacking = any(track.fs is None and not track.empty for track in file.tracks)
            opened[file.path.resolve()] = open_path(file.path, fs)[0][0] if fs and lacking else file
    files = list(opened.values())
    flags = {"ecg": ecg, "ppg": ppg, "abp": abp}
    picks, left_out = choose(files, {r: None if x is None else str(x) for r, x in flags.items()})
    if fs is not None and not any(
        pick.track.fs_from.startswith("--fs") or abs(_rate(pick) / fs - 1) < 0.05 for pick in picks
    ):
        raise FormatError(
            f"{picks[0].file.name}: its rate is {_rate(picks[0]):.5g} Hz by "
            f"{picks[0].track.fs_from}, not {fs:g} Hz. Leave --fs out"
        )
    name = printable(given[0].absolute().name, 120)
    result = FileInput(name + (f" and {len(given) - 1} more" if given[1:] else ""), files, picks)
    used = {pick.file for pick in picks}
    idle = [f.name for f in files if f not in used and not f.readings and f.path in given]
    result.chosen += [f"left out: {text}" for text in left_out]
    result.chosen += [f"left out: {name}, from which no signal was chosen" for name in idle]
    result.chosen += [f"passed over: {text}" for text in passed[:5]]
    if passed[5:]:
        result.chosen.append(f"passed over: {len(passed) - 5} more files that cannot be read")
    return result
