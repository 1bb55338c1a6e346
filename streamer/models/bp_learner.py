"""Learns a wearer's calibration from references, and predicts their pressure between them."""

from collections import deque
from collections.abc import Mapping, Sequence
from math import cos, hypot, isfinite, prod, radians
from operator import mul
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from dsp.jit import Floats
from streamer.models import personal
from streamer.models.calibration import Calibration
from streamer.models.file import Model
from streamer.models.population import Anchor, Population
from streamer.models.reading import Reading
from streamer.models.recent import RecentWindows
from streamer.models.reference import Pressures

# With an abp channel: how often the weights are updated, and how often the anchor is renewed.
LEARN_EVERY_S, ANCHOR_EVERY_S = 4.0, 20.0
# An abp channel checks what was predicted this many anchors ago. That is a minute: over 4 s,
# pressure barely changes and any prediction looks good.
CHECK_ANCHORS = 3
LARGEST_PAT_STEP_MS, LARGEST_DELAYED_STEP_MS = 80.0, 20.0
# A forearm that tilts by this much lifts the wrist by up to 12 cm, which is 9 mmHg of blood.
POSTURE_DEGREES = 30.0
LEAST_GRAVITY_G = 0.5  # With less, the sensor has filtered gravity out.
_TRUST = {
    "cuff": (personal.CUFF_NOISE, personal.CUFF_SURPRISE),
    "abp": (personal.ABP_NOISE, personal.ABP_SURPRISE),
}


class Prediction(Struct, frozen=True, gc=False):
    level: list[float]  # SBP and DBP at the anchor
    change: list[float]  # of each, since then
    distance: float  # of the pulse from the anchor's, in usual steps
    timed: bool  # whether PAT was used
    bedside: bool  # whether the ICU model led, and not the shape model
    turned: bool  # whether the posture has changed since the anchor


class _Checkpoint(NamedTuple):
    """The model as it stood after a reference, kept so that a later reference can check it."""

    level: Floats
    weights: Floats
    anchor: Anchor
    held: Pressures


