"""The run as a person sees it: a live view on a terminal, plain lines elsewhere, then a summary."""

import asyncio
import os
import shutil
import stat
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack

from streamer.events import Event, Status
from streamer.live.output import Output, Run
from streamer.live.session import Input, Session
from streamer.live.wearer import Wearer
from streamer.outputs.terminal import words
from streamer.outputs.terminal.keyboard import Keyboard
from streamer.outputs.terminal.prompt import Prompt
from streamer.outputs.terminal.screen import Screen, logging_to
from streamer.outputs.terminal.summary import Summary

TICK_S = 1.0
# Plain lines come this often at first and ever more rarely, so a month does not fill the journal.
FIRST_LINE_S, RAREST_LINE_S = 10.0, 300.0
# Plain status lines: this many at once, then one in each STATUS_EVERY_S.
STATUS_BURST, STATUS_EVERY_S = 30, 5.0
QUIET_COMPILE_S = 3.0
MOST_SUMMARIES = 20
_CUFF_IN_A_FILE = "as in --cuff 121/78@50"
_CUFF_LIVE = "by typing it, on the dashboard or with `pulsewire calibrate`"
_ROUTINE = ("warming_up", "battery")


def _shares_the_screen() -> bool:
    """Whether standard output may reach the terminal: at once, or through a pipe to `jq`."""
    return sys.stdout.isatty() or stat.S_ISFIFO(os.fstat(sys.stdout.fileno()).st_mode)


