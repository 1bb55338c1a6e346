"""One connection to a broker, and what to tell the user when it cannot be made."""

import asyncio
import logging
import math
import secrets
import socket
import ssl
import threading
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any

import aiomqtt

from devices.errors import DeviceError
from devices.mqtt.address import Address, Login, parse_url

KEEPALIVE_S = 15
CONNECT_S = 20.0
IN_FLIGHT = 16
_BAD_LOGIN = (4, 5, 134, 135)
_SERVER_UNAVAILABLE = (3, 136)

# paho's log says nothing that our own messages do not, and says it for every packet.
_SILENT = logging.Logger("pulsewire.mqtt", logging.CRITICAL)


class Refused(DeviceError):
    """The broker is there and will not have us. Trying again is no cure."""


class _Client(aiomqtt.Client):
    """aiomqtt 2, less two races with a socket that closes."""

    loop_thread = 0

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        # aiomqtt defers this, and by then the descriptor may be closed, or another file's.
        if threading.get_ident() == self.loop_thread:
            self._loop.add_writer(sock.fileno(), client.loop_write)
        else:
            super()._on_socket_register_write(client, userdata, sock)

    def _on_disconnect(self, *arguments: Any, **keywords: Any) -> None:
        if not self._connected.done():  # aiomqtt would wait on for an answer.
            self._connected.set_exception(aiomqtt.MqttError("closed"))
        elif not self._connected.cancelled():
            super()._on_disconnect(*arguments, **keywords)

    def abandon(self) -> None:
        """Release the socket of an attempt that failed or was cancelled."""
        self._client._sock_close()
        for future in (self._connected, self._disconnected):
            if future.done() and not future.cancelled():
                future.exception()  # Or asyncio reports it as never retrieved.


def new_identifier() -> str:
    return f"pulsewire{secrets.token_hex(7)}"  # 23 letters and digits, which every broker takes


@asynccontextmanager
async def connected(
    address: Address,
    login: Login,
    identifier: str,
    on_message: Callable[[aiomqtt.Message], None] = lambda message: None,
    will: aiomqtt.Will | None = None,
) -> AsyncIterator[aiomqtt.Client]:
    """Raises DeviceError if the connection cannot be made, or is lost."""

    class Handover(asyncio.Queue[aiomqtt.Message]):
        """Skips `client.messages`, which costs a task for each message and hides its arrival."""

        def put_nowait(self, item: aiomqtt.Message) -> None:
            on_message(item)

    client = _Client(
        address.host,
        address.port,
        username=login.user,
        password=login.password,
        tls_context=login.tls,
        identifier=identifier,
        will=will,
        keepalive=KEEPALIVE_S,
        timeout=math.inf,  # The keep-alive finds a dead link; a timer for each message is dear.
        logger=_SILENT,
        queue_type=Handover,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
    client.loop_thread = threading.get_ident()
    try:
        try:
            async with asyncio.timeout(CONNECT_S):
                await client.__aenter__()
        except (aiomqtt.MqttError, TimeoutError) as error:
            raise _explained(address, login, error) from None
        try:
            yield client
        except aiomqtt.MqttError:
            raise DeviceError(f"lost the broker at {address}") from None
        # Only a block that ends well says goodbye. Otherwise the broker publishes the will.
        with suppress(aiomqtt.MqttError, TimeoutError):
            async with asyncio.timeout(2.0):
                await client.__aexit__(None, None, None)
    finally:
        client.abandon()


async def subscribe(client: aiomqtt.Client, topics: list[str]) -> None:
    granted = await client.subscribe([(topic, 1) for topic in topics], timeout=CONNECT_S)
    for topic, code in zip(topics, granted, strict=False):
        if getattr(code, "is_failure", False):
            raise Refused(f"the broker does not let this user read {topic}; check its access list")


async def check_broker(url: str) -> str:
    """Connect once and describe the broker, or raise a PulsewireError with the cure."""
    address = parse_url(url)
    login = Login(address)
    async with connected(address, login, new_identifier()):
        user = f"as {login.user}" if login.user else "without a user"
        return f"connected to {address} {user}, {'over TLS' if address.tls else 'not encrypted'}"


def _explained(address: Address, login: Login, error: Exception) -> DeviceError:
    broker = f"the broker at {address}"
    if isinstance(error, aiomqtt.MqttCodeError):
        code = getattr(error.rc, "value", error.rc)
        if code in _SERVER_UNAVAILABLE:
            return DeviceError(f"{broker} says that it is unavailable")
        if code not in _BAD_LOGIN:
            return Refused(f"{broker} refused the connection ({error.rc}); it must take MQTT 3.1.1")
        problem = "refused the user or password" if login.user else "wants a user and password"
        return Refused(
            f"{broker} {problem}. Give mqtt[s]://USER@HOST, "
            "and set PULSEWIRE_MQTT_PASSWORD or PULSEWIRE_MQTT_PASSWORD_FILE"
        )
    match cause := error.__context__:
        case ssl.SSLCertVerificationError():
            return Refused(
                f"the certificate of {broker} is not trusted ({cause.verify_message}). Set "
                "PULSEWIRE_MQTT_CA_FILE to its authority's, and use the host name that it is for"
            )
        case socket.gaierror():
            return DeviceError(f"cannot find the broker {address.host}; check the name")
        case ssl.SSLError() | ConnectionResetError():
            pass
        case OSError():
            why = (cause.strerror or "no answer").lower()
            return DeviceError(f"cannot reach {broker} ({why}); start it, or check the address")
    cure = (
        "use mqtt:// if the port has no TLS, or set PULSEWIRE_MQTT_CERT_FILE and _KEY_FILE "
        "if it wants a certificate"
        if address.tls
        else "check the port, and use mqtts:// if it has TLS"
    )
    return DeviceError(f"{broker} did not complete the handshake; {cure}")
