"""A Bluetooth device as a Source that never gives up."""

import asyncio
import shlex
from collections.abc import AsyncGenerator, Iterable, Iterator
from contextlib import aclosing, suppress
from dataclasses import dataclass, replace

from devices.ble import gatt
from devices.ble.driver import Driver, Packet, UnsuitableError
from devices.ble.drivers import driver_of
from devices.ble.faults import AdapterError, BondError
from devices.ble.link import Connection
from devices.ble.radio import AbsentError, Radio, Sighting
from devices.ble.wanted import Wanted
from devices.clock import EPOCH, now
from devices.errors import DeviceError, FormatError
from devices.source import Chunk, Item, Notice, Profile

LOW_BATTERY_PCT = 10
FAILURES_TO_REPORT = 3


@dataclass(frozen=True, slots=True)
class Patience:
    """In seconds."""

    search: float = 6.0
    first_data: float = 45.0  # An H10 has been seen to take 30 s.
    silence: float = 10.0
    cuff_silence: float = 600.0
    idle: float = 1.0
    first_retry: float = 1.0
    longest_retry: float = 30.0
    cuff_retry: float = 5.0  # A cuff advertises only briefly after a measurement.
    steady: float = 60.0  # A link that lasts this long was no failure.
    starting: float = 60.0  # For this long, a mistake in the set-up ends the run.
    stopping: float = 3.0
    battery: float = 300.0
    reminder: float = 300.0


