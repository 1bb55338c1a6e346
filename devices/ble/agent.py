"""Answers BlueZ's questions during pairing: with no desktop, nobody else does."""

import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from devices.ble.faults import explained

_PATH = "/org/pulsewire/agent"


@asynccontextmanager
async def answering(address: str, passkey: int | None) -> AsyncIterator[None]:
    """Agree to pair with that one device. Other systems show a dialog of their own."""
    if sys.platform != "linux":
        yield
        return
    from dbus_fast import BusType, Message, MessageType
    from dbus_fast.aio import MessageBus

    def answer(call: Message) -> Message | None:
        if call.message_type != MessageType.METHOD_CALL or call.path != _PATH:
            return None
        ours = not call.body or str(call.body[0]).endswith(address.replace(":", "_"))
        if ours and call.member not in ("RequestPasskey", "RequestPinCode"):
            return Message.new_method_return(call)
        if ours and call.member == "RequestPasskey" and passkey is not None:
            return Message.new_method_return(call, "u", [passkey])
        return Message.new_error(call, "org.bluez.Error.Rejected", "Rejected")

    async def tell_bluez(member: str, *body: str) -> None:
        # If it refuses, pairing may still work through the desktop's agent, or with none.
        manager = ("org.bluez", "/org/bluez", "org.bluez.AgentManager1")
        await bus.call(Message(*manager, member, signature="os"[: len(body)], body=list(body)))

    with explained("prepare to pair"):
        bus = await MessageBus(bus_type=BusType.SYSTEM).connect()
    try:
        with explained("prepare to pair"):
            bus.add_message_handler(answer)
            capability = "NoInputNoOutput" if passkey is None else "KeyboardOnly"
            await tell_bluez("RegisterAgent", _PATH, capability)
            await tell_bluez("RequestDefaultAgent", _PATH)  # bleak pairs over another connection.
        yield
    finally:
        bus.disconnect()  # BlueZ then goes back to the agent it had.
