"""One self-contained page about a recording."""

from datetime import UTC, datetime, timedelta
from html import escape
from math import nan

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator

from devices.files import FileInput
from devices.release import release
from streamer.events import PRESSURES, VELOCITIES
from streamer.monitor.window import AVERAGE_S
from streamer.study import figures, overview, page
from streamer.study.agreement import agreement
from streamer.study.digest import CARDIAC, Digest
from streamer.study.intervals import in_spans
from streamer.study.offline import OfflineRun
from streamer.study.traces import Traces

_TRENDED = ("hr_bpm", "pat_ms", *PRESSURES, *VELOCITIES, "transit_ms", "transit_pwv")
_DRAWN = ("on", "a", "ms", "b", "s", "c", "d", "e", "dic", "f", "dia", "p1_tangent")
_TICKS_S = (5, 10, 20, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 86400)
MOST_AVERAGES = 8


def report_of(run: OfflineRun, subject: str | None = None) -> str:
    for _ in run.events():
        pass
    digest = run.digest
    warnings = ["this is a simulated wearer"] if digest.profile.simulated else []
    body = page.warnings([*warnings, *run.notes]) + _basics(run, subject)
    if not in_spans(digest.estimates["t"], [digest.span]).any():
        return page.page(run.opened.name, f"{body}<p>It is too short for any estimate.</p>")
    sections = {
        "Summary": _summary(digest),
        "The signal": _strip(run),
        "Trends": _trends(run),
        "What each number rests on": _grounds(digest),
    }
    if digest.pulse_channel:
        verdicts = page.table(["Pulses", "Count"], digest.verdicts.most_common())
        sections["The average pulse"] = _average_pulse(digest) + verdicts
    if text := agreement(digest):
        sections["Agreement with measured pressure"] = text
    return page.page(run.opened.name, body + page.sections(sections))


def _moment(run: OfflineRun, t: float) -> datetime | None:
    """In this computer's time zone; or by the recorder's own clock, if the file names no zone."""
    epoch, source = run.digest.profile.epoch, run.opened.source
    local = source.local_start if isinstance(source, FileInput) else None
    try:
        if epoch is not None:
            return datetime.fromtimestamp(epoch + t, UTC).astimezone()
        return local and local + timedelta(seconds=t)
    except (OverflowError, OSError, ValueError):
        return None


def _clock(run: OfflineRun, t: float, form: str) -> str | None:
    return moment.strftime(form).strip() if (moment := _moment(run, t)) else None


def _basics(run: OfflineRun, subject: str | None) -> str:
    digest, profile = run.digest, run.digest.profile
    start, end = digest.span
    details = [
        subject or getattr(run.opened.source, "subject", None),
        None if profile.age is None else f"{profile.age:g} years",
        {"f": "female", "m": "male"}.get((profile.sex or " ")[0].lower()),
        profile.height_cm and f"{profile.height_cm:g} cm",
        profile.weight_kg and f"{profile.weight_kg:g} kg",
    ]
    sensor = [profile.site, profile.sensor, profile.path_cm and f"{profile.path_cm:g} cm to distal"]
    facts = {
        "Start": _clock(run, start, "%Y-%m-%d %H:%M:%S %Z") or "the file gives no date",
        "Duration": f"{overview.duration(end - start)}, from {start:.0f} to {end:.0f} s",
        "Excluded": ", ".join(f"{a:g} to {b:g} s" for a, b in digest.selection.excluded),
        "Wearer": ", ".join(str(each) for each in details if each) or "no details were given",
        "Channels": ", ".join(
            f"{name.upper()} at {fs:.4g} Hz" for name, fs in digest.rates.items()
        ),
        "Pulse sensor": ", ".join(str(each) for each in sensor if each),
        "Read as": "\n".join(run.opened.chosen),
        "Your models": ", ".join(model.name for model in run.models),
        "Analysed by": f"pulsewire {release()}",
    }
    return page.facts({name: text for name, text in facts.items() if text})


def _summary(digest: Digest) -> str:
    return overview.summary_table(digest) + page.note(
        "Heart rate is a mean. SDNN to SD2 measure heart rate variability between normal beats."
        " The rest are medians. PWV is pulse wave velocity; an absolute PAT runs from the ECG's"
        " R peak to the foot of the pulse, and a relative one also holds a device's delay."
    )


def _strip(run: OfflineRun) -> str:
    digest = run.digest
    strip = figures.typical_strip(digest)
    traces = Traces(run.opened.items(), digest.profile, *strip)
    if not (count := len(figures.traces_in(traces))):
        return "<p>There are no samples to show.</p>"
    drawing = Figure(figsize=(10, 0.6 + 1.6 * count), layout="constrained")
    panels = list(drawing.subplots(count, sharex=True, squeeze=False)[:, 0])
    figures.draw_traces(panels, digest, traces, strip)
    panels[-1].set_xlabel("Seconds")
    drawing.align_ylabels()
    why = "A typical stretch, unfiltered: its share of rejected pulses is the recording's median."
    return page.figure(drawing) + page.note(why if digest.pulse_channel else "Unfiltered.")


def _trends(run: OfflineRun) -> str:
    digest = run.digest
    count = len(figures.trends_in(digest))
    drawing = Figure(figsize=(10, 1.8 + 1.6 * count), layout="constrained")
    *panels, quality = drawing.subplots(count + 1, sharex=True, height_ratios=[3] * count + [2])
    figures.draw_trends(panels, digest)
    figures.draw_quality(quality, digest, [name for name in CARDIAC if name in digest.rates])
    _time_axis(quality, run)
    drawing.align_ylabels()
    return page.figure(drawing) + page.note(
        "Shading is the 90 % interval. A break in a line is a time with no grounds for a number."
    )


