"""Bonds with a device, and asks it what it can give."""

from contextlib import suppress
from dataclasses import dataclass

from devices.ble import gatt
from devices.ble.agent import answering
from devices.ble.driver import UnsuitableError
from devices.ble.drivers import driver_of
from devices.ble.faults import AdapterError, BondError
from devices.ble.link import Connection
from devices.ble.radio import Radio, Sighting
from devices.ble.remembered import Remembered
from devices.ble.wanted import Wanted
from devices.errors import DeviceError, FormatError

GLIMPSE_S = 2.0
_REFUSED = (
    "it refused to bond; put it in pairing mode and hold it close, add --passkey if it shows or "
    "carries a code, or clear an old bond with --forget"
)


@dataclass(frozen=True, slots=True)
class Paired:
    device: Remembered
    bonded: bool  # Some devices neither offer nor need a bond.
    battery_pct: int | None


async def pair(radio: Radio, name: str, seconds: float, passkey: int | None = None) -> Paired:
    sighting = await radio.find(name, seconds)
    async with answering(sighting.address, passkey):
        try:
            bonded = True
            _, link = await radio.connect(sighting.address, seconds, bond=True)
        except AdapterError:
            raise
        except DeviceError:
            bonded = False
            _, link = await radio.connect(sighting.address, seconds)
        try:
            return await _examine(sighting, link, bonded)
        except BondError as error:
            raise BondError(_REFUSED) from error
        finally:
            await link.close()


async def _examine(sighting: Sighting, link: Connection, bonded: bool) -> Paired:
    try:
        driver = driver_of(sighting.name, link.characteristics)(Wanted(sighting.address))
    except UnsuitableError as error:
        raise UnsuitableError(f"{await _glimpse(link)}{error}") from error
    if not bonded:
        if driver.needs_bond:
            raise BondError(_REFUSED)
        # A cuff that wants a bond says so now. One that does not may send its stored readings.
        await link.subscribe(driver.characteristic)
    gives = await driver.offers(link)
    battery_pct = None
    with suppress(DeviceError, FormatError):
        battery_pct = gatt.decode_battery(await link.read(gatt.BATTERY))
    return Paired(Remembered(sighting.address, sighting.name, gives), bonded, battery_pct)


async def _glimpse(link: Connection) -> str:
    """What a device with no waveform does send, to show that the link is not at fault."""
    with suppress(DeviceError, FormatError):
        for uuid in (gatt.HEART_RATE, gatt.OXIMETER_CONTINUOUS, gatt.OXIMETER_SPOT):
            if uuid in link.characteristics:
                await link.subscribe(uuid)
        if packet := await link.receive(GLIMPSE_S):
            if packet.uuid == gatt.HEART_RATE:
                return f"reads {gatt.decode_heart_rate(packet.data).bpm} bpm, but "
            spot = packet.uuid == gatt.OXIMETER_SPOT
            decode = gatt.decode_oximeter_spot if spot else gatt.decode_oximeter_continuous
            if (spo2 := decode(packet.data).spo2) is not None:
                return f"reads {spo2:g} % SpO2, but "
    return ""
