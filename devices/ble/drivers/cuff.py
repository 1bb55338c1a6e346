"""Cuffs with the standard Blood Pressure service. A sound, fresh reading calibrates."""

from collections import deque
from collections.abc import Collection, Iterator
from datetime import datetime

from devices.ble import gatt
from devices.ble.driver import Driver, Link, Packet
from devices.ble.wanted import Wanted
from devices.clock import now
from devices.source import CuffReading, Item, Notice

MMHG_PER_KPA = 7.50062
FRESH_S = 180.0  # either way, as a cuff's clock is set by hand
STORED_WITHIN_S = 5.0  # A cuff sends what it has stored as soon as it is subscribed to.
SBP_MMHG, DBP_MMHG, LEAST_PULSE_PRESSURE_MMHG = (60, 260), (30, 160), 10
UNKNOWN_USER = 255
_FLAGS = {
    0x01: "movement",
    0x02: "a loose cuff",
    0x04: "an irregular pulse",
    0x18: "a pulse rate out of range",
    0x20: "a wrong position",
}


def in_mmhg(reading: gatt.Pressure) -> tuple[float, float, float]:
    """Systolic, diastolic and mean, with 0 for one that is not a number."""
    scale = MMHG_PER_KPA if reading.unit == "kPa" else 1.0
    values = (reading.systolic, reading.diastolic, reading.mean)
    sbp, dbp, mean = (round((value or 0.0) * scale, 1) for value in values)
    return sbp, dbp, mean


def objection(reading: gatt.Pressure, user: int | None, local_time: datetime) -> str | None:
    """Why a reading must not calibrate, if there is a reason."""
    sbp, dbp, mean = in_mmhg(reading)
    if not (
        SBP_MMHG[0] <= sbp <= SBP_MMHG[1]
        and DBP_MMHG[0] <= dbp <= min(DBP_MMHG[1], sbp - LEAST_PULSE_PRESSURE_MMHG)
        and (not mean or dbp <= mean <= sbp)
    ):
        return "it is not plausible; the measurement failed, or the cuff departs from the standard"
    if flags := [text for bits, text in _FLAGS.items() if (reading.status or 0) & bits]:
        return f"the cuff reports {' and '.join(flags)}; measure again"
    if user is not None and reading.user not in (None, UNKNOWN_USER, user):
        return f"it is user {reading.user}'s, and the wearer is user {user}"
    if reading.time and reading.time[0]:
        try:
            taken = datetime(*reading.time)
        except ValueError:
            return "its date is impossible; set the cuff's clock"
        if abs((local_time - taken).total_seconds()) > FRESH_S:
            return f"it is dated {taken:%Y-%m-%d %H:%M}; if it is new, set the cuff's clock"
    return None


class Cuff(Driver):
    kind = "cuff"
    service = gatt.PRESSURE_SERVICE
    characteristic = gatt.PRESSURE
    gives = ("cuff",)
    options = ("user",)

    def __init__(self, wanted: Wanted, earlier: Driver | None = None) -> None:
        super().__init__(wanted, earlier)
        before = earlier if isinstance(earlier, Cuff) else None
        self._user: int | None = before._user if before else wanted.user
        self._used: deque[gatt.Pressure] = before._used if before else deque(maxlen=20)
        self._batch: deque[tuple[gatt.Pressure, float]] = deque(maxlen=1000)

    async def start(self, link: Link, roles: Collection[str]) -> list[Notice]:
        notices = await super().start(link, roles)
        self._began = now()
        return notices

    def decode(self, packet: Packet) -> Iterator[Item]:
        self._batch.append((gatt.decode_pressure(packet.data), packet.arrived))
        return iter(())

    def idle(self) -> Iterator[Item]:
        """Of the readings that came together, only the newest can have just been taken."""
        batch = [entry for entry in self._batch if entry[0] not in self._used]
        self._batch.clear()
        if not batch:
            return
        if len(batch) > 1:
            yield Notice("info", f"passed over {len(batch) - 1} stored readings")
        reading, arrived = max(reversed(batch), key=lambda entry: entry[0].time or ())
        sbp, dbp, _ = in_mmhg(reading)
        reason = objection(reading, self._user, datetime.now())
        if reading.time and not reading.time[0] and arrived - self._began < STORED_WITHIN_S:
            reason = reason or "it has no date and may be a stored one; set the cuff's clock"
        if reason:
            yield Notice("warning", f"not calibrating with {sbp:g}/{dbp:g} mmHg: {reason}")
            return
        if reading.time:  # Some cuffs send their last reading at every connection.
            self._used.append(reading)
        if self._user is None and reading.user != UNKNOWN_USER:
            self._user = reading.user
        yield Notice("info", f"measured {sbp:g}/{dbp:g} mmHg")
        yield CuffReading(sbp, dbp)
