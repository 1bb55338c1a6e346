"""The adapter: scanning, finding a device and connecting, one attempt at a time."""

import asyncio
import logging
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import bleak
from bleak import BleakClient, BleakScanner
from bleak.args.bluez import BlueZScannerArgs
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData

from devices.ble.driver import Offer, UnsuitableError
from devices.ble.drivers import all_drivers, offer_of
from devices.ble.faults import AdapterError, explained
from devices.ble.link import Connection
from devices.ble.wanted import is_address
from devices.errors import DeviceError, InputError
from devices.printable import printable

NAMESAKE_S = 1.5  # how long to listen on for a second device that a name would fit
STUCK_S = 20.0

# Without bluetoothctl it warns that it cannot tell BlueZ's version, which harms nothing.
logging.getLogger("bleak.backends.bluezdbus.version").setLevel(logging.ERROR)


class AbsentError(DeviceError):
    """The device is not advertising."""


@dataclass(frozen=True, slots=True)
class Sighting:
    device: BLEDevice
    name: str
    rssi_dbm: int | None  # None for one that is already connected to this computer
    offer: Offer | None

    @property
    def address(self) -> str:
        return self.device.address.upper()

    def fits(self, text: str) -> bool:
        if is_address(text):
            return text.upper() == self.address
        return text.casefold() in self.name.casefold()


class Radio:
    """Shared by all devices of a run, since BlueZ refuses to scan or connect twice at once."""

    def __init__(self, adapter: str | None = None) -> None:
        if adapter is not None and not re.fullmatch(r"hci[0-9]{1,3}", adapter):
            raise InputError(f"an adapter is named like hci0, not {adapter!r}")
        self._adapter = adapter
        self._turn = asyncio.Lock()

    async def scan(self, seconds: float) -> list[Sighting]:
        """Everything in range, nearest first."""
        async with self._turn:
            found = await self._listen(seconds, lambda _: None)
        return sorted(found, key=lambda sighting: -(sighting.rssi_dbm or 0))

    async def connect(
        self, name: str, seconds: float, *, bond: bool = False
    ) -> tuple[Sighting, Connection]:
        """Look for the one device that `name` fits, for up to `seconds`, and connect to it."""
        async with self._turn:
            sighting = await self._find(name, seconds)
            connection = Connection(sighting.device, bond=bond)
            try:
                await connection.open()
            except BaseException:
                await connection.close()
                raise
        return sighting, connection

    async def find(self, name: str, seconds: float) -> Sighting:
        async with self._turn:
            return await self._find(name, seconds)

    async def unbond(self, address: str) -> None:
        with explained("remove the bond"):
            bluez = {"adapter": self._adapter} if self._adapter else {}
            await BleakClient(address, bluez=bluez).unpair()  # type: ignore[arg-type]

    async def _find(self, name: str, seconds: float) -> Sighting:
        linger_s = 0.0 if is_address(name) else NAMESAKE_S
        seen = await self._listen(seconds, lambda each: linger_s if each.fits(name) else None)
        found = [each for each in seen if each.fits(name)]
        found = [each for each in found if each.name.casefold() == name.casefold()] or found
        if not found:
            raise AbsentError(
                "not found; wear it or wake it, and close any phone app that is connected to it"
            )
        if len(found) > 1:  # The other may be on somebody else.
            listed = ", ".join(sorted(f"{each.name} ({each.address})" for each in found))
            raise UnsuitableError(f"that name fits {listed}; give the address of one")
        return found[0]

    async def _listen(
        self, seconds: float, linger_s: Callable[[Sighting], float | None]
    ) -> list[Sighting]:
        """Scan for `seconds`, or until `linger_s` says of a sighting how much longer to go on."""
        seen: dict[str, Sighting] = {}
        enough, loop = asyncio.Event(), asyncio.get_running_loop()

        def note(device: BLEDevice, advert: AdvertisementData | None) -> None:
            name = printable((advert and advert.local_name) or device.name or "", 80)
            offer = offer_of(name, advert.service_uuids if advert else ())
            sighting = seen[device.address] = Sighting(device, name, advert and advert.rssi, offer)
            if (longer_s := linger_s(sighting)) is not None:
                loop.call_later(longer_s, enough.set)

        bluez: BlueZScannerArgs = {"adapter": self._adapter} if self._adapter else {}
        with explained("scan"):
            async with asyncio.timeout(seconds + STUCK_S), BleakScanner(note, bluez=bluez):
                for device in await self._connected():
                    note(device, None)
                with suppress(TimeoutError):
                    async with asyncio.timeout(seconds):
                        await enough.wait()
        return list(seen.values())

    async def _connected(self) -> list[BLEDevice]:
        """A link outlives a killed program, and a connected device does not advertise."""
        with suppress(NotImplementedError):
            adapter = await bleak.BleakAdapter.get(
                bluez={"adapter": self._adapter} if self._adapter else {}
            )
            return await adapter.get_connected_devices([each.service for each in all_drivers()])
        return []


async def check_adapter(adapter: str | None = None) -> str:
    """A short description of the adapter's state, or a DeviceError that names the cure."""
    try:
        await Radio(adapter).scan(0.0)
    except AdapterError:
        raise
    except DeviceError as error:
        raise AdapterError(f"{error}; if that lasts, restart Bluetooth") from error
    return "the adapter is on and can scan"
