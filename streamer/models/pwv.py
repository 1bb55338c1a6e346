"""Pulse wave velocity from one pulse: each method's resting value, and the fields made of them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import astuple
from functools import cache, lru_cache
from math import isfinite, sqrt
from pathlib import Path
from typing import NamedTuple

from dsp import outline
from dsp.jit import Floats
from dsp.smoothing import BANDWIDTH_HZ
from streamer.events import VELOCITIES, AveragePulse, Interval
from streamer.models import chosen, formulas
from streamer.models.evaluator import Evaluator
from streamer.models.file import Model, load_models
from streamer.models.reading import Reading
from streamer.models.rest import FULL_S, GATHERING, RestGate, RestingValue, resting_outline
from streamer.subject import Subject

PLAUSIBLE = {"cfpwv": (3, 25), "aopwv": (3, 25), "bapwv": (4, 40), "transit_pwv": (2, 40)}  # m/s
ADULT_YEARS = (18.0, 95.0)
RATIO_RANGE = (0.4, 1.05)
AHEAD_S = 4.0  # about as long as an average pulse is kept

# The shipped model for each site, and the seconds of rest before a first value. A wrist's pulse
# varies more from window to window. An unknown site is taken for a finger.
SITES = {"finger": ("finger", 6.0), "wrist": ("hierarchical", 30.0), "arm": ("hierarchical", 30.0)}

# Half-widths of 90 % intervals, as shares of the value. No recording with a measured PWV was
# there to set them by: docs/models.md gives the grounds for each.
EPWV_ERROR = 0.28
AORTIC_ERROR = 0.15
BRACHIAL_ANKLE_ERROR = 0.2
# The line reads far below ePWV on real fingers, so its interval is lopsided.
RATIO_FACTORS = (0.8, 2.5)
_SDS_IN_90_PERCENT = 1.645
_RATIO_BASIS = "amplitude ratio: a line reconstructed from 33 healthy adults' fingers; it reads low"

ADULTS_ONLY = "the shipped PWV methods are for adults only"
UNFAMILIAR = (
    "the pulse is unlike those that the PWV model was trained on:"
    " check that the sensor is snug, or try a finger"
)

# A value, or why there is none.
Answer = Interval | str
# A held value gives the same intervals from one estimate to the next.
_remembered = lru_cache(maxsize=256)


class PwvResult(NamedTuple):
    cfpwv: Interval | None
    aopwv: Interval | None
    bapwv: Interval | None
    methods: dict[str, Interval | None]
    reasons: dict[str, str]
    rest: dict[str, float | None] | None = None
    transit_pwv: Answer | None = None  # None unless the user has a model for it


class PwvEstimator:
    def __init__(self, names: Sequence[str], user_models: Mapping[str, Model]) -> None:
        self._ratio = names.index("avg_am_b_over_p1")
        self._shipped = {
            name: _bound(chosen.SHIPPED / f"pwv-{name}.json") for name in ("finger", "hierarchical")
        }
        self._own = {t: Evaluator(m, names) for t, m in user_models.items() if t in PLAUSIBLE}
        self._subject, self._site = Subject(), "finger"
        self._sensor: str | None = None
        self._outline: tuple[AveragePulse, Floats | str] | None = None
        self._answers: dict[str, float | str] = {}  # of the shipped models, for that outline
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._gate = RestGate()
        # By method: "ratio", a shipped model's name, or the target of a user's model.
        self._held: defaultdict[str, RestingValue] = defaultdict(RestingValue)
        self._resting_epwv: Answer = ""
        self._resting_methods: list[str] = []  # that counted the latest window
        self._has_ppg = False

    def use_sensor(self, sensor: str | None) -> None:
        if sensor and self._sensor and sensor != self._sensor:
            self._start_afresh()
        self._sensor = sensor or self._sensor

    def wait(self, seconds: float) -> None:
        """Wall time has passed without samples."""
        self._gate.wait(seconds)
        for held in self._held.values():
            held.wait(seconds)

    def update(
        self, now: Reading, subject: Subject, site: str | None, bp: tuple[float, float] | None
    ) -> PwvResult:
        """`bp` is (sbp, dbp)."""
        self._describe(subject, site or "finger")
        for held in self._held.values():
            held.wait(now.elapsed_s)
        self._has_ppg |= now.vector is not None or now.moving is not None
        epwv, pulse = _from_age_and_pressure(subject.age, bp), self._gate.update(now)
        if isinstance(pulse, str):
            why, self._resting_methods = pulse, []
        else:
            why = None
            self._gather(now, pulse)
        # Exercise raises the pressure, and must not move a value that was measured before it.
        if why is None or isinstance(self._resting_epwv, str):
            self._resting_epwv = epwv

        own = {target: self._answer(target, why) for target in self._own}
        cfpwv = own.get("cfpwv") or _with_prior(
            self._answer(SITES[self._site][0], why), self._resting_epwv
        )
        answers = {
            "cfpwv": cfpwv,
            "aopwv": own.get("aopwv") or _aortic(cfpwv),
            "bapwv": own.get("bapwv") or _brachial_ankle(cfpwv),
            "pwv_methods.ratio": _why_no_ratio(now.bandwidth_hz) or self._answer("ratio", why),
            "pwv_methods.hierarchical": self._answer("hierarchical", why),
            "pwv_methods.epwv": epwv,
        }
        given = {field: a for field, a in answers.items() if isinstance(a, Interval)}
        reasons = {field: a for field, a in answers.items() if isinstance(a, str)}
        methods = {m: given.get(f"pwv_methods.{m}") for m in ("ratio", "hierarchical", "epwv")}
        cf, ao, ba = map(given.get, VELOCITIES)
        return PwvResult(cf, ao, ba, methods, reasons, self._rest(), own.get("transit_pwv"))

    def _describe(self, subject: Subject, site: str) -> None:
        """Details that are only filled in are those of the same wearer."""
        if subject == self._subject and site == self._site:
            return
        details = zip(astuple(self._subject), astuple(subject), strict=True)
        if site != self._site or any(before not in (None, now) for before, now in details):
            self._start_afresh()
        self._subject, self._site = subject, site

    def look_ahead(self, average: AveragePulse) -> None:
        """Read a new pulse now if an estimate soon will, so that less is left for that moment."""
        for method in self._resting_methods:
            if method in self._shipped and self._held[method].is_due(within_s=AHEAD_S):
                self._read(method, average)

    def _gather(self, now: Reading, average: AveragePulse) -> None:
        methods = {*self._own, "hierarchical", SITES[self._site][0]}
        if not now.bandwidth_hz < BANDWIDTH_HZ:
            methods.add("ratio")
        self._resting_methods = [each for each in methods if not self._why_not_for_wearer(each)]
        for method in self._resting_methods:
            if not (held := self._held[method]).is_due():
                held.repeat()
            elif now.vector is not None:
                held.add(self._run(method, average, now.vector))

    def _run(self, method: str, average: AveragePulse, features: Floats) -> float | str:
        if method in self._shipped:
            return self._read(method, average)
        if isinstance(why := self._outline_of(average), str):
            return why
        if method == "ratio":
            return _from_ratio(float(features[self._ratio]))
        return _from_model(self._own[method], features)

    def _read(self, method: str, average: AveragePulse) -> float | str:
        """A shipped model's answer. It reads the average pulse alone, which outlasts a window."""
        if isinstance(pulse := self._outline_of(average), str):
            return pulse
        if method not in self._answers:
            value = _from_model(self._shipped[method], pulse)
            self._answers[method] = UNFAMILIAR if isinstance(value, str) else value
        return self._answers[method]

    def _outline_of(self, average: AveragePulse) -> Floats | str:
        if not self._outline or self._outline[0] is not average:
            self._outline, self._answers = (average, resting_outline(average)), {}
        return self._outline[1]

    def _why_not_for_wearer(self, method: str) -> str | None:
        if method in self._own:
            return self._own[method].lacks(self._subject)
        age = self._subject.age
        return ADULTS_ONLY if age is not None and age < ADULT_YEARS[0] else None

    def _is_ready(self, held: RestingValue) -> bool:
        return held.gathered_s >= SITES[self._site][1]

    def _answer(self, method: str, why_not_at_rest: str | None) -> Answer:
        if why := self._why_not_for_wearer(method):
            return why
        held = self._held[method]
        if not self._is_ready(held):
            return why_not_at_rest or held.declined or GATHERING
        # An interval is never narrower than the scatter of the windows in it.
        value, scatter = held.value, _SDS_IN_90_PERCENT * held.spread
        if method in self._own:
            model = self._own[method].model
            error, basis = max(model.error90, scatter), model.meta.get("basis") or "your own model"
            return Interval(value, max(value - error, 0.0), value + error, str(basis))
        if method == "ratio":
            low = max(min(value * RATIO_FACTORS[0], value - scatter), 0.0)
            return Interval(value, low, value * RATIO_FACTORS[1], _RATIO_BASIS)
        meta = self._shipped[method].model.meta
        return _around(value, max(meta["error_share"], scatter / value), meta["basis"])

    def _rest(self) -> dict[str, float | None] | None:
        """How the measurement of cfPWV stands. None where resting would not give one."""
        method = "cfpwv" if "cfpwv" in self._own else SITES[self._site][0]
        if not self._has_ppg or self._why_not_for_wearer(method):
            return None
        held = self._held[method]
        return {
            "progress": min(held.gathered_s / FULL_S, 1.0),
            "gathered_s": held.gathered_s,
            "age_s": held.age_s if self._is_ready(held) else None,
        }


