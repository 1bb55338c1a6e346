"""Continuous arterial pressure, in mmHg: a reference for BP, and the pulse if there is no PPG."""

from collections import deque
from statistics import median

from msgspec.structs import replace

from streamer.events import Event
from streamer.models.reference import DBP_MMHG, PULSE_MMHG, SBP_MMHG, Pressures
from streamer.monitor.beats import BeatSeries
from streamer.monitor.channels.pulse import PulseChannel, PulseDetector
from streamer.monitor.draft import Draft
from streamer.monitor.pulse_quality import GradedPulse
from streamer.monitor.rhythm import Quality

WINDOW_S = 10.0
LEAST_CLEAN = 4
# Once a fault has lasted this long, the beats before it are those of its onset, and no reference.
LATELY_S = 4.0
# A damped line keeps its mean and loses its swing.
DAMPED_SHARE = 0.55
LEAST_SWING_OF_MEAN = 0.17
DAMPED_FOR_S = 300.0


class PressureBeats:
    """The `abp` channel's beats, less Physiocal steps, flushes and damped stretches."""

    def __init__(self) -> None:
        self.fault: str | None = None  # of the latest beat
        self._beats: deque[tuple[float, Pressures | None]] = deque()
        self._swings: deque[float] = deque(maxlen=120)
        self._undamped_at = 0.0
        self._settling = False

    def add(self, graded: GradedPulse) -> None:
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
        """The medians of the last 10 s, if enough of its beats are clean, and lately too."""
        if not any(beat for off, beat in self._beats if off > t - LATELY_S):
            return None
        recent = [beat for off, beat in self._beats if off > t - WINDOW_S]
        clean = [beat for beat in recent if beat]
        if len(clean) < max(LEAST_CLEAN, len(recent) / 2):
            return None
        return Pressures(*map(median, zip(*clean, strict=True)))

    def _fault(self, graded: GradedPulse, beat: Pressures, t: float) -> str | None:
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


class AbpChannel(PulseChannel):
    name = "abp"

    def __init__(self, beats: BeatSeries) -> None:
        super().__init__(beats)
        self._pressures = PressureBeats()
        beats.source = beats.source or self.name

    def new_detector(self, fs: float) -> PulseDetector:
        return PulseDetector(fs, polarity=1)

    def forget(self) -> None:
        super().forget()
        self._pressures = PressureBeats()

    def _judge(self, draft: Draft) -> Quality:
        quality, latest = super()._judge(draft), self._pressures.latest(draft.t)
        draft.abp = latest if self.live else None
        if quality.reason or latest:
            return quality
        return replace(quality, reason=self._pressures.fault)

    def _add_graded(self, graded: GradedPulse, events: list[Event]) -> None:
        self._pressures.add(graded)
        super()._add_graded(graded, events)
