"""The job behind `serve`: one session for each subject that publishes to the broker."""

import asyncio
import secrets
import time
from contextlib import suppress

from devices.errors import InputError
from devices.mqtt import wire
from devices.mqtt.address import is_name
from devices.mqtt.advice import NEAR_MISSES
from devices.mqtt.limits import Complaints
from devices.mqtt.receiver import OPTIONAL_TOPICS, TOPICS, Receiver
from devices.mqtt.turns import Work
from devices.printable import printable
from devices.source import Notice
from streamer.live.garbage import rare_collections
from streamer.live.runner import Runner
from streamer.outputs.mqtt import MqttOutput

TICK_S = 0.25
# Processing yields to the sockets this often: what we leave with the broker, it drops uncounted.
SLICE_S = 0.005
# Messages are left to gather, as a batch costs far less than each by itself. With many subjects the
# work itself adds to the delay, so the wait is short, and grows only as the core fills.
GATHER_S, MANY_SUBJECTS = 0.07, 10
BUSY_GATHER_S, GATHER_FOR_EACH_S = (0.003, 0.01), 30e-6
LAST_WORK_S = 3.0
PONG_WITHIN_S = 0.5


def _gather_s(subjects: int) -> float:
    if subjects < MANY_SUBJECTS:
        return GATHER_S
    return min(max(subjects * GATHER_FOR_EACH_S, BUSY_GATHER_S[0]), BUSY_GATHER_S[1])


class Server:
    def __init__(self, runner: Runner, *, most_subjects: int, idle_s: float) -> None:
        self._runner = runner
        (self._output,) = (output for output in runner.outputs if isinstance(output, MqttOutput))
        self._output.serve(TOPICS, self._take, [*OPTIONAL_TOPICS, *NEAR_MISSES])
        self._link = self._output.link
        self._receiver = Receiver(
            runner.counters, self._complain, most_subjects=most_subjects, idle_s=idle_s
        )
        # Nearly everyone brings these, and should not find the server compiling.
        runner.channels = ("ecg", "ppg")
        runner.on_fault, runner.is_waiting = self._note_fault, self._receiver.is_waiting
        self._name = secrets.token_hex(4)
        self._complaints = Complaints()
        self._pongs: dict[str, asyncio.Task[None]] = {}
        self._working = False
        self._turn: asyncio.Handle | None = None

    async def run(self) -> None:
        try:
            while not self._runner.ready:
                self._receiver.tick(time.monotonic())
                await asyncio.sleep(0.02)
            self._working = True
            with rare_collections():
                while True:
                    self._receiver.tick(time.monotonic())
                    self._link.gather(_gather_s(len(self._runner.sessions)))
                    self._work_soon()
                    await asyncio.sleep(TICK_S)
        finally:
            self._finish()

    def _take(self, levels: list[str], payload: bytes, retained: bool) -> None:
        if not self._working and levels[1] == "ping" and is_name(levels[0]):
            # Nothing is processed yet, but a bridge must hear that someone is here.
            with suppress(InputError):
                self._pong(levels[0], wire.decode(payload, wire.Ping), ready=False)
            return
        self._receiver.take(levels, payload, retained, time.monotonic())
        self._work_soon()

    def _work_soon(self) -> None:
        if self._working and not self._turn:
            self._turn = asyncio.get_running_loop().call_soon(self._work)

    def _work(self) -> None:
        self._turn = None
        if not self._runner.has_room:
            self._turn = asyncio.get_running_loop().call_later(SLICE_S, self._work)
        elif not self._work_for(SLICE_S):
            self._work_soon()

    def _work_for(self, duration_s: float) -> bool:
        """Whether all was done in the time."""
        until = time.monotonic() + duration_s
        while turn := self._receiver.next():
            self._do(*turn)
            if time.monotonic() > until:
                return False
        return True

    def _do(self, subject: str, work: Work, arrived: float) -> None:
        if work is None:
            self._runner.end(subject)
        elif isinstance(work, wire.Forget):
            self._runner.forget(subject)
        elif not isinstance(work, wire.Ping):
            self._runner.feed(subject, work, arrived, self._receiver.is_live(subject))
        elif subject not in self._pongs:
            self._pongs[subject] = asyncio.create_task(self._answer(subject, work))

    async def _answer(self, subject: str, ping: wire.Ping) -> None:
        """Once all that came before the ping is processed, and the outputs have caught up."""
        try:
            async with asyncio.timeout(PONG_WITHIN_S):
                await self._runner.drain(subject)
        except TimeoutError:
            self._pong(subject, ping, ready=False)
        else:
            self._pong(subject, ping, ready=True)
        finally:
            del self._pongs[subject]

    def _pong(self, subject: str, ping: wire.Ping, *, ready: bool) -> None:
        lost, taken = self._receiver.lost(subject), self._receiver.taken(subject, ping.run)
        pong = wire.Pong(wire.VERSION, ping.id, ready, lost, self._name, taken)
        self._link.post(self._link.address.topic(subject, "pong"), wire.encode(pong))

    def _note_fault(self, subject: str, error: Exception) -> None:
        """A fault of ours in one session must spare the others."""
        self._runner.counters["session_faults"] += 1
        text = printable(f"its session failed and starts afresh: {error!r}"[:300])
        # Later, as the session that would carry the warning is being replaced.
        asyncio.get_running_loop().call_soon(self._complain, subject, "session_faults", text)

    def _complain(self, subject: str | None, counter: str, text: str) -> None:
        """In the log, and on the status topic, where a publisher's author looks."""
        now, complaints = time.monotonic(), self._complaints
        monitored = subject is not None and self._working and self._runner.has(subject)
        # Statuses are retained, and a flood of names must fill neither the log nor the broker.
        if not (monitored or complaints.has_room(now)):
            return
        kind = text if counter == "publisher_mistakes" else counter  # Those come only once.
        if not complaints.due((subject, kind), text, now):
            return
        if complaints.has_room(now):
            complaints.use_room()
            self._runner.warn(f"{subject}: {text}" if subject else text)
        if subject and monitored:
            self._runner.feed(subject, Notice("warning", text))
        elif subject:
            self._output.warn_publisher(subject, text)

    def _finish(self) -> None:
        self._link.listen([], lambda levels, payload, retained: None)
        if self._turn:
            self._turn.cancel()
        self._receiver.end_all(time.monotonic())
        if self._working:
            self._work_for(LAST_WORK_S)
            self._runner.counters["input_dropped"] += sum(
                1 for _ in iter(self._receiver.next, None)
            )
        self._working = False
        for task in self._pongs.values():
            task.cancel()
