"""How many subjects `serve` holds, through a real Mosquitto on loopback.

    python -m scripts.benchmarks.serve 300              # one trial, in under a minute
    python -m scripts.benchmarks.serve 100 --in-step    # all estimates fall due at once
    python -m scripts.benchmarks.serve 100 --cuffs      # all send a reading at once, every 5 s
    python -m scripts.benchmarks.serve 400 --workers 3

Each simulated subject sends ECG and PPG at 256 Hz, in 250 ms chunks at QoS 1, and has a profile
and a calibration. The server keeps its history and its dashboard, and publishes every event. A
chunk's latency runs from its being written to the broker's socket until its events are with the
outputs, so it includes the broker and any wait in the server's own socket.
"""

import argparse
import asyncio
import json
import multiprocessing
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from devices.mqtt import packets, wire
from devices.simulator import Simulator
from devices.source import Chunk
from scripts.benchmarks import Figures
from streamer.events import Event
from streamer.live.output import Output
from streamer.live.session import Input, Session
from tests.support.broker import Broker, wait_for

ROOT = Path(__file__).resolve().parents[2]
FS, CHUNK_S, CHANNELS = 256.0, 0.25, ("ecg", "ppg")
# Sent flat out first, so that every window is full when the timing starts.
FILL_S, FILL_CHUNK_S = 36.0, 12.0
TIMED_S = 20.0
CUFFS_EVERY_S = 5.0
TARGET_MS = 100.0
# Subjects share a few simulated wearers. Each begins elsewhere, or their hearts would beat as one.
WEARERS, LATEST_START_S = 8, 20.0
MOST_TRIALS = 4


class Case(NamedTuple):
    subjects: int
    in_step: bool = False
    cuffs: bool = False
    workers: int = 1
    lean: bool = False
    timed_s: float = TIMED_S


class Result(NamedTuple):
    p50_ms: float
    p99_ms: float
    dropped: int
    main_share: float  # of a core, in %
    share: float  # with the workers
    chunk_us: float  # processor time in all, for each chunk

    @property
    def held(self) -> bool:
        return self.p99_ms < TARGET_MS and not self.dropped


def _cpu_s(pid: int) -> float:
    return int(Path(f"/proc/{pid}/schedstat").read_text().split()[0]) / 1e9


class Probe(Output):
    """In the server: notes when each timed chunk is done."""

    name = "probe"

    def __init__(self) -> None:
        self.done, self.cpu = [], []

    def write(self, session: Session, item: Input | None, events: Sequence[Event]) -> None:
        if isinstance(item, Chunk) and len(item.samples) == FS * CHUNK_S:
            self.done.append((session.subject, item.channel, item.t0, time.monotonic()))
            if len(self.done) % 500 == 1:
                workers_s = sum(_cpu_s(child.pid) for child in multiprocessing.active_children())
                self.cpu.append((time.monotonic(), time.process_time(), workers_s, len(self.done)))


def server(url: str, results: str, workers: int, lean: bool) -> None:
    """`pulsewire serve`, with the probe as one more output. Without workers it gets one core."""
    from streamer.commands.launch import runner_of
    from streamer.commands.options import LiveOptions, WearerOptions
    from streamer.commands.server import Server

    if workers == 1 and hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    options = LiveOptions(mqtt=url, dashboard="0", lean=lean)
    runner = runner_of(options, WearerOptions(), remember=True, workers=workers)
    runner.outputs = [*runner.outputs, probe := Probe()]
    asyncio.run(runner.run(Server(runner, most_subjects=5000, idle_s=600).run()))
    dropped = sum(output.dropped for output in runner.outputs)
    Path(results).write_text(json.dumps([probe.done, probe.cpu, dropped]))


class Publisher:
    """Writes ready-made packets: a client library would cost as much as the server it measures."""

    def __init__(self, port: int) -> None:
        self._socket = socket.create_connection(("127.0.0.1", port))
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.sendall(packets.connect("load", 0, None, None, None))
        self._socket.recv(4)
        self._count = 0

    def prepare(self, topic: str, payload: bytes) -> bytes:
        self._count += 1
        number = self._count % packets.LAST_NUMBER + 1
        return packets.publish(number, f"pulsewire/{topic}", payload, retain=False)

    def send(self, packet: bytes) -> None:
        self._socket.sendall(packet)
        with suppress(BlockingIOError):
            self._socket.recv(1 << 16, socket.MSG_DONTWAIT)  # the acknowledgements

    def publish(self, topic: str, content: dict[str, object]) -> None:
        self.send(self.prepare(topic, json.dumps({"v": 1} | content).encode()))

    def close(self) -> None:
        self._socket.close()


def _catch_up(publisher: Publisher, seen: Any, subject: str) -> None:
    """Wait until the server has processed all that this subject has sent."""
    mark = str(time.monotonic())

    def answered() -> bool:
        publisher.publish(f"{subject}/ping", {"id": mark})
        time.sleep(0.02)
        pongs = [message.json() for message in seen.messages if message.topic.endswith("pong")]
        return any(pong["id"] == mark and pong["ready"] for pong in pongs)

    wait_for(answered, "the server")


