"""What every pulse wave shares, whether it is light or pressure."""

from math import isnan

from msgspec.structs import replace

from dsp.cutter import PulseCutter
from dsp.jit import Floats
from dsp.screen import Screen
from streamer.events import Event
from streamer.monitor.beats import BeatSeries
from streamer.monitor.channels.cardiac import CardiacChannel, WaveDetector
from streamer.monitor.detections import Detection, Detector, TimeOf
from streamer.monitor.draft import MOVEMENT, Draft
from streamer.monitor.measurement import DOME, SHAPE_FAULTS
from streamer.monitor.pulse_quality import (
    MOVED,
    PULSE_LIKENESS,
    GradedPulse,
    PulseGrader,
    TimedPulse,
)
from streamer.monitor.rhythm import DISTURBED, RECOVERY_S, Quality
from streamer.subject import WORN

# How far the pulse's interval may be from the ECG's before it is taken for movement.
RATE_AGREEMENT = 0.2
# A walker's steps correlate by up to 0.94, and a seated wrist's pulses mostly by 0.99. Where no
# accelerometer rules steps out, a limb's pulses must reach this to be timed.
UNLIKE_STEPS = 0.95
ASTRAY = "movement or poor contact: the pulse does not follow the ECG"
NO_PULSE = "the pulse does not follow the ECG: movement, or early beats that give no pulse"


class PulseDetector(WaveDetector):
    def __init__(self, fs: float, polarity: int | None) -> None:
        super().__init__(Screen(fs, pulse=True))
        self._cutter = PulseCutter(fs, polarity)

    @property
    def polarity(self) -> int:
        return self._cutter.detector.polarity

    @property
    def quiet(self) -> int:
        return self._cutter.detector.quiet

    def detect(self, samples: Floats, time_of: TimeOf) -> list[tuple[float, Detection]]:
        found: list[tuple[float, Detection]] = []
        for cut in self._cutter.update(samples):
            found.append(
                (time_of(cut.known_at), TimedPulse(time_of(cut.on), time_of(cut.off), cut))
            )
        return found


class PulseChannel(CardiacChannel):
    """Grades each pulse. Those of one such channel, the series' source, become beat events."""

    likeness = PULSE_LIKENESS

    def __init__(self, beats: BeatSeries) -> None:
        super().__init__(beats)
        self._grader = PulseGrader()

    def new_detector(self, fs: float) -> Detector:
        return PulseDetector(fs, self.setup.polarity.get(self.name))

    def forget(self) -> None:
        super().forget()
        self._grader = PulseGrader()
        if self._beats.source == self.name:
            self._beats.start(self.name)

    def add(self, detection: TimedPulse, events: list[Event]) -> None:
        moving = detection.on < self._beats.moving_until
        self._add_graded(self._grader.grade(detection, moving=moving), events)

    def _judge(self, draft: Draft) -> Quality:
        if draft.moving:
            self._rhythm.discard_after(self._beats.moving_from)
        quality = super()._judge(draft)
        if self.live:
            quality = self._allow_for_movement(draft, quality)
        if self._beats.source == self.name:
            why = self._why_no_pulse(draft, quality)
            if self.setup.site in WORN:
                # Steps repeat as evenly as heartbeats, so on a limb only good pulses are counted.
                if why and not quality.irregular:
                    quality = replace(quality, hr_bpm=None)
                if not why and draft.moving is None and quality.score < UNLIKE_STEPS:
                    why = DISTURBED
            draft.why_no_pulse = why
            # On a finger, a poor fit of the Gaussians comes from filters, which PWV allows for.
            doubted = SHAPE_FAULTS if self.setup.site in WORN else (DOME,)
            reason = quality.reason or why or self._beats.window.why_misshapen(doubted)
            quality = replace(quality, reason=reason)
        return quality

    def _add_graded(self, graded: GradedPulse, events: list[Event]) -> None:
        if graded.fault != MOVED:
            self._rhythm.add(graded.heartbeat)
        if self._beats.source == self.name:
            events.append(self._beats.add(graded))

    def _allow_for_movement(self, draft: Draft, quality: Quality) -> Quality:
        """Where the accelerometer or the ECG shows that movement upset the pulse, say so."""
        moved = draft.t - self._beats.moving_until < RECOVERY_S
        if draft.moving or (moved and (quality.irregular or not quality.hr_bpm)):
            return Quality(None, quality.score, MOVEMENT)
        if quality.warming_up or quality.score < self.likeness.least:
            return quality
        astray = abs(self._rhythm.typical_interval_s(draft.t) / draft.rr_s - 1) > RATE_AGREEMENT
        # A finger's closely alike pulses are real, whatever the ECG makes of the rhythm.
        doubtful = self.setup.site in WORN or quality.score < UNLIKE_STEPS
        if draft.regular and (astray or (doubtful and (quality.irregular or not quality.hr_bpm))):
            return Quality(None, quality.score, ASTRAY)
        if astray:
            return Quality(None, quality.score, NO_PULSE)
        if quality.irregular and not isnan(draft.rr_s):
            return replace(quality, reason="movement, or early beats, make the pulse uneven")
        return quality

    def _why_no_pulse(self, draft: Draft, quality: Quality) -> str | None:
        """A pulse can be timed in an uneven rhythm, but not in one that movement made."""
        if not self.live or quality.warming_up:
            return quality.reason
        if why := self._beats.window.why_unusable(draft.t):
            return why if quality.hr_bpm else quality.reason
        if quality.reason in (MOVEMENT, ASTRAY, NO_PULSE):
            return quality.reason
        doubtful = self.setup.site in WORN and not (quality.hr_bpm or quality.irregular)
        return quality.reason if doubtful and not self._beats.window.is_mostly_good() else None
