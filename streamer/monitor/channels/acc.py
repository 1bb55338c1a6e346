"""The accelerometer that sits with the PPG, in g: movement, posture, and the tracker's noise."""

from math import hypot
from typing import ClassVar

from dsp.jit import Floats
from dsp.sway import sway
from streamer.events import Event
from streamer.monitor.beats import BeatSeries
from streamer.monitor.channels.base import Channel
from streamer.monitor.detections import Detection, TimeOf
from streamer.monitor.draft import Draft
from streamer.monitor.grid import STRETCH_BINS, STRETCH_S, GridHistory, GridSampler, Stretch
from streamer.monitor.rhythm import Quality

# The wearer moves if the acceleration is this far from its mean for a third of the time. A
# resting wrist stays under 0.02 g, and one on a bicycle's handlebar gives 0.05. A short jerk
# counts if its SD over 2 s is large: a lone spike from the sensor does not.
MOVING_G, JERK_G = 0.04, 0.12
# No wearable's accelerometer averages this much for 2 s, so the unit is wrong.
LARGEST_MEAN_G = 5.0


class AccDetector:
    finds_beats: ClassVar[bool] = False
    polarity = 1

    def __init__(self, fs: float) -> None:
        self.quiet = int(STRETCH_S * fs)
        self._sampler = GridSampler(fs, columns=3)

    def update(self, samples: Floats, time_of: TimeOf) -> list[tuple[float, Detection]]:
        return self._sampler.update(samples, time_of)

    def interrupt(self, time_of: TimeOf) -> list[tuple[float, Detection]]:
        return self._sampler.interrupt(time_of)


class AccChannel(Channel):
    name = "acc"

    def __init__(self, beats: BeatSeries) -> None:
        super().__init__(beats)
        self._history = GridHistory(columns=3)
        self._moved = False  # in the 2 s before the latest

    def new_detector(self, fs: float) -> AccDetector:
        return AccDetector(fs)

    def add(self, detection: Stretch, events: list[Event]) -> None:
        self._history.add(detection)

    def assess(self, draft: Draft, events: list[Event]) -> None:
        latest = self._history.take(draft.t)
        count, gravity, away, squares = sway(latest, MOVING_G)
        why = None
        if count < STRETCH_BINS / 2:
            why = "samples are missing"
        elif hypot(*gravity) > LARGEST_MEAN_G:
            why = "the acceleration is too large to be in g; divide m/s² by 9.81, or mg by 1000"
        else:
            moves = away > count / 3 or squares > count * JERK_G**2
            draft.acceleration, draft.gravity = latest, gravity
            draft.moving, self._moved = moves or self._moved, moves
            if moves:
                self._beats.moved(draft.t - STRETCH_S, draft.t + STRETCH_S)
        if why:
            self._moved = False
        starting = why is not None and draft.t - self._began < STRETCH_S
        self.announce(draft.t, Quality(None, 0.0, why, warming_up=starting), events)
