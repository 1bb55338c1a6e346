"""One subject's files as a stream of items."""

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from heapq import merge
from itertools import islice
from math import inf
from pathlib import Path

import numpy as np

from devices.errors import FormatError, InputError
from devices.files.acceleration import choose_acceleration
from devices.files.align import Alignment
from devices.files.choose import Pick, choose
from devices.files.detect import about, open_path
from devices.files.scratch import Scratch
from devices.files.shape import like_intervals, like_rates
from devices.files.stream import Decimator, chunks_of, decimation, trimmed, with_readings
from devices.files.track import LONGEST_LABEL, MAX_MARKS, MAX_RATE_HZ, DataFile, Piece, Warn, ignore
from devices.printable import printable
from devices.source import RATE_SLACK, RATES_HZ, Chunk, CuffReading, Item, Mark, Notice, Profile

# pulsewire's own export notes where a channel goes over to another clock. All start on the first.
_CLOCK_NOTE = re.compile(r"(ecg|ppg|abp|distal) on clock (\d{1,6})")


class FileInput:
    """One subject's files, ready to replay any number of times."""

    def __init__(
        self,
        name: str,
        files: list[DataFile],
        picks: list[Pick],
        accelerometers: dict[Pick, Pick],
        scratch: Scratch,
    ) -> None:
        """`accelerometers` gives the signal that each one sits with."""
        self.name = name
        self._waves, self._picks = picks, [*picks, *accelerometers]
        self._scratch = scratch  # Unpacked files last as long as this does.
        self.rates = {p.role: _rate(p) / decimation(p.role, _rate(p)) for p in self._picks}
        self._tables = [file for file in files if file.readings and not file.tracks]
        firsts = {file: self._first_s(file) for file in [*(p.file for p in picks), *self._tables]}
        alignment = Alignment(picks, firsts)
        for accelerometer, pulse in accelerometers.items():
            alignment.add_beside(accelerometer, pulse)
        self._offsets, self._epoch = alignment.offsets, alignment.epoch
        self.local_start = alignment.local_start
        self.chosen = [*map(_describe, self._picks), *alignment.chosen]
        self.warnings = alignment.warnings
        for file in self._offsets:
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
        return max(self._offsets[pick.file] + pick.span()[1] for pick in self._waves)

    @cached_property
    def marks(self) -> list[tuple[float, str]]:
        """The times and labels of the comments, annotations or markers during the signal."""
        marks = [(t, label) for t, label, _ in self._notes if not _CLOCK_NOTE.fullmatch(label)]
        return list(dict.fromkeys(marks))

    @cached_property
    def _notes(self) -> list[tuple[float, str, DataFile]]:
        """The marks, and the notes of clocks that are stored among them."""
        notes = []
        for file, offset in self._offsets.items():
            with about(file.path):
                found = list(islice(file.marks(), MAX_MARKS + 1)) if file.marks else []
            if found[MAX_MARKS:]:
                self.warnings.append(f"{file.name}: only its first {MAX_MARKS} marks are used")
            for t, text in found[:MAX_MARKS]:
                label = printable(text, LONGEST_LABEL)
                if label and -1 < t + offset <= self.duration_s:
                    notes.append((max(0.0, t + offset), label, file))
        return sorted(notes, key=lambda note: note[0])

    def looks_like_rates(self) -> bool:
        """To help explain a replay that gave no heart rate."""
        openings = (pick.opening() for pick in self._waves if pick.role != "abp")
        return any(like_rates(values) or like_intervals(values) for values in openings)

    def items(self, chunk_s: float = 1.0) -> Iterator[Item]:
        marks: Iterable[tuple[float, Item]] = [(t, Mark(label, t)) for t, label in self.marks]
        warnings = list(self.warnings)
        told: set[str] = set()
        refused_s: dict[Pick, float] = defaultdict(float)
        yield Profile(
            rates=dict(self.rates),
            site=next((pick.file.site for pick in self._picks if pick.role == "ppg"), None),
            epoch=self._epoch,
            polarity=self._polarity(),
        )
        streams = [self._chunks(pick, chunk_s, warnings, refused_s) for pick in self._picks]
        chunks = merge(*streams, key=lambda chunk: chunk.t0 or 0.0)
        timed = merge(marks, *map(self._readings, self._offsets), key=lambda item: item[0])
        for item in with_readings(chunks, timed):
            yield from _notices(warnings, told)
            yield item
        yield from _notices(warnings, told)
        for pick, seconds in refused_s.items():
            text = f"{seconds:.1f} s of {pick.role.upper()} were left out, {_too_slow(pick)}"
            yield Notice("refused", f"{pick.file.name}: {text}", pick.role)

    def _polarity(self) -> dict[str, int] | None:
        stated = {
            pick.role: pick.track.polarity * (-1 if pick.factor(None) < 0 else 1)
            for pick in self._waves
            if pick.track.polarity and pick.role in ("ppg", "distal")
        }
        return stated or None

    def _pieces(self, pick: Pick, warn: Warn) -> Iterator[Piece]:
        decimator = Decimator(pick.role)
        with about(pick.file.path):
            for piece in pick.track.read(warn):
                with np.errstate(all="ignore"):
                    samples = piece.samples * pick.factor(piece.unit)
                samples[~(np.abs(samples) < 1e30)] = np.nan
                if len((piece := decimator.push(piece._replace(samples=samples))).samples):
                    yield piece

    def _chunks(
        self, pick: Pick, chunk_s: float, warnings: list[str], refused_s: dict[Pick, float]
    ) -> Iterator[Chunk]:
        devices = [file.device or file for file in self._offsets]
        clock = f"file{devices.index(pick.file.device or pick.file) + 1}"
        offset, name = self._offsets[pick.file], pick.file.name
        apart = all(pick.file is not wave.file for wave in self._waves)
        changes = self._clock_changes(pick)
        for piece in self._pieces(pick, lambda text: warnings.append(f"{name}: {text}")):
            if pick.role == "acc":  # It adds nothing to the time that the waveforms span.
                piece = trimmed(
                    piece._replace(t0=piece.t0 + offset), self.duration_s if apart else inf
                )
            else:
                piece = piece._replace(t0=max(0.0, piece.t0 + offset))
            if piece.fs >= RATES_HZ[pick.role][0] * (1 - RATE_SLACK):
                for chunk in chunks_of(piece, pick.role, clock, chunk_s):
                    yield _on_own_clock(chunk, changes) if changes else chunk
            elif len(piece.samples):
                refused_s[pick] += piece.end - piece.t0
                warnings.append(f"{name}: the {pick.role.upper()} is left out {_too_slow(pick)}")

    def _clock_changes(self, pick: Pick) -> list[tuple[float, int]]:
        """When the track goes over to another clock, and that clock's number."""
        return [
            (t, int(found[2]))
            for t, label, file in self._notes
            if file is pick.file
            and (found := _CLOCK_NOTE.fullmatch(label))
            and found[1] == pick.track.title.lower()
        ]

    def _readings(self, file: DataFile) -> Iterator[tuple[float, CuffReading]]:
        with about(file.path):
            for t, reading in file.readings() if file.readings else ():
                if 0 < t + self._offsets[file] <= self.duration_s:
                    yield t + self._offsets[file], reading

    def _first_s(self, file: DataFile) -> float:
        picks = [pick for pick in self._waves if pick.file is file]
        firsts = [next(self._pieces(pick, ignore), None) for pick in picks]
        return min((piece.t0 for piece in firsts if piece), default=0.0)