@cache
def _bound(path: Path) -> Evaluator:
    return Evaluator(load_models(path)["cfpwv"], outline.NAMES)


@_remembered
def _around(value: float, error: float, basis: str) -> Interval:
    """Stiffness is skewed upward, so the interval is even on a log scale."""
    return Interval(value, value / (1 + error), value * (1 + error), basis)


def _error(interval: Interval) -> float:
    return interval.high / interval.value - 1


def _from_age_and_pressure(age: float | None, bp: tuple[float, float] | None) -> Answer:
    if age is None:
        return "ePWV needs the wearer's age"
    if not ADULT_YEARS[0] <= age <= ADULT_YEARS[1]:
        return "ePWV is for adults of up to 95 years"
    if bp is None:
        return "ePWV needs a blood pressure: calibrate with a cuff reading"
    basis = "ePWV: expected from age and blood pressure, not measured from the pulse"
    return _around(formulas.expected_cfpwv(age, *bp), EPWV_ERROR, basis)


def _why_no_ratio(bandwidth_hz: float) -> str | None:
    if bandwidth_hz < BANDWIDTH_HZ:
        return (
            f"the amplitude ratio needs a bandwidth of {BANDWIDTH_HZ:.0f} Hz,"
            f" and this sample rate gives {bandwidth_hz:.3g}"
        )
    return None


