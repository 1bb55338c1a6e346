"""Lines the channels up in time, so that the analysis sees what happened in its true order."""

from math import floor, inf

from dsp.jit import Floats
from streamer.events import Event, Status
from streamer.monitor.analysis import Analysis
from streamer.monitor.detections import (
    SLACK_S,
    ClockChange,
    Detection,
    DetectionQueue,
    SignalState,
)
from streamer.monitor.frontend import FrontEnd
from streamer.monitor.sample_times import SampleTimes
from streamer.monitor.setup import Setup

ESTIMATE_EVERY_S = 2.0
# A channel is waited for until it is this far, plus the length of its chunks, behind another.
SKEW_S = 3.0
LONGEST_WAITED_CHUNK_S = 10.0
# Estimates go on, as nulls, through a gap no longer than this.
LONGEST_REPORTED_GAP_S = 60.0
RATE_CHANGE = 0.05


class _Delivery:
    """How a channel's samples are arriving, whatever is in them."""

    def __init__(self, fs: float) -> None:
        self.fs = fs
        self.front: FrontEnd | None = None  # until its first sample
        self.chunk_s, self.patience_s = 0.0, SKEW_S
        self.stopped = False
        # While it is far behind: where the leading channel stands, and where this one was when
        # the leader got there.
        self.behind = (inf, inf)
        self.resumed_at: float | None = None  # where the others were when it came back untimed


