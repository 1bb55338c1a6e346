"""The ECG: R peaks and T waves, the best heart rate, and the start of each pulse's journey."""

from math import inf, nan

from msgspec import Struct

from dsp import qrs
from dsp.jit import Floats
from dsp.screen import Screen
from streamer.events import Event, RPeak
from streamer.monitor.beats import BeatSeries
from streamer.monitor.channels.cardiac import CardiacChannel, WaveDetector
from streamer.monitor.detections import Detection, TimeOf
from streamer.monitor.draft import Draft
from streamer.monitor.early_beats import EarlyBeats, Heartbeat
from streamer.monitor.pairing import Cycle
from streamer.monitor.rhythm import Likeness, Quality


class Qrs(Struct, frozen=True, gc=False):
    t: float
    amplitude: float
    correlation: float


class TWave(Struct, frozen=True, gc=False):
    t: float
    amplitude: float
    r: float


class EcgDetector(WaveDetector):
    def __init__(self, fs: float) -> None:
        super().__init__(Screen(fs))
        self._qrs = qrs.QrsDetector(fs)

    @property
    def quiet(self) -> int:
        return self._qrs.quiet

    def detect(self, samples: Floats, time_of: TimeOf) -> list[tuple[float, Detection]]:
        found: list[tuple[float, Detection]] = []
        for row in self._qrs.update(samples):
            t, amplitude, extra = time_of(row[qrs.INDEX]), row[qrs.AMPLITUDE], row[qrs.EXTRA]
            wave = (
                TWave(t, amplitude, time_of(extra)) if row[qrs.KIND] else Qrs(t, amplitude, extra)
            )
            found.append((time_of(row[qrs.KNOWN_AT]), wave))
        return found


class EcgChannel(CardiacChannel):
    name = "ecg"
    likeness = Likeness(least=0.66, clean=0.85, sees_every_beat=True, slowest_bpm=24.0)

    def __init__(self, beats: BeatSeries) -> None:
        super().__init__(beats)
        self._early_beats = EarlyBeats()

    def new_detector(self, fs: float) -> EcgDetector:
        return EcgDetector(fs)

    def forget(self) -> None:
        super().forget()
        self._early_beats = EarlyBeats()
        self._beats.pairing.cycles.clear()
        self._beats.pairing.reset()

    def add(self, detection: Qrs | TWave, events: list[Event]) -> None:
        cycles, t = self._beats.pairing.cycles, detection.t
        if isinstance(detection, Qrs):
            before = cycles[-1].r if cycles else -inf
            rr_s = t - before if self._unbroken(before, t) else nan
            early = self._early_beats.update(rr_s, detection.correlation)
            follows_early = bool(cycles) and cycles[-1].early
            cycles.append(Cycle(t, rr_s, detection.amplitude, early, follows_early))
            unlike = detection.correlation < self.likeness.least
            self._rhythm.add(Heartbeat(t, rr_s, rr_s, detection.correlation, early, False, unlike))
            events.append(RPeak(t, early))
            return
        for cycle in reversed(cycles):
            if abs(cycle.r - detection.r) < 0.03:
                cycle.t_wave, cycle.t_amplitude = t, detection.amplitude
                break

    def _judge(self, draft: Draft) -> Quality:
        quality = super()._judge(draft)
        if quality.reason is None:
            draft.rr_s = self._rhythm.typical_interval_s(draft.t)
            draft.regular = not self._rhythm.has_early_beat(draft.t)
        # R peaks that look alike are real, however slow or irregular they are.
        real = self.live and not quality.warming_up and quality.score >= self.likeness.least
        draft.why_no_r_peaks = None if real else f"ECG: {quality.reason}"
        return quality
