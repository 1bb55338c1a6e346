"""Plays a file or the simulator, and keeps the page up afterwards while someone may be looking."""

import asyncio
import logging
import sys
import time
from typing import TYPE_CHECKING

from devices.replay import Replay
from streamer.live.runner import Runner
from streamer.outputs.terminal.keyboard import in_foreground
from streamer.recording.recorder import Recorder

if TYPE_CHECKING:
    from streamer.dashboard.server import Dashboard

log = logging.getLogger("pulsewire.viewing")
log.setLevel(logging.INFO)

# A page that is reloaded, or whose link drops, is back within this.
RETURN_S = 6.0
LOOK_EVERY_S = 0.2


def play(runner: Runner, source: Replay) -> None:
    asyncio.run(runner.run(_play(runner, source)))


async def _play(runner: Runner, source: Replay) -> None:
    dashboard = _dashboard_of(runner)
    if dashboard and source.speed is None:
        log.info("this replay runs as fast as it can; add --speed 1 to watch it in real time")
    await runner.follow(source)
    at_a_terminal = sys.stdout.isatty() and in_foreground(sys.stdin)
    if dashboard is None or not (at_a_terminal or dashboard.viewers):
        return
    runner.end(runner.subject)
    for output in runner.outputs:
        if isinstance(output, Recorder):
            await output.stop()
    until = "you press Ctrl-C" if at_a_terminal else "it is closed"
    log.info("finished; the page stays up until %s", until)
    seen = time.monotonic()
    while at_a_terminal or time.monotonic() - seen < RETURN_S:
        await asyncio.sleep(LOOK_EVERY_S)
        if dashboard.viewers:
            seen = time.monotonic()


def _dashboard_of(runner: Runner) -> "Dashboard | None":
    # By name, so that a run without a page does not import the web server.
    found = [output for output in runner.outputs if output.name == "dashboard"]
    return found[0] if found else None  # type: ignore[return-value]
