"""One subject's items out to a broker, no faster than the server there can take them."""

import asyncio
import secrets
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import count

from devices.errors import InputError
from devices.mqtt import wire
from devices.mqtt.address import checked_subject
from devices.mqtt.client import Client
from devices.mqtt.limits import Allowance
from devices.mqtt.link import Link
from devices.source import Chunk, CuffReading, Item, Mark, Notice, Profile, WallTime

# Messages between pings. Mosquitto keeps 1000 for a slow subscriber and drops the rest unsaid.
WINDOW, WINDOW_BYTES = 100, 2_000_000
PING_EVERY_S = 1.0
# How long to wait for a server that has never answered, and for one that has.
FIRST_PONG_S, PONG_S = 5.0, 60.0
# After an outage the backlog is held this long, for a server that reconnects later than we do.
REJOIN_S = 10.0
PINGING_LIVE_S = 30.0
LAST_PONG_S = 10.0


class Sender:
    def __init__(self, url: str, subject: str, warn: Callable[[str], None]) -> None:
        self.subject = checked_subject(subject)
        self.link = Link(url)
        self.chunks = 0
        self.answered = False  # A server has been heard from.
        self._warn = warn
        self._run = secrets.token_hex(6)
        self._serials = count()
        self._seqs: Counter[str] = Counter()
        self._source = wire.Settings(Profile(), self._run, exclusive=True)
        self._unconfirmed = self._unconfirmed_bytes = 0
        self._pinged_at = -PINGING_LIVE_S
        self._pongs: asyncio.Queue[wire.Pong] = asyncio.Queue(16)
        self._alone = False  # Nobody answers, so there is no point in waiting.
        self._server: str | None = None
        self._taken: dict[str | None, int] = {}  # chunks, by each start of the server
        self._checked = 0  # chunks sent before the latest ping that was answered
        self._refused = self._refused_before = self._said_lost = 0

    @property
    def lost(self) -> int:
        """The messages that a server missed or refused, or did not confirm before it ended."""
        missed = self._checked - sum(self._taken.values()) if self._taken else 0
        return max(missed, self._refused)

    @property
    def unanswered(self) -> int:
        """The chunks sent since a server was last heard from."""
        return self.chunks - self._checked if self.answered else 0

    async def open(self, stop: Callable[[], None], *, live: bool = True) -> None:
        self._source = self._source._replace(live=live)
        lost = Notice("disconnected", "the bridge has lost its link to the broker")
        self.link.will = self._topic("notice"), wire.encode_notice(lost, self._run), False
        self.link.pace = Allowance(share=0.5, burst_s=1.0)
        self.link.greet = self._greet
        self.link.listen([f"{self.subject}/pong"], self._hear)
        await self.link.open(self._warn, stop)

    def introduce(self, wearer: Profile) -> None:
        """Details that hold for the subject after this run too."""
        self._post("profile", wire.encode_settings(wire.Settings(wearer)), retain=True)

    def forget_calibration(self) -> None:
        self._post("forget", wire.encode(wire.Forget(wire.VERSION, run=self._run)))

    def send(self, item: Item) -> None:
        """A Profile must be whole, as it replaces the one before."""
        match item:
            case Chunk():
                payload = wire.encode_samples(item, self._seqs[item.channel], self._run)
                self._seqs[item.channel] += 1
                self.chunks += 1
                self._post(f"samples/{item.channel}", payload, rank=0)
            case CuffReading():
                named = replace(item, id=self._identifier())
                self._post("reference", wire.encode_reference(named, self._run))
            case Mark():
                self._post("mark", wire.encode_mark(item, self._run))
            case WallTime():
                self._post("pause", wire.encode_pause(item, self._run))
            case Notice():
                self._post("notice", wire.encode_notice(item, self._run), rank=1)
            case Profile():
                self._source = self._source._replace(profile=item)
                self._post("source", wire.encode_settings(self._source), retain=True)
        if self.link.up and time.monotonic() - self._pinged_at > PINGING_LIVE_S:
            # To learn of a server, and of losses.
            self._post("ping", self._ping(self.chunks)[1], rank=0)

    async def keep_step(self) -> None:
        """For input that can wait: stay within a window of what the server has processed."""
        if not self.link.up:
            await self.link.drain(WINDOW)
        if self._unconfirmed >= WINDOW or self._unconfirmed_bytes >= WINDOW_BYTES:
            await self.confirm()

    async def confirm(self) -> None:
        """Wait until the server has processed all that was sent, if there is a server."""
        self._unconfirmed = self._unconfirmed_bytes = 0
        pings: set[str] = set()
        silent_s, began, said = 0.0, time.monotonic(), False
        while True:
            identifier, payload = self._ping(self.chunks)
            pings.add(identifier)
            self.link.post(self._topic("ping"), payload)
            await self.link.drain(0)
            if self._alone:
                return
            if pong := await self._pong(pings):
                if pong.ready:
                    return
                silent_s = 0.0
                await asyncio.sleep(0.2)
            elif (silent_s := silent_s + PING_EVERY_S) >= (
                PONG_S if self.answered else FIRST_PONG_S
            ):
                self._alone = True
                self._warn(
                    f"no `pulsewire serve` answers under {self.link.address.prefix}/ at "
                    f"{self.link.address}. Sending on; the broker keeps no samples for it"
                )
                return
            if self.answered and not said and time.monotonic() - began > FIRST_PONG_S:
                said = True
                self._warn("waiting for `pulsewire serve`, which is starting, busy or away")

    async def close(self) -> int:
        """Say that the run is over. Gives the number of messages that never reached the broker."""
        deadline = time.monotonic() + LAST_PONG_S
        while self.unanswered and time.monotonic() < deadline:
            identifier, payload = self._ping(self.chunks)
            if self.link.up:
                self._post("ping", payload)
            await self._pong({identifier})
        self._post("source", b"", retain=True)
        return max(0, await self.link.close() - 1) + self.link.outbox.dropped

    async def _greet(self, client: Client) -> None:
        if self.link.connections == 1:
            return
        # A restarted broker may have forgotten what was retained.
        await client.publish(self._topic("source"), wire.encode_settings(self._source), retain=True)
        pings: set[str] = set()
        for _ in range(round(REJOIN_S / PING_EVERY_S) if self.answered else 0):
            identifier, payload = self._ping(0)  # It overtakes the backlog, so it confirms none.
            pings.add(identifier)
            await client.publish(self._topic("ping"), payload)
            if await self._pong(pings):
                break
        back = wire.encode_notice(Notice("connected", "the bridge is back"), self._run)
        await client.publish(self._topic("notice"), back)

    async def _pong(self, pings: set[str]) -> wire.Pong | None:
        with suppress(TimeoutError):
            async with asyncio.timeout(PING_EVERY_S):
                while (pong := await self._pongs.get()).id not in pings:
                    pass
                return pong
        return None

    def _hear(self, levels: list[str], payload: bytes, retained: bool) -> None:
        with suppress(InputError):
            pong = wire.decode(payload, wire.Pong)
            if not pong.id.startswith(self._run):
                return
            self._count(pong)
            self.answered, self._alone = True, False
            if self._pongs.full():
                self._pongs.get_nowait()
            self._pongs.put_nowait(pong)

    def _count(self, pong: wire.Pong) -> None:
        if self.answered and pong.server != self._server:
            self._warn("`pulsewire serve` has been restarted; it lacks what was sent meanwhile")
        elif self.answered:
            self._refused += max(0, pong.lost - self._refused_before)
        self._server, self._refused_before = pong.server, pong.lost
        if pong.taken is None:  # It is an older server, or another run has taken our place.
            self._taken.clear()
        else:
            self._taken[pong.server] = pong.taken
        if (chunks := pong.id.rpartition("-")[2]).isdecimal():
            self._checked = max(self._checked, int(chunks))
        if self.lost > self._said_lost:
            self._said_lost = self.lost
            self._warn(f"`pulsewire serve` has missed or refused {self.lost} messages")

    def _ping(self, chunks: int) -> tuple[str, bytes]:
        """Its id ends in the number of chunks that go before it."""
        self._pinged_at, identifier = time.monotonic(), f"{self._identifier()}-{chunks}"
        return identifier, wire.encode(wire.Ping(wire.VERSION, identifier, run=self._run))

    def _identifier(self) -> str:
        return f"{self._run}-{next(self._serials)}"

    def _topic(self, kind: str) -> str:
        return self.link.address.topic(self.subject, kind)

    def _post(self, kind: str, payload: bytes, *, retain: bool = False, rank: int = 2) -> None:
        self._unconfirmed += 1
        self._unconfirmed_bytes += len(payload)
        self.link.post(self._topic(kind), payload, retain=retain, rank=rank)