class Terminal(Output):
    """With `stderr`, standard output belongs to JSON Lines and is left alone."""

    name = "terminal"

    def __init__(self, *, stderr: bool = False) -> None:
        self._stream = sys.stderr if stderr else sys.stdout
        self._live = (
            self._stream.isatty()
            and os.environ.get("TERM") not in ("dumb", "unknown")
            and not (stderr and _shares_the_screen())
        )
        self._wearers: dict[str, Wearer] = {}
        self._previews: dict[str, Wearer] = {}
        self._summaries: dict[str, Summary] = {}
        self._unsummarised = False
        self._finished = self._typing = False
        self._losses_told: str | None = None  # by a summary that was printed before the close
        self._shown: object = None
        self._line_s = FIRST_LINE_S
        self._status_allowance = float(STATUS_BURST)
        self._statuses_unsaid = 0

    async def open(self, run: Run) -> None:
        self._run, self._began = run, time.monotonic()
        self._screen = Screen(self._stream, live=self._live)
        self._undo = ExitStack()
        self._undo.enter_context(logging_to(self._screen))
        self._prompt, self._keyboard = Prompt(run, self._wearers), Keyboard(self._typed)
        self._undo.callback(self._keyboard.close)
        self._ticker = asyncio.create_task(self._tick())

    def write(self, session: Session, item: Input | None, events: Sequence[Event]) -> None:
        subject = session.subject
        wearer = self._wearers.get(subject) or self._admit(session)
        wearer.take(item, events)
        if summary := self._summaries.get(subject):
            summary.take(session, item, events)
        for event in events:
            if isinstance(event, Status) and self._gets_a_line(event):
                self._say_status(session, event)
        if item is None:
            del self._wearers[subject]
            # A replay's page may stay up for long after, and its summary should not wait for that.
            self._finished = self._live and self._replaying() and "dashboard" in self._run.dropped

    def preview(self, session: Session, item: Input | None, events: Sequence[Event]) -> None:
        """These samples come again once all is compiled, so the summary does not count them."""
        if item is None:
            self._previews.pop(session.subject, None)
        elif wearer := self._previews.get(session.subject):
            wearer.take(item, events)
        else:
            self._previews[session.subject] = Wearer(session)

    async def close(self) -> None:
        self._ticker.cancel()
        self._undo.close()
        await asyncio.to_thread(self._screen.close, list(self._summary()))

    def _replaying(self) -> bool:
        return any(not source.live for source in self._run.sources)

    def _gets_a_line(self, status: Status) -> bool:
        """The live view has its own list, from which the first statuses soon scroll away."""
        return status.state == "calibration_loaded" if self._live else status.state not in _ROUTINE

    def _typed(self, key: str) -> None:
        if self._finished:
            self._prompt.line = ""  # It is no longer shown, and only q means anything.
        self._prompt.take(key)
        self._redraw()

    def _admit(self, session: Session) -> Wearer:
        if len(self._summaries) < MOST_SUMMARIES:
            self._summaries.setdefault(session.subject, Summary(session.subject))
        self._unsummarised |= session.subject not in self._summaries
        wearer = self._wearers[session.subject] = Wearer(session)
        return wearer

    async def _tick(self) -> None:
        while True:
            self.dropped = self._screen.dropped
            if self._finished and self._summaries:
                for line in self._summary():
                    self._screen.print(line)
                self._summaries.clear()
                self._losses_told = words.losses(self._run)
            if self._live:
                piped = any(source.name == "standard input" for source in self._run.sources)
                self._typing = self._run.ready and not piped and self._keyboard.listen()
                self._redraw()
            else:
                self._say_progress()
            await asyncio.sleep(TICK_S)

    def _played(self) -> float | None:
        durations_s = [source.duration_s for source in self._run.sources if source.duration_s]
        if not durations_s or len(self._wearers) != 1:
            return None
        (wearer,) = self._wearers.values()
        if wearer.first_t is None:
            return None
        return min(1.0, max(0.0, (wearer.session.t - wearer.first_t) / max(durations_s)))

    def _redraw(self) -> None:
        """Drawing costs more than the signal does, so it waits for something to change."""
        from streamer.outputs.terminal.view import finished_view, view

        run = self._run
        wearers = list((self._wearers if run.ready else self._previews).values())
        size = shutil.get_terminal_size()
        states = [(wearer.changes, wearer.state) for wearer in wearers]
        prompt = self._prompt if self._typing else None
        typed = prompt and (prompt.line, prompt.answer)
        now = (states, run.ready, run.compiled, words.losses(run), size, typed, self._finished)
        if now == self._shown:
            return
        self._shown = now
        if self._finished:
            self._screen.show(finished_view(self._typing))
        else:
            self._screen.show(view(run, wearers, self._played(), size.lines, prompt))

    def _say(self, session: Session, t: float, text: str) -> None:
        label = f" ({words.SIMULATED})" if session.profile.simulated else ""
        self._screen.print(
            f"{words.clock(t)} {words.printable(session.subject, 40)}{label}: {text}"
        )

    def _say_status(self, session: Session, status: Status) -> None:
        if self._status_allowance >= 1:
            self._status_allowance -= 1
            self._say(session, status.t, words.status_text(status))
        else:
            self._statuses_unsaid += 1

    def _say_progress(self) -> None:
        run, age_s = self._run, time.monotonic() - self._began
        self._status_allowance = min(STATUS_BURST, self._status_allowance + TICK_S / STATUS_EVERY_S)
        if not run.ready:
            if age_s > QUIET_COMPILE_S and run.compiled != self._shown:
                self._shown = run.compiled
                rate = words.first_rate(self._previews.values())
                self._screen.print(
                    f"Compiling: {run.compiled:.0%}; input is kept meanwhile{rate and '. '}{rate}"
                )
            self._line_s = age_s + FIRST_LINE_S
        elif age_s >= self._line_s:
            self._line_s = age_s + min(RAREST_LINE_S, max(FIRST_LINE_S, age_s / 6))
            self._say_numbers()

    def _say_numbers(self) -> None:
        wearers = list(self._wearers.values())
        if len(wearers) > MOST_SUMMARIES:
            live = sum(wearer.state == "live" for wearer in wearers)
            self._screen.print(f"{len(wearers)} subjects, {live} of them live")
        else:
            played = self._played()
            done = "" if played is None else f"  {played:.0%} replayed"
            for wearer in wearers:
                self._say(wearer.session, wearer.session.t, words.one_line(wearer) + done)
        if self._statuses_unsaid:
            self._screen.print(f"{self._statuses_unsaid} more changes of status were not shown")
            self._statuses_unsaid = 0
        if lost := words.losses(self._run):
            self._screen.print(f"So far: {lost}")

    def _summary(self) -> Iterator[str]:
        if self._losses_told not in (None, lost := words.losses(self._run)):
            yield f"In the end: {lost}."
        if not self._summaries:
            return  # The run was refused, or ended before any input.
        for summary in self._summaries.values():
            yield from summary.lines(_CUFF_IN_A_FILE if self._replaying() else _CUFF_LIVE)
        if self._unsummarised:
            yield f"Only the first {MOST_SUMMARIES} subjects are summarised."
        ran = words.clock(time.monotonic() - self._began)
        refused = any(summary.refused for summary in self._summaries.values())
        losses = filter(None, ("some signal was refused" if refused else "", lost))
        yield f"Ran for {ran}; {', '.join(losses) or 'nothing dropped'}."
        yield f"Medians (5th to 95th percentile). {words.DISCLAIMER}"
