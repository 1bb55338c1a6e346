"""A replay's input, and a verdict on what came of it."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from devices.errors import InputError
from devices.files import FileInput
from devices.replay import Replay
from devices.source import Chunk, Notice
from streamer.events import Estimate, Event
from streamer.live.output import Output
from streamer.live.session import Input, Session
from streamer.recording.reader import Recording
from streamer.study.opened import ENOUGH_S, open_paths
from streamer.study.selection import selection_of

if TYPE_CHECKING:
    from streamer.commands.reader import ReaderKeywords

log = logging.getLogger("pulsewire")


class Playback(Output):
    """Gives the items to replay; and as an output, notes whether they gave a heart rate."""

    name = "playback"

    def __init__(
        self,
        paths: Sequence[Path],
        keywords: "ReaderKeywords",
        cuffs: Sequence[tuple[float, float, float]],
        marks: Sequence[tuple[float, str]] = (),
        *,
        subject: str | None = None,
        echo: bool = False,
    ) -> None:
        """With `echo`, the files' warnings are logged, as no terminal output shows them."""
        opened = open_paths(paths, selection_of(cuffs, marks), subject=subject, **keywords)
        opened.check_length()
        self._opened, self._input, self._echo = opened, opened.source, echo
        self.chosen = opened.chosen
        self._finished = self._had_rate = False
        self._reasons: Counter[str] = Counter()
        self._seconds: dict[str, float] = {}

    @property
    def models(self) -> list[Path]:
        """Those that a recording's own run used."""
        return self._input.models if isinstance(self._input, Recording) else []

    def source(self, speed: float | None) -> Replay:
        return Replay(self._opened.name, self.items(speed), self._opened.duration_s, speed)  # type: ignore[arg-type]

    def items(self, speed: float | None = None) -> Iterator[Input]:
        yield from self._opened.items(speed)
        self._finished = True

    def write(self, session: Session, item: Input | None, events: Sequence[Event]) -> None:
        if isinstance(item, Chunk):
            seconds = self._seconds.get(item.channel, 0.0)
            self._seconds[item.channel] = seconds + len(item.samples) / item.fs
        elif isinstance(item, Notice) and item.state == "warning" and self._echo:
            log.warning("%s", item.detail)
        for event in () if self._had_rate else events:
            if isinstance(event, Estimate):
                self._had_rate |= event.hr_bpm is not None
                if len(self._reasons) < 100:
                    self._reasons[event.reasons.get("hr_bpm", "")] += 1

    def conclude(self) -> None:
        """After a run that reached the end, say what did not come about."""
        if not self._finished or self._had_rate:
            return
        seconds = max(self._seconds.values(), default=0.0)
        reason = max(reversed(self._reasons), key=self._reasons.__getitem__, default="")
        reason = reason or "no heartbeats were found"
        message = f"{self._opened.name} gave no heart rate: {reason}. "
        if isinstance(self._input, FileInput) and self._input.looks_like_rates():
            message += "If it is a series of heart rates or beat intervals, give a waveform instead"
        elif seconds < ENOUGH_S:
            message += f"It is too short, with {seconds:.1f} s of signal; give {ENOUGH_S:g} or more"
        else:
            message += "Check that the signal is a human ECG or pulse wave, and its rate right"
        # Our own recording is rightly replayed even if nobody wore the sensor.
        if isinstance(self._input, FileInput):
            raise InputError(message)
        log.warning("%s", message)
