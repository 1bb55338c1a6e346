"""Runs a study's recordings through the live pipeline, and pairs windows with references."""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from itertools import pairwise
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from devices.errors import FormatError, InputError, PulsewireError
from devices.source import Chunk, CuffReading, Profile
from dsp.jit import Floats
from streamer.events import PRESSURES, Estimate
from streamer.live.session import Input, overlay
from streamer.models.reference import Pressures, from_cuff
from streamer.models.rest import why_unfit
from streamer.monitor.window import MEDIAN_S, NAMES
from streamer.recording import open_input
from streamer.study.page import counted
from streamer.study.references import READING_S, Reference, notes_on, read_references
from streamer.study.selection import is_reference
from streamer.study.table import events_of
from streamer.study.training.served import Recordings
from streamer.study.training.study import MEASURED, Reading, Study, study_of

MOST_CONTINUOUS = 120  # readings from one abp channel, so that a long one does not swamp the rest


class Windows(NamedTuple):
    """One recording's good windows."""

    t: Floats
    vectors: Floats
    digest: str
    simulated: bool
    cuffs: Sequence[tuple[float, Pressures]] = ()  # those that the recording itself holds
    transit_pwv: Sequence[float] = ()  # measured in each window, or NaN
    start: float = 0.0  # of the recording's time line; `t` counts from it
    resting: Sequence[bool] = ()  # whether the Monitor would read PWV from each window


class Gathered(NamedTuple):
    study: Study
    notes: list[str]  # what was left out, and why
    simulated: bool
    recordings: Recordings


def windows_of(items: Iterable[Input], profile: Profile | None = None) -> Windows:
    digest, simulated, start = hashlib.sha256(), False, None
    cuffs: list[tuple[float, Pressures]] = []
    readings: set[CuffReading] = set()
    now = 0.0  # of the latest estimate, which marks a cuff's time closely enough

    def watched() -> Iterator[Input]:
        nonlocal simulated, start
        for item in items:
            if isinstance(item, Chunk):
                start = (item.t0 or 0.0) if start is None else start
                if item.channel == "ppg":
                    digest.update(item.samples.astype("<f4").tobytes())
            if isinstance(item, CuffReading) and is_reference(item, readings):
                readings.add(item)
                if start is not None:
                    cuffs.append((now - start, from_cuff(item.sbp, item.dbp)))
            simulated |= isinstance(item, Profile) and bool(item.simulated)
            yield item

    times, vectors, transits, resting = [], [], [], []
    for event in events_of(watched(), profile):
        now = event.t if isinstance(event, Estimate) else now
        if isinstance(event, Estimate) and event.features is not None:
            times.append(event.t)
            vectors.append(np.array(event.features))
            transits.append(event.transit_pwv.value if event.transit_pwv else np.nan)
            still = event.motion != "moving"
            resting.append(still and event.average is not None and not why_unfit(event.average))
    t = np.array(times) - (start or 0.0)
    rows = np.reshape(vectors, (-1, len(NAMES)))
    return Windows(t, rows, digest.hexdigest(), simulated, cuffs, transits, start or 0.0, resting)


def readings_of(references: Sequence[Reference], windows: Windows) -> Iterator[Reading | str]:
    """One recording's readings in time order, and a note for each reference that gave none."""
    t, vectors, digest, _, cuffs, transits, start, resting = windows
    marks = sorted(references, key=lambda each: each.t or 0.0)

    def reading(reference: Reference, during: Any, continuous: bool = False) -> Reading:
        span = start + t[during][0] - 1e-3, start + t[during][-1] + 1e-3
        # In use, a PWV model is given resting windows only, so it learns from those if it can.
        velocity = reference.values.keys() - set(PRESSURES)
        if velocity and len(resting) and (during & np.array(resting)).any():
            during = during & np.array(resting)
        return Reading(reference, vectors[during], digest, continuous, span, start + t[-1])

    def taken(at: float, pressures: Iterable[float]) -> Reference:
        begun = [each for each in marks if not each.values and (each.t or 0.0) <= at]
        values = dict(zip(PRESSURES, pressures, strict=True))
        return replace((begun or marks[:1])[-1], t=at, values=values)

    # The table's pressures outrank the abp channel's, and those the recording's own cuffs.
    found: list[tuple[float, Reading]] = []
    if not any(name in each.values for each in references for name in PRESSURES):
        for i in _apart(t, np.isfinite(vectors[:, MEASURED]).all(axis=1)):
            reference = taken(t[i], vectors[i, MEASURED].tolist())
            found.append((t[i], reading(reference, [i], continuous=True)))
        if not found:
            references = [*references, *(taken(*cuff) for cuff in cuffs)]
    if np.isfinite(transits).any() and not any("transit_pwv" in each.values for each in references):
        for reference, during in _transits(marks, t, np.array(transits)):
            found.append((t[during][-1], reading(reference, during)))
    for each in _merged(references):
        during = (
            np.full(len(t), True) if each.t is None else (t > each.t - READING_S) & (t <= each.t)
        )
        if each.values and during.any():
            found.append((each.t or 0.0, reading(each, during)))
        elif each.values:
            when = "" if each.t is None else f" in the {READING_S:g} s before t = {each.t:g}"
            yield f"{_called(each)} is left out: there is no good pulse window{when}"
    if not found and not any(each.values for each in references):
        why = (
            "it has no reference: no value, and no cuff, abp or distal with path_cm beside a pulse"
        )
        yield f"{_called(references[0])} is left out: {why}"
    yield from (each for _, each in sorted(found, key=lambda pair: pair[0]))