def _on_own_clock(chunk: Chunk, changes: list[tuple[float, int]]) -> Chunk:
    """A change counts from the chunk that holds its sample."""
    end = (chunk.t0 or 0.0) + (len(chunk.samples) - 0.5) / chunk.fs
    passed = bisect_left(changes, end, key=lambda change: change[0])
    number = changes[passed - 1][1] if passed else 1
    return chunk if number == 1 else replace(chunk, clock=f"{chunk.clock} {number}")


def _too_slow(pick: Pick) -> str:
    return f"where its rate falls below {RATES_HZ[pick.role][0]:g} Hz"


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
    if pick.remark:
        text += f", {pick.remark}"
    elif pick.factor(None) != 1:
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
    acc: str | None = None,
    distal: str | None = None,
) -> FileInput:
    """Open one subject's files or folders.

    `ecg`, `ppg`, `abp` and `distal` are each a title, a number from 1 or "none", and `acc` is three
    of them; without them, channels are found by their titles.
    `fs` is the rate of a file that does not give its own.
    """
    given = [Path(paths)] if isinstance(paths, str | Path) else list(map(Path, paths))
    if not given:
        raise InputError("name a file to read")
    if fs is not None and not 1e-3 <= fs <= MAX_RATE_HZ:
        raise InputError(f"--fs is a sample rate in Hz, above 0 and up to a million; not {fs:g}")
    opened: dict[Path, DataFile] = {}
    passed: list[str] = []
    scratch = Scratch()
    alone = len(given) == 1 and not given[0].is_dir()
    for path in given:
        files, reasons = open_path(path, fs if alone else None, scratch)
        if alone and fs and files[1:]:
            files, reasons = open_path(path, None, scratch)
        passed += reasons
        for file in files:
            # Among several files, the user's rate is meant for those that have none.
            lacking = any(track.fs is None and not track.empty for track in file.tracks)
            again = open_path(file.path, fs, scratch)[0] if fs and lacking else [file]
            opened[file.path.resolve()] = again[0]
    files = list(opened.values())
    flags = {"ecg": ecg, "ppg": ppg, "abp": abp, "distal": distal}
    picks, left_out = choose(files, {r: None if x is None else str(x) for r, x in flags.items()})
    if fs is not None and not any(
        pick.track.fs_from.startswith("--fs") or abs(_rate(pick) / fs - 1) < 0.05 for pick in picks
    ):
        raise FormatError(
            f"{picks[0].file.name}: its rate is {_rate(picks[0]):.5g} Hz by "
            f"{picks[0].track.fs_from}, not {fs:g} Hz. Leave --fs out"
        )
    name = printable(given[0].absolute().name, 120)
    name += f" and {len(given) - 1} more" if given[1:] else ""
    accelerometers, doubts = choose_acceleration(files, picks, None if acc is None else str(acc))
    result = FileInput(name, files, picks, accelerometers, scratch)
    used = {pick.file for pick in (*picks, *accelerometers)}
    used |= {file for file in files if file.readings and not file.tracks}
    idle = [file.name for file in files if file not in used and file.path in given]
    result.chosen += [f"left out: {text}" for text in left_out + doubts]
    result.chosen += [f"left out: {name}, from which no signal was chosen" for name in idle]
    result.chosen += [f"passed over: {text}" for text in passed[:5]]
    if passed[5:]:
        result.chosen.append(f"passed over: {len(passed) - 5} more files that cannot be read")
    return result
