"""The Monitor: checks input, lines the channels up in time, and hands findings on in order."""

from collections.abc import Mapping, Sequence
from heapq import heappop, heappush
from itertools import count
from math import floor, inf
from os import PathLike
from pathlib import Path
from typing import Self

from numpy.typing import ArrayLike

from devices.errors import InputError
from devices.source import CHANNELS, Chunk, CuffReading, Profile
from dsp.jit import Floats
from streamer.analysis import Analysis
from streamer.checks import (
    checked_delays,
    checked_rate,
    checked_samples,
    checked_site,
    checked_time,
)
from streamer.events import Event
from streamer.lanes import SLACK_S, Clock, Condition, Finding, Lane, Remark
from streamer.models.reference import check_reading
from streamer.store import read_calibration, write_calibration
from streamer.subject import Subject

ESTIMATE_EVERY_S = 2.0
# A channel is waited for until it is this far, plus the length of its chunks, behind another.
SKEW_S = 3.0
LONGEST_WAITED_CHUNK_S = 10.0
# Estimates go on, as nulls, through a gap no longer than this.
LONGEST_REPORTED_GAP_S = 60.0
RATE_CHANGE = 0.05

_RANKS = {name: rank for rank, name in enumerate(CHANNELS)}


class _Channel:
    """What the Monitor knows of a channel's delivery, as opposed to its signal."""

    def __init__(self, fs: float) -> None:
        self.fs = fs
        self.lane: Lane | None = None  # until its first sample
        self.patience_s = SKEW_S
        self.stopped = False
        self.chasing = (inf, inf)  # while it is far behind: the lead, and where it was itself then
        self.resumed_at: float | None = None  # where the others were when it came back untimed


