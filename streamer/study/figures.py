"""A recording drawn: a strip of its traces with their points, and its trends."""

from collections.abc import Sequence
from math import nan
from typing import TYPE_CHECKING

import numpy as np

from dsp.jit import Floats
from streamer.study.conditions import WHOLE, Span
from streamer.study.digest import Digest
from streamer.study.intervals import in_spans, of_pulses, of_r_peaks
from streamer.study.traces import Traces

if TYPE_CHECKING:
    from matplotlib.axes import Axes

STRIP_S = 12.0
MOST_SAMPLES = 20_000
MOST_MARKED_BEATS = 200  # Beyond this the points would hide the trace.
MOST_ESTIMATES = 1500
MOST_LABELS = 20

TRACES = {"ecg": "ECG", "ppg": "PPG", "distal": "Distal pulse", "abp": "ABP (mmHg)"}
TRACES |= {"acc": "Acceleration (g)"}
TRENDS = {"hr_bpm": "Heart rate (bpm)", "pat_ms": "PAT (ms)", "sbp": "BP (mmHg)"}
TRENDS |= {"cfpwv": "cfPWV (m/s)", "transit_pwv": "Transit PWV (m/s)"}
TRENDS |= {"transit_ms": "Transit time (ms)"}
# So that a steady value is drawn as steady, and not as its noise filling the panel.
_LEAST_RANGE = {"hr_bpm": 10, "pat_ms": 20, "sbp": 40, "transit_ms": 10}
_POINTS = {"on": ("Foot", "^", "C2"), "s": ("Peak", "o", "C0"), "dic": ("Notch", "v", "C4")}
_REJECTED, _INK = "#d1342f", "#1c2430"


def traces_in(traces: Traces) -> list[str]:
    return [channel for channel in TRACES if channel in traces.channels]


def trends_in(digest: Digest) -> list[str]:
    own = in_spans(digest.estimates["t"], [digest.span])
    found = [n for n in TRENDS if n == "hr_bpm" or np.isfinite(digest.estimates[n][own]).any()]
    return [name for name in found if name != "transit_ms" or "transit_pwv" not in found]