class Learner:
    def __init__(self, names: Sequence[str], own: Mapping[str, Model]) -> None:
        self.population = Population(names, own)
        features = self.population.changes.features
        self._personal_steps = np.array([[features.index(name)] for name in personal.FEATURES])
        self._pat, self._slow_pat = names.index("pat_ms_point_ms"), names.index("pat_slow_ms")
        self._checkpoints: deque[_Checkpoint] = deque(maxlen=CHECK_ANCHORS)
        self._anchor_age_s = 0.0
        self.calibration = Calibration()
        self.bedside = False  # whether the PPG is a bedside monitor's, as in the ICU model's data
        self.worn = False  # whether it is under a strap

    def start_from(self, calibration: Calibration) -> None:
        self.calibration = calibration
        self._checkpoints.clear()
        if calibration.anchor:
            self._add_checkpoint()

    def age(self, seconds: float) -> None:
        self.calibration.age_s += seconds
        self._anchor_age_s += seconds

    def observe(self, before: Reading, now: Reading) -> None:
        """Two windows in a row show how steady the pulse is."""
        assert before.vector is not None
        assert now.vector is not None
        _, distance = self.population.changes.between(before.vector, now.vector, timed=False)
        self.population.steadiness.add(distance)

    def predict(self, now: Reading) -> Prediction | None:
        """None for a pulse that is further from the anchor's than any that the models have seen."""
        known, anchor = self.calibration, self._anchor
        weights, level = known.personal.weights, known.personal.level.tolist()
        earned = any(weights[personal.ICU_ELSEWHERE].tolist())
        icu = self.bedside or earned or any(self.population.is_own)
        inputs, distance = self._inputs(now, anchor, icu=icu)
        if distance > self._furthest():
            return None
        shared, own = (known.record.gains * self._parts(weights, inputs)).tolist()
        change = [shared[0] + own[0], shared[1] + own[1]]
        timed, turned = _timed(now, anchor), _turned(now, anchor)
        return Prediction(level, change, distance, timed, self.bedside, turned)

    def learn_cuff(self, cuff: Pressures, age_s: float, recent: RecentWindows) -> None:
        """Take a reading that was made `age_s` ago."""
        known = self.calibration
        known.age_s = max(known.age_s - age_s, 0.0)
        anchor, during = recent.anchor(cuff)
        if known.anchor is None or known.expired:
            self._begin_at(anchor)
        inputs, distance = self._inputs(during, self._anchor)
        # A reading that is repeated at once measures the same pressure, so it checks nothing.
        if self._checkpoints and known.age_s > 0:
            self._check(self._checkpoints[-1], inputs, cuff, share=1.0)
        self._learn(during, inputs, distance, cuff, "cuff")
        self._checkpoints.clear()
        self._move_anchor(anchor, inputs)
        known.age_s = age_s
        known.cuffs += 1

    def learn_abp(self, now: Reading, abp: Pressures, recent: RecentWindows) -> bool:
        """Take the abp channel's pressures over the window `now`. False if none was due."""
        known, checkpoints = self.calibration, self._checkpoints
        resumed = known.source != "abp" or known.age_s > ANCHOR_EVERY_S
        if not resumed and known.age_s < LEARN_EVERY_S:
            return False
        if known.anchor is None or known.expired:
            self._begin_at(recent.anchor(abp)[0])
        inputs, distance = self._inputs(now, self._anchor)
        renew = resumed or self._anchor_age_s >= ANCHOR_EVERY_S
        if resumed and checkpoints:
            self._check(checkpoints[-1], inputs, abp, share=1.0)
            checkpoints.clear()
        elif renew and len(checkpoints) == CHECK_ANCHORS:
            since_then, _ = self._inputs(now, checkpoints[0].anchor)
            self._check(checkpoints[0], since_then, abp, share=1 / CHECK_ANCHORS)
        self._learn(now, inputs, distance, abp, "abp")
        if renew:
            anchor, during = recent.anchor(recent.mean_abp())
            self._move_anchor(anchor, self._inputs(during, self._anchor)[0])
        known.abp_references += 1
        return True

    @property
    def _anchor(self) -> Anchor:
        assert self.calibration.anchor is not None
        return self.calibration.anchor

    def _begin_at(self, anchor: Anchor) -> None:
        self.calibration.anchor = anchor
        self.calibration.personal.forget_level()
        self._checkpoints.clear()

    def _learn(
        self, now: Reading, inputs: Floats, distance: float, true: Pressures, source: str
    ) -> None:
        known = self.calibration
        # In either case the pulse may have changed for another reason than pressure, so the
        # reference sets the level and leaves the weights alone.
        if distance > self._furthest() or _turned(now, self._anchor):
            known.personal.forget_level()
        known.personal.wait(known.age_s)
        known.personal.learn(inputs, true, *_TRUST[source])
        known.reading, known.source, known.age_s = true, source, 0.0
        known.largest_distance = max(known.largest_distance, distance)

    def _move_anchor(self, anchor: Anchor, inputs: Floats) -> None:
        self.calibration.personal.move_anchor(inputs)
        self.calibration.anchor, self._anchor_age_s = anchor, 0.0
        self._add_checkpoint()

    def _add_checkpoint(self) -> None:
        model, held = self.calibration.personal, self.calibration.reading
        then = _Checkpoint(model.level.copy(), model.weights.copy(), self._anchor, held)
        self._checkpoints.append(then)

    def _check(self, then: _Checkpoint, inputs: Floats, true: Pressures, share: float) -> None:
        parts = self._parts(then.weights, inputs.copy())
        held, actual = np.array(then.held[:2]), np.array(true[:2])
        self.calibration.record.add(parts, then.level, held, actual, share)

    def _inputs(self, now: Reading, anchor: Anchor, *, icu: bool = True) -> tuple[Floats, float]:
        """The personal model's inputs, and how far the pulse is from the anchor's.

        Without `icu`, the ICU model is not run. It is most of the work.
        """
        assert now.vector is not None
        population, timed = self.population, _timed(now, anchor)
        steps, distance = population.changes.between(anchor.vector, now.vector, timed=timed)
        inputs = np.zeros((len(personal.INPUTS), 2))
        inputs[personal.FIRST_FEATURE :] = steps[self._personal_steps]
        if icu:
            for k, change in enumerate(population.change(now.vector, steps, anchor, timed=timed)):
                leads = self.bedside or population.is_own[k]
                inputs[personal.POPULATION if leads else personal.ICU_ELSEWHERE, k] = change
        if not self.bedside:
            # Under a strap, an unsteady shape is more likely the contact than the pressure.
            trust = min(population.steadiness.share, 1.0) if self.worn else 1.0
            inputs[personal.SHAPE] = trust * population.shape_change(steps)
        if timed:
            largest_ms = LARGEST_PAT_STEP_MS if now.pat_sound else LARGEST_DELAYED_STEP_MS
            # Straining and deep breaths make the pulse unsteady, and move PAT through the heart's
            # filling as much as through pressure.
            share = min(population.steadiness.share, 1.0) if now.pat_sound else 1.0
            arrivals = {personal.PAT_SOUND if now.pat_sound else personal.PAT_DELAYED: self._pat}
            if self.bedside:
                arrivals[personal.PAT_SLOW] = self._slow_pat
            for which, column in arrivals.items():
                if isfinite(step_ms := now.vector.item(column) - anchor.vector.item(column)):
                    inputs[which] = min(max(step_ms, -largest_ms), largest_ms) * share
        return inputs, distance

    def _parts(self, weights: Floats, inputs: Floats) -> Floats:
        """The wearer's own weights for the pulse's shape count least when it is unsteady."""
        if (share := self.population.steadiness.share) < 1:
            inputs[personal.FIRST_FEATURE :] *= share**2
        return personal.parts(weights, inputs)

    def _furthest(self) -> float:
        return max(self.population.furthest, 1.3 * self.calibration.largest_distance)


def _timed(now: Reading, anchor: Anchor) -> bool:
    return now.pat_epoch is not None and now.pat_epoch == anchor.pat_epoch


def _turned(now: Reading, anchor: Anchor) -> bool:
    """Whether gravity shows that the sensor is at another angle than at the anchor."""
    if now.gravity is None or anchor.gravity is None:
        return False
    along: float = sum(map(mul, now.gravity, anchor.gravity))
    sizes = hypot(*now.gravity), hypot(*anchor.gravity)
    return min(sizes) > LEAST_GRAVITY_G and along < cos(radians(POSTURE_DEGREES)) * prod(sizes)
