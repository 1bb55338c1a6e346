"""The live view, as rich renderables. Cells are Text, so nothing is ever read as markup."""

from collections.abc import Sequence

from rich.console import Group, RenderableType
from rich.progress_bar import ProgressBar
from rich.table import Column, Table
from rich.text import Text

from streamer.events import Estimate, Interval
from streamer.live.output import Run
from streamer.live.wearer import Wearer
from streamer.outputs.terminal import words
from streamer.outputs.terminal.prompt import Prompt
from streamer.outputs.terminal.words import bounds, clock, printable

RECENT_STATUSES = 4
# The header, the table's titles, the footer and the prompt that follows.
_SPARE_ROWS = 7
_PROMPT_ROWS = 2
_NONE = Text("--", "dim")
_LABELS = {
    "hr_bpm": "Heart rate",
    "rmssd_ms": "RMSSD",
    "pat_ms": "PAT",
    "cfpwv": "PWV",
    "sbp": "BP",
}
_TRANSIT_LABELS = {"transit_ms": "Transit", "transit_pwv": "Transit PWV"}


def view(
    run: Run,
    wearers: Sequence[Wearer],
    played: float | None,
    rows: int,
    prompt: Prompt | None = None,
) -> Group:
    """`played` is the share of a replay that is done; `rows` is the terminal's height."""
    parts: list[RenderableType] = [_header(run, wearers)]
    if not run.ready:
        note = "slow on the first start only; input is kept meanwhile"
        parts.append(_bar("Compiling", run.compiled, note))
        if rate := words.first_rate(wearers):
            parts.append(_line(rate, "bold"))
    elif not wearers:
        parts.append(Text("Waiting for samples", "dim"))
    elif len(wearers) == 1:
        parts += [Text(), _numbers(wearers[0]), Text(), *_statuses(wearers[0])]
    else:
        parts.append(_ward(wearers, max(1, rows - _SPARE_ROWS - (_PROMPT_ROWS if prompt else 0))))
    if played is not None and run.ready:
        total_s = max(source.duration_s or 0.0 for source in run.sources)
        parts.append(_bar("Replay", played, f"{clock(played * total_s)} of {clock(total_s)}"))
    if lost := words.losses(run):
        parts.append(_line(lost, "yellow"))
    parts.append(_line(f"Ranges are 90 % intervals. {words.DISCLAIMER}", "dim"))
    return Group(*parts, *(_prompt(prompt) if prompt else ()))


def finished_view(typing: bool) -> Text:
    return _line(f"Finished. Press {'q or ' if typing else ''}Ctrl-C to close the page.", "bold")


def _prompt(prompt: Prompt) -> list[Text]:
    answer = Text(printable(prompt.answer), "yellow" if prompt.refused else "green")
    typed = Text("> ", "bold").append(prompt.line).append(" ", "reverse")
    if not prompt.line:
        typed = _line("").append(typed).append(f" {prompt.hint}", "dim")
    return [answer, typed] if prompt.answer else [typed]


def _line(text: str, style: str = "") -> Text:
    return Text(text, style, no_wrap=True, overflow="ellipsis")


def _header(run: Run, wearers: Sequence[Wearer]) -> Text:
    header = _line("")
    header.append("pulsewire  ", "bold")
    if len(wearers) == 1:
        (wearer,) = wearers
        if wearer.session.profile.simulated:
            header.append(f" {words.SIMULATED} ", "bold reverse yellow").append("  ")
        header.append(f"{printable(wearer.session.subject, 40)}  {clock(wearer.session.t)}  ")
        if wearer.estimate and (motion := wearer.estimate.motion):
            header.append(motion, "yellow" if motion == "moving" else "").append("  ")
        for channel, percent in wearer.batteries.items():
            header.append(printable(f"{channel.upper()} battery {percent} %".strip()) + "  ")
    elif wearers:
        header.append(f"{len(wearers)} subjects  ")
    return header.append(printable(", ".join(source.name for source in run.sources)), "dim")


def _bar(label: str, share: float, note: str) -> Table:
    bar = Table.grid(Column(no_wrap=True), Column(width=20), Column(no_wrap=True), padding=(0, 1))
    text = Text(f"{share * 100:.0f} %  ").append(note, "dim")
    bar.add_row(Text(f"{label:<10}"), ProgressBar(1.0, share), text)
    return bar


