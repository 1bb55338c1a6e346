"""An accelerometer's three axes among titled columns, and its unit."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from devices.files import names
from devices.files.track import Floats

G_PER = {"g": 1.0, "mg": 1e-3, "m/s²": 1 / 9.80665}
GRAVITY_SPAN_S = 2.0
_GRAVITY_G = (0.7, 1.4)  # Swinging an arm takes the mean this far from 1.
_SPELLINGS = {
    "g": "g|gs|gn|g0",
    "mg": "mg|millig",
    # A WFDB header loses its ² on being read.
    "m/s²": "m/s2?|m/ss|m/s/s|m/sec2|ms-2|ms2|mps2|met(?:er|re)s?(?:per|/)second(?:squared|2)",
}
_PLACES = {
    "chest": "chest|strap|sternum|trunk|torso|back|h10|ecg",
    "hip": "hip|waist",
    "leg": "ankle|leg|thigh|shin|foot|toe",
    "head": "head|forehead|ear",
    "arm": "wrist|watch|hand|finger|arm|forearm|ppg",
    "phone": "phone",
}
_RANGES = {"wr", "wide", "range", "ln", "low", "noise"}


class Axes(NamedTuple):
    columns: tuple[int, ...]  # of x, y and z, from 0
    words: frozenset[str]  # what their titles share
    sure: bool  # titles or units say acceleration; a bare X, Y and Z may be anything


def unit_of(text: str) -> str | None:
    """A key of G_PER."""
    text = re.sub(r"[\s^()*·.]", "", text.casefold().replace("²", "2").replace("⁻", "-"))
    return next((unit for unit, ways in _SPELLINGS.items() if re.fullmatch(ways, text)), None)


def find_axes(columns: Sequence[tuple[str, str]]) -> list[Axes]:
    """`columns` are titles and units."""
    found: dict[frozenset[str], dict[str, int]] = {}
    for index, (title, _) in enumerate(columns):
        if named := names.axis_of(title):
            found.setdefault(named[1], {}).setdefault(named[0], index)
    every = []
    for words, axes in found.items():
        if len(axes) == 3:
            unit = columns[axes["x"]][1]
            # Beside a bare X, a capital G is a compass's gauss.
            sure = "acc" in words or (unit_of(unit) is not None and unit != "G")
            if sure or not (unit or words):
                every.append(Axes((axes["x"], axes["y"], axes["z"]), words, sure))
    return every


def _place(text: str) -> str | None:
    words = names.spellings(text)
    return next((place for place, w in _PLACES.items() if re.search(rf"\b(?:{w})\b", words)), None)


def with_pulse(every: list[Axes], pulse_title: str, file_name: str = "") -> list[Axes]:
    """Those that may sit with this PPG. A PPG that names no place is taken to be on the arm."""
    place = _place(re.sub("ppg", "", pulse_title, flags=re.I)) or "arm"
    sides = {"left", "right"}
    other_side = (
        sides - side if (side := sides & set(names.spellings(pulse_title).split())) else set()
    )
    places = {axes: _place(" ".join(axes.words)) or _place(file_name) for axes in every}
    every = [axes for axes in every if not axes.words & other_side]
    every = [a for a in every if places[a] == place] or [a for a in every if places[a] is None]
    every = [axes for axes in every if axes.sure] or every
    # Of one sensor's ranges, the wide one does not clip.
    if len({axes.words - _RANGES for axes in every}) == 1:
        return [min(every, key=lambda axes: not axes.words & {"wr", "wide"})]
    return every


def gravity(xyz: Floats, fs: float) -> float:
    """The size of the steady part of the samples, in their own unit; NaN if there are none."""
    size = max(1, min(len(xyz), round(GRAVITY_SPAN_S * fs)))
    if not len(xyz):
        return np.nan
    means = xyz[: len(xyz) // size * size].reshape(-1, size, 3).mean(axis=1)
    return float(np.median(np.linalg.norm(means, axis=1)))


def find_unit(stated: str, level: float) -> tuple[str | None, str]:
    """The unit and how it is known; or None, and why it is in doubt. `level` is from `gravity`."""
    unit = unit_of(stated)
    fits = next((u for u, g in G_PER.items() if _GRAVITY_G[0] < level * g < _GRAVITY_G[1]), None)
    if unit is None and fits and not re.fullmatch(r"[mμµu]?v(?:olts?)?", stated, re.I):
        return fits, f"in {fits} by the size of gravity"
    if unit is None:
        return None, f"is in {stated or 'an unknown unit'}, in which gravity reads {level:.3g}"
    # Next to no gravity is no conflict, as some sensors take it out.
    as_in_another = fits and fits != unit and abs(level * G_PER[fits] - 1) < 0.1
    if as_in_another or level * G_PER[unit] > 3:
        return None, f"is said to be in {unit}, but gravity reads {level:.3g}"
    return unit, f"in {unit}"
