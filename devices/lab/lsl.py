"""A Lab Streaming Layer stream."""

import threading
import time
from collections.abc import Generator, Iterator, Sequence
from typing import Any

import numpy as np

from devices.errors import DeviceError, InputError
from devices.lab.channels import Column, Wish
from devices.lab.rows import Block, Rows
from devices.lab.threaded import POLL_S, RETRY_S, ThreadedSource
from devices.source import Item, Notice

OPEN_S = 5.0
SILENT_S = 10.0  # A sender that vanishes from the network does not always close its socket.
MOST_ROWS = 8192
# Many senders stamp samples as they push them, so a step in the stamps is usually only jitter.
# It is a loss if it is this long, or if the stamps have been exact for EXACT_S before it.
BREAK_S, EXACT_S = 0.5, 5.0


class Stamps:
    """Finds lost samples from their neighbours' time stamps."""

    def __init__(self, block: Block, fs: float) -> None:
        self._block, self._fs = block, fs
        self._last: float | None = None
        self._exact_since = np.inf

    def add(self, rows: Rows, stamps: Rows) -> list[Item]:
        if self._last is None:
            self._last, self._exact_since = stamps[0] - 1 / self._fs, stamps[0]
        excess = np.diff(stamps, prepend=self._last) * self._fs - 1  # in samples
        self._last = float(stamps[-1])
        items: list[Item] = []
        parts: list[Rows] = []
        start = 0
        for index in np.flatnonzero(np.abs(excess) > 0.25).tolist():
            if abs(excess[index]) > BREAK_S * self._fs:
                items += self._block.add(np.concatenate([*parts, rows[start:index]]))
                items += self._block.interrupt()
                parts, start = [], index
            elif excess[index] > 0.75 and stamps[index] - self._exact_since > EXACT_S:
                lost = np.full((round(excess[index]), rows.shape[1]), np.nan)
                parts += [rows[start:index], lost]
                start = index
                if abs(excess[index] - len(lost)) < 0.01:
                    continue  # Still exact.
            self._exact_since = stamps[index]
        return items + self._block.add(np.concatenate([*parts, rows[start:]]))


class LslStream(ThreadedSource):
    def __init__(self, name: str, wishes: Sequence[Wish], fs: float | None) -> None:
        self.name, self._stream = f"LSL {name}", name
        self._wishes, self._fs = wishes, fs

    def read(self, stop: threading.Event) -> Generator[Item, None, None]:
        try:
            import pylsl
            from pylsl.util import LostError
            from pylsl.util import TimeoutError as LslTimeout
        except (ImportError, RuntimeError, OSError):
            raise DeviceError(
                "--lsl needs pylsl and its library: pip install '.[lsl]' in the clone. "
                "On 64-bit ARM, also install liblsl and set PYLSL_LIB to it"
            ) from None
        said = ""
        while not stop.is_set():
            # Not by a query: a quote in the name would become part of it.
            streams = pylsl.resolve_streams(RETRY_S)
            found = [stream for stream in streams if stream.name() == self._stream]
            if len(found) != 1:
                names = ", ".join(sorted({repr(s.name()[:40]) for s in streams})[:10]) or "none"
                text = f"waiting for the LSL stream {self._stream!r}; those in sight: {names}"
                if found:  # It may be another wearer's, so neither is taken.
                    text = f"{len(found)} LSL streams are named {self._stream!r}; stop all but one"
                if text != said:
                    yield Notice("connecting", said := text)
                continue
            if found[0].channel_format() == pylsl.cf_string:
                raise InputError(f"the LSL stream {self._stream!r} carries text, not samples")
            inlet = pylsl.StreamInlet(found[0], max_buflen=60, recover=False)
            try:
                yield from self._follow(inlet, stop, LostError)
            except (LostError, LslTimeout):
                pass
            finally:
                inlet.close_stream()
            yield Notice("disconnected", said := f"the LSL stream {self._stream!r} has stopped")

    def _follow(self, inlet: Any, stop: threading.Event, lost: type[Exception]) -> Iterator[Item]:
        info = inlet.info(OPEN_S)
        if not (fs := self._fs or info.nominal_srate()) > 0:
            raise InputError(f"the LSL stream {self._stream!r} states no rate; add --fs")
        block = Block("LSL", self._wishes, _columns(info), fs)
        stamped = Stamps(block, fs)
        inlet.open_stream(OPEN_S)
        yield from block.opening()
        heard = time.monotonic()
        while not stop.wait(POLL_S) and time.monotonic() - heard < SILENT_S:
            try:
                rows, stamps = inlet.pull_chunk(0.0, MOST_ROWS)
            except lost:
                break
            if len(stamps):
                wanted = np.array(rows, dtype=np.float64)[:, block.wanted]
                yield from stamped.add(wanted, np.array(stamps))
                heard = time.monotonic()
        yield from block.interrupt()


def _columns(info: Any) -> list[Column]:
    """Read from the XML, as pylsl's helpers print to standard output, where events may go."""
    columns, channel = [], info.desc().child("channels").child("channel")
    for _ in range(info.channel_count()):
        columns.append(Column(channel.child_value("label"), channel.child_value("unit")))
        channel = channel.next_sibling()
    if len(columns) == 1 and not columns[0].title:
        return [columns[0]._replace(title=info.type())]
    return columns
