"""Events as table rows: one for each beat, or one for each estimate. Missing is None."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from math import isfinite
from pathlib import Path
from typing import TypeAlias

import numpy as np

from devices.printable import FORMULA_SIGNS
from devices.source import Profile
from streamer.events import PRESSURES, VELOCITIES, Beat, Estimate, Event, Interval, Values
from streamer.live.session import Input, Session, overlay

Cell: TypeAlias = float | int | str | None

_SUMMARY = ("hr_bpm", "rmssd_ms", "pat_ms", "pat_kind")
_METHODS = ("ratio", "hierarchical", "epwv")
_PARTS = ("", "_low", "_high", "_basis")
_REST = ("progress", "gathered_s", "age_s")


def safe_cell(text: str) -> str:
    """Text that a spreadsheet will not run as a formula. For text only: it would quote -1 too."""
    visible = "".join(c if c.isprintable() else " " for c in text)
    return f"'{visible}" if visible.lstrip().startswith(FORMULA_SIGNS) else visible


def events_of(
    items: Iterable[Input], profile: Profile | None = None, models: Sequence[Path] = ()
) -> Iterator[Event]:
    """Run an opened input's items through a Session. `profile` overrides what the input states."""
    session, profile = Session(models=models), profile or Profile()
    yield from session.feed(profile)
    for item in items:
        yield from session.feed(overlay(item, profile) if isinstance(item, Profile) else item)
    yield from session.flush()


@cache
def _beat_names() -> tuple[tuple[str, ...], tuple[str, ...]]:
    from dsp.features import CONTEXT_NAMES, PULSE_NAMES
    from dsp.pulse import POINTS

    return (*POINTS, "r", "t_wave"), PULSE_NAMES + CONTEXT_NAMES


@cache
def _window_names() -> tuple[str, ...]:
    from streamer.monitor.window import NAMES

    return tuple(name for name in NAMES if name not in _SUMMARY)


def beat_header() -> list[str]:
    points, features = _beat_names()
    verdict = ("ok", "reason", "quality", "imputed")
    return ["t", *verdict, *(f"point_{p}" for p in points), *features, "early"]


def window_header() -> list[str]:
    results = (*PRESSURES, *VELOCITIES)
    return [
        "t",
        *_SUMMARY,
        *(name + part for name in results for part in _PARTS),
        *(f"cfpwv_{method}" for method in _METHODS),
        *("ecg_quality", "ppg_quality", "reasons"),
        *_window_names(),
        *("hr_source", "motion", *(f"pwv_rest_{name}" for name in _REST)),
        *("transit_ms", *(f"transit_pwv{part}" for part in _PARTS)),
    ]


class _Picker:
    """Takes named columns from each event's values, and looks their places up only once."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._order: list[str] = []
        self._places = np.full(len(names), -1)

    def __call__(self, values: Values | None) -> list[Cell]:
        order = list(values or ())
        if not order:
            return [None] * len(self._names)
        if order != self._order:
            index = {name: i for i, name in enumerate(order)}
            self._order, self._places = order, np.array([index.get(n, -1) for n in self._names])
        numbers = np.append(np.asarray(values), np.nan)[self._places].tolist()
        return [number if isfinite(number) else None for number in numbers]


def beat_rows(events: Iterable[Event]) -> Iterator[list[Cell]]:
    """A row under `beat_header` for every beat, good or bad."""
    points, features = map(_Picker, _beat_names())
    for beat in events:
        if isinstance(beat, Beat):
            verdict = [int(beat.ok), beat.reason, beat.quality, " ".join(beat.imputed) or None]
            yield [
                beat.t,
                *verdict,
                *points(beat.points),
                *features(beat.features),
                int(beat.early),
            ]


def window_rows(events: Iterable[Event]) -> Iterator[list[Cell]]:
    """A row under `window_header` for every estimate."""
    features = _Picker(_window_names())
    for estimate in events:
        if not isinstance(estimate, Estimate):
            continue
        row: list[Cell] = [estimate.t, *(getattr(estimate, name) for name in _SUMMARY)]
        for name in (*PRESSURES, *VELOCITIES):
            row += _parts(getattr(estimate, name))
        row += (m.value if m else None for m in map(estimate.pwv_methods.get, _METHODS))
        row += (estimate.quality.get(channel, {}).get("score") for channel in ("ecg", "ppg"))
        row.append("; ".join(f"{name}: {why}" for name, why in estimate.reasons.items()) or None)
        row += features(estimate.features)
        row += (estimate.hr_source, estimate.motion, *map((estimate.pwv_rest or {}).get, _REST))
        yield [*row, estimate.transit_ms, *_parts(estimate.transit_pwv)]


def _parts(result: Interval | None) -> Sequence[Cell]:
    return (result.value, result.low, result.high, result.basis) if result else (None,) * 4
