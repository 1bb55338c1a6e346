"""Sends one cuff reading, and listens for what became of it."""

import asyncio
import secrets
from contextlib import suppress

import aiomqtt
import msgspec

from devices.mqtt import wire
from devices.mqtt.address import Login, checked_subject, parse_url
from devices.mqtt.client import CONNECT_S, Refused, connected, new_identifier, subscribe
from devices.printable import printable
from devices.source import CuffReading, Notice


async def send_reading(
    url: str, subject: str, reading: CuffReading, wait_s: float
) -> Notice | None:
    """The monitor's answer, if one comes. It does not wait for a broker: the reading would age."""
    address, subject = parse_url(url), checked_subject(subject)
    answers: asyncio.Queue[Notice] = asyncio.Queue()

    def hear(message: aiomqtt.Message) -> None:
        with suppress(ValueError, RecursionError):
            status = msgspec.json.decode(message.payload, type=Notice)
            refused = status.state == "refused" and status.channel is None
            if not message.retain and (refused or status.state == "calibrated"):
                answers.put_nowait(Notice(status.state, printable(status.detail[:300])))

    async with connected(address, Login(address), new_identifier(), hear) as client:
        with suppress(Refused):  # A user who may only write can still send.
            await subscribe(client, [address.topic(subject, "status")])
        payload = wire.encode_reference(reading, secrets.token_hex(8))
        await client.publish(address.topic(subject, "reference"), payload, 1, timeout=CONNECT_S)
        with suppress(TimeoutError):
            return await asyncio.wait_for(answers.get(), wait_s)
    return None
