"""Judges each pulse against those before it on its channel."""

from collections import deque
from math import nan
from statistics import median

import numpy as np
from msgspec import Struct

from dsp.cutter import Cut
from dsp.pulse import OFF, Pulse, S
from dsp.quality import match_template, mid_rise_s, new_templates
from dsp.smoothing import cubic_at
from streamer.monitor.early_beats import EarlyBeats, Heartbeat
from streamer.monitor.rhythm import Likeness

PULSE_LIKENESS = Likeness(least=0.86, clean=0.93, sees_every_beat=False, slowest_bpm=28.0)
MOVED = "movement: the accelerometer shows it"
SMALL = "low perfusion: the pulse is too small"
LARGE = "movement or a gain step: it is far larger than the recent pulses"
UNLIKE = "noise or movement: it does not resemble the recent pulses"
_DISTURBED = (MOVED, SMALL, LARGE, UNLIKE)
CYCLE_VARIATION = 0.3
LEAST_SLOPE_CORRELATION = 0.8
# Perfusion is judged without the signal's level, which many sensors remove or offset.
LEAST_STEPS = 8.0
LEAST_HEIGHT_SHARE = 0.25
LARGEST_HEIGHT_SHARE = 3.0


class TimedPulse(Struct, frozen=True, gc=False):
    """A pulse, with the times of its two feet in seconds."""

    on: float
    off: float
    cut: Cut


class GradedPulse(Struct, frozen=True, gc=False):
    """A pulse on the input's time line, with what can be said of it before its decomposition."""

    timed: TimedPulse
    pulse: Pulse
    height: float
    heartbeat: Heartbeat
    fault: str | None
    peak_interval_s: float


def _at_true_rate(timed: TimedPulse) -> Pulse:
    """The filters assume the nominal rate; a sensor's true one may be a few percent off."""
    pulse = timed.cut.pulse
    stretch = (timed.off - timed.on) / pulse.points[OFF]
    if abs(stretch - 1) < 1e-4 or not 0.8 < stretch < 1.25:
        return pulse
    waves = pulse.waves / stretch ** np.arange(4.0)[:, None]
    return pulse._replace(waves=waves, fs=pulse.fs / stretch, points=pulse.points * stretch)


class PulseGrader:
    def __init__(self) -> None:
        self._templates = new_templates()
        self._durations_s: deque[float] = deque(maxlen=7)
        self._heights: deque[float] = deque(maxlen=5)
        self._early_beats = EarlyBeats()
        self._off = self._rise = self._peak = nan
        self._was_good = False
        self._undisturbed = 0  # pulses in a row
        # Of the last good pulse. Noise soon fills the medians, but does not change these.
        self._good_s = self._good_height = nan

    @property
    def swollen(self) -> bool:
        """Whether the latest waves are far larger than the last good pulse, as in movement."""
        return bool(self._heights) and median(self._heights) > 1.5 * self._good_height

    def grade(self, timed: TimedPulse, *, moving: bool = False) -> GradedPulse:
        pulse, cut = _at_true_rate(timed), timed.cut
        duration_s, peak_s = timed.off - timed.on, float(pulse.points[S])
        height = cubic_at(pulse.waves[0], peak_s * pulse.fs)
        shape = slope = 0.0
        if cut.whole:
            shape, slope = match_template(self._templates, pulse, height)
        fault = MOVED if moving and cut.whole else self._fault(timed, height, shape, slope)
        if cut.whole:
            self._durations_s.append(duration_s)
            self._heights.append(height)

        if fault is None:
            self._good_s, self._good_height = duration_s, height

        follows = abs(timed.on - self._off) < 1e-3
        rise = timed.on + mid_rise_s(pulse) if cut.whole and height > 0 else nan
        interval_s = rise - self._rise if follows else nan
        # Only after sound pulses can an early wave be told from noise.
        believable = self._undisturbed >= 3 or self._was_good
        early = self._early_beats.update(
            interval_s if believable and fault not in (MOVED, LARGE) else nan, correlation=1.0
        )
        heartbeat = Heartbeat(
            timed.off,
            duration_s if cut.whole and len(self._heights) > 1 else nan,
            interval_s if self._was_good and fault is None else nan,
            # Movement can mimic a pulse's outline more easily than its slope.
            min(shape, slope + PULSE_LIKENESS.least - LEAST_SLOPE_CORRELATION),
            early,
            cut.clipped,
            fault in _DISTURBED,
        )
        self._was_good = fault is None
        self._undisturbed = 0 if heartbeat.disturbed else self._undisturbed + 1
        peak_interval_s = timed.on + peak_s - self._peak if follows else nan
        self._off, self._rise, self._peak = timed.off, rise, timed.on + peak_s
        return GradedPulse(timed, pulse, height, heartbeat, fault, peak_interval_s)

    def _fault(self, timed: TimedPulse, height: float, shape: float, slope: float) -> str | None:
        if not timed.cut.whole:
            return "incomplete: a gap, a pause or an end of the input cut it short"
        if timed.cut.clipped:
            return "clipping: the signal sits on a rail"
        if not self._heights:
            return "warming up: there is no earlier pulse to compare it with"
        duration_s = timed.off - timed.on
        usual_height, usual_s = median(self._heights), median(self._durations_s)
        if abs(duration_s / self._good_s - 1) < 0.15 and 0.6 < height / self._good_height < 1.6:
            usual_height, usual_s = self._good_height, self._good_s
        if timed.cut.steps < LEAST_STEPS or not height > max(LEAST_HEIGHT_SHARE * usual_height, 0):
            return SMALL
        if height > LARGEST_HEIGHT_SHARE * usual_height:
            return LARGE
        if shape < PULSE_LIKENESS.least or slope < LEAST_SLOPE_CORRELATION:
            return UNLIKE
        if abs(duration_s - usual_s) > CYCLE_VARIATION * usual_s:
            return "cycle length: it is over 30 % from that of the recent pulses"
        return None
