"""A connection that outlasts its broker: it waits, reconnects, resubscribes and resends."""

import asyncio
import random
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from functools import partial

from devices.errors import DeviceError
from devices.mqtt.address import Login, parse_url
from devices.mqtt.client import Client, connected, new_identifier
from devices.mqtt.faults import NoHandshake, Refused
from devices.mqtt.limits import Allowance
from devices.mqtt.outbox import Letter, Outbox
from devices.mqtt.packets import Message

OUTBOX_BYTES = 32 << 20
IN_FLIGHT = 64
FIRST_RETRY_S, LONGEST_RETRY_S = 0.2, 3.0
REMIND_S = 60.0
CLOSE_WAIT_S = 5.0

# The topic's levels after the prefix, the payload, and whether it is a retained message.
Listener = Callable[[list[str], bytes, bool], None]


class Link:
    """Set the attributes that you need, then `open`. Everything goes at QoS 1, in order."""

    def __init__(self, url: str) -> None:
        self.address = parse_url(url)
        self.outbox = Outbox(OUTBOX_BYTES)
        self.up = False
        self.connections = 0
        self.received = 0  # messages, on this connection
        self.refusal: Refused | None = None  # Set if the broker refused the very first login.
        self.will: Message | None = None
        self.pace: Allowance | None = None
        # Awaited on each connection, once subscribed and before the outbox is sent.
        self.greet: Callable[[Client], Awaitable[None]] | None = None
        self._login = Login(self.address)
        self._identifier = new_identifier()
        self._topics: list[str] = []
        self._listener: Listener = lambda levels, payload, retained: None
        self._optional: list[str] = []
        self._watchers: dict[str, Callable[[bytes, bool], None]] = {}
        self._client: Client | None = None
        self._paused = False
        self._tried = asyncio.Event()
        self._closing = asyncio.Event()

    def listen(self, topics: list[str], listener: Listener, optional: Sequence[str] = ()) -> None:
        """The topics are under the prefix. The listener runs on the loop, and must be quick.

        It is no error if the broker does not let us read the `optional` ones.
        """
        self._topics, self._listener = [self.address.topic(topic) for topic in topics], listener
        self._optional = [self.address.topic(topic) for topic in optional]

    def watch(self, topic: str, watcher: Callable[[bytes, bool], None]) -> None:
        """Hear one whole topic's payloads, and whether each is retained, if the broker lets us."""
        self._watchers[topic] = watcher
        if self._client:
            self._client.watch([topic])

    async def open(self, warn: Callable[[str], None], stop: Callable[[], None]) -> None:
        """Start connecting. A refusal raises: here if it is prompt, else `stop` and `close`."""
        self._warn, self._stop = warn, stop
        self._task = asyncio.create_task(self._keep_connected())
        with suppress(TimeoutError):
            async with asyncio.timeout(1.0):
                await self._tried.wait()
        if self.refusal:
            raise self.refusal

    def post(self, topic: str, payload: bytes, *, retain: bool = False, rank: int = 0) -> None:
        self.outbox.put(topic, payload, retain=retain, rank=rank)
        self._send()

    def gather(self, seconds: float) -> None:
        """On this connection, let messages gather for so long between two readings."""
        if self._client:
            self._client.rest_s = seconds

    async def drain(self, most: int) -> None:
        """Wait until the broker is there, and at most `most` messages wait for it."""
        while not self.up or len(self.outbox) > most:
            if self._task.done():
                self._task.result()
                raise self.refusal or DeviceError("the link to the broker is closed")
            await asyncio.sleep(0.002 if self.up else 0.05)

    async def close(self) -> int:
        """Deliver for as long as the broker keeps taking. Gives the number left undelivered."""
        delivered, deadline = -1, 0.0
        try:
            while len(self.outbox) and not self._task.done():
                if self.outbox.delivered > delivered:
                    delivered, deadline = self.outbox.delivered, time.monotonic() + CLOSE_WAIT_S
                elif time.monotonic() > deadline:
                    break
                await asyncio.sleep(0.01)
            self._closing.set()
            await asyncio.wait([self._task], timeout=3.0 if self.up else 0.0)
        finally:
            self._task.cancel()
            await asyncio.wait([self._task], timeout=3.0)
        if self._task.done() and not self._task.cancelled():
            self._task.result()
        if self.refusal:
            raise self.refusal
        return len(self.outbox)

    async def _keep_connected(self) -> None:
        retry_s, said, said_at = FIRST_RETRY_S, "", 0.0
        while not self._closing.is_set():
            began = time.monotonic()
            try:
                async with connected(
                    self.address, self._login, self._identifier, self._receive, self.will
                ) as client:
                    self._client, self.received = client, 0
                    if self._topics:
                        await client.subscribe(self._topics)
                    if optional := [*self._optional, *self._watchers]:
                        client.watch(optional)
                    self.connections += 1
                    if said:
                        self._warn(f"connected to the broker at {self.address}")
                    said = ""
                    self._tried.set()
                    await self._converse(client)
            except DeviceError as error:
                self._tried.set()
                if isinstance(error, Refused) and not self.connections:
                    self.refusal = error
                    self._stop()
                    return
                text = str(error)
                if isinstance(error, NoHandshake) and self.connections:  # The settings were right.
                    text = f"the broker at {self.address} does not answer; it may need a restart"
                if text != said or began - said_at > REMIND_S:
                    said, said_at = text, began
                    self._warn(f"{text}. Waiting for it")
            if time.monotonic() - began > 10 * LONGEST_RETRY_S:
                retry_s = FIRST_RETRY_S
            if not self._closing.is_set():
                await asyncio.sleep(retry_s * random.uniform(0.7, 1.0))
            retry_s = min(2 * retry_s, LONGEST_RETRY_S)

    async def _converse(self, client: Client) -> None:
        """Until the connection is lost, which raises, or we close."""

        async def work() -> None:
            if self.greet:
                await self.greet(client)
            self.up = True
            self._send()
            await client.lost()

        tasks = [asyncio.create_task(work()), asyncio.create_task(self._closing.wait())]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
        finally:
            self.up, self._client = False, None
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            self.outbox.take_back()

    def _send(self) -> None:
        while self.up and self._client and self.outbox.in_flight < IN_FLIGHT and not self._paused:
            if self.pace and (wait_s := self.pace.wait_s(time.monotonic())):
                self._paused = True
                asyncio.get_running_loop().call_later(wait_s, self._resume)
            elif letter := self.outbox.take():
                if self.pace:
                    self.pace.spend(len(letter.payload), time.monotonic())
                settle = partial(self._settle, letter)
                self._client.post(letter.topic, letter.payload, letter.retain, settle)
            else:
                return

    def _resume(self) -> None:
        self._paused = False
        self._send()

    def _settle(self, letter: Letter, answer: object) -> None:
        if self.up:  # Otherwise it has been taken back, to be sent again.
            self.outbox.settle(letter)
            self._send()

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        self.received += 1
        if watcher := self._watchers.get(topic):
            watcher(payload, retained)
        else:
            self._listener(topic[len(self.address.prefix) + 1 :].split("/"), payload, retained)
