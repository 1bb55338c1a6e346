"""Polar Measurement Data: the bytes of its control point and of its data frames."""

import struct
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from devices.errors import FormatError

CONTROL = "fb005c81-02e7-f387-1cad-8acd2d8df0c8"
DATA = "fb005c82-02e7-f387-1cad-8acd2d8df0c8"
ECG, PPG, ACC, PPI, SDK_MODE = 0, 1, 2, 3, 9
TYPE_MASK = 0x3F


class Op(IntEnum):
    SETTINGS = 1
    START = 2
    STOP = 3
    SDK_SETTINGS = 4
    STATUS = 5
    IN_SDK_MODE = 6


class Status(IntEnum):
    OK = 0
    BAD_OPERATION = 1
    BAD_TYPE = 2
    UNSUPPORTED = 3
    BAD_LENGTH = 4
    BAD_PARAMETER = 5
    ALREADY_IN_STATE = 6
    BAD_RESOLUTION = 7
    BAD_RATE = 8
    BAD_RANGE = 9
    BAD_MTU = 10
    BAD_CHANNEL_COUNT = 11
    INVALID_STATE = 12
    ON_CHARGER = 13
    DISK_FULL = 14


# By id: name, and the layout of one value.
_SETTINGS = (
    *(("rate", "<H"), ("resolution", "<H"), ("range", "<H"), ("range_milli", "<I")),
    *(("channels", "<B"), ("factor", "<f"), ("key", "16s")),
)
# By (measurement, frame type): the bytes of each field of a sample. Negative is signed.
_RAW = {
    (ECG, 0): (-3,),
    (ECG, 1): (3,),
    (ECG, 2): (3,),
    (ECG, 3): (-3, -3, 1),
    (PPG, 0): (-3,) * 4,
    (ACC, 0): (-1,) * 3,
    (ACC, 1): (-2,) * 3,
    (ACC, 2): (-3,) * 3,
    (PPI, 0): (1, 2, 2, 1),
}
# Fields packed within one unsigned word: (lowest bit, bits).
_PACKED = {(ECG, 1): ((0, 14), (16, 1), (17, 2), (19, 2)), (ECG, 2): ((0, 18), (18, 3), (21, 3))}
# Channels and bytes each. A PPG sample ends with ambient light (type 0) or a status word.
_COMPRESSED = {
    (PPG, 0): (4, 3),
    (PPG, 7): (17, 3),
    (PPG, 8): (25, 3),
    (PPG, 10): (21, 3),
    (PPG, 13): (3, 3),
    (ACC, 0): (3, 2),
    (ACC, 1): (3, 2),
}
_NO_WAVEFORM = {(PPG, 4), (PPG, 5), (PPG, 6), (PPG, 9), (PPG, 14)}


@dataclass(frozen=True, slots=True)
class Reply:
    op: int
    measurement: int
    status: int
    more: bool  # the parameters go on in the next reply
    parameters: bytes


@dataclass(frozen=True, slots=True, eq=False)
class Frame:
    measurement: int
    timestamp_ns: int  # of the last sample, by the device's clock
    frame_type: int
    compressed: bool
    samples: NDArray[np.int64]  # a row each, unscaled; none in a frame of gains or modes


def decode_features(data: bytes) -> list[int]:
    """The measurement types that a read of the control point lists."""
    if len(data) < 2 or data[0] != 0x0F:
        raise FormatError("not a list of Polar features")
    bits = int.from_bytes(data[1:], "little")
    return [bit for bit in range(bits.bit_length()) if bits >> bit & 1]


def decode_reply(data: bytes) -> Reply:
    if len(data) < 4 or data[0] != 0xF0:
        raise FormatError("not a Polar reply")
    return Reply(data[1], data[2], data[3], data[3] == Status.OK and any(data[4:5]), data[5:])


def decode_settings(data: bytes) -> dict[str, list[float]]:
    settings = {}
    while len(data) > 1:  # An H10 may leave one byte of filler.
        if data[0] >= len(_SETTINGS):
            break  # A newer setting: its size is unknown, so nothing after it can be read.
        name, layout = _SETTINGS[data[0]]
        end = 2 + data[1] * struct.calcsize(layout)
        if end > len(data):
            raise FormatError(f"the Polar setting '{name}' is cut short")
        settings[name] = [value for (value,) in struct.iter_unpack(layout, data[2:end])]
        data = data[end:]
    return settings


def decode_activity(data: bytes) -> dict[int, int]:
    """Each measurement type's state: bit 0 is streaming, bit 1 recording."""
    return {byte & TYPE_MASK: byte >> 6 for byte in data}


def encode_start(measurement: int, chosen: dict[str, float]) -> bytes:
    command = bytes([Op.START, measurement])
    for number, (name, layout) in enumerate(_SETTINGS):
        if name in chosen and name not in ("factor", "key"):
            command += bytes([number, 1]) + struct.pack(layout, int(chosen[name]))
    return command


def decode_frame(data: bytes) -> Frame:
    if len(data) < 10:
        raise FormatError("a Polar frame is cut short")
    measurement, timestamp_ns, byte = struct.unpack_from("<BQB", data)
    kind, compressed, payload = (measurement & TYPE_MASK, byte & 0x7F), byte > 0x7F, data[10:]
    if compressed and kind in _COMPRESSED:
        samples = _expand(payload, *_COMPRESSED[kind])
    elif not compressed and kind in _RAW:
        samples = _fields(payload, _RAW[kind])
        if kind in _PACKED:
            samples = np.hstack([samples >> low & (1 << bits) - 1 for low, bits in _PACKED[kind]])
    elif not compressed and kind in _NO_WAVEFORM:
        samples = np.empty((0, 0), np.int64)
    else:
        raise FormatError(f"unknown Polar frame type {byte} of measurement {kind[0]}")
    return Frame(kind[0], timestamp_ns, kind[1], compressed, samples)


def _fields(payload: bytes, sizes: tuple[int, ...]) -> NDArray[np.int64]:
    width = sum(map(abs, sizes))
    if not payload or len(payload) % width:
        raise FormatError("a Polar frame does not hold whole samples")
    bits = np.unpackbits(np.frombuffer(payload, np.uint8), bitorder="little").reshape(-1, 8 * width)
    parts = np.split(bits, np.cumsum(np.abs(sizes))[:-1] * 8, axis=1)
    return np.column_stack([_number(p, size < 0) for p, size in zip(parts, sizes, strict=True)])


def _number(bits: NDArray[np.uint8], signed: bool) -> NDArray[np.int64]:
    """The last axis, least significant bit first, as integers."""
    weights = 1 << np.arange(bits.shape[-1], dtype=np.int64)
    if signed:
        weights[-1:] *= -1
    return bits @ weights


def _expand(payload: bytes, channels: int, size: int) -> NDArray[np.int64]:
    at = channels * size
    if len(payload) < at:
        raise FormatError("a Polar frame ends within its first sample")
    steps = [_fields(payload[:at], (-size,) * channels)]
    while at < len(payload):
        if at + 2 > len(payload):
            raise FormatError("a Polar frame ends within a block's header")
        width, count = payload[at : at + 2]
        length = width * count * channels
        start, at = at + 2, at + 2 + (length + 7) // 8
        if at > len(payload) or width > 32:
            raise FormatError("a block overruns its Polar frame")
        bits = np.unpackbits(np.frombuffer(payload[start:at], np.uint8), bitorder="little")
        steps.append(_number(bits[:length].reshape(count, channels, width), signed=True))
    return np.cumsum(np.vstack(steps), axis=0)
