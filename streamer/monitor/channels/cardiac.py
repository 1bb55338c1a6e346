"""What the ECG and the pulse waves share: one wave with heartbeats in it."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from dsp.jit import Floats
from dsp.screen import FLAT, FLAT_S, MISSING, SIGNAL, Screen
from streamer.events import Event
from streamer.monitor.beats import BeatSeries
from streamer.monitor.channels.base import Channel
from streamer.monitor.detections import Detection, SignalState, TimeOf
from streamer.monitor.draft import Draft
from streamer.monitor.rhythm import Likeness, Quality, Rhythm

_STATES = {
    SIGNAL: ("warming_up", ""),
    MISSING: ("no_signal", "samples are missing"),
    FLAT: ("flat", "the signal is a flat line; check that the sensor is on the skin"),
}


class WaveDetector(ABC):
    """Screens out missing samples and flat lines, then looks for heartbeats in what is left."""

    finds_beats: ClassVar[bool] = True

    def __init__(self, screen: Screen) -> None:
        self._screen = screen
        self._count = 0

    @property
    @abstractmethod
    def quiet(self) -> int: ...

    @abstractmethod
    def detect(self, samples: Floats, time_of: TimeOf) -> list[tuple[float, Detection]]:
        """As `update`, for screened samples, in which NaN is a gap."""

    @property
    def polarity(self) -> int:
        return 1

    def update(self, samples: Floats, time_of: TimeOf) -> list[tuple[float, Detection]]:
        first, self._count = self._count, self._count + len(samples)
        changes = self._screen.update(samples)
        found = self.detect(samples, time_of)
        for position, state in changes:
            t = time_of(first + position) - (FLAT_S if state == FLAT else 0.0)
            found.append((time_of(first + position + 1), SignalState(t, *_STATES[int(state)])))
        return found

    def interrupt(self, time_of: TimeOf) -> list[tuple[float, Detection]]:
        self._count += 1
        self._screen.interrupt()
        return self.detect(np.array([np.nan]), time_of)


class CardiacChannel(Channel):
    """A channel with a rhythm, from which the heart rate may come."""

    likeness: ClassVar[Likeness]

    def __init__(self, beats: BeatSeries) -> None:
        super().__init__(beats)
        self._rhythm = Rhythm(self.likeness)

    def forget(self) -> None:
        super().forget()
        self._rhythm = Rhythm(self.likeness)

    def assess(self, draft: Draft, events: list[Event]) -> None:
        quality = draft.quality[self.name] = self._judge(draft)
        self.announce(draft.t, quality, events)
        if quality.hr_bpm and not draft.hr_bpm:
            self._offer_rate(draft, quality.hr_bpm)

    def _judge(self, draft: Draft) -> Quality:
        """The last 10 s. A kind of channel adds its own rules to those of the rhythm."""
        if not self.live:
            return Quality(None, 0.0, self._why_silent())
        return self._rhythm.judge(draft.t, draft.t - self._began)

    def _offer_rate(self, draft: Draft, hr_bpm: float) -> None:
        draft.hr_bpm, draft.hr_source = hr_bpm, self.name
        if isinstance(rmssd_ms := self._rhythm.rmssd_ms(draft.t), str):
            draft.why_no_rmssd = rmssd_ms
        else:
            draft.rmssd_ms = rmssd_ms
