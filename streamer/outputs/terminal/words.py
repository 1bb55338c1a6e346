"""Numbers and other people's text, made fit for a terminal."""

from collections.abc import Iterable

from streamer.events import Estimate, Interval, Status
from streamer.live.output import Run
from streamer.live.wearer import Wearer

SIMULATED = "SIMULATED"
DISCLAIMER = "Research software, not a medical device."
REST_GUIDE = "sit still, with the sensor snug and at heart level"
# A PWV that was last added to longer ago than this is shown with its age.
CARRIED_S = 20.0


def printable(text: str, longest: int = 300) -> str:
    """One line with no escape codes, line breaks or marks that reorder text."""
    text = text if len(text) <= longest else text[: longest - 3] + "..."
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def clock(seconds: float) -> str:
    minutes, second = divmod(round(abs(seconds)), 60)
    hours, minute = divmod(minutes, 60)
    sign = "-" if seconds <= -0.5 else ""
    return f"{sign}{hours}:{minute:02}:{second:02}" if hours else f"{sign}{minute}:{second:02}"


def bounds(interval: Interval, decimals: int = 0) -> str:
    return f"{interval.low:.{decimals}f}-{interval.high:.{decimals}f}"


def status_text(status: Status) -> str:
    channel = f"{status.channel.upper()} " if status.channel else ""
    detail = f": {status.detail}" if status.detail else ""
    return printable(f"{channel}{status.state.replace('_', ' ')}{detail}")


def rest_progress(estimate: Estimate) -> float | None:
    """How much of the resting measurement of PWV is done, while that is under way."""
    progress = (estimate.pwv_rest or {}).get("progress")
    return progress if progress is not None and progress < 1 else None


def carried(estimate: Estimate) -> str:
    """The age of a PWV that is being carried from an earlier rest; otherwise nothing."""
    age_s = (estimate.pwv_rest or {}).get("age_s") or 0.0
    if not estimate.cfpwv or age_s < CARRIED_S:
        return ""
    return f"measured {age_s:.0f} s ago" if age_s < 90 else f"measured {age_s / 60:.0f} min ago"


def first_rate(wearers: Iterable[Wearer]) -> str:
    """The heart rates that an ECG gives while the rest is still being compiled."""
    rates = [(wearer.session.subject, wearer.reading("hr_bpm")[0]) for wearer in wearers]
    known = [f"{printable(name, 16)} {bpm:.0f} bpm" for name, bpm in rates if bpm is not None]
    return f"Heart rate: {', '.join(known[:4])}" if known else ""


def first_reason(wearer: Wearer) -> str:
    """The most basic thing that is missing, for where there is room for only one."""
    reasons = (wearer.reading(field)[1] for field in ("hr_bpm", "cfpwv", "sbp"))
    return printable(next(filter(None, reasons), ""))


def one_line(wearer: Wearer) -> str:
    """Every number that there is, then the first reason for one that there is not."""
    parts = []
    if estimate := wearer.estimate:
        if estimate.hr_bpm is not None:
            tracked = " (tracked)" if estimate.hr_source == "tracked" else ""
            parts.append(f"HR {estimate.hr_bpm:.0f} bpm{tracked}")
        if estimate.pat_ms is not None:
            parts.append(f"PAT {estimate.pat_ms:.0f} ms ({estimate.pat_kind})")
        if pwv := estimate.cfpwv:
            parts.append(f"PWV {pwv.value:.1f} m/s ({bounds(pwv, 1)}) {carried(estimate)}".strip())
        if estimate.transit_ms is not None:
            parts.append(f"transit {estimate.transit_ms:.1f} ms")
        if pwv := estimate.transit_pwv:
            parts.append(f"transit PWV {pwv.value:.1f} m/s ({bounds(pwv, 1)})")
        if (sbp := estimate.sbp) and (dbp := estimate.dbp):
            parts.append(f"BP {sbp.value:.0f}/{dbp.value:.0f} mmHg ({bounds(sbp)}/{bounds(dbp)})")
        if estimate.motion == "moving":
            parts.append("moving")
    if reason := first_reason(wearer):
        parts.append(f"[{reason}]")
    return "  ".join(parts)


def error_text(error: dict[str, float]) -> str:
    return (
        f"{error['sbp']:.1f}/{error['dbp']:.1f} mmHg RMS (n = {error['count']:.0f});"
        f" repeating the last reading: {error['held_sbp']:.1f}/{error['held_dbp']:.1f}"
    )


def losses(run: Run) -> str:
    """What each output has dropped, and the run's own counts; empty if all are zero."""
    counts = {f"{name} dropped": count for name, count in run.dropped.items()}
    counts |= {name.replace("_", " "): count for name, count in sorted(run.counters.items())}
    return printable(", ".join(f"{name} {count}" for name, count in counts.items() if count))
