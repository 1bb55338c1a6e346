"""What the analysis knows of one channel: whether it has signal, and how good that is."""

from collections import deque
from math import inf

from streamer.events import Event, Status
from streamer.lanes import Condition
from streamer.rhythm import LEAST_CORRELATION, Rhythm, Verdict

_WAITING = Condition(0.0, "no_signal", "no samples have arrived yet")


class ChannelState:
    def __init__(self, name: str) -> None:
        self.name = name
        self.clock: str | None = None
        self.rhythm = Rhythm(name)
        self._condition = _WAITING
        self._stop: Condition | None = None
        self._breaks: deque[float] = deque(maxlen=32)
        self._shown = ""
        self._began = -inf

    @property
    def live(self) -> bool:
        return self._stop is None and self._condition.state == "warming_up"

    def forget(self) -> None:
        self.rhythm = Rhythm(self.name)
        self._breaks.clear()
        self._began = -inf

    def change(self, condition: Condition, events: list[Event]) -> None:
        if condition.state == "stopped":
            self._stop = condition
        elif condition.state == "resumed":
            self._stop = None
            if self._condition.state == "warming_up":
                self._began = condition.t
        else:
            self._condition = condition
            self._breaks.append(condition.t)
            self._began = condition.t
        now = self._stop or self._condition
        self._show(condition.t, now.state, now.detail, events)

    def unbroken(self, start: float, end: float) -> bool:
        return start > -inf and not any(start < t < end for t in self._breaks)

    def judge(self, t: float) -> Verdict:
        if not self.live:
            return Verdict(None, 0.0, (self._stop or self._condition).detail)
        return self.rhythm.judge(t, t - self._began)

    def usable(self, verdict: Verdict) -> bool:
        """Whether its beats are real, however slow or irregular."""
        return (
            self.live and not verdict.warming_up and verdict.score >= LEAST_CORRELATION[self.name]
        )

    def announce(self, t: float, verdict: Verdict, events: list[Event]) -> None:
        if self.live and not verdict.warming_up:
            self._show(t, "poor_signal" if verdict.reason else "ok", verdict.reason or "", events)

    def _show(self, t: float, state: str, detail: str, events: list[Event]) -> None:
        if state != self._shown:
            self._shown = state
            events.append(Status(t, state, self.name, detail))