def _called(reference: Reference) -> str:
    names = [
        reference.spelt.get("person", reference.person),
        *(p.name for p in reference.files[:1]),
    ]
    return f"line {reference.line} ({', '.join(names)})"


def _transits(
    lines: Sequence[Reference], t: Floats, pwv: Floats
) -> Iterator[tuple[Reference, Any]]:
    """A reference for each state: the median PWV between the two pulses, and its windows."""
    states = [each for each in lines if not each.values] or lines[:1]
    starts = [-np.inf, *(each.t or 0.0 for each in states[1:]), np.inf]
    for state, (first, stop) in zip(states, pairwise(starts), strict=True):
        if (during := (t >= first) & (t < stop) & np.isfinite(pwv)).any():
            yield replace(state, values={"transit_pwv": float(np.median(pwv[during]))}), during


def _merged(references: Sequence[Reference]) -> Iterator[Reference]:
    """Measurements of one moment are averaged: none may be another's earlier reference."""
    moments: dict[float | None, list[Reference]] = {}
    for each in references:
        moments.setdefault(each.t, []).append(each)
    for lines in moments.values():
        names = {name for each in lines for name in each.values}
        values = {n: fmean(each.values[n] for each in lines if n in each.values) for n in names}
        yield replace(lines[0], values=values)


def _apart(t: Floats, usable: Any) -> list[int]:
    """Windows that share no beat."""
    kept: list[int] = []
    for i in np.flatnonzero(usable).tolist():
        if not kept or t[i] - t[kept[-1]] >= MEDIAN_S - 0.01:
            kept.append(i)
    return kept[:: 1 + max(len(kept) - 1, 0) // MOST_CONTINUOUS]


def gather(
    table: Path,
    flags: Mapping[str, Any],
    defaults: Profile,
    progress: Callable[[str], None] = lambda _: None,
) -> Gathered:
    """`flags` are those of `open_input`; `defaults` hold where the table is silent."""
    references, unused = read_references(table)
    notes = notes_on(table, unused)
    recordings: dict[tuple[Path, ...], list[Reference]] = {}
    for each in references:
        whole = replace(each, profile=overlay(defaults, each.profile))
        recordings.setdefault(each.files, []).append(whole)
    for paths, (first, *others) in recordings.items():  # now, not after an hour of the others
        for path in paths:
            if not any(Path(f"{path}{ending}").exists() for ending in ("", ".hea")):
                raise InputError(f"{table}, line {first.line}: there is no file {str(path)!r}")
        for other in others:
            _check_owner(first, other, table)

    readings, simulated = [], False
    owners: dict[str, Reference] = {}
    profiles: dict[tuple[Path, ...], Profile] = {}
    for count, (paths, lines) in enumerate(recordings.items(), 1):
        try:
            opened = open_input(list(paths), **flags)
            profiles[paths] = reduce(overlay, (each.profile for each in reversed(lines)))
            windows = windows_of(opened.items(), profiles[paths])
        except PulsewireError as error:
            raise FormatError(f"{table}, line {lines[0].line}: {error}") from error
        if len(windows.t):
            _check_owner(owners.setdefault(windows.digest, lines[0]), lines[0], table)
        found = list(readings_of(lines, windows))
        notes += [each for each in found if isinstance(each, str)]
        readings += (usable := [each for each in found if not isinstance(each, str)])
        simulated |= windows.simulated
        for choice in opened.chosen if count == 1 else ():
            progress(choice)
        progress(f"[{count}/{len(recordings)}] {paths[0].name}: {counted(len(usable), 'reading')}")
    if not readings:
        raise InputError(f"{table} gave no readings; {notes[-1]}")
    return Gathered(study_of(readings), notes, simulated, Recordings(readings, profiles, flags))


def _check_owner(first: Reference, second: Reference, table: Path) -> None:
    if first.person != second.person:
        raise InputError(
            f"{table}: lines {first.line} and {second.line} give one recording to two people,"
            " so it could land on both sides of a split; correct the person or the file"
        )