def _from_ratio(ratio: float) -> float | str:
    if not isfinite(ratio):
        return "the pulse's shape does not show the points that the amplitude ratio needs"
    if not RATIO_RANGE[0] <= ratio <= RATIO_RANGE[1]:
        return "the amplitude ratio is outside the range that its line was drawn for"
    return formulas.cfpwv_from_ratio(ratio)


def _from_model(model: Evaluator, features: Floats) -> float | str:
    if why := model.outside(features):
        return why
    value = float(model.predict(features))
    if not isfinite(value):
        return model.why_missing(features)
    low, high = PLAUSIBLE[model.model.target]
    if not low <= value <= high:
        return f"the model's answer is outside the plausible range of {low} to {high} m/s"
    return value


@_remembered
def _with_prior(pulse: Answer, epwv: Answer) -> Answer:
    if isinstance(pulse, str):
        return pulse
    value, error, basis = pulse.value, _error(pulse), "pulse shape at rest"
    if isinstance(epwv, Interval):
        shift = EPWV_ERROR**2 / (EPWV_ERROR**2 + error**2) * (value - epwv.value)
        # Nothing shows that the pulse improves on ePWV, so its error stays, and grows by the move.
        value, error = epwv.value + shift, sqrt(EPWV_ERROR**2 + (shift / epwv.value) ** 2)
        basis += ", with age and BP"
    return _around(value, error, f"{basis}; not validated against measured PWV")


@_remembered
def _aortic(cfpwv: Answer) -> Answer:
    if isinstance(cfpwv, str):
        return cfpwv
    value = max(formulas.aopwv_from_cfpwv(cfpwv.value), PLAUSIBLE["aopwv"][0])
    carried = (formulas.aopwv_from_cfpwv(cfpwv.high) - value) / value
    basis = "converted from cfPWV by lines reconstructed from 33 healthy adults"
    return _around(value, sqrt(carried**2 + AORTIC_ERROR**2), basis)


@_remembered
def _brachial_ankle(cfpwv: Answer) -> Answer:
    if isinstance(cfpwv, str):
        return cfpwv
    error = sqrt(_error(cfpwv) ** 2 + BRACHIAL_ANKLE_ERROR**2)
    basis = "1.2 \N{MULTIPLICATION SIGN} cfPWV, not trained on measured baPWV"
    return _around(formulas.BRACHIAL_ANKLE_FACTOR * cfpwv.value, error, basis)
