"""One connection to one device."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import TypeVar

from bleak import BleakClient
from bleak.backends.device import BLEDevice

from devices.ble.driver import Packet
from devices.ble.faults import explained
from devices.clock import now
from devices.errors import DeviceError

CONNECT_S, ANSWER_S, LEAVE_S = 30.0, 30.0, 5.0
QUEUE_PACKETS = 5000

T = TypeVar("T")


class Connection:
    """The Link that drivers talk through. Whoever makes one must `close` it."""

    def __init__(self, device: BLEDevice, *, bond: bool = False) -> None:
        self._packets: deque[Packet] = deque(maxlen=QUEUE_PACKETS)
        self._changed = asyncio.Event()
        self._client = BleakClient(
            device, lambda _: self._changed.set(), pair=bond, timeout=CONNECT_S
        )
        self.characteristics: dict[str, list[str]] = {}  # with their properties

    @property
    def up(self) -> bool:
        return self._client.is_connected

    async def open(self) -> None:
        with explained("connect"):
            await self._client.connect()
            found = self._client.services.characteristics.values()
            self.characteristics = {each.uuid: list(each.properties) for each in found}

    async def close(self) -> None:
        """Needed after a drop too, or bleak keeps a descriptor open."""
        with suppress(DeviceError), explained("disconnect"):
            async with asyncio.timeout(LEAVE_S):
                await self._client.disconnect()

    async def read(self, uuid: str) -> bytes:
        return bytes(await self._call("read from it", self._client.read_gatt_char(uuid)))

    async def write(self, uuid: str, data: bytes) -> None:
        confirmed = "write" in self.characteristics.get(uuid, ())
        await self._call("write to it", self._client.write_gatt_char(uuid, data, confirmed))

    async def subscribe(self, uuid: str) -> None:
        def arrive(_: object, data: bytearray) -> None:
            self._packets.append(Packet(uuid, bytes(data), now()))
            self._changed.set()

        await self._call("subscribe", self._client.start_notify(uuid, arrive))

    async def reply(self, accept: Callable[[Packet], bool]) -> Packet:
        if packet := await self.receive(ANSWER_S, accept):
            return packet
        raise DeviceError("it does not answer; turn it off and on again")

    async def receive(
        self, wait_s: float, accept: Callable[[Packet], bool] = lambda _: True
    ) -> Packet | None:
        """The next packet, or None after `wait_s`. Those that came before a drop come first."""
        deadline = now() + wait_s
        while True:
            self._changed.clear()
            if packet := next(filter(accept, self._packets), None):
                self._packets.remove(packet)
                return packet
            if not self.up:
                raise DeviceError("the link dropped")
            if now() >= deadline:
                return None
            with suppress(TimeoutError):
                async with asyncio.timeout(deadline - now()):
                    await self._changed.wait()

    async def _call(self, action: str, call: Awaitable[T]) -> T:
        try:
            with explained(action):
                async with asyncio.timeout(ANSWER_S):
                    return await call
        except DeviceError as error:
            if type(error) is DeviceError and not self.up:
                raise DeviceError("the link dropped") from error
            raise
