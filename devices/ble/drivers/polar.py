"""Polar H10, Verity Sense, OH1, 360, Loop and watches."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from devices.ble import pmd
from devices.ble.cadence import Cadence
from devices.ble.driver import Driver, Link, Offer, Packet, UnsuitableError
from devices.ble.drivers import HEART_RATE_ONLY
from devices.ble.optics import Optics
from devices.ble.pmd import Op, Status
from devices.ble.wanted import Wanted
from devices.errors import DeviceError
from devices.source import Item, Notice

_MEASUREMENTS = {"ecg": pmd.ECG, "ppg": pmd.PPG}
_WATCH = "turn on SDK sharing for this computer and stay on the sport selection screen"
_MODELS = {
    ("H10",): Offer(("ecg",)),
    ("Sense", "Verity", "OH1"): Offer(("ppg",)),
    ("360", "Loop"): Offer(("ppg",), "needs its first-time setup, and bonds with one host only"),
    ("Vantage V3", "Vantage M3", "Grit X2"): Offer(("ppg",), _WATCH),
    ("H7", "H9", "Ignite", "Pacer"): Offer((), HEART_RATE_ONLY),
}
# By frame type: the columns of each colour. Polar's own libraries disagree on which of a watch's
# two sets is green, so both compete. Ambient light, infrared and status are left out.
_COLOURS = {0: [range(3)], 7: [range(16)], 8: [range(24)], 10: [range(8), range(8, 14)]}
_COLOURS[13] = [range(2)]
_CURES = {
    Status.BAD_MTU: "the adapter's packets are too small; use one with Bluetooth 4.2 or later",
    Status.ON_CHARGER: "take it off the charger",
    Status.INVALID_STATE: f"end any recording on it; on a watch, {_WATCH}",
}
GOOD_RATE_HZ = 100  # enough to place a pulse's points; more only drains the battery
PLAIN_RATE_HZ = 55  # Some Verity firmware offers more outside SDK mode, and sends this.
SETTLED_UV, SETTLE_NS = 2000, 5e9  # An H10 begins about 10 mV off.


class Polar(Driver):
    kind = "Polar"
    service = "fb005c80-02e7-f387-1cad-8acd2d8df0c8"
    characteristic = pmd.DATA
    gives = ("ecg", "ppg")
    site = "wrist"
    needs_bond = True
    options = ("rate", "optical")
    cure = f"on a watch that has raw PPG, {_WATCH}"

    def __init__(self, wanted: Wanted, earlier: Driver | None = None) -> None:
        super().__init__(wanted, earlier)
        self._features: list[int] = []
        self._in_sdk_mode = False
        self._streams: dict[int, Cadence] = {}
        self._factors: dict[int, float] = {}
        self._optics: dict[int, Optics] = {}
        self._zero_ns: int | None = None
        self._settled = False

    @classmethod
    def advertised(cls, name: str, services: Collection[str]) -> Offer | None:
        if not name.startswith("Polar "):
            return None
        known = (offer for models, offer in _MODELS.items() if name[6:].startswith(models))
        return next(known, Offer((), "`pulsewire pair` will ask it what it can give"))

    async def offers(self, link: Link) -> tuple[str, ...]:
        self._features = pmd.decode_features(await link.read(pmd.CONTROL))
        roles = tuple(role for role, kind in _MEASUREMENTS.items() if kind in self._features)
        if not roles:
            raise UnsuitableError(f"{HEART_RATE_ONLY}; {self.cure}")
        return roles

    async def start(self, link: Link, roles: Collection[str]) -> list[Notice]:
        await link.subscribe(pmd.CONTROL)
        await link.subscribe(pmd.DATA)
        notices = await self._choose_mode(link) if "ppg" in roles else []
        for role in roles:
            # With both streams from one device, `rate` is the PPG's.
            await self._start_stream(link, role, heed_rate=role == "ppg" or len(roles) == 1)
        return notices

    async def stop(self, link: Link) -> None:
        for kind in [*self._streams, *[pmd.SDK_MODE] * self._in_sdk_mode]:
            await self._ask(link, bytes([Op.STOP, kind]))

    def decode(self, packet: Packet) -> Iterator[Item]:
        data = packet.data
        if packet.uuid == pmd.CONTROL:
            if data[:1] == b"\x01" and any(k & pmd.TYPE_MASK in self._streams for k in data[1:]):
                raise DeviceError("it stopped its stream")
            return
        if data and data[0] & pmd.TYPE_MASK not in self._streams:
            return  # left running by another program
        frame = pmd.decode_frame(data)
        if not len(frame.samples):
            return
        if self._zero_ns is None:
            self._zero_ns = frame.timestamp_ns
        since_ns = frame.timestamp_ns - self._zero_ns  # as integers: a float would round it
        stream = self._streams[frame.measurement]
        rows = frame.samples.astype(np.float64)
        if frame.compressed:
            rows *= self._factors[frame.measurement]
        if frame.measurement == pmd.ECG:
            adrift = frame.frame_type == 0 and abs(np.median(rows)) > SETTLED_UV
            self._settled = self._settled or not adrift or not 0 <= since_ns < SETTLE_NS
            if self._settled:
                yield from stream.push(since_ns / 1e9, rows[:, 0], packet.arrived)
        else:
            optics = self._optics_of(frame)
            before = optics.chosen
            # More blood absorbs more light, so the counts fall at systole.
            pulse = -optics.mix(rows, stream.fs or stream.stated_fs)
            yield from stream.push(since_ns / 1e9, pulse, packet.arrived)
            if optics.chosen != before:
                yield from self._changed_optics(before, optics.chosen)
        if stream.fs:
            yield from self.check_rate(stream.channel, stream.stated_fs, stream.fs)

    def _optics_of(self, frame: pmd.Frame) -> Optics:
        if frame.frame_type not in self._optics:
            colours, count = _COLOURS[frame.frame_type], frame.samples.shape[1] - 1
            if number := self.wanted.optical:
                if number > count:
                    raise UnsuitableError(f"it has {count} optical channels, so no {number}")
                colours = [range(number - 1, number)]
            self._optics[frame.frame_type] = Optics(colours)
        return self._optics[frame.frame_type]

    def _changed_optics(self, before: list[int], after: list[int]) -> Iterator[Item]:
        if not set(before) & set(after):
            yield from self.clock.restart()  # Other light, other tissue, other arrival time.
        listed = ", ".join(str(channel + 1) for channel in after)
        yield Notice("info", f"the pulse is clearest in optical channels {listed}", "ppg")

    async def _choose_mode(self, link: Link) -> list[Notice]:
        """Enter SDK mode if the rate calls for it."""
        if pmd.SDK_MODE not in self._features:
            return []
        mode = await self._ask(link, bytes([Op.IN_SDK_MODE]))
        self._in_sdk_mode = mode.status == Status.OK and any(mode.parameters[:1])
        plain = (await self._settings(link, Op.SETTINGS, pmd.PPG))["rate"]
        unlocked = []
        with suppress(_RefusedError):
            unlocked = (await self._settings(link, Op.SDK_SETTINGS, pmd.PPG))["rate"]
        rate = self.choose_rate({*plain, *unlocked}, _usual_rate([*plain, *unlocked]))
        if self._in_sdk_mode or rate not in unlocked or (rate in plain and rate <= PLAIN_RATE_HZ):
            return []
        enter = bytes([Op.START, pmd.SDK_MODE])
        status = (await self._ask(link, enter)).status
        if status == Status.INVALID_STATE:
            activity = await self._ask(link, bytes([Op.STATUS]))
            running = [k for k, on in pmd.decode_activity(activity.parameters).items() if on & 1]
            for kind in running or [pmd.PPG]:
                await self._ask(link, bytes([Op.STOP, kind]))
            status = (await self._ask(link, enter)).status
        self._in_sdk_mode = status in (Status.OK, Status.ALREADY_IN_STATE)
        if self._in_sdk_mode:
            return []
        if self.wanted.rate and rate not in plain:
            raise _RefusedError(f"enter SDK mode for {rate:g} Hz", status)
        return [Notice("warning", f"it refused SDK mode, so the PPG is at {max(plain):g} Hz")]

    async def _start_stream(self, link: Link, role: str, heed_rate: bool) -> None:
        kind = _MEASUREMENTS[role]
        offered = await self._settings(link, Op.SETTINGS, kind)
        rate = _usual_rate(offered["rate"])
        if heed_rate:
            rate = self.choose_rate(offered["rate"], rate)
        chosen = {name: max(values) for name, values in offered.items() if values}
        command = pmd.encode_start(kind, chosen | {"rate": rate})
        # Noted first, so that it is stopped even if we are cancelled before the reply.
        self._streams[kind] = Cadence(role, rate, self.clock)
        reply = await self._ask(link, command)
        if reply.status == Status.ALREADY_IN_STATE:  # It has outlived an earlier connection.
            await self._ask(link, bytes([Op.STOP, kind]))
            reply = await self._ask(link, command)
        if reply.status != Status.OK:
            raise _RefusedError(f"start its {role.upper()}", reply.status)
        factor = (pmd.decode_settings(reply.parameters).get("factor") or [1.0])[0]
        self._factors[kind] = factor if 0 < factor < np.inf else 1.0

    async def _settings(self, link: Link, op: Op, kind: int) -> dict[str, list[float]]:
        reply = await self._ask(link, bytes([op, kind]))
        settings = pmd.decode_settings(reply.parameters) if reply.status == Status.OK else {}
        if not all(settings.get("rate") or [0]):
            raise _RefusedError("list its rates", reply.status or Status.UNSUPPORTED)
        return settings

    async def _ask(self, link: Link, command: bytes) -> pmd.Reply:
        def answers(packet: Packet) -> bool:
            return packet.uuid == pmd.CONTROL and packet.data[:2] == bytes([0xF0, command[0]])

        await link.write(pmd.CONTROL, command)
        reply = pmd.decode_reply((await link.reply(answers)).data)
        while reply.more:
            rest = pmd.decode_reply((await link.reply(answers)).data)
            reply = replace(rest, parameters=reply.parameters + rest.parameters)
        return reply


class _RefusedError(DeviceError):
    def __init__(self, action: str, status: int) -> None:
        known = Status(status) if status <= max(Status) else None
        reason = known.name.lower().replace("_", " ") if known else f"status {status}"
        cure = _CURES.get(known) if known else None
        super().__init__(f"it will not {action} ({reason}); {cure or 'turn it off and on again'}")


def _usual_rate(rates: Collection[float]) -> float:
    return min((rate for rate in rates if rate >= GOOD_RATE_HZ), default=max(rates))
