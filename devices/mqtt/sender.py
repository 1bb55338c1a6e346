"""One subject's items out to a broker, no faster than the server there can take them."""

import asyncio
import secrets
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from itertools import count

import aiomqtt

from devices.errors import InputError
from devices.mqtt import wire
from devices.mqtt.address import checked_subject
from devices.mqtt.limits import Allowance
from devices.mqtt.link import Link
from devices.source import Chunk, CuffReading, Item, Notice, Profile

# Messages between pings. Mosquitto keeps 1000 for a slow subscriber and drops the rest unsaid.
WINDOW, WINDOW_BYTES = 100, 2_000_000
PING_EVERY_S = 1.0
# How long to wait for a server that has never answered, and for one that has.
FIRST_PONG_S, PONG_S = 5.0, 60.0
# After an outage the backlog is held this long, for a server that reconnects later than we do.
REJOIN_S = 10.0
PINGING_LIVE_S = 30.0


class Sender:
    def __init__(self, url: str, subject: str, warn: Callable[[str], None]) -> None:
        self.subject = checked_subject(subject)
        self.link = Link(url)
        self.chunks = 0
        self.lost = 0  # as the server counts them
        self.answered = False  # A server has been heard from.
        self._warn = warn
        self._run = secrets.token_hex(6)
        self._serials = count()
        self._seqs: Counter[str] = Counter()
        self._source = Profile()
        self._unconfirmed = self._unconfirmed_bytes = 0
        self._pinged_at = -PINGING_LIVE_S
        self._pongs: asyncio.Queue[wire.Pong] = asyncio.Queue(16)
        self._alone = False  # Nobody answers, so there is no point in waiting.
        self._lost_before = 0

    async def open(self, stop: Callable[[], None]) -> None:
        lost = Notice("disconnected", "the bridge has lost its link to the broker")
        self.link.will = aiomqtt.Will(self._topic("notice"), wire.encode_notice(lost), 1)
        self.link.pace = Allowance(share=0.5, burst_s=1.0)
        self.link.greet = self._greet
        self.link.listen([f"{self.subject}/pong"], self._hear)
        await self.link.open(self._warn, stop)

    def introduce(self, wearer: Profile) -> None:
        """Details that hold for the subject after this run too."""
        self._post("profile", wire.encode_profile(wearer), retain=True)

    def send(self, item: Item) -> None:
        """A Profile must be whole, as it replaces the one before."""
        match item:
            case Chunk():
                payload = wire.encode_samples(item, self._seqs[item.channel])
                self._seqs[item.channel] += 1
                self.chunks += 1
                self._post(f"samples/{item.channel}", payload, rank=0)
            case CuffReading():
                self._post("reference", wire.encode_reference(item, self._identifier()))
            case Notice():
                self._post("notice", wire.encode_notice(item), rank=1)
            case Profile():
                self._source = item
                self._post("source", wire.encode_profile(item, self._run), retain=True)
        if self.link.up and time.monotonic() - self._pinged_at > PINGING_LIVE_S:
            self._post("ping", self._ping()[1], rank=0)  # to learn of a server, and of losses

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
            identifier, payload = self._ping()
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
        self._post("source", b"", retain=True)
        return max(0, await self.link.close() - 1) + self.link.outbox.dropped

    async def _greet(self, client: aiomqtt.Client) -> None:
        if self.link.connections == 1:
            return
        # A restarted broker may have forgotten what was retained.
        source = wire.encode_profile(self._source, self._run)
        await client.publish(self._topic("source"), source, qos=1, retain=True)
        pings: set[str] = set()
        for _ in range(round(REJOIN_S / PING_EVERY_S) if self.answered else 0):
            identifier, payload = self._ping()
            pings.add(identifier)
            await client.publish(self._topic("ping"), payload, qos=1)
            if await self._pong(pings):
                break
        back = wire.encode_notice(Notice("connected", "the bridge is back"))
        await client.publish(self._topic("notice"), back, qos=1)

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
            if self.answered and pong.lost > self._lost_before:
                self.lost += pong.lost - self._lost_before
                self._warn(f"`pulsewire serve` has missed or refused {self.lost} messages")
            self.answered, self._alone, self._lost_before = True, False, pong.lost
            if self._pongs.full():
                self._pongs.get_nowait()
            self._pongs.put_nowait(pong)

    def _ping(self) -> tuple[str, bytes]:
        self._pinged_at, identifier = time.monotonic(), self._identifier()
        return identifier, wire.encode(wire.Ping(wire.VERSION, identifier))

    def _identifier(self) -> str:
        return f"{self._run}-{next(self._serials)}"

    def _topic(self, kind: str) -> str:
        return self.link.address.topic(self.subject, kind)

    def _post(self, kind: str, payload: bytes, *, retain: bool = False, rank: int = 2) -> None:
        self._unconfirmed += 1
        self._unconfirmed_bytes += len(payload)
        self.link.post(self._topic(kind), payload, retain=retain, rank=rank)