class BleSource:
    """`owners` maps each role to the name of its source, and is shared by a wearer's sources."""

    live = True
    duration_s = None

    def __init__(
        self,
        wanted: Wanted,
        radio: Radio,
        owners: dict[str, str] | None = None,
        patience: Patience | None = None,
    ) -> None:
        self.name = wanted.label
        self._wanted, self._radio = wanted, radio
        self._owners = {} if owners is None else owners
        self._patience = patience or Patience()
        self._target = wanted.name
        self._roles: tuple[str, ...] = (wanted.role,) if wanted.role else ()
        self._driver: Driver | None = None
        self._worked = False
        self._connected_at: float | None = None
        self._battery_pct: int | None = None
        self._unreadable = 0
        self._said: dict[str, float] = {}

    @property
    def _is_cuff(self) -> bool:
        return self._roles == ("cuff",)

    async def items(self) -> AsyncGenerator[Item, None]:
        yield Profile(epoch=EPOCH)
        async with aclosing(self._for_ever()) as items:
            async for item in items:
                if isinstance(item, Notice):
                    item = replace(item, detail=f"{self.name}: {item.detail}")
                yield item

    async def _for_ever(self) -> AsyncGenerator[Item, None]:
        patience, began = self._patience, now()
        pause, failures = patience.first_retry, 0
        yield self._state("connecting", "waiting for a reading" if self._is_cuff else "searching")
        while True:
            self._connected_at = None
            try:
                async with aclosing(self._visit()) as items:
                    async for item in items:
                        yield item
            except (DeviceError, FormatError) as error:
                fault = error
            mistaken = isinstance(fault, AdapterError | UnsuitableError)
            if mistaken and not self._worked and now() - began < patience.starting:
                ours = isinstance(fault, AdapterError)
                raise fault if ours else DeviceError(f"{self.name}: {fault}") from None
            if self._connected_at is not None and (
                self._is_cuff or now() - self._connected_at >= patience.steady
            ):
                pause, failures = patience.first_retry, 0
                self._said.clear()
            elif not isinstance(fault, AbsentError):
                failures += 1
            for item in self._after(fault, failures):
                yield item
            await asyncio.sleep(pause)
            pause = min(2 * pause, patience.cuff_retry if self._is_cuff else patience.longest_retry)

    def _after(self, fault: Exception, failures: int) -> Iterator[Item]:
        """What there is to say about a connection that ended or never began."""
        connected = self._connected_at is not None
        pair = f"pulsewire pair {shlex.quote(self._wanted.alias or self._target)}"
        if connected and self._driver:
            yield from self._driver.idle()
            yield from self._driver.clock.flush()
            if not self._is_cuff:  # A cuff switches itself off after every reading.
                yield self._state("disconnected", f"{fault}; reconnecting")
        if isinstance(fault, BondError):
            yield from self._warn(
                f"{fault}: run `{pair}` (with --forget first, if you have before)"
            )
        elif not connected and not (self._is_cuff and isinstance(fault, AbsentError)):
            yield from self._warn(f"{fault}; still trying")
        if failures >= FAILURES_TO_REPORT and type(fault) is DeviceError:
            yield from self._warn(
                f"the connection keeps failing; bond with `{pair}`, check its battery, move "
                "closer, or restart Bluetooth (on a Raspberry Pi, Wi-Fi disturbs it)"
            )

    async def _visit(self) -> AsyncGenerator[Item, None]:
        """One connection. It ends only by raising."""
        sighting, link = await self._radio.connect(self._target, self._patience.search)
        started = None
        try:
            self._target = sighting.address  # Never a namesake, from now on.
            driver = driver_of(sighting.name, link.characteristics)(self._wanted, self._driver)
            self._check_options(driver)
            self._roles = self._claim(await driver.offers(link))
            self._driver = started = driver
            notices = await driver.start(link, self._roles)
            self._connected_at = now()
            yield self._state("connected", f"{sighting.name} gives {' and '.join(self._roles)}")
            for notice in notices:
                yield notice
            async with aclosing(self._stream(link, driver, sighting)) as items:
                async for item in items:
                    yield item
        finally:
            try:
                if started and link.up:
                    with suppress(DeviceError, FormatError, TimeoutError):
                        async with asyncio.timeout(self._patience.stopping):
                            await started.stop(link)
            finally:
                await link.close()

    async def _stream(
        self, link: Connection, driver: Driver, sighting: Sighting
    ) -> AsyncGenerator[Item, None]:
        patience = self._patience
        first_s = patience.cuff_silence if self._is_cuff else patience.first_data
        due = dict.fromkeys(self._roles, now() + first_s)
        announced: set[str] = set()
        battery_due = now()
        while True:
            if gatt.BATTERY in link.characteristics and now() >= battery_due:
                battery_due = now() + patience.battery
                for notice in await self._battery(link):
                    yield notice
            packet = await link.receive(patience.idle)
            for item in self._decode(driver, packet) if packet else driver.idle():
                if isinstance(item, Chunk):
                    self._worked, due[item.channel] = True, now() + patience.silence
                    if item.channel not in announced:
                        announced.add(item.channel)
                        yield _profile_of(item, driver, sighting)
                yield item
            for role, deadline in due.items():
                if (packet.arrived if packet else now()) > deadline:
                    raise DeviceError(f"it is connected but sends no {role.upper()}")

    def _decode(self, driver: Driver, packet: Packet) -> Iterator[Item]:
        try:
            yield from driver.decode(packet)
        except FormatError as error:
            self._unreadable += 1
            if str(self._unreadable).rstrip("0") == "1":  # the 1st, 10th, 100th ...
                yield Notice("warning", f"{error} (unreadable packets so far: {self._unreadable})")

    async def _battery(self, link: Connection) -> list[Notice]:
        try:
            level = gatt.decode_battery(await link.read(gatt.BATTERY))
        except (DeviceError, FormatError):
            return []  # Not worth losing the signal for.
        if level == self._battery_pct:
            return []
        self._battery_pct = level
        notices = [replace(self._state("battery", f"battery at {level} %"), battery_pct=level)]
        if level <= LOW_BATTERY_PCT:
            notices += self._warn("its battery is nearly flat")
        return notices

    def _check_options(self, driver: Driver) -> None:
        for option in ("rate", "optical", "user"):
            if getattr(self._wanted, option) is not None and option not in driver.options:
                raise UnsuitableError(f"a {driver.kind} has no {option} to set; leave it out")

    def _claim(self, offered: tuple[str, ...]) -> tuple[str, ...]:
        if role := self._wanted.role:
            if role not in offered:
                raise UnsuitableError(f"it gives {' and '.join(offered)}, not {role}")
            return (role,)
        free = tuple(r for r in offered if self._owners.setdefault(r, self.name) == self.name)
        if not free:
            other = self._owners[offered[0]]
            raise UnsuitableError(f"{other} already gives {offered[0]}; leave one of them out")
        return free

    def _state(self, state: str, detail: str) -> Notice:
        channels = [role for role in self._roles if role != "cuff"]
        return Notice(state, detail, channels[0] if len(channels) == 1 else None)

    def _warn(self, text: str) -> Iterable[Notice]:
        """The same warning comes again only now and then."""
        moment = now()
        recent = self._said.items()
        self._said = {said: at for said, at in recent if moment - at < self._patience.reminder}
        if text in self._said:
            return ()
        self._said[text] = moment
        return (self._state("warning", text),)


def _profile_of(first: Chunk, driver: Driver, sighting: Sighting) -> Profile:
    profile = Profile(rates={first.channel: first.fs})
    if first.channel != "ppg":
        return profile
    return replace(profile, site=driver.site, sensor=f"{driver.kind} {sighting.address}")