def typical_strip(digest: Digest) -> Span:
    """A stretch with the recording's usual share of rejected pulses: not its best or its worst."""
    first, last = digest.span
    starts = np.unique(np.r_[first, digest.estimates["t"]].clip(first, max(last - STRIP_S, first)))
    t = digest.pulses["t"] if len(digest.pulses) else digest.r_peaks["t"]
    bad = digest.pulses["t"][digest.pulses["ok"] == 0]
    beats, rejected = (
        np.diff(np.searchsorted(np.sort(each), [starts, starts + STRIP_S]), axis=0)[0]
        for each in (t, bad)
    )
    if (full := beats >= max(1, 0.7 * np.median(beats))).any():
        starts, rejected = starts[full], rejected[full]
    usual = starts[rejected == np.sort(rejected)[len(rejected) // 2]]
    start = float(usual[len(usual) // 2])
    return start, min(start + STRIP_S, last)


def draw_traces(panels: Sequence["Axes"], digest: Digest, traces: Traces, strip: Span) -> None:
    """One panel for each of `traces_in`."""
    for panel, channel in zip(panels, traces_in(traces), strict=True):
        t, x = traces.between(channel, *strip)
        panel.plot(*_thinned(t, x), color=_INK, linewidth=0.9)
        panel.set(xlim=strip, ylabel=TRACES[channel])
        if len(t) and channel == "ecg":
            _draw_r_peaks(panel, digest, t, x)
        elif len(t) and channel == digest.pulse_channel:
            _draw_pulses(panel, digest, t, x)
        _shade(panel, digest.selection.excluded, strip, "0.5", "Excluded")
        _finish(panel)


def draw_trends(panels: Sequence["Axes"], digest: Digest) -> None:
    """One panel for each of `trends_in`, against the recording's time in seconds."""
    span, table = digest.span, digest.estimates
    own = np.flatnonzero(in_spans(table["t"], [(span[0], span[1] + 1e-6)]))
    own = own[:: 1 + len(own) // MOST_ESTIMATES]
    t, hidden = table["t"][own], in_spans(table["t"][own], digest.selection.excluded)
    for panel, trend in zip(panels, trends_in(digest), strict=True):
        for k, name in enumerate(("sbp", "dbp") if trend == "sbp" else (trend,)):
            value, low, high = (
                np.where(hidden, nan, table[name + part][own]) for part in ("", "_low", "_high")
            )
            label = name.upper() if trend == "sbp" else None
            panel.plot(t, value, ".-", color=f"C{k}", markersize=2, linewidth=1.3, label=label)
            panel.fill_between(t, low, high, color=f"C{k}", alpha=0.16, linewidth=0)
        if trend == "sbp":
            _draw_references(panel, digest, own)
        bottom, top = panel.get_ylim()
        more = max(0.0, _LEAST_RANGE.get(trend, 2) - (top - bottom)) / 2
        panel.set(xlim=span, ylim=(bottom - more, top + more), ylabel=TRENDS[trend])
        if trend == "hr_bpm":
            _draw_each_beat(panel, digest)
        _shade(panel, digest.selection.excluded, span, "0.5", None)
        _draw_conditions(panel, digest, labelled=trend == "hr_bpm")
        _finish(panel)


def draw_quality(panel: "Axes", digest: Digest, channels: Sequence[str]) -> None:
    own = np.flatnonzero(in_spans(digest.estimates["t"], [digest.span]))
    own = own[:: 1 + len(own) // MOST_ESTIMATES]
    for name, style in zip(channels, ("-", "--", ":"), strict=False):
        scores = digest.estimates[f"{name}_quality"][own]
        panel.plot(digest.estimates["t"][own], scores, style, label=name.upper())
    panel.set(xlim=digest.span, ylim=(0, 1.05), ylabel="Signal quality")
    _finish(panel)


def _thinned(t: Floats, x: Floats) -> tuple[Floats, Floats]:
    """Each group's lowest and highest sample, so that no peak is lost."""
    if len(t) <= MOST_SAMPLES:
        return t, x
    firsts = np.arange(0, len(t), 2 * len(t) // MOST_SAMPLES)
    ends = np.column_stack([np.minimum.reduceat(x, firsts), np.maximum.reduceat(x, firsts)])
    return t[firsts].repeat(2), ends.ravel()


def _dots(panel: "Axes", at: Floats, t: Floats, x: Floats, *style: str) -> None:
    label, marker, colour = style
    if 0 < len(at := at[(at >= t[0]) & (at <= t[-1])]) <= MOST_MARKED_BEATS:
        panel.plot(at, np.interp(at, t, x), marker, color=colour, markersize=5, label=label)


def _draw_r_peaks(panel: "Axes", digest: Digest, t: Floats, x: Floats) -> None:
    peaks = of_r_peaks(digest)
    _dots(panel, peaks.t[peaks.ok & ~peaks.early], t, x, "R peak", "o", "C0")
    _dots(panel, peaks.t[peaks.ok & peaks.early], t, x, "Early", "D", "C1")
    _dots(panel, peaks.t[~peaks.ok], t, x, "In poor signal", "X", _REJECTED)


def _draw_pulses(panel: "Axes", digest: Digest, t: Floats, x: Floats) -> None:
    pulses = digest.pulses
    ok, foot = pulses["ok"] > 0, pulses["t"]
    for name, style in _POINTS.items():
        _dots(panel, pulses[name][ok], t, x, *style)
    _dots(panel, foot[pulses["early"] > 0], t, x, "Early", "D", "C1")
    ends = np.where(np.isfinite(pulses["off"]), pulses["off"], foot + 0.3)
    rejected = list(zip(foot[~ok], ends[~ok], strict=True))
    _shade(panel, rejected, (t[0], t[-1]), _REJECTED, "Rejected")
    shown = ok & (foot >= t[0]) & (pulses["s"] <= t[-1])
    rises = np.interp(pulses["s"][shown], t, x) - np.interp(foot[shown], t, x)
    if np.sum(rises < 0) > np.sum(rises > 0):  # The sensor reads less with each pulse.
        panel.invert_yaxis()


def _draw_each_beat(panel: "Axes", digest: Digest) -> None:
    series = max(of_r_peaks(digest), of_pulses(digest), key=lambda each: each.counted.sum())
    own = series.inside(digest.span)
    rates = 60_000 / series.interval_ms
    if (normal := own & series.normal).any():
        low, high = np.percentile(rates[normal], [0.2, 99.8])
        panel.set_ylim(min(low - 1, panel.get_ylim()[0]), max(high + 1, panel.get_ylim()[1]))
        many = bool(normal.sum() > MOST_ESTIMATES)
        style = {"markersize": 2, "zorder": 1, "rasterized": many, "label": "Each normal beat"}
        panel.plot(series.t[normal], rates[normal], ".", color="0.65", **style)  # type: ignore[arg-type]
    foot = digest.pulses["t"]
    for at, marker, colour, label in (
        (
            foot[(digest.pulses["ok"] == 0) & in_spans(foot, [digest.span])],
            "|",
            _REJECTED,
            "Rejected pulse",
        ),
        (series.t[own & series.ok & series.early], "D", "C1", "Early beat"),
    ):
        if len(at):
            panel.plot(
                *(at, np.full(len(at), 0.04), marker),
                color=colour,
                markersize=6 if marker == "|" else 3,
                label=label,
                transform=panel.get_xaxis_transform(),
                rasterized=len(at) > MOST_ESTIMATES,
            )


def _draw_references(panel: "Axes", digest: Digest, own: np.ndarray) -> None:
    table, cuffs = digest.estimates, digest.cuffs
    for k, name in enumerate(("sbp", "dbp")):
        if np.isfinite(line := table[f"ref_{name}"][own]).any():
            panel.plot(table["t"][own], line, "k:", label=None if k else "Measured (ABP)")
        if cuffs:
            points = [each.t for each in cuffs], [getattr(each.reading, name) for each in cuffs]
            panel.plot(*points, "kD", markersize=4, label=None if k else "Cuff")


def _draw_conditions(panel: "Axes", digest: Digest, *, labelled: bool) -> None:
    conditions = digest.conditions.within(*digest.span)
    starts = [(a, label) for label, spans in conditions.items() for a, _ in spans if label != WHOLE]
    place, few = panel.get_xaxis_transform(), len(starts) <= MOST_LABELS
    lines = [a for a, _ in starts if a > digest.span[0]]
    panel.vlines(lines, 0, 1, "0.45" if few else "0.85", "dashed", transform=place, linewidth=0.8)
    times, length = sorted(a for a, _ in starts), digest.span[1] - digest.span[0]
    room = dict(zip(times, np.diff([*times, np.inf]) / length, strict=True))
    named = [(a, label) for a, label in starts if labelled and few and room[a] > 0.02]
    slant = 40 * any(room[a] < 0.012 * len(label[:18]) for a, label in named)
    for a, label in named:
        text = label if len(label) <= 18 else f"{label[:17]}…"
        panel.text(a, 1.03, text, transform=place, rotation=slant, parse_math=False, size=9)


def _shade(
    panel: "Axes", spans: Sequence[Span], shown: Span, colour: str, label: str | None
) -> None:
    if bars := [(a, b - a) for a, b in spans if b > shown[0] and a < shown[1]]:
        place = panel.get_xaxis_transform()
        panel.broken_barh(
            bars, (0, 1), transform=place, color=colour, alpha=0.18, lw=0, label=label
        )


def _finish(panel: "Axes") -> None:
    panel.spines[["top", "right"]].set_visible(False)
    panel.yaxis.label.set_fontsize(9)
    panel.tick_params(labelsize=9)
    panel.ticklabel_format(useOffset=False)
    if panel.get_legend_handles_labels()[0]:
        panel.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8, frameon=False)