class Aligner:
    """Passes detections to the analysis once every running channel has reached their time."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis
        self._channels: dict[str, _Delivery] = {}
        self._setup = Setup()
        self._origin: float | None = None
        self._estimate_at = inf
        self._queue = DetectionQueue()
        self._waiting = False  # whether wall time has passed since the last samples

    def expect(self, channel: str, fs: float) -> _Delivery:
        """Announce a channel, so that the others wait for it."""
        if channel not in self._channels:
            self._channels[channel] = _Delivery(fs)
            self._analysis.add_channel(channel)
        return self._channels[channel]

    def describe(self, setup: Setup) -> None:
        old, self._setup = self._setup, setup
        self._analysis.describe(setup)
        for name, fs in setup.rates.items():
            self.expect(name, fs)
        for front in self._fronts():
            name, why = front.channel, None
            if front.delay_s != setup.delays_s.get(name, 0.0):
                why = "its stated delay changed"
            elif old.polarity.get(name) != setup.polarity.get(name):
                why = "its stated polarity changed"
            if why:
                front.interrupt()
                self._restart(front, front.times.end, front.fs, why)

    def push(self, name: str, x: Floats, fs: float, t0: float | None, clock: str) -> list[Event]:
        delivery = self._channels.get(name) or self.expect(name, fs)
        if not len(x):
            return []
        events: list[Event] = []
        new = delivery.front is None
        front = delivery.front or self._open(name, t0, fs)
        if t0 is None and delivery.stopped:
            t0 = self._rejoin(delivery, front)
        if fs != delivery.fs:
            delivery.fs, t0 = fs, front.times.end if t0 is None else t0
            if abs(fs / front.fs - 1) > RATE_CHANGE:
                front.interrupt()
                front = self._restart(front, front.times.end, fs, f"its rate changed to {fs:g} Hz")
        before = (self._origin or 0.0) if new else front.times.end
        if self._waiting:
            self._waiting = False
            self._analysis.resume(0.0 if t0 is None else max(t0 - before, 0.0))
        if t0 is not None:
            if front.has_rewound(t0, len(x) / fs):
                events, before = self._rewind(front, t0), t0
                front = self._restart(front, t0, fs, "its time went backward")
            if not len(x := front.place(x, t0, fs)):
                return events
        if clock != front.clock:
            front.clock = clock
            front.report(ClockChange(clock))
        if front.feed(x):
            self._catch_up(everything=not front.detector.finds_beats)
        if (chunk_s := len(x) / fs) != delivery.chunk_s:
            delivery.chunk_s = chunk_s
            delivery.patience_s = SKEW_S + min(chunk_s, LONGEST_WAITED_CHUNK_S)
        if not (delivery.stopped or self._is_due(front.times.end - front.delay_s)):
            return events  # Wherever the others are.
        if self._is_due(reached := self._reached_by_all(delivery, front, before)):
            events += self._release(reached)
        return events

    def add_now(self, reading: Detection) -> None:
        """Queue something that belongs to no channel, at the newest sample's time."""
        now = max((front.end for front in self._fronts()), default=-inf)
        # Just after an estimate that falls due now, however the channels were interleaved.
        self._queue.add(now + 3 * SLACK_S, "", reading)

    def wait(self, seconds: float) -> list[Event]:
        """Wall time has passed without samples. What is queued came before it."""
        events, self._waiting = self._release_all(), True
        now = max((front.end for front in self._fronts()), default=0.0)
        self._analysis.wait(seconds, now, events)
        return events

    def flush(self) -> list[Event]:
        fronts = self._fronts()
        for front in fronts:
            front.interrupt()
        last = max((front.end for front in fronts), default=-inf)
        for name in self._channels:
            if self.end_of(name) < last - SKEW_S:
                self._stop(name)
        return self._release(last) + self._release_all()

    def end_of(self, channel: str) -> float:
        """How far a channel has come; for one that has not begun, where the first one did."""
        front = self._channels[channel].front
        return front.end if front else self._origin or 0.0

    def polarity(self, channel: str) -> int:
        delivery = self._channels.get(channel)
        return delivery.front.detector.polarity if delivery and delivery.front else 1

    def _is_due(self, t: float) -> bool:
        """Whether a detection or an estimate waits for the channels to reach `t`."""
        return t + SLACK_S >= self._queue.first_at or t + SLACK_S >= self._estimate_at

    def _fronts(self) -> list[FrontEnd]:
        return [delivery.front for delivery in self._channels.values() if delivery.front]

    def _open(self, name: str, t0: float | None, fs: float) -> FrontEnd:
        start = (self._origin or 0.0) if t0 is None else t0
        detector = self._analysis.new_detector(name, fs)
        delay_s = self._setup.delays_s.get(name, 0.0)
        front = FrontEnd(name, detector, SampleTimes(fs, start, delay_s), self._queue)
        self._channels[name].front = front
        # Until the first estimate, whichever channel begins earliest sets the start.
        if self._origin is None or start < self._origin >= self._estimate_at - ESTIMATE_EVERY_S:
            self._origin = start
            self._estimate_after(start)
        return front

    def _restart(self, old: FrontEnd, start: float, fs: float, why: str) -> FrontEnd:
        """Replace a front end that has been interrupted."""
        status = Status(start, "restarted", old.channel, why)
        self._queue.add(start - old.delay_s, old.channel, status)
        return self._open(old.channel, start, fs)

    def _rewind(self, front: FrontEnd, t0: float) -> list[Event]:
        """Follow a channel's clock back. The others may follow too, or stay ahead."""
        front.interrupt()
        events = self._release_all()
        self._analysis.forget(front.channel)
        if t0 < self._estimate_at - ESTIMATE_EVERY_S - SKEW_S:
            self._origin = min(self._origin or 0.0, t0)
            self._estimate_after(t0)
            for other in self._fronts():
                other.times.mark_reported()
        return events

    def _rejoin(self, delivery: _Delivery, front: FrontEnd) -> float | None:
        """The start of a stopped channel's untimed chunk.

        None while it may be catching up from where it stopped; otherwise the present.
        """
        lead = max(other.times.end for other in self._fronts())
        if delivery.resumed_at is None:
            delivery.resumed_at = lead
        if lead - delivery.resumed_at < 1.0 or lead - front.times.end <= delivery.patience_s:
            return None
        # Its offset to the other channels is a guess from now on, as with a clock of its own.
        front.report(ClockChange(f"rejoined at {lead}"))
        return lead

    def _reached_by_all(self, pushed: _Delivery, front: FrontEnd, before: float) -> float:
        """The time up to which every channel that is still running has been seen.

        A channel's lead counts from before its latest chunk, so one long chunk stops no other.
        """
        reached = inf if pushed.stopped else front.times.end - front.delay_s
        lead = before
        for name, delivery in self._channels.items():
            if delivery is pushed or delivery.stopped:
                continue
            other = delivery.front
            theirs = other.times.end if other else self._origin or 0.0
            if before - theirs > delivery.patience_s:
                self._stop(name)
                continue
            if theirs > lead:
                lead = theirs
            if (end := theirs - other.delay_s if other else theirs) < reached:
                reached = end
        if not pushed.stopped:
            return reached
        if self._takes_over(pushed, front, lead):
            reached = lead = front.end
        if lead - front.times.end <= SKEW_S:
            pushed.stopped, pushed.resumed_at = False, None
            front.report(SignalState(front.end, "resumed"))
            reached = min(reached, front.end)
        return reached

    def _takes_over(self, pushed: _Delivery, front: FrontEnd, lead: float) -> bool:
        """Give up on channels that leapt far ahead and then fell silent, and follow this one."""
        if pushed.behind[0] != lead:
            pushed.behind = lead, front.end
        if lead - front.end < LONGEST_REPORTED_GAP_S or front.end - pushed.behind[1] < SKEW_S + 2:
            return False
        for other in self._fronts():
            if other.end - front.end > SKEW_S:
                self._stop(other.channel, front.end)
                other.times.mark_reported()
        self._estimate_after(front.end)
        return True

    def _stop(self, name: str, at: float = inf) -> None:
        if not self._channels[name].stopped:
            self._channels[name].stopped = True
            end = min(self.end_of(name), at)
            detail = "no samples are arriving, or they are far behind those of another channel"
            self._queue.add(end + 2 * SLACK_S, name, SignalState(end, "stopped", detail))

    def _estimate_after(self, t: float) -> None:
        self._estimate_at = (floor(t / ESTIMATE_EVERY_S) + 1) * ESTIMATE_EVERY_S

    def _release(self, reached: float) -> list[Event]:
        """Analyse everything up to `reached`, with an estimate wherever one is due."""
        events: list[Event] = []
        self._catch_up(everything=reached + SLACK_S >= self._estimate_at)
        while True:
            due = self._estimate_at
            until = min(reached, due) + SLACK_S
            while self._queue.first_at <= until:
                self._analysis.take(*self._queue.pop(), events)
            if due > reached + SLACK_S:
                return events
            resumes = min(
                front.times.next_sample(due + front.delay_s) - front.delay_s
                for front in self._fronts()
            )
            if resumes - due > LONGEST_REPORTED_GAP_S:
                self._estimate_after(min(resumes, reached))
            else:
                self._analysis.estimate(due, events)
                self._estimate_at += ESTIMATE_EVERY_S

    def _catch_up(self, *, everything: bool) -> None:
        """The beat detectors run together, as the second costs little once the first has run."""
        for delivery in self._channels.values():
            if (front := delivery.front) and (everything or front.detector.finds_beats):
                front.catch_up()

    def _release_all(self) -> list[Event]:
        events: list[Event] = []
        self._catch_up(everything=True)
        while self._queue.first_at < inf:
            self._analysis.take(*self._queue.pop(), events)
        return events
