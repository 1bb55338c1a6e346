"""Detections from all channels, in time order, become events."""

from collections.abc import Sequence
from math import isnan, nan
from pathlib import Path

from devices.source import CuffReading
from dsp.jit import Floats
from streamer.events import AveragePulse, Estimate, Event, Values
from streamer.models.bp import PressureEstimator
from streamer.models.calibration import ABSOLUTE_PAT
from streamer.models.chosen import load_chosen
from streamer.models.pwv import PwvEstimator
from streamer.models.reading import Reading
from streamer.models.reference import from_cuff
from streamer.monitor.beats import BeatSeries
from streamer.monitor.channels import KINDS
from streamer.monitor.channels.base import Channel
from streamer.monitor.detections import Detection, Detector
from streamer.monitor.draft import NO_PAIR, Draft
from streamer.monitor.setup import Setup
from streamer.monitor.window import INDEX, NAMES


class Analysis:
    def __init__(self, models: Sequence[Path]) -> None:
        chosen = load_chosen(models, NAMES)
        self.pressure = PressureEstimator(NAMES, chosen)
        self._velocity = PwvEstimator(NAMES, chosen)
        self._beats = BeatSeries()
        self._channels: dict[str, Channel] = {}
        self._setup = Setup()
        self._estimated_at = nan
        self._waited_s = 0.0  # wall time that the samples' times may go on to show as a gap

    def add_channel(self, name: str) -> None:
        channels = self._channels | {name: KINDS[name](self._beats)}
        channels[name].setup = self._setup
        self._channels = {each: channels[each] for each in KINDS if each in channels}

    def new_detector(self, channel: str, fs: float) -> Detector:
        return self._channels[channel].new_detector(fs)

    def describe(self, setup: Setup) -> None:
        self._setup = setup
        self.pressure.describe(setup.subject, setup.site, setup.sensor)
        self._velocity.use_sensor(setup.sensor)
        self._beats.describe(setup.subject, setup.site)
        for channel in self._channels.values():
            channel.setup = setup

    def forget(self, channel: str) -> None:
        self._channels[channel].forget()

    def take(self, channel: str, detection: Detection, events: list[Event]) -> None:
        if isinstance(detection, CuffReading):
            self.pressure.take_cuff(from_cuff(detection.sbp, detection.dbp))
        else:
            self._channels[channel].take(detection, events)
            if renewed := self._beats.window.renewed:
                self._beats.window.renewed = None
                self._velocity.look_ahead(renewed)

    def wait(self, seconds: float, t: float, events: list[Event]) -> None:
        """Wall time has passed without samples, after those that ended at `t`."""
        self._waited_s += seconds
        self.pressure.wait(seconds, t, events)
        self._velocity.wait(seconds)

    def resume(self, gap_s: float) -> None:
        """Samples come again. The part of the wait that their times show must not count twice."""
        self._waited_s = min(self._waited_s, gap_s)

    def estimate(self, t: float, events: list[Event]) -> None:
        draft = Draft(t)
        for channel in self._channels.values():
            channel.assess(draft, events)
        reasons = draft.finish()
        vector, average = self._summarise(draft)
        pat_ms, pat_kind = self._arrival(draft, vector, reasons)
        reading = self._reading(draft, vector, average, pat_kind)
        bp = self.pressure.update(reading, events)
        self._beats.set_baseline(*self.pressure.baseline)
        known = (bp.sbp.value, bp.dbp.value) if bp.sbp and bp.dbp else None
        pwv = self._velocity.update(reading, self._setup.subject, self._setup.site, known)
        if pwv.transit_pwv and "distal" not in self._channels:
            draft.stand_in_for_transit(pwv.transit_pwv, reasons)
        events.append(
            Estimate(
                t=t,
                hr_bpm=draft.hr_bpm,
                hr_source=draft.hr_source,
                motion=None if draft.moving is None else "moving" if draft.moving else "still",
                rmssd_ms=draft.rmssd_ms,
                pat_ms=pat_ms,
                pat_kind=pat_kind,
                sbp=bp.sbp,
                dbp=bp.dbp,
                map=bp.map,
                cfpwv=pwv.cfpwv,
                aopwv=pwv.aopwv,
                bapwv=pwv.bapwv,
                pwv_methods=pwv.methods,
                pwv_rest=pwv.rest,
                transit_ms=draft.transit_ms,
                transit_pwv=draft.transit_pwv,
                quality={
                    name: {"score": quality.score, "reason": quality.reason}
                    for name, quality in sorted(draft.quality.items())
                },
                reference=bp.reference,
                bp_error=bp.error,
                reasons=reasons | bp.reasons | pwv.reasons,
                features=None if vector is None else Values(INDEX, vector),
                average=average,
            )
        )

    def _summarise(self, draft: Draft) -> tuple[Floats, AveragePulse] | tuple[None, None]:
        """The window's feature vector and average pulse, if it has a usable pulse."""
        if draft.why_no_pulse:
            return None, None
        epoch = None if draft.why_no_r_peaks else self._beats.pairing.epoch
        vector, average = self._beats.window.summarise(draft.t, epoch)
        vector[INDEX["hr_bpm"]] = draft.hr_bpm or nan
        vector[INDEX["rmssd_ms"]] = nan if draft.rmssd_ms is None else draft.rmssd_ms
        if draft.abp:
            for name, mmhg in draft.abp._asdict().items():
                vector[INDEX[f"ref_{name}"]] = mmhg
        return vector, average

    def _arrival(
        self, draft: Draft, vector: Floats | None, reasons: dict[str, str]
    ) -> tuple[float | None, str | None]:
        """PAT in ms, and its kind."""
        if self._beats.source is None:
            why = NO_PAIR
        elif draft.why_no_r_peaks:
            why = draft.why_no_r_peaks
        elif vector is None:
            why = f"{self._beats.source.upper()}: {draft.why_no_pulse}"
        elif isnan(pat_ms := float(vector[INDEX["pat_ms"]])):
            why = "the pulses are not yet matched to R peaks"
        else:
            return pat_ms, "absolute" if self._beats.is_absolute(pat_ms) else "relative"
        reasons["pat_ms"] = reasons["pat_kind"] = why
        return None, None

    def _reading(
        self,
        draft: Draft,
        vector: Floats | None,
        average: AveragePulse | None,
        pat_kind: str | None,
    ) -> Reading:
        beats = self._beats
        epoch = {None: None, "absolute": ABSOLUTE_PAT, "relative": beats.pairing.epoch}[pat_kind]
        # On one clock, a PAT that is not absolute has a bedside monitor's delay in it.
        delayed = pat_kind == "relative" and beats.on_one_clock("ecg")
        elapsed_s = draft.t - self._estimated_at if draft.t > self._estimated_at else 0.0
        told_s = min(elapsed_s, self._waited_s)
        self._estimated_at, self._waited_s = draft.t, self._waited_s - told_s
        return Reading(
            t=draft.t,
            elapsed_s=elapsed_s - told_s,
            vector=None if draft.why_no_ppg else vector,  # The models know light, not pressure.
            why_none=draft.why_no_ppg,
            bandwidth_hz=beats.window.bandwidth_hz,
            pat_epoch=epoch,
            pat_sound=bool(pat_kind) and not delayed and beats.pairing.confirmed,
            pat_delayed=delayed,
            line=draft.abp,
            average=average,
            why_no_shape=draft.why_no_shape,
            moving=draft.moving,
            gravity=draft.gravity,
        )
