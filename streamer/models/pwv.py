"""Pulse wave velocity from the amplitude ratio."""

from collections.abc import Mapping, Sequence
from math import isnan
from typing import Any, NamedTuple

from dsp.jit import Floats
from streamer.events import VELOCITIES, Interval


class PwvResult(NamedTuple):
    cfpwv: Interval | None
    aopwv: Interval | None
    bapwv: Interval | None
    methods: dict[str, Interval | None]
    reasons: dict[str, str]


class PwvEstimator:
    def __init__(self, names: Sequence[str], user_models: Mapping[str, Any]) -> None:
        self._ratio = names.index("avg_am_b_over_p1")

    def reset(self) -> None:
        """It keeps no state."""

    def estimate(self, features: Floats | None, *context: Any) -> PwvResult:
        methods: dict[str, Interval | None] = dict.fromkeys(("ratio", "hierarchical", "epwv"))
        if features is None or isnan(features[self._ratio]):
            why = context[-1] or "the sample rate is too low"
            return PwvResult(None, None, None, methods, dict.fromkeys(VELOCITIES, why))
        step = float(features[self._ratio]) - 0.765
        values = (6.8 - 8.95 * step, 7.6 - 12.05 * step, 1.2 * (6.8 - 8.95 * step))
        cf, ao, ba = (Interval(v, v - 2.5, v + 2.5, "amplitude ratio") for v in values)
        return PwvResult(cf, ao, ba, methods | {"ratio": cf}, {})
