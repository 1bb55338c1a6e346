"""Findings from all channels, in time order, become events."""

from collections.abc import Sequence
from math import inf, isnan, nan
from pathlib import Path

import numpy as np

from devices.source import CuffReading
from dsp import features as catalogue
from dsp.jit import Floats
from dsp.pulse import MS
from streamer.beats import measure
from streamer.channel import ChannelState
from streamer.events import Estimate, Event, RPeak, Status, Values
from streamer.grading import Grader
from streamer.lanes import Clock, Complex, Condition, Finding, Remark, TimedCut, TWave
from streamer.models.bp import PressureEstimator, Reading
from streamer.models.calibration import ABSOLUTE_PAT
from streamer.models.chosen import load_chosen
from streamer.models.pwv import PwvEstimator
from streamer.models.reference import PressureLine, from_cuff
from streamer.pairing import Cycle, Pairing
from streamer.rhythm import Mark, Verdict
from streamer.subject import Subject
from streamer.window import INDEX, NAMES, Window

# R to foot. Anything else has a device's delay in it.
NATURAL_PAT_MS = (80.0, 420.0)
# How far the pulse's interval may be from the ECG's before it is taken for movement.
RATE_AGREEMENT = 0.2
_PAT = INDEX["pat_ms"]


class Analysis:
    def __init__(self, models: Sequence[Path]) -> None:
        chosen = load_chosen(models, NAMES)
        self.pressure = PressureEstimator(NAMES, chosen)
        self._velocity = PwvEstimator(NAMES, chosen)
        self._channels: dict[str, ChannelState] = {}
        self._graders: dict[str, Grader] = {}
        self._pairing = Pairing()
        self._window = Window()
        self._line = PressureLine()
        self._subject = Subject()
        self._site: str | None = None
        self._context = np.full(catalogue.CONTEXT_SIZE, nan)

    def add_channel(self, name: str) -> None:
        self._channels[name] = ChannelState(name)
        self._graders[name] = Grader()
        if name == "ppg":  # It takes over from the pressure wave as the pulse.
            self.forget(name)

    def describe(self, subject: Subject, site: str | None, sensor: str | None) -> None:
        self._subject, self._site = subject, site
        self.pressure.describe(site, sensor)
        for slot, value in (
            (catalogue.AGE, subject.age),
            (catalogue.MALE, subject.sex and subject.sex == "m"),
            (catalogue.HEIGHT_CM, subject.height_cm),
            (catalogue.WEIGHT_KG, subject.weight_kg),
        ):
            self._context[slot] = nan if value is None else value

    def forget(self, channel: str) -> None:
        """Drop a channel's history, whose times no longer fit those to come."""
        self._channels[channel].forget()
        self._graders[channel] = Grader()
        if channel == "abp":
            self._line = PressureLine()
        if channel == "ecg":
            self._pairing.cycles.clear()
        if channel == self._pulse_channel:
            self._window = Window()
        if channel in ("ecg", self._pulse_channel):
            self._pairing.reset()

    def take(
        self, known_at: float, channel: str, finding: Finding | CuffReading, events: list[Event]
    ) -> None:
        match finding:
            case Complex():
                self._take_complex(finding, events)
            case TimedCut():
                self._take_pulse(channel, finding, events)
            case TWave():
                for cycle in reversed(self._pairing.cycles):
                    if abs(cycle.r - finding.r) < 0.03:
                        cycle.t_wave, cycle.t_amplitude = finding.t, finding.amplitude
                        break
            case Condition():
                self._channels[channel].change(finding, events)
            case Remark():
                events.append(Status(finding.t, finding.state, channel, finding.detail))
                if finding.state == "restarted":
                    self.forget(channel)
            case Clock():
                state = self._channels[channel]
                if state.clock not in (None, finding.name) and channel in self._paired_channels:
                    self._pairing.reset()
                state.clock = finding.name
            case CuffReading():
                self.pressure.take_cuff(from_cuff(finding.sbp, finding.dbp))

    def estimate(self, t: float, events: list[Event]) -> None:
        verdicts = {name: state.judge(t) for name, state in sorted(self._channels.items())}
        why_no_pulse = self._why_no_pulse(t, verdicts)
        for name, verdict in verdicts.items():
            reason = verdict.reason
            if name == self._pulse_channel:
                reason = reason or why_no_pulse or self._window.why_misshapen()
            if name == "abp" and not reason and not self._line.latest(t):
                reason = self._line.fault
            verdicts[name] = verdict._replace(reason=reason)
            self._channels[name].announce(t, verdicts[name], events)

        reasons: dict[str, str] = {}
        hr_bpm, rmssd_ms = self._heart_rate(t, verdicts, reasons)
        line = self._line.latest(t) if "abp" in verdicts and self._channels["abp"].live else None
        vector = average = None
        if why_no_pulse is None:
            paired = "ecg" in verdicts and self._channels["ecg"].usable(verdicts["ecg"])
            vector, average = self._window.summarise(t, self._pairing.epoch if paired else None)
            vector[-5:] = hr_bpm or nan, nan if rmssd_ms is None else rmssd_ms, *(line or [nan] * 3)
        pat_ms, pat_kind = self._arrival(verdicts, vector, why_no_pulse, reasons)

        # The models were trained on light, not on pressure waves.
        optical = vector if "ppg" in verdicts else None
        why_none = why_no_pulse if "ppg" in verdicts else "this needs a PPG channel"
        epoch = {None: None, "absolute": ABSOLUTE_PAT, "relative": self._pairing.epoch}[pat_kind]
        natural = pat_kind == "absolute" or (pat_kind is not None and not self._one_clock())
        sound = natural and self._pairing.confirmed
        now = Reading(t, optical, why_none, self._window.bandwidth_hz, epoch, sound, line)
        bp = self.pressure.update(now, events)
        self._context[[catalogue.BASELINE_SBP, catalogue.BASELINE_DBP]] = self.pressure.baseline
        if optical is not None and (why_none := verdicts["ppg"].reason):
            optical = None  # Stiffness is read from fine shape, so every rule must pass.
        known = (bp.sbp.value, bp.dbp.value) if bp.sbp and bp.dbp else None
        pwv = self._velocity.estimate(
            optical, self._subject, self._site, known, self._window.bandwidth_hz, why_none
        )
        events.append(
            Estimate(
                t=t,
                hr_bpm=hr_bpm,
                rmssd_ms=rmssd_ms,
                pat_ms=pat_ms,
                pat_kind=pat_kind,
                sbp=bp.sbp,
                dbp=bp.dbp,
                map=bp.map,
                cfpwv=pwv.cfpwv,
                aopwv=pwv.aopwv,
                bapwv=pwv.bapwv,
                pwv_methods=pwv.methods,
                quality={k: {"score": v.score, "reason": v.reason} for k, v in verdicts.items()},
                reference=bp.reference,
                bp_error=bp.error,
                reasons=reasons | bp.reasons | pwv.reasons,
                features=None if vector is None else Values(INDEX, vector),
                average=average,
            )
        )

    @property
    def _pulse_channel(self) -> str:
        return "abp" if "abp" in self._channels and "ppg" not in self._channels else "ppg"

    @property
    def _paired_channels(self) -> tuple[str, str]:
        return "ecg", self._pulse_channel

    def _take_complex(self, found: Complex, events: list[Event]) -> None:
        state, cycles = self._channels["ecg"], self._pairing.cycles
        before = cycles[-1].r if cycles else -inf
        rr_s = found.t - before if state.unbroken(before, found.t) else nan
        cycles.append(Cycle(found.t, rr_s, found.amplitude))
        state.rhythm.add(Mark(found.t, rr_s, rr_s, found.correlation))
        events.append(RPeak(found.t))

    def _take_pulse(self, channel: str, timed: TimedCut, events: list[Event]) -> None:
        graded = self._graders[channel].grade(timed)
        self._channels[channel].rhythm.add(graded.mark)
        if channel == "abp":
            self._line.add(graded)
        if channel != self._pulse_channel:
            return
        steepest = timed.on + float(graded.pulse.points[MS])
        cycle = self._pairing.pair(steepest, trusted=graded.fault is None)
        self._context[catalogue.ABSOLUTE] = bool(
            cycle and self._absolute(1e3 * (timed.on - cycle.r))
        )
        beat, values = measure(graded, cycle, self._context)
        self._window.add(graded, beat.reason, values, self._pairing.epoch)
        events.append(beat)

    def _one_clock(self) -> bool:
        return self._channels["ecg"].clock == self._channels[self._pulse_channel].clock

    def _absolute(self, pat_ms: float) -> bool:
        return self._one_clock() and NATURAL_PAT_MS[0] <= pat_ms <= NATURAL_PAT_MS[1]

    def _why_no_pulse(self, t: float, verdicts: dict[str, Verdict]) -> str | None:
        name = self._pulse_channel
        if name not in verdicts:
            return "this needs a PPG channel"
        state, verdict = self._channels[name], verdicts[name]
        if not state.live or verdict.warming_up:
            return verdict.reason
        if why := self._window.why_unusable(t):
            return why if verdict.hr_bpm else verdict.reason
        if "ecg" in verdicts and verdicts["ecg"].reason is None:
            heart_s = self._channels["ecg"].rhythm.typical_interval_s(t)
            if abs(state.rhythm.typical_interval_s(t) - heart_s) > RATE_AGREEMENT * heart_s:
                return "the pulse does not follow the ECG: movement, or beats that give no pulse"
        return None

    def _heart_rate(
        self, t: float, verdicts: dict[str, Verdict], reasons: dict[str, str]
    ) -> tuple[float | None, float | None]:
        for name in ("ecg", "ppg", "abp"):
            if name in verdicts and verdicts[name].hr_bpm:
                rmssd_ms = self._channels[name].rhythm.rmssd_ms(t)
                if rmssd_ms is None:
                    reasons["rmssd_ms"] = "too few normal beats in a row in the last 30 s"
                return verdicts[name].hr_bpm, rmssd_ms
        why = "; ".join(f"{name.upper()}: {v.reason}" for name, v in verdicts.items())
        reasons["hr_bpm"] = reasons["rmssd_ms"] = why
        return None, None

    def _arrival(
        self,
        verdicts: dict[str, Verdict],
        vector: Floats | None,
        why_no_pulse: str | None,
        reasons: dict[str, str],
    ) -> tuple[float | None, str | None]:
        if "ecg" not in verdicts or self._pulse_channel not in verdicts:
            why = "this needs both an ECG and a PPG channel"
        elif not self._channels["ecg"].usable(verdicts["ecg"]):
            why = f"ECG: {verdicts['ecg'].reason}"
        elif vector is None:
            why = f"{self._pulse_channel.upper()}: {why_no_pulse}"
        elif isnan(pat_ms := float(vector[_PAT])):
            why = "the pulses are not yet matched to R peaks"
        else:
            return pat_ms, "absolute" if self._absolute(pat_ms) else "relative"
        reasons["pat_ms"] = reasons["pat_kind"] = why
        return None, None
