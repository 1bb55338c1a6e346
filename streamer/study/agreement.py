"""The part of a recording's report that sets estimated pressure beside measured pressure."""

from math import nan

import numpy as np
from matplotlib.figure import Figure

from dsp.jit import Floats
from streamer.events import Estimate
from streamer.study import page
from streamer.study.digest import Digest

LEAST_PLOTTED = 3
_NAMES = {"sbp": "Systolic", "dbp": "Diastolic"}


def agreement(digest: Digest) -> str:
    """Empty if there is nothing to compare: that takes two cuff readings, or an abp channel."""
    before = [each.before or Estimate(t=0.0) for each in digest.cuffs]
    rows: list[list[object]] = []
    plotted: list[tuple[str, Floats, Floats]] = []
    for name, title in _NAMES.items():
        cuff = np.array([getattr(each.reading, name) for each in digest.cuffs])
        ours = np.array([getattr(getattr(each, name), "value", nan) for each in before])
        held = np.array([(each.reference or {}).get(name, nan) for each in before]) + 0 * ours
        line, live = digest.selected(f"ref_{name}"), digest.selected(name)
        for what, against, truth, estimate in (
            ("The estimate", "the next cuff reading", cuff, ours),
            ("Repeating the cuff before", "the next cuff reading", cuff, held),
            ("The estimate", "continuous pressure", line, live),
        ):
            if len(error := (estimate - truth)[both := np.isfinite(estimate - truth)]):
                sd = error.std(ddof=1) if len(error) > 1 else nan
                figures = (
                    page.rounded(x, 1) for x in (error.mean(), sd, np.sqrt(np.mean(error**2)))
                )
                rows.append([title, what, against, len(error), *figures])
                if estimate is not held and len(error) >= LEAST_PLOTTED:
                    plotted.append((f"{title}, against {against}", truth[both], estimate[both]))
    if not rows:
        return ""
    html = page.table(["mmHg", "", "Against", "Count", "Mean error", "SD", "RMSE"], rows)
    if plotted := plotted[:: 1 if len(plotted) < 3 else 2][:2]:
        drawing = Figure(figsize=(10, 3.6), layout="constrained")
        for panel, (title, truth, estimate) in zip(drawing.subplots(1, 2), plotted, strict=False):
            page.bland_altman(panel, truth, estimate, "mmHg")
            panel.set_title(title)
        html += page.figure(drawing)
    if np.isfinite(digest.selected("ref_sbp")).any():
        html += page.note(
            "The continuous pressure calibrated the estimate only seconds before each comparison,"
            " so those errors are far smaller than a wearer without it would see."
        )
        if digest.last and (error_now := digest.last.bp_error):
            running = [
                [title, *(page.rounded(error_now[key], 1) for key in (name, f"held_{name}"))]
                for name, title in _NAMES.items()
            ]
            header = ["Running RMS error (mmHg)", "The estimate", "Repeating the last reading"]
            html += page.table(header, running)
    return html