def _time_axis(panel: Axes, run: OfflineRun) -> None:
    """The time of day if the recording has a date, and otherwise the time since it began."""
    start, end = run.digest.span
    step = next((s for s in _TICKS_S if (end - start) / s <= 9), None)
    form = "%H:%M:%S" if end - start < 540 else "%H:%M" if end - start < 86400 else "%d %b %H:%M"
    dated = _moment(run, start)
    midnight = dated and dated.replace(hour=0, minute=0, second=0, microsecond=0)
    offset = start + (midnight - dated).total_seconds() if dated and midnight else 0.0
    panel.xaxis.set_major_locator(MultipleLocator(step, offset % step) if step else MaxNLocator(8))

    def label(t: float, _: object) -> str:
        minutes, seconds = divmod(round(t), 60)
        elapsed = f"{minutes // 60}:{minutes % 60:02}" if end > 3600 else f"{minutes}:{seconds:02}"
        if end > 3600 and (step or 60) < 60:
            elapsed += f":{seconds:02}"
        return _clock(run, t + 1e-3, form) or elapsed

    panel.xaxis.set_major_formatter(FuncFormatter(label))
    unit = "hours:minutes" if end > 3600 else "minutes:seconds"
    panel.set_xlabel(f"Time of day {dated:%Z}" if dated else f"Time ({unit})")


def _grounds(digest: Digest) -> str:
    rows: list[list[object]] = []
    remarks: dict[str, list[str]] = {}  # Numbers that share a remark are named together.
    for name in _TRENDED:
        title, decimals = overview.TITLES[name]
        values = digest.selected(name)
        given = values[np.isfinite(values)]
        if name.startswith("transit") and not len(given) and "distal" not in digest.rates:
            continue
        spread = np.percentile(given, [50, 5, 95]).tolist() if len(given) else [nan] * 3
        share = round(100 * len(given) / max(len(values), 1))
        rows.append([title, *(page.rounded(value, decimals) for value in spread), share])
        texts = [f"Basis: {digest.bases[name]}"] if name in digest.bases else []
        if share < 90 and (why := overview.commonest_reason(digest, name)):
            texts.append(f"Commonest reason for no value: {why}")
        for text in texts:
            remarks.setdefault(text, []).append(title.partition(" (")[0])
    header = ["", "Median", "5th percentile", "95th percentile", "Time with a value (%)"]
    items = (
        f"<li><strong>{escape('; '.join(names))}.</strong> {escape(text)}.</li>"
        for text, names in remarks.items()
    )
    return f"{page.table(header, rows)}<ul>{''.join(items)}</ul>"


def _average_pulse(digest: Digest) -> str:
    if not digest.averages:
        return "<p>There was no stretch of good pulses to average.</p>"
    times, pulses = np.array([t for t, _ in digest.averages]), [p for _, p in digest.averages]
    phases = np.linspace(0, 1, 200)
    shapes = np.array([np.interp(phases, np.linspace(0, 1, len(p.shape)), p.shape) for p in pulses])
    drawing = Figure(figsize=(10, 3.8), layout="constrained")
    whole, one = drawing.subplots(1, 2, sharey=True)
    conditions = list(digest.conditions.within(*digest.span).items())
    for label, spans in (
        conditions if len(conditions) <= MOST_AVERAGES else [("whole", [digest.span])]
    ):
        if (own := in_spans(times - AVERAGE_S / 2, spans)).any():
            t = phases * np.median([pulses[k].duration_s for k in np.flatnonzero(own)])
            low, middle, high = np.percentile(shapes[own], [5, 50, 95], axis=0)
            (line,) = whole.plot(t, middle, linewidth=2, label=" " + label[:30].replace("$", r"\$"))
            whole.fill_between(t, low, high, color=line.get_color(), alpha=0.18, linewidth=0)
    if len(conditions) > 1 and whole.lines:
        whole.legend(frameon=False)
    whole.set(title="Over the recording", xlabel="Seconds after the foot", ylabel="Height")

    typical = int(np.square(shapes - np.median(shapes, axis=0)).sum(axis=1).argmin())
    pulse = pulses[typical]
    t = np.linspace(0, pulse.duration_s, len(pulse.shape))
    one.plot(t, pulse.shape, "k", linewidth=2)
    for height, centre, sigma in pulse.gaussians:
        one.plot(t, height * np.exp(-0.5 * ((t - centre) / sigma) ** 2), "--", linewidth=1)
    labels: dict[float, list[str]] = {}  # Points that lie close together share one.
    for at, name in sorted((at, n) for n in _DRAWN if (at := pulse.points[n]) is not None):
        one.plot(at, np.interp(at, t, pulse.shape), "ko", ms=4)
        labels.setdefault(next((k for k in labels if at - k < 0.04), at), []).append(name)
    for at, names in labels.items():
        place, text = (at, np.interp(at, t, pulse.shape)), ", ".join(names).replace("_tangent", "")
        rising = at < t[pulse.shape.argmax()] - 0.02
        offset, side = ((-4, 4), "right") if rising else ((5, 5), "left")
        one.annotate(text, place, offset, textcoords="offset points", ha=side, size=9)
    one.margins(0.12)
    one.set_ylim(top=1.15)
    title = f"The most typical: {pulse.beats} pulses, ending at {times[typical]:.0f} s"
    one.set(title=title, xlabel="Seconds after the foot")
    return page.figure(drawing) + page.note(
        "Left: the median of the 20 s averages, shaded from the 5th to the 95th percentile. Right:"
        " on is the foot, ms the steepest rise, p1 the early systolic peak, s the systolic peak,"
        " dic the notch and dia the diastolic peak; a to f are the turns of the second derivative."
        " Dashed: the five Gaussian waves that add up to the pulse."
    )
