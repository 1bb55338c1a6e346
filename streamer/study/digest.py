"""The few numbers of each event that summaries and figures need, so that a night fits in memory."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Mapping
from math import inf, nan
from typing import NamedTuple

import numpy as np

from devices.source import Chunk, CuffReading, Profile
from dsp.jit import Floats
from streamer.events import (
    PRESSURES,
    VELOCITIES,
    AveragePulse,
    Beat,
    Estimate,
    Event,
    RPeak,
    Status,
)
from streamer.live.session import Input, overlay
from streamer.study.conditions import Conditions, Span
from streamer.study.selection import Selection, is_reference

CARDIAC = ("ecg", "ppg", "abp")
NUMBERS = ("hr_bpm", "rmssd_ms", "pat_ms", *PRESSURES, *VELOCITIES, "transit_ms", "transit_pwv")
INDICES = (
    *("t_s_ms", "s_to_dia_ms", "width_50_ms", "am_dia", "augmentation_index"),
    *("area_ratio_dic", "b_over_a", "ageing_index", "perfusion_pct"),
)
POINTS = ("on", "ms", "s", "off")
AVERAGE_EVERY_S = 10.0
MOST_WARNINGS = 10  # A damaged file could give one for every chunk.
MOST_REASONS = 200
_BREAKS = ("no_signal", "flat", "gap", "stopped", "restarted")


class Columns:
    """Rows go in by name, and columns come out as arrays. None is NaN."""

    def __init__(self) -> None:
        self._columns: defaultdict[str, array[float]] = defaultdict(lambda: array("d"))

    def add(self, row: Mapping[str, float | None]) -> None:
        for name, value in row.items():
            self._columns[name].append(nan if value is None else value)

    def __len__(self) -> int:
        return len(self._columns["t"])

    def __getitem__(self, name: str) -> Floats:
        return np.array(self._columns[name])


class Cuff(NamedTuple):
    t: float
    reading: CuffReading
    before: Estimate | None  # the last estimate that did not know of it


class Digest:
    """Beats and estimates are kept from before the selection's start too, as context."""

    def __init__(self, selection: Selection) -> None:
        self.selection = selection
        self.profile = Profile()
        self.rates: dict[str, float] = {}
        self.conditions = Conditions()
        self.r_peaks, self.pulses, self.estimates = Columns(), Columns(), Columns()
        self.warnings: list[str] = []
        self.refusal: str | None = None  # the last
        self.last: Estimate | None = None
        # Of the selection alone:
        self.cuffs: list[Cuff] = []
        self.verdicts: Counter[str] = Counter()
        self.reasons: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self.bases: dict[str, str] = {}
        self.averages: list[tuple[float, AveragePulse]] = []
        self._readings: set[CuffReading] = set()
        self._first, self._last, self._now = inf, -inf, 0.0
        self._signal: defaultdict[str, list[list[float]]] = defaultdict(list)

    @property
    def span(self) -> Span:
        """The part of the selection's range that has samples."""
        return max(self._first, self.selection.start), min(self._last, self.selection.end)

    @property
    def pulse_channel(self) -> str | None:
        """The one whose pulses are the beats."""
        return next((name for name in ("ppg", "abp") if name in self.rates), None)

    def selected(self, name: str) -> Floats:
        """A column of the estimates, for those in the selection."""
        own = np.array([self.selection.holds(t) for t in self.estimates["t"]], dtype=bool)
        return self.estimates[name][own]

    def unbroken(self, channel: str) -> list[Span]:
        """The stretches in which a channel had a signal."""
        return [(a, min(b, self._last)) for a, b in self._signal[channel]]

    def see(self, item: Input) -> None:
        """Take an input that has been through `timed`."""
        if isinstance(item, Chunk) and item.t0 is not None:
            self.rates.setdefault(item.channel, item.fs)
            self._now = item.t0 + len(item.samples) / item.fs
            self._first, self._last = min(self._first, item.t0), max(self._last, self._now)
        elif isinstance(item, CuffReading) and is_reference(item, self._readings):
            self._readings.add(item)
            if self.selection.holds(self._now):
                self.cuffs.append(Cuff(self._now, item, self.last))
        elif isinstance(item, Profile):
            self.profile = overlay(self.profile, item)

    def add(self, event: Event) -> None:
        match event:
            case RPeak():
                self.r_peaks.add({"t": event.t, "early": event.early})
            case Beat():
                self._add_beat(event)
            case Estimate():
                self._add_estimate(event)
            case Status():
                self._add_status(event)

    def _add_beat(self, beat: Beat) -> None:
        self.pulses.add({"t": beat.t, "ok": beat.ok, "early": beat.early})
        self.pulses.add({name: beat.points[name] for name in POINTS})
        self.pulses.add({"dic": None if "dic" in beat.imputed else beat.points["dic"]})
        self.pulses.add({name: beat.features[name] for name in INDICES})
        if self.selection.holds(beat.t):
            self.verdicts[(beat.reason or "good").partition(":")[0]] += 1

    def _add_estimate(self, estimate: Estimate) -> None:
        row: dict[str, float | None] = {"t": estimate.t}
        selected = self.selection.holds(estimate.t)
        for name in NUMBERS:
            value = getattr(estimate, name)
            row |= {f"{name}_{end}": getattr(value, end, None) for end in ("low", "high")}
            row[name] = getattr(value, "value", value)
            if selected and value is None and len(self.reasons[name]) < MOST_REASONS:
                self.reasons[name][estimate.reasons.get(name, "")] += 1
            elif selected and hasattr(value, "basis"):
                self.bases[name] = value.basis
        for name in ("ref_sbp", "ref_dbp"):
            row[name] = estimate.features[name] if estimate.features else None
        for name in CARDIAC:
            quality = estimate.quality.get(name)
            row[f"{name}_quality"] = quality["score"] if quality else None
            row[f"{name}_passed"] = passed = bool(quality and quality["reason"] is None)
            row[f"{name}_counted"] = passed or estimate.hr_source == name
        row["pat_relative"] = estimate.pat_kind == "relative"
        row["pwv_age_s"] = (estimate.pwv_rest or {}).get("age_s")
        self.estimates.add(row)
        due = not self.averages or abs(estimate.t - self.averages[-1][0]) >= AVERAGE_EVERY_S
        if selected and due and estimate.average:
            self.averages.append((estimate.t, estimate.average))
        self.last = estimate

    def _add_status(self, status: Status) -> None:
        if status.state == "mark":
            self.conditions.add(status.t, status.detail)
        elif status.state in ("warning", "refused"):
            self.refusal = status.detail if status.state == "refused" else self.refusal
            if status.detail not in self.warnings and len(self.warnings) < MOST_WARNINGS:
                self.warnings.append(status.detail)
        elif status.channel in CARDIAC:
            spans = self._signal[status.channel]
            is_open = bool(spans) and spans[-1][1] == inf
            if is_open and status.state in _BREAKS:
                spans[-1][1] = max(status.t, spans[-1][0])
            elif not is_open and status.state in ("warming_up", "ok", "poor_signal"):
                spans.append([status.t, inf])
