"""What is found in a channel waits here until every other channel has come as far."""

from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from math import inf
from typing import Any, ClassVar, NamedTuple, Protocol, TypeAlias

from devices.source import CHANNELS
from dsp.jit import Floats

SLACK_S = 1e-6  # for rounding in sums of times
_RANKS = {name: rank for rank, name in enumerate(CHANNELS)}

# A QRS complex, a pulse, a change of state: each kind of channel defines its own, and reads them.
Detection: TypeAlias = Any
# From a sample number, which may lie between samples, to seconds.
TimeOf: TypeAlias = Callable[[float], float]


class SignalState(NamedTuple):
    """The channel's signal began or ended."""

    t: float
    state: str
    detail: str = ""


class ClockChange(NamedTuple):
    """From here on the channel is timed by the clock of this name."""

    name: str


class Detector(Protocol):
    """Reads one channel's samples as they come. It counts them from 0."""

    finds_beats: ClassVar[bool]  # If not, only an estimate reads what it finds.

    @property
    def polarity(self) -> int:
        """-1 where the pulses point down; otherwise 1."""

    @property
    def quiet(self) -> int:
        """How many samples can come after the latest before they may complete a beat."""

    def update(self, samples: Floats, time_of: TimeOf) -> list[tuple[float, Detection]]:
        """What these samples complete, each with the time at which it became known."""

    def interrupt(self, time_of: TimeOf) -> list[tuple[float, Detection]]:
        """The signal ends here. This counts as one missing sample."""


class DetectionQueue:
    """Orders detections by when they became known, so that chunk sizes change nothing."""

    def __init__(self) -> None:
        self.first_at = inf  # when the earliest became known
        self._heap: list[tuple[float, int, int, str, Detection]] = []
        self._serials = count()

    def add(self, known_at: float, channel: str, detection: Detection) -> None:
        rank = _RANKS.get(channel, len(_RANKS))
        heappush(self._heap, (known_at, rank, next(self._serials), channel, detection))
        self.first_at = self._heap[0][0]

    def pop(self) -> tuple[str, Detection]:
        _, _, _, channel, detection = heappop(self._heap)
        self.first_at = self._heap[0][0] if self._heap else inf
        return channel, detection