def _numbers(wearer: Wearer) -> Table:
    table = Table.grid(Column(width=11), Column(width=12), Column(), padding=(0, 1))
    estimate = wearer.estimate
    labels = _LABELS | _TRANSIT_LABELS if "distal" in wearer.channels else _LABELS
    for field, label in labels.items():
        _, reason = wearer.reading(field)
        if reason is not None or estimate is None:
            table.add_row(Text(label), _NONE, Text(printable(reason or ""), "yellow"))
        else:
            number, note = _figures(field, estimate)
            table.add_row(Text(label), Text(number, "bold"), Text(printable(note), "dim"))
        if (
            field == "cfpwv"
            and estimate
            and (progress := words.rest_progress(estimate)) is not None
        ):
            guide = Text(f"{100 * progress:.0f} % measured: {words.REST_GUIDE}")
            table.add_row(Text("  at rest", "dim"), ProgressBar(1.0, progress, width=12), guide)
    if estimate and (early := wearer.early_beats):
        table.add_row(Text("Early beats"), Text(str(early)), Text("in the last minute", "dim"))
    if estimate and estimate.bp_error:
        table.add_row(Text("BP error"), Text(), Text(words.error_text(estimate.bp_error)))
    if estimate and estimate.quality:
        scores = (f"{name.upper()} {q['score']:.2f}" for name, q in estimate.quality.items())
        poor = [f"{n.upper()}: {q['reason']}" for n, q in estimate.quality.items() if q["reason"]]
        note = printable("; ".join(poor) or "  ".join(scores))
        table.add_row(Text("Signal"), Text("poor" if poor else "good"), Text(note, "dim"))
    return table


def _figures(field: str, estimate: Estimate) -> tuple[str, str]:
    if field == "sbp" and (sbp := estimate.sbp) and (dbp := estimate.dbp):
        number = f"{sbp.value:.0f}/{dbp.value:.0f} mmHg"
        return number, f"{bounds(sbp)}/{bounds(dbp)}  {sbp.basis}"
    if isinstance(value := getattr(estimate, field), Interval):
        notes = bounds(value, 1), words.carried(estimate) if field == "cfpwv" else "", value.basis
        return f"{value.value:.1f} m/s", "  ".join(filter(None, notes))
    if field == "transit_ms":
        return f"{value:.1f} ms", "from the PPG to the distal pulse"
    number = f"{value:.0f} {field.rpartition('_')[2]}"
    if field == "hr_bpm" and estimate.hr_source == "tracked":
        return number, "tracked from the pulse's rhythm, not counted from beats"
    if field != "pat_ms":
        return number, ""
    absolute = estimate.pat_kind == "absolute"
    return number, "absolute" if absolute else "relative: only its changes mean anything"


def _statuses(wearer: Wearer) -> list[Text]:
    recent = list(wearer.statuses)[-RECENT_STATUSES:]
    return [_line(f"{clock(status.t):>9}  {words.status_text(status)}", "dim") for status in recent]


def _ward(wearers: Sequence[Wearer], rows: int) -> Group:
    """Padded lines, since laying out a rich table of this size takes ten times as long."""
    titles = ("Subject", "HR", "PAT", "PWV m/s", "BP mmHg", "")
    lines = [_ward_line(titles, "bold")]
    for wearer in sorted(wearers, key=lambda wearer: wearer.session.subject)[:rows]:
        estimate = wearer.estimate or Estimate(t=0.0)
        pwv, sbp, dbp = estimate.cfpwv, estimate.sbp, estimate.dbp
        label = f"{words.SIMULATED} " if wearer.session.profile.simulated else ""
        label += "moving " if estimate.motion == "moving" else ""
        cells = (
            printable(wearer.session.subject, 16),
            "--" if estimate.hr_bpm is None else f"{estimate.hr_bpm:.0f}",
            "--" if estimate.pat_ms is None else f"{estimate.pat_ms:.0f}",
            f"{pwv.value:.1f} ({bounds(pwv, 1)})" if pwv else "--",
            f"{sbp.value:.0f}/{dbp.value:.0f} ({bounds(sbp)}/{bounds(dbp)})"
            if sbp and dbp
            else "--",
            label + words.first_reason(wearer),
        )
        lines.append(_ward_line(cells, "" if wearer.estimate else "yellow"))
    if len(wearers) > rows:
        lines.append(_line(f"and {len(wearers) - rows} more; --dashboard shows them all", "dim"))
    return Group(*lines)


def _ward_line(cells: Sequence[str], style: str) -> Text:
    return _line("{:<16} {:>3} {:>4}  {:<15} {:<24} {}".format(*cells), style)
