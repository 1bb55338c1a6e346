"""What the run that made a recording showed, beside what is computed from it now."""

from dataclasses import replace
from typing import Any

import numpy as np

from streamer.events import PRESSURES, VELOCITIES, Estimate, Interval
from streamer.recording.reader import Recording
from streamer.study.digest import Digest

_MODELLED = (*PRESSURES, *VELOCITIES)
# How far a median may move before the reader is told.
_NOTICED = {"sbp": ("SBP", "mmHg", 1.0), "cfpwv": ("cfPWV", "m/s", 0.1)}
_NOT_SHOWN = "the recorded run gave no estimate at this time"


def _interval(plain: dict[str, Any] | None) -> Interval | None:
    return Interval(plain["value"], plain["low"], plain["high"], plain["basis"]) if plain else None


class Recorded:
    """The pressures and velocities of the recording's own estimates."""

    def __init__(self, recording: Recording) -> None:
        kept = (*_MODELLED, "pwv_methods", "reasons", "bp_error")
        self._shown: dict[float, dict[str, Any]] = {
            round(event["t"], 3): {name: event.get(name) for name in kept}
            for event in recording.events()
            if event["type"] == "estimate"
        }

    def restored(self, estimate: Estimate) -> Estimate:
        """The estimate, with BP and PWV as the run showed them."""
        shown = self._shown.get(round(estimate.t, 3), {})
        values: dict[str, Any] = {name: _interval(shown.get(name)) for name in _MODELLED}
        reasons = {name: why for name, why in estimate.reasons.items() if name not in _MODELLED}
        for name in (name for name, value in values.items() if value is None):
            reasons[name] = (shown.get("reasons") or {}).get(name, _NOT_SHOWN)
        methods = {name: _interval(each) for name, each in (shown.get("pwv_methods") or {}).items()}
        values |= {"pwv_methods": methods, "pwv_rest": None, "bp_error": shown.get("bp_error")}
        return replace(estimate, **values, reasons=reasons)

    def differences(self, digest: Digest) -> list[str]:
        """Such as "cfPWV was 5.4 m/s, and is 8.3 m/s here". Medians over the selection."""
        found = []
        shown = [each for t, each in self._shown.items() if digest.selection.holds(t)]
        for name, (title, unit, noticed) in _NOTICED.items():
            if not (values := [each[name]["value"] for each in shown if each[name]]):
                continue
            now = digest.selected(name)
            before, now = np.median(values), now[np.isfinite(now)]
            if not len(now) or abs(np.median(now) - before) >= noticed:
                after = f"is {np.median(now):.1f}" if len(now) else "has no value"
                found.append(f"the median {title} was {before:.1f} {unit}, and {after} here")
        return found
