"""The PPG: the pulse from which the models read PWV and BP, and a heart rate even in motion."""

from collections import deque
from math import inf
from statistics import fmean

from dsp.jit import Floats
from dsp.tracker import RateTracker
from streamer.events import Event
from streamer.monitor.beats import BeatSeries
from streamer.monitor.channels.pulse import ASTRAY, PulseChannel, PulseDetector
from streamer.monitor.detections import Detection, TimeOf
from streamer.monitor.draft import Draft
from streamer.monitor.grid import STRETCH_S, GridHistory, GridSampler, Stretch
from streamer.monitor.pulse_quality import GradedPulse, TimedPulse
from streamer.monitor.rhythm import DISTURBED, Quality
from streamer.subject import WORN

# Without an accelerometer nothing tells the heart from the cadence, so the tracker only bridges
# this long after beats were counted, and only if they were counted in this many estimates.
BRIDGE_S, BRIDGE_AFTER = 20.0, 3
# Two good pulses this recent show that the sensor is still on the skin. Noise can give one.
GLIMPSED_S = 7.5
STEADIED_OVER = 3  # estimates


class PpgDetector(PulseDetector):
    """Gives the pulses, and the wave itself on the tracker's grid."""

    def __init__(self, fs: float, polarity: int | None) -> None:
        super().__init__(fs, polarity)
        self._sampler = GridSampler(fs)

    def update(self, samples: Floats, time_of: TimeOf) -> list[tuple[float, Detection]]:
        # In this order, as screening mends the samples in place.
        return PulseDetector.update(self, samples, time_of) + self._sampler.update(samples, time_of)

    def interrupt(self, time_of: TimeOf) -> list[tuple[float, Detection]]:
        return super().interrupt(time_of) + self._sampler.interrupt(time_of)


class PpgChannel(PulseChannel):
    name = "ppg"

    def __init__(self, beats: BeatSeries) -> None:
        super().__init__(beats)
        beats.start(self.name)
        self._wave = GridHistory(columns=1)
        self._tracker = RateTracker()
        self._assessed_at = -inf
        self._good_at = deque([-inf, -inf], maxlen=2)
        self._counted: deque[float] = deque(maxlen=BRIDGE_AFTER)  # the latest times with a rate
        self._rates: deque[float | None] = deque(maxlen=STEADIED_OVER)

    def new_detector(self, fs: float) -> PpgDetector:
        return PpgDetector(fs, self.setup.polarity.get(self.name))

    def forget(self) -> None:
        super().forget()
        self._good_at.extend((-inf, -inf))

    def add(self, detection: TimedPulse | Stretch, events: list[Event]) -> None:
        if isinstance(detection, Stretch):
            self._wave.add(detection)
        else:
            super().add(detection, events)

    def assess(self, draft: Draft, events: list[Event]) -> None:
        super().assess(draft, events)
        quality = draft.quality[self.name]
        draft.why_no_ppg = draft.why_no_pulse
        draft.why_no_shape = draft.why_no_pulse or quality.reason
        if draft.moving is None:
            draft.moving = self._seems_to_move(draft, quality)
        self._track(draft, quality)
        if self.setup.site in WORN:
            self._steady(draft)

    def _add_graded(self, graded: GradedPulse, events: list[Event]) -> None:
        super()._add_graded(graded, events)
        if graded.fault is None:
            self._good_at.append(graded.timed.on)

    def _track(self, draft: Draft, quality: Quality) -> None:
        if draft.t != self._assessed_at + STRETCH_S:  # The first estimate, or time has jumped.
            self._tracker = RateTracker()
            self._counted.clear()
            self._rates.clear()
        self._assessed_at = draft.t
        self._tracker.add(self._wave.take(draft.t), draft.acceleration)
        if draft.hr_bpm:
            self._tracker.follow(draft.hr_bpm)
            self._counted.append(draft.t)
            return
        glimpsed = draft.t - self._good_at[0] <= GLIMPSED_S
        if draft.acceleration is not None:
            bpm = self._tracker.track(coast=glimpsed or bool(draft.moving))
        elif self._may_bridge(draft.t):
            bpm = self._tracker.track(coast=True)
            bpm = bpm if glimpsed else None
        else:
            return
        # The spectrum of a truly uneven rhythm has no peak at its mean rate.
        if self.live and not quality.irregular:
            draft.tracked_bpm = bpm

    def _may_bridge(self, t: float) -> bool:
        counted = self._counted
        lasted = len(counted) == BRIDGE_AFTER and counted[-1] - counted[0] <= BRIDGE_S
        return lasted and t - counted[-1] <= BRIDGE_S

    def _steady(self, draft: Draft) -> None:
        """At rest a limb's rate is counted and tracked by turns. Even out the steps between."""
        counted = draft.hr_source == self.name
        self._rates.append(bpm := draft.hr_bpm if counted else draft.tracked_bpm)
        if bpm and (draft.acceleration is None or not draft.moving):
            bpm = fmean([each for each in self._rates if each])
            if counted:
                draft.hr_bpm = bpm
            else:
                draft.tracked_bpm = bpm

    def _seems_to_move(self, draft: Draft, quality: Quality) -> bool | None:
        """Without an accelerometer, a clear pulse is a still one. Noise alone tells nothing."""
        if quality.hr_bpm:
            return None if quality.reason == DISTURBED else False
        swollen = draft.why_no_pulse == DISTURBED and self._grader.swollen
        return True if swollen or quality.reason == ASTRAY else None
