"""What blood pressure is calibrated against: cuff readings, and a continuous pressure line."""

from collections import deque
from statistics import median
from typing import TYPE_CHECKING, NamedTuple

from devices.errors import InputError
from streamer.subject import checked_number

if TYPE_CHECKING:
    from streamer.grading import Graded

SBP_MMHG = (50.0, 260.0)
DBP_MMHG = (20.0, 160.0)
PULSE_MMHG = (10.0, 160.0)
# Where mean pressure lies between diastolic and systolic, for a cuff that does not give it.
FORM_FACTOR = 0.4

WINDOW_S = 10.0
LEAST_CLEAN = 4
# A damped line keeps its mean and loses its swing.
DAMPED_SHARE = 0.55
LEAST_SWING_OF_MEAN = 0.17
DAMPED_FOR_S = 300.0


class Pressures(NamedTuple):
    sbp: float
    dbp: float
    map: float


def check_reading(sbp: float, dbp: float) -> None:
    """Refuse a reading that no living adult or child gives."""
    checked_number("systolic pressure", sbp, *SBP_MMHG, "mmHg")
    checked_number("diastolic pressure", dbp, *DBP_MMHG, "mmHg")
    if not PULSE_MMHG[0] <= sbp - dbp <= PULSE_MMHG[1]:
        raise InputError(
            f"{sbp:g}/{dbp:g} is not a plausible reading: systolic comes first, and must be"
            f" {PULSE_MMHG[0]:g} to {PULSE_MMHG[1]:g} mmHg above diastolic"
        )


def from_cuff(sbp: float, dbp: float) -> Pressures:
    return Pressures(sbp, dbp, dbp + FORM_FACTOR * (sbp - dbp))


class PressureLine:
    """The `abp` channel's beats, less Physiocal steps, flushes and damped stretches."""

    def __init__(self) -> None:
        self.fault: str | None = None  # of the latest beat
        self._beats: deque[tuple[float, Pressures | None]] = deque()
        self._swings: deque[float] = deque(maxlen=120)
        self._undamped_at = 0.0
        self._settling = False

    def add(self, graded: "Graded") -> None:
        pulse, t, rise = graded.pulse, graded.timed.off, graded.timed.cut.rise
        dbp = pulse.level + min(rise, 0.0) / 2
        beat = Pressures(
            pulse.level
            + graded.height
            + rise * float(pulse.waves[0].argmax()) / len(pulse.waves[0]),
            dbp,
            pulse.level + rise / 2 + float(pulse.waves[0].mean()),
        )
        fault = self._fault(graded, beat, t)
        # The line rings for a beat after a flush, and a finger cuff's servo after a Physiocal.
        clean = fault is None and not self._settling
        self._settling = not graded.timed.cut.whole or graded.timed.cut.clipped
        self.fault = fault
        self._beats.append((t, beat if clean else None))
        while self._beats[0][0] <= t - WINDOW_S:
            self._beats.popleft()

    def latest(self, t: float) -> Pressures | None:
        """The medians of the last 10 s, if enough of its beats are clean."""
        recent = [beat for off, beat in self._beats if off > t - WINDOW_S]
        clean = [beat for beat in recent if beat]
        if len(clean) < max(LEAST_CLEAN, len(recent) / 2):
            return None
        return Pressures(*map(median, zip(*clean, strict=True)))

    def _fault(self, graded: "Graded", beat: Pressures, t: float) -> str | None:
        swing = beat.sbp - beat.dbp
        # An irregular heart's pressure is real, so an odd cycle length is no fault here.
        if graded.fault and not graded.fault.startswith("cycle length"):
            return graded.fault
        if not (SBP_MMHG[0] <= beat.sbp <= SBP_MMHG[1] and DBP_MMHG[0] <= beat.dbp <= DBP_MMHG[1]):
            return "the pressures are implausible: a flush, a zeroing, or a scale that is not mmHg"
        if abs(graded.timed.cut.rise) > 0.5 * swing or swing > PULSE_MMHG[1]:
            return "the pressure jumps: a flush or a Physiocal step"
        if t - self._undamped_at > DAMPED_FOR_S:
            self._swings.clear()  # It has lasted so long that it is the wearer, not the line.
        usual = median(self._swings) if len(self._swings) >= 8 else 0.0
        if swing < max(PULSE_MMHG[0], LEAST_SWING_OF_MEAN * beat.map, DAMPED_SHARE * usual):
            return "the pressure line is damped"
        self._swings.append(swing)
        self._undamped_at = t
        return None
