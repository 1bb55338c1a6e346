"""The payloads that come in, to and from bytes. Pure functions; a bad payload is an InputError.

Fields that are not known are ignored, so that a later version may add some.
"""

from dataclasses import asdict
from typing import Annotated, Literal, TypeVar, get_args

import msgspec
import numpy as np
from msgspec import Meta

from devices.errors import InputError
from devices.mqtt.limits import LARGEST_PAYLOAD_BYTES, LONGEST_CHUNK_S
from devices.printable import printable
from devices.source import RATE_SLACK, RATES_HZ, Chunk, CuffReading, Notice, Profile

VERSION = 1
LATEST_TIME_S = 1e10  # past any Unix time in seconds, short of one in milliseconds
LONGEST_DETAIL = 300

_Channel = Literal["ecg", "ppg", "abp"]
_State = Literal["connecting", "connected", "disconnected", "battery", "info", "warning"]
_Label = Annotated[str, Meta(max_length=128)]
_Count = Annotated[int, Meta(ge=0, le=2**53)]


class _Message(msgspec.Struct, omit_defaults=True, gc=False):
    v: int


class _Samples(_Message):
    fs: float
    samples: list[float | None]
    t0: float | None = None
    seq: _Count | None = None
    clock: _Label | int | None = None


class _Reference(_Message):
    sbp: float
    dbp: float
    id: _Label | int | None = None


class _Notice(_Message):
    state: _State
    detail: Annotated[str, Meta(max_length=LONGEST_DETAIL)] = ""
    channel: _Channel | None = None
    battery_pct: Annotated[int, Meta(ge=0, le=100)] | None = None


class _Profile(_Message):
    v: int = VERSION
    age: float | None = None
    sex: _Label | None = None
    height_cm: float | None = None
    weight_kg: float | None = None
    site: _Label | None = None
    sensor: _Label | None = None
    rates: dict[_Channel, float] | None = None
    delays_s: dict[_Channel, float] | None = None
    epoch: Annotated[float, Meta(ge=-LATEST_TIME_S, le=LATEST_TIME_S)] | None = None
    simulated: bool | None = None
    run: _Label | None = None


class Ping(_Message):
    id: _Label


class Pong(_Message):
    id: _Label
    ready: bool  # False while the server compiles, or its outputs are behind
    lost: int  # the subject's messages that never came or were not taken, so far


_M = TypeVar("_M", bound=_Message)


def encode(message: _Message) -> bytes:
    return msgspec.json.encode(message)


def decode(payload: bytes, kind: type[_M]) -> _M:
    if len(payload) > LARGEST_PAYLOAD_BYTES:
        raise InputError(f"it has {len(payload)} bytes; the limit is {LARGEST_PAYLOAD_BYTES}")
    try:
        message = msgspec.json.decode(payload, type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        hint = "; write a missing value as null" if b"nan" in payload.lower() else ""
        raise InputError(printable(str(error)[:150]) + hint) from None
    if message.v != VERSION:
        raise InputError(f'this release reads "v": {VERSION} only')
    return message


def decode_samples(channel: str, payload: bytes) -> tuple[Chunk, int | None]:
    """The chunk, and its `seq`."""
    if channel not in RATES_HZ:
        raise InputError("the channel must be ecg, ppg or abp")
    message = decode(payload, _Samples)
    low, high = RATES_HZ[channel]
    if not low * (1 - RATE_SLACK) <= message.fs <= high * (1 + RATE_SLACK):
        raise InputError(f"fs must be from {low:g} to {high:g} Hz, not {message.fs:g}")
    if len(message.samples) > LONGEST_CHUNK_S * message.fs:
        raise InputError(f"a chunk may hold at most {LONGEST_CHUNK_S:g} s of signal")
    if message.t0 is not None and abs(message.t0) > LATEST_TIME_S:
        raise InputError(f"t0 must be in seconds, and {message.t0:g} is too large for that")
    samples = np.array(message.samples, dtype=np.float64)
    clock = "" if message.clock is None else printable(str(message.clock))
    return Chunk(channel, samples, message.fs, message.t0, clock), message.seq


def encode_samples(chunk: Chunk, seq: int) -> bytes:
    """Every digit is kept, so the far end sees the same numbers. NaN and infinity become null."""
    t0 = None if chunk.t0 is None else float(chunk.t0)
    clock = chunk.clock[-128:] or None
    return encode(_Samples(VERSION, float(chunk.fs), chunk.samples.tolist(), t0, seq, clock))


def decode_reference(payload: bytes) -> tuple[CuffReading, str | int | None]:
    """The reading, and the `id` by which a second delivery of it is known."""
    message = decode(payload, _Reference)
    return CuffReading(message.sbp, message.dbp), message.id


def encode_reference(reading: CuffReading, identifier: str) -> bytes:
    return encode(_Reference(VERSION, float(reading.sbp), float(reading.dbp), identifier))


def decode_notice(payload: bytes) -> Notice:
    message = decode(payload, _Notice)
    return Notice(message.state, printable(message.detail), message.channel, message.battery_pct)


def encode_notice(notice: Notice) -> bytes:
    fields = asdict(notice) | {"detail": notice.detail[:LONGEST_DETAIL]}
    if notice.state not in get_args(_State):
        fields["state"] = "info"
    if notice.channel not in get_args(_Channel):
        fields["channel"] = None
    return encode(_Notice(VERSION, **fields))


def decode_profile(payload: bytes) -> tuple[Profile, str | None]:
    """The profile, and the `run` that names one start of its publisher."""
    fields = msgspec.structs.asdict(decode(payload, _Profile))
    del fields["v"]
    run = fields.pop("run")
    return Profile(**fields), run


def encode_profile(profile: Profile, run: str | None = None) -> bytes:
    fields = {"v": VERSION, **asdict(profile), "run": run}
    stated = {name: value for name, value in fields.items() if value is not None}
    return msgspec.json.encode(stated, enc_hook=float)  # for NumPy's numbers