def _load(publisher: Publisher, seen: Any, case: Case) -> dict[tuple[str, str, float], float]:
    """Gives when each timed chunk was sent."""
    subjects, timed_s = case.subjects, case.timed_s
    rng = np.random.default_rng(0)
    wearers = [
        Simulator(seed=seed, hr_bpm=60 + 3 * seed).signals(FILL_S + timed_s + LATEST_START_S)
        for seed in range(WEARERS)
    ]
    schedule = []
    for number in range(subjects):
        subject, first = f"s{number}", rng.integers(round(LATEST_START_S * FS))
        signals = {name: x[first:] for name, x in wearers[number % WEARERS].items()}
        phase_s, start_s = (0.0, 0.0) if case.in_step else rng.uniform(0, (CHUNK_S, 2.0))
        publisher.publish(f"{subject}/profile", {"age": 50, "sex": "f", "height_cm": 170})
        # The wait while the others are filled must not count as a silence.
        publisher.publish(f"{subject}/source", {"live": False})
        for due_s in np.arange(CUFFS_EVERY_S / 2, timed_s, CUFFS_EVERY_S) if case.cuffs else ():
            reading = json.dumps({"v": 1, "sbp": 120 + due_s / 5, "dbp": 78}).encode()
            schedule.append((due_s, (), publisher.prepare(f"{subject}/reference", reading)))
        starts = [
            *np.arange(0, FILL_S, FILL_CHUNK_S),
            *np.arange(FILL_S, FILL_S + timed_s, CHUNK_S),
        ]
        for seq, t in enumerate(starts):
            # A reading is taken up by the next chunk, so it goes before the last untimed one.
            if t == FILL_S - FILL_CHUNK_S:
                publisher.publish(f"{subject}/reference", {"sbp": 120, "dbp": 78})
            span = slice(
                round(t * FS), round((t + (CHUNK_S if t >= FILL_S else FILL_CHUNK_S)) * FS)
            )
            for channel in CHANNELS:
                chunk = Chunk(channel, signals[channel][span].round(5), FS, float(start_s + t))
                payload = wire.encode_samples(chunk, seq)
                packet = publisher.prepare(f"{subject}/samples/{channel}", payload)
                if t < FILL_S:
                    publisher.send(packet)
                else:
                    schedule.append((t - FILL_S + phase_s, (subject, channel, chunk.t0), packet))
        if number % 20 == 0 or number == subjects - 1:
            _catch_up(publisher, seen, subject)
    schedule.sort()
    sent, began = {}, time.monotonic() + 1.0
    for due_s, key, packet in schedule:
        if (wait_s := began + due_s - time.monotonic()) > 0:
            time.sleep(wait_s)
        if key:
            sent[key] = time.monotonic()
        publisher.send(packet)
    _catch_up(publisher, seen, "s0")
    return sent


def trial(case: Case) -> Result:
    with (
        Broker() as broker,
        broker.collect("pulsewire/+/pong") as seen,
        tempfile.TemporaryDirectory() as folder,
    ):
        results = Path(folder) / "results.json"
        env = os.environ | {"PULSEWIRE_STATE_DIR": folder, "PYTHONPATH": str(ROOT)}
        arguments = broker.url, str(results), case.workers, case.lean
        code = f"from scripts.benchmarks.serve import server; server(*{arguments!r})"
        quiet = subprocess.DEVNULL
        with subprocess.Popen([sys.executable, "-c", code], env=env, stdout=quiet) as process:
            publisher = Publisher(broker.port)
            try:
                _catch_up(publisher, seen, "s0")
                sent = _load(publisher, seen, case)
            finally:
                publisher.close()
                process.terminate()
        done, cpu, dropped = json.loads(results.read_text())
    latencies_ms = [1000 * (when - sent[tuple(key)]) for *key, when in done]
    wall_s, main_s, workers_s, chunks = np.subtract(cpu[-1], cpu[0]).tolist()
    return Result(
        *np.percentile(latencies_ms, (50, 99)).tolist(),
        dropped + len(sent) - len(done),
        100 * main_s / wall_s,
        100 * (main_s + workers_s) / wall_s,
        1e6 * (main_s + workers_s) / chunks,
    )


def figures(case: Case, result: Result) -> Figures:
    traits = {
        "all in step": case.in_step,
        "all sending cuff readings": case.cuffs,
        f"{case.workers} workers": case.workers > 1,
        "lean": case.lean,
    }
    name = ", ".join(["serve", f"{case.subjects} subjects", *filter(traits.get, traits)])
    yield f"{name}: median from publishing to events", result.p50_ms, "ms"
    yield f"{name}: p99", result.p99_ms, "ms"
    yield f"{name}: dropped", result.dropped, "chunks and events"
    yield f"{name}: CPU", result.share, "% of a core"
    if case.workers > 1:
        yield f"{name}: CPU of the main process", result.main_share, "% of a core"
    yield f"{name}: CPU for each chunk, with its events", result.chunk_us, "µs"


def run(subjects: int = 100, timed_s: float = TIMED_S) -> Figures:
    plain = Case(subjects, timed_s=timed_s)
    yield from figures(plain, result := trial(plain))
    for change in ({"in_step": True}, {"cuffs": True}, {"workers": 2}):
        case = plain._replace(**change)
        yield from figures(case, trial(case))

    # Start where the core should be nearly full, and close in from there.
    held, failed = (subjects, None) if result.held else (0, subjects)
    for _ in range(MOST_TRIALS):
        guess = (held + failed) / 2 if failed else held * max(1.15, 85 / result.share)
        if (count := min(2000, 10 * round(guess / 10))) in (held, failed):
            break
        result = trial(plain._replace(subjects=count))
        held, failed = (count, failed) if result.held else (held, count)
    label = f"serve: most subjects held on a core, with p99 under {TARGET_MS:g} ms and no drop"
    yield label, held, "subjects"
    if failed:
        yield "serve: fewest subjects not held", failed, "subjects"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("subjects", type=int)
    for flag in ("--in-step", "--cuffs", "--lean"):
        parser.add_argument(flag, action="store_true")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--seconds", type=float, default=TIMED_S, dest="timed_s")
    case = Case(**vars(parser.parse_args()))
    for label, value, unit in figures(case, trial(case)):
        print(f"{label}: {value:.4g} {unit}")


if __name__ == "__main__":
    main()
