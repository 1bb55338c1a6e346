"""The four events. `to_dict` gives what every output carries: plain JSON values, never NaN."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from math import isfinite
from typing import Any, ClassVar, TypeAlias

import numpy as np
from numpy.typing import NDArray

VERSION = 1


class Values(Mapping[str, float | None]):
    """Named numbers over an array, so a beat costs no dictionary until one is asked for."""

    __slots__ = ("_array", "_index")

    def __init__(self, index: Mapping[str, int], array: NDArray[np.float64]) -> None:
        self._index, self._array = index, array

    def __getitem__(self, name: str) -> float | None:
        value = float(self._array[self._index[name]])
        return value if isfinite(value) else None

    def __iter__(self) -> Iterator[str]:
        return iter(self._index)

    def __len__(self) -> int:
        return len(self._index)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[np.float64]:
        """The values in the order of the names, with NaN for None."""
        return np.array(self._array, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        if len(self) > 24:
            return f"<{len(self)} named values>"
        return repr(self.to_dict())

    def to_dict(self) -> dict[str, float | None]:
        values = self._array.tolist()
        for place in (~np.isfinite(self._array)).nonzero()[0].tolist():
            values[place] = None
        named: dict[str, Any] = dict(self._index)  # Copying is quicker than growing.
        named.update(zip(self._index, values, strict=True))
        return named


@dataclass(frozen=True, slots=True)
class Interval:
    """A value, its 90 % interval, and what it rests on."""

    value: float
    low: float
    high: float
    basis: str

    def to_dict(self) -> dict[str, Any]:
        return {"value": self.value, "low": self.low, "high": self.high, "basis": self.basis}


@dataclass(frozen=True, slots=True)
class RPeak:
    """One QRS complex; `t` is its R peak."""

    type: ClassVar[str] = "r_peak"
    t: float
    early: bool = False  # It came well before the rhythm would have brought it.

    def to_dict(self) -> dict[str, Any]:
        return {"v": VERSION, "type": self.type, "t": self.t, "early": self.early}


@dataclass(frozen=True, slots=True)
class Beat:
    """One pulse, good or bad; `t` is its foot."""

    type: ClassVar[str] = "beat"
    t: float
    ok: bool
    reason: str | None  # why it is not ok
    quality: float  # 0 to 1: its correlation with the recent pulses
    points: Values  # times on the input's time line
    imputed: tuple[str, ...]  # points that the pulse lacks, placed by other means
    features: Values
    early: bool = False  # It came well before the rhythm would have brought it.

    def __repr__(self) -> str:
        verdict = "ok" if self.ok else f"reason={self.reason!r}"
        early = ", early" if self.early else ""
        return f"Beat(t={self.t:.3f}, {verdict}{early}, quality={self.quality:.2f})"

    def to_dict(self) -> dict[str, Any]:
        return {
            "v": VERSION,
            "type": self.type,
            "t": self.t,
            "ok": self.ok,
            "reason": self.reason,
            "quality": self.quality,
            "points": self.points.to_dict(),
            "imputed": list(self.imputed),
            "features": self.features.to_dict(),
            "early": self.early,
        }


@dataclass(frozen=True, slots=True, eq=False)
class AveragePulse:
    """The good pulses of the last 20 s, brought to one length and averaged."""

    beats: int
    duration_s: float
    shape: NDArray[np.float64]  # evenly spaced from foot to foot, with a peak of 1
    points: Values  # seconds after the foot
    # (5, 3): each Gaussian's height, and its centre and sigma in seconds. NaN without a fit.
    gaussians: NDArray[np.float64]


@dataclass(frozen=True, slots=True, kw_only=True)
class Estimate:
    """The rolling window's result. Each field that is None has its reason in `reasons`."""

    type: ClassVar[str] = "estimate"
    t: float
    hr_bpm: float | None = None
    # "ecg", "ppg" or "abp" for counted beats; "tracked" for a rate from the PPG's spectrum.
    hr_source: str | None = None
    motion: str | None = None  # still or moving
    rmssd_ms: float | None = None
    pat_ms: float | None = None
    pat_kind: str | None = None  # absolute or relative
    sbp: Interval | None = None
    dbp: Interval | None = None
    map: Interval | None = None
    cfpwv: Interval | None = None
    aopwv: Interval | None = None
    bapwv: Interval | None = None
    pwv_methods: dict[str, Interval | None] = field(default_factory=dict)
    # The resting measurement behind a PWV from one pulse: {"progress": 0 to 1, "gathered_s",
    # "age_s": since it was last added to, or None}. None without a PPG.
    pwv_rest: dict[str, Any] | None = None
    transit_ms: float | None = None  # from the foot of `ppg` to that of `distal`
    transit_pwv: Interval | None = None
    # Per channel, over the last 10 s: {"score": 0 to 1, "reason": None or the rule that failed}.
    quality: dict[str, dict[str, Any]] = field(default_factory=dict)
    # The reference that BP rests on: {"sbp", "dbp", "source": "cuff" or "abp", "age_s"}.
    reference: dict[str, Any] | None = None
    # RMS error in mmHg on this wearer's past references, beside that of repeating the reading
    # before: {"count", "sbp", "dbp", "held_sbp", "held_dbp"}. None until there are two.
    bp_error: dict[str, float] | None = None
    reasons: dict[str, str] = field(default_factory=dict)
    # For Python callers only; `to_dict` leaves these two out.
    features: Values | None = field(default=None, compare=False, repr=False)
    average: AveragePulse | None = field(default=None, compare=False, repr=False)

    def to_dict(self) -> dict[str, Any]:
        def plain(interval: Interval | None) -> dict[str, Any] | None:
            return None if interval is None else interval.to_dict()

        return {
            "v": VERSION,
            "type": self.type,
            "t": self.t,
            "hr_bpm": self.hr_bpm,
            "rmssd_ms": self.rmssd_ms,
            "pat_ms": self.pat_ms,
            "pat_kind": self.pat_kind,
            **{name: plain(getattr(self, name)) for name in (*PRESSURES, *VELOCITIES)},
            "pwv_methods": {name: plain(value) for name, value in self.pwv_methods.items()},
            "quality": {name: dict(value) for name, value in self.quality.items()},
            "reference": self.reference and dict(self.reference),
            "bp_error": self.bp_error and dict(self.bp_error),
            "reasons": dict(self.reasons),
            "hr_source": self.hr_source,
            "motion": self.motion,
            "pwv_rest": self.pwv_rest and dict(self.pwv_rest),
            "transit_ms": self.transit_ms,
            "transit_pwv": plain(self.transit_pwv),
        }


@dataclass(frozen=True, slots=True)
class Status:
    """A change in the state of a channel, a device or the calibration."""

    type: ClassVar[str] = "status"
    t: float
    state: str
    channel: str | None = None
    detail: str = ""

    def to_dict(self) -> dict[str, Any]:
        fields = {"state": self.state, "channel": self.channel, "detail": self.detail}
        return {"v": VERSION, "type": self.type, "t": self.t, **fields}


Event: TypeAlias = RPeak | Beat | Estimate | Status
PRESSURES = ("sbp", "dbp", "map")
VELOCITIES = ("cfpwv", "aopwv", "bapwv")
