"""A recording's summary in words, for the report and for notebooks."""

from collections.abc import Iterator

import numpy as np

from streamer.study import page, summary
from streamer.study.digest import Digest

MOST_CONDITIONS = 12  # as columns; with more, the table is turned on its side

# Each column of the summary that is shown, with its decimals.
TITLES = {
    "analysed_s": ("Time analysed (s)", 0),
    "hr_bpm": ("Heart rate (bpm)", 1),
    "normal_pct": ("Normal intervals (%)", 0),
    "sdnn_ms": ("SDNN (ms)", 1),
    "rmssd_ms": ("RMSSD (ms)", 1),
    "pnn50_pct": ("pNN50 (%)", 1),
    "lf_ms2": ("LF power (ms²)", 0),
    "hf_ms2": ("HF power (ms²)", 0),
    "sd1_ms": ("SD1 (ms)", 1),
    "sd2_ms": ("SD2 (ms)", 1),
    "pat_ms": ("Pulse arrival time, PAT (ms)", 0),
    "pat_kind": ("Kind of PAT", 0),
    "sbp": ("Systolic pressure (mmHg)", 0),
    "dbp": ("Diastolic pressure (mmHg)", 0),
    "map": ("Mean pressure (mmHg)", 0),
    "cfpwv": ("Estimated carotid-femoral PWV (m/s)", 1),
    "aopwv": ("Estimated aortic PWV (m/s)", 1),
    "bapwv": ("Estimated brachial-ankle PWV (m/s)", 1),
    "transit_ms": ("Transit time (ms)", 1),
    "transit_pwv": ("PWV between the two sensors (m/s)", 1),
    "good_pulses_pct": ("Good pulses (%)", 0),
    "t_s_ms": ("Crest time (ms)", 0),
    "s_to_dia_ms": ("Peak to diastolic peak (ms)", 0),
    "stiffness_index_m_per_s": ("Stiffness index (m/s)", 1),
    "am_dia": ("Reflection index", 2),
    "augmentation_index": ("Augmentation index", 2),
    "b_over_a": ("b/a", 2),
    "ageing_index": ("Ageing index", 2),
}
_WANTED = {"hr_bpm": "heart rate", "pat_ms": "PAT", "sbp": "blood pressure", "cfpwv": "PWV"}


def duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min"
    return f"{minutes} min {rest} s" if minutes else f"{rest} s"


def contents(digest: Digest) -> str:
    start, end = digest.span
    parts = [f"{duration(end - start)} of {', '.join(digest.rates)}"]
    if "ecg" in digest.rates:
        parts.append(f"{sum(map(digest.selection.holds, digest.r_peaks['t']))} R peaks")
    if digest.pulse_channel:
        parts.append(f"{digest.verdicts.total()} pulses, {digest.verdicts['good']} of them good")
    return "; ".join(parts)


def summary_table(digest: Digest) -> str:
    """The figures that some condition has."""
    rows = [dict(zip(summary.COLUMNS, row, strict=True)) for row in summary.summary_rows(digest)]
    lines: list[list[object]] = [["", *(row["condition"] for row in rows)]]
    for name, (title, decimals) in TITLES.items():
        if any(row[name] is not None for row in rows):
            lines.append([title, *(page.rounded(row[name], decimals) for row in rows)])
    if len(rows) > MOST_CONDITIONS:
        lines = [list(line) for line in zip(*lines, strict=True)]
    return page.table([str(title) for title in lines[0]], lines[1:])


def commonest_reason(digest: Digest, name: str) -> str:
    found = digest.reasons[name].most_common(1)
    return found[0][0].replace("`", "") if found else ""


def missing(digest: Digest) -> Iterator[tuple[str, str]]:
    """Each main result that never came, and the commonest reason."""
    for name, title in _WANTED.items():
        if len(values := digest.selected(name)) and not np.isfinite(values).any():
            yield title, commonest_reason(digest, name)
