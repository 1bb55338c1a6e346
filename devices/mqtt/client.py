"""One connection to a broker."""

import asyncio
import secrets
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, asynccontextmanager
from typing import TypeAlias, TypeVar, cast

from devices.errors import DeviceError
from devices.mqtt import packets
from devices.mqtt.address import Address, Login, parse_url
from devices.mqtt.faults import Refused, rejected, unreachable
from devices.mqtt.packets import Message

KEEPALIVE_S = 15
PINGS_PER_KEEPALIVE = 2
CONNECT_S = 20.0
EACH_ADDRESS_S = 5.0  # A name may have several, such as an IPv6 one that leads nowhere.
GOODBYE_S = 2.0
BUSY_PACKETS = 50  # After a batch this large, waiting for more would gain nothing.
BUSY_BYTES = 32_000

OnMessage: TypeAlias = Callable[[str, bytes, bool], None]  # takes the parts of a Message
_LOGIN = 0  # stands for the packet number that a CONNECT does not have
_T = TypeVar("_T")


class Client(asyncio.Protocol):
    """Reads and writes many packets with each system call.

    It is our own because paho spends three times as long on a message, and gmqtt has no callback
    for an acknowledgement, which the outbox needs.
    """

    def __init__(self, address: Address, on_message: OnMessage) -> None:
        self.rest_s = 0.0  # After a reading, leave the socket this long, so that messages gather.
        self._address, self._on_message = address, on_message
        self._loop = asyncio.get_running_loop()
        self._closed: asyncio.Future[None] = self._loop.create_future()
        self._transport: asyncio.Transport | None = None
        self._splitter = packets.Splitter()
        self._unsent: list[bytes] = []
        self._answers: dict[int, Callable[[bytes], object]] = {}  # by packet number
        self._number = self._unanswered_pings = 0

    async def connect(self, login: Login, identifier: str, will: Message | None) -> None:
        """The broker publishes the `will` if we vanish."""
        address, name = self._address, self._address.host if login.tls else None
        hello = packets.connect(identifier, KEEPALIVE_S, login.user, login.password, will)
        opened = None
        try:
            async with asyncio.timeout(CONNECT_S):
                opened = await _open(address)
                await self._loop.create_connection(
                    lambda: self, sock=opened, ssl=login.tls, server_hostname=name
                )
                self._send(hello)
                answer = await self._answer(_LOGIN)
        except (OSError, DeviceError) as error:
            raise unreachable(address, error, opened=opened is not None) from None
        if code := int.from_bytes(answer[1:]):
            raise rejected(address, login, code)

    def post(
        self, topic: str, payload: bytes, retain: bool, acknowledged: Callable[[bytes], object]
    ) -> None:
        """Publish at QoS 1, without waiting."""
        self._answers[self._post(topic, payload, retain)] = acknowledged

    async def publish(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        """Publish at QoS 1, and wait until the broker has it."""
        await self._answer(self._post(topic, payload, retain))

    def watch(self, topics: list[str]) -> int:
        """Subscribe, without waiting. Gives the packet's number.

        At QoS 0: the broker keeps no session for us, so acknowledging would save no message, and
        the broker would send only a few at a time.
        """
        self._send(packets.subscribe(number := self._next_number(), topics))
        return number

    async def subscribe(self, topics: list[str]) -> None:
        for topic, code in zip(topics, await self._answer(self.watch(topics)), strict=False):
            if code == packets.SUBSCRIPTION_REFUSED:
                raise Refused(
                    f"the broker does not let this user read {topic}; check its access list"
                )

    async def lost(self) -> None:
        """Raises DeviceError when the connection ends."""
        await self._unless_lost(self._loop.create_future())

    async def disconnect(self) -> None:
        """Say goodbye, so that the broker does not publish the will, and let it hang up."""
        self._send(packets.DISCONNECT)
        await asyncio.wait([self._closed], timeout=GOODBYE_S)

    def close(self) -> None:
        if transport := self._transport:
            self._transport = None
            self._timer.cancel()
            self._closed.set_result(None)
            transport.abort()

    # What asyncio calls

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._ping_later()

    def connection_lost(self, error: Exception | None) -> None:
        self.close()

    def data_received(self, data: bytes) -> None:
        self._unanswered_pings = 0
        try:
            whole = self._splitter.feed(data)
            for first, body in whole:
                self._take(first, body)
        except packets.Garbled:
            self.close()
            return
        busy = len(whole) >= BUSY_PACKETS or len(data) >= BUSY_BYTES
        if self.rest_s and whole and not busy and self._transport:
            self._transport.pause_reading()
            self._loop.call_later(self.rest_s, self._read_on)

    def _take(self, first: int, body: bytes) -> None:
        kind = first >> 4
        if kind == packets.PUBLISH:
            self._on_message(*packets.message_in(first, body))
        elif kind in (packets.PUBACK, packets.SUBACK):
            self._answered(int.from_bytes(body[:2]), body[2:])
        elif kind == packets.CONNACK:
            self._answered(_LOGIN, body)
        elif kind != packets.PINGRESP:
            raise packets.Garbled(f"a broker sends no packet of type {kind}")

    def _read_on(self) -> None:
        if self._transport:
            self._transport.resume_reading()

    def _post(self, topic: str, payload: bytes, retain: bool) -> int:
        self._send(packets.publish(number := self._next_number(), topic, payload, retain))
        return number

    def _next_number(self) -> int:
        self._number = self._number % packets.LAST_NUMBER + 1
        return self._number

    def _send(self, packet: bytes) -> None:
        if not self._unsent:
            self._loop.call_soon(self._flush)
        self._unsent.append(packet)

    def _flush(self) -> None:
        data, self._unsent = b"".join(self._unsent), []
        if self._transport:
            self._transport.write(data)

    def _ping_later(self) -> None:
        self._timer = self._loop.call_later(KEEPALIVE_S / PINGS_PER_KEEPALIVE, self._ping)

    def _ping(self) -> None:
        """Pings are counted, not timed: a stall of ours must not be held against the broker."""
        if self._unanswered_pings >= PINGS_PER_KEEPALIVE:
            self.close()
        else:
            self._unanswered_pings += 1
            self._send(packets.PING)
            self._ping_later()

    def _answered(self, number: int, answer: bytes) -> None:
        if waiting := self._answers.pop(number, None):
            waiting(answer)

    async def _answer(self, number: int) -> bytes:
        answer: asyncio.Future[bytes] = self._loop.create_future()
        self._answers[number] = answer.set_result
        return await self._unless_lost(answer)

    async def _unless_lost(self, future: "asyncio.Future[_T]") -> _T:
        either = [cast("asyncio.Future[None]", future), self._closed]
        await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        if not future.done():
            raise DeviceError(f"lost the broker at {self._address}")
        return future.result()


async def _open(address: Address) -> socket.socket:
    """A connected socket. asyncio's own way would hide why each address failed."""
    loop, failure = asyncio.get_running_loop(), OSError()
    places = await loop.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
    for family, kind, protocol, _, place in places:
        try:
            with ExitStack() as unless_connected:
                opened = unless_connected.enter_context(socket.socket(family, kind, protocol))
                opened.setblocking(False)
                async with asyncio.timeout(EACH_ADDRESS_S):
                    await loop.sock_connect(opened, place)
                unless_connected.pop_all()
                return opened
        except OSError as error:
            failure = error
    raise failure


def new_identifier() -> str:
    return f"pulsewire{secrets.token_hex(7)}"  # 23 letters and digits, which every broker takes


@asynccontextmanager
async def connected(
    address: Address,
    login: Login,
    identifier: str,
    on_message: OnMessage = lambda topic, payload, retained: None,
    will: Message | None = None,
) -> AsyncIterator[Client]:
    """Raises DeviceError if the connection cannot be made, or is lost."""
    client = Client(address, on_message)
    try:
        await client.connect(login, identifier, will)
        yield client
        await client.disconnect()  # Only a block that ends well says goodbye.
    finally:
        client.close()


async def check_broker(url: str) -> str:
    """Connect once and describe the broker, or raise a PulsewireError with the cure."""
    address = parse_url(url)
    login = Login(address)
    async with connected(address, login, new_identifier()):
        user = f"as {login.user}" if login.user else "without a user"
        return f"connected to {address} {user}, {'over TLS' if address.tls else 'not encrypted'}"