class Monitor:
    """Turns one wearer's samples into events.

    Synchronous, causal and deterministic: the events, and their order, depend on the samples and
    their times alone. Not thread-safe.

    Args:
        channels: any of "ecg", "ppg" and "abp", each with its rate in Hz.
        site: where the PPG is, "finger" or "wrist".
        subject: the wearer's details.
        delays_s: for a channel that runs late, by how much. It is taken off that channel's times.
        models: files from `pulsewire train`, used in place of the shipped models.
    """

    def __init__(
        self,
        channels: Mapping[str, float],
        *,
        site: str | None = None,
        subject: Subject | None = None,
        delays_s: Mapping[str, float] | None = None,
        models: Sequence[str | PathLike[str]] = (),
    ) -> None:
        if not isinstance(channels, Mapping) or not channels:
            raise InputError('name each channel with its rate in Hz, as in {"ecg": 256.0}')
        if subject is not None and not isinstance(subject, Subject):
            raise InputError(f"subject must be a Subject, not {type(subject).__name__}")
        self._begin(models)
        profile = Profile(site=site, rates=dict(channels), delays_s=dict(delays_s or {}))
        self._describe(subject or Subject(), profile)

    def push(self, channel: str, samples: ArrayLike, t0: float | None = None) -> list[Event]:
        """Add samples, and get the events that they complete.

        `samples` is 1-D, of any scale (mmHg for "abp"), with NaN for missing. They continue the
        channel's last ones unless `t0` gives the time of the first, in seconds.
        """
        state = self._channels.get(channel)
        if state is None:
            known = ", ".join(self._channels)
            raise InputError(f"this Monitor has no channel {channel!r}; it has {known}")
        return self._push(channel, state, checked_samples(samples), checked_time(t0), state.fs, "")

    def calibrate(self, sbp: float, dbp: float) -> None:
        """Take a cuff reading, in mmHg, that has just finished. An implausible one raises."""
        check_reading(sbp, dbp)
        now = max((lane.end for lane in self._lanes()), default=-inf)
        # Just after an estimate that falls due now, however the channels were interleaved.
        self._report(now + 3 * SLACK_S, "", CuffReading(float(sbp), float(dbp)))

    def flush(self) -> list[Event]:
        """End the input, and get the events still waiting. Later samples start afresh."""
        lanes = self._lanes()
        for lane in lanes:
            lane.interrupt(None)
        last = max((lane.end for lane in lanes), default=-inf)
        for name in self._channels:
            if self._end(name) < last - SKEW_S:
                self._stop(name)
        return self._release(last) + self._release_all()

    def save_calibration(self, path: str | PathLike[str]) -> None:
        """Write the calibration and the personal model, atomically."""
        try:
            write_calibration(Path(path), self._snapshot())
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from error

    def load_calibration(self, path: str | PathLike[str]) -> None:
        """Go on from a saved calibration. It has aged by the wall time since it was saved."""
        saved = read_calibration(Path(path))
        self._restore(saved.data, saved.age_s)

    # What follows, down to the next such line, is Session's side door and not public.

    @classmethod
    def _without_channels(cls, models: Sequence[str | PathLike[str]]) -> Self:
        monitor = cls.__new__(cls)
        monitor._begin(models)
        return monitor

    def _describe(self, subject: Subject, profile: Profile) -> None:
        rates = {name: checked_rate(name, fs) for name, fs in (profile.rates or {}).items()}
        site, delays_s = checked_site(profile.site), checked_delays(profile.delays_s or {})
        self._delays_s: dict[str, float] = delays_s
        for name, fs in rates.items():
            self._declare(name, fs)
        self._analysis.describe(subject, site, profile.sensor)
        for lane in self._lanes():
            if lane.delay_s != self._delays_s.get(lane.channel, 0.0):
                self._restart(lane, lane.timeline.end, lane.fs, "its stated delay changed")

    def _push_chunk(self, chunk: Chunk) -> list[Event]:
        state = self._channels.get(chunk.channel)
        fs = state.fs if state and state.fs == chunk.fs else checked_rate(chunk.channel, chunk.fs)
        samples, t0 = checked_samples(chunk.samples), checked_time(chunk.t0)
        state = state or self._declare(chunk.channel, fs)
        return self._push(chunk.channel, state, samples, t0, fs, chunk.clock)

    def _end(self, channel: str) -> float:
        """How far a channel has come; for one that has not begun, where the first one did."""
        lane = self._channels[channel].lane
        return lane.end if lane else self._origin or 0.0

    def _polarity(self, channel: str) -> int:
        state = self._channels.get(channel)
        return state.lane.polarity if state and state.lane else 1

    def _lessons(self) -> tuple[int, int]:
        return self._analysis.pressure.lessons

    def _snapshot(self) -> bytes:
        return self._analysis.pressure.snapshot()

    def _restore(self, data: bytes, age_s: float) -> None:
        self._analysis.pressure.restore(data, age_s)

    # The workings.

    def _begin(self, models: Sequence[str | PathLike[str]]) -> None:
        paths = [models] if isinstance(models, str | PathLike) else models
        self._analysis = Analysis([Path(path) for path in paths])
        self._channels: dict[str, _Channel] = {}
        self._delays_s = {}
        self._origin: float | None = None
        self._estimate_at = inf
        self._waiting: list[tuple[float, int, int, str, Finding | CuffReading]] = []
        self._serials = count()

    def _declare(self, channel: str, fs: float) -> _Channel:
        if channel not in self._channels:
            self._channels[channel] = _Channel(fs)
            self._analysis.add_channel(channel)
        return self._channels[channel]

    def _lanes(self) -> list[Lane]:
        return [state.lane for state in self._channels.values() if state.lane]

    def _report(self, known_at: float, channel: str, finding: Finding | CuffReading) -> None:
        rank = _RANKS.get(channel, len(_RANKS))
        heappush(self._waiting, (known_at, rank, next(self._serials), channel, finding))

    def _push(
        self, name: str, state: _Channel, x: Floats, t0: float | None, fs: float, clock: str
    ) -> list[Event]:
        if not len(x):
            return []
        events: list[Event] = []
        new = state.lane is None
        lane = state.lane or self._open(name, t0, fs)
        if t0 is None and state.stopped:
            t0 = self._rejoin(state, lane)
        if fs != state.fs:
            state.fs, t0 = fs, lane.timeline.end if t0 is None else t0
            if abs(fs / lane.fs - 1) > RATE_CHANGE:
                lane = self._restart(lane, lane.timeline.end, fs, f"its rate changed to {fs:g} Hz")
        before = (self._origin or 0.0) if new else lane.timeline.end
        if t0 is not None:
            if lane.has_rewound(t0, len(x) / fs):
                events, before = self._rewind(lane, t0), t0
                lane = self._restart(lane, t0, fs, "its time went backward", closed=True)
            if not len(x := lane.place(x, t0, fs)):
                return events
        if clock != lane.clock:
            lane.clock = clock
            lane.tell(Clock(clock))
        lane.feed(x)
        state.patience_s = SKEW_S + min(len(x) / fs, LONGEST_WAITED_CHUNK_S)
        frontier = self._frontier(state, lane, before)
        if frontier + SLACK_S >= self._estimate_at or (
            self._waiting and self._waiting[0][0] <= frontier + SLACK_S
        ):
            events += self._release(frontier)
        return events

    def _open(self, name: str, t0: float | None, fs: float) -> Lane:
        start = (self._origin or 0.0) if t0 is None else t0
        lane = Lane(name, fs, start, self._delays_s.get(name, 0.0), self._report)
        self._channels[name].lane = lane
        # Until the first estimate, whichever channel begins earliest sets the start.
        if self._origin is None or start < self._origin >= self._estimate_at - ESTIMATE_EVERY_S:
            self._origin = start
            self._estimate_after(start)
        return lane

    def _restart(
        self, old: Lane, start: float, fs: float, why: str, *, closed: bool = False
    ) -> Lane:
        if not closed:
            old.interrupt(None)
        self._report(start - old.delay_s, old.channel, Remark(start, "restarted", why))
        return self._open(old.channel, start, fs)

    def _rewind(self, lane: Lane, t0: float) -> list[Event]:
        """Follow a channel's clock back. The others may follow too, or stay ahead."""
        lane.interrupt(None)
        events = self._release_all()
        self._analysis.forget(lane.channel)
        if t0 < self._estimate_at - ESTIMATE_EVERY_S - SKEW_S:
            self._origin = min(self._origin or 0.0, t0)
            self._estimate_after(t0)
            for other in self._lanes():
                other.timeline.disown()
        return events

    def _rejoin(self, state: _Channel, lane: Lane) -> float | None:
        """Where a stopped channel's untimed samples go: on if it catches up, else to now."""
        lead = max(other.timeline.end for other in self._lanes())
        if state.resumed_at is None:
            state.resumed_at = lead
        if lead - state.resumed_at < 1.0 or lead - lane.timeline.end <= state.patience_s:
            return None
        lane.tell(Clock(f"rejoined at {lead}"))  # Its offset to the others is a guess from now on.
        return lead

    def _frontier(self, pushed: _Channel, lane: Lane, before: float) -> float:
        """The time up to which every channel that is still running has been seen.

        A channel's lead counts from before its latest chunk, so one long chunk stops no other.
        """
        frontier = inf if pushed.stopped else lane.end
        lead = before
        for name, state in self._channels.items():
            if state is not pushed and not state.stopped:
                reached = state.lane.timeline.end if state.lane else self._end(name)
                if before - reached > state.patience_s:
                    self._stop(name)
                else:
                    frontier, lead = min(frontier, self._end(name)), max(lead, reached)
        if pushed.stopped and self._has_outlived(pushed, lane, lead):
            frontier = lead = lane.end
        if pushed.stopped and lead - lane.timeline.end <= SKEW_S:
            pushed.stopped, pushed.resumed_at = False, None
            lane.tell(Condition(lane.end, "resumed"))
            frontier = min(frontier, lane.end)
        return frontier

    def _has_outlived(self, pushed: _Channel, lane: Lane, lead: float) -> bool:
        """Give up on channels that leapt far ahead and then fell silent, and follow this one."""
        if pushed.chasing[0] != lead:
            pushed.chasing = lead, lane.end
        if lead - lane.end < LONGEST_REPORTED_GAP_S or lane.end - pushed.chasing[1] < SKEW_S + 2:
            return False
        for other in self._lanes():
            if other.end - lane.end > SKEW_S:
                self._stop(other.channel, lane.end)
                other.timeline.disown()
        self._estimate_after(lane.end)
        return True

    def _stop(self, name: str, at: float = inf) -> None:
        if not self._channels[name].stopped:
            self._channels[name].stopped = True
            end = min(self._end(name), at)
            detail = "no samples are arriving, or they are far behind those of another channel"
            self._report(end + 2 * SLACK_S, name, Condition(end, "stopped", detail))

    def _estimate_after(self, t: float) -> None:
        self._estimate_at = (floor(t / ESTIMATE_EVERY_S) + 1) * ESTIMATE_EVERY_S

    def _release(self, frontier: float) -> list[Event]:
        events: list[Event] = []
        while True:
            due = self._estimate_at
            while self._waiting and self._waiting[0][0] <= min(frontier, due) + SLACK_S:
                known_at, _, _, channel, finding = heappop(self._waiting)
                self._analysis.take(known_at, channel, finding, events)
            if due > frontier + SLACK_S:
                return events
            resumes = min(
                lane.timeline.next_sample(due + lane.delay_s) - lane.delay_s
                for lane in self._lanes()
            )
            if resumes - due > LONGEST_REPORTED_GAP_S:
                self._estimate_after(min(resumes, frontier))
            else:
                self._analysis.estimate(due, events)
                self._estimate_at += ESTIMATE_EVERY_S

    def _release_all(self) -> list[Event]:
        events: list[Event] = []
        while self._waiting:
            known_at, _, _, channel, finding = heappop(self._waiting)
            self._analysis.take(known_at, channel, finding, events)
        return events
