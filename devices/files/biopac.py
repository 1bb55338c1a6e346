"""Biopac's AcqKnowledge files, through the bioread library."""

import logging
import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from devices.errors import FormatError
from devices.files.scratch import MAX_UNPACKED_BYTES
from devices.files.track import (
    PIECE_SAMPLES,
    DataFile,
    Piece,
    Track,
    Warn,
    check_channels,
    checked_rate,
)

_REVISIONS = range(30, 256)  # 30 is AcqKnowledge 2.0, and 132 is 5.0


def _channel_count(head: bytes) -> int | None:
    """There is no signature: only a revision, a length and this count, in either byte order."""
    for order in "><" if len(head) >= 12 else "":
        revision, length, count = struct.unpack_from(order + "2xIIH", head)
        if revision in _REVISIONS and 100 < length < 1 << 16:
            return count
    return None


def recognises(head: bytes) -> bool:
    return _channel_count(head) is not None


@contextmanager
def _library() -> Iterator[Any]:
    """The library raises all kinds of error for a damaged file, and prints them too."""
    try:
        import bioread
    except ImportError:
        raise FormatError(
            "it is a Biopac file, which needs bioread: pip install '.[biopac]' in the clone"
        ) from None
    logging.getLogger("bioread").disabled = True
    try:
        with warnings.catch_warnings(action="ignore"):
            yield bioread
    except FormatError:
        raise
    except Exception:
        raise FormatError("it is a Biopac file that is cut off or damaged") from None


def _check_packed_size(path: Path, recording: Any, index: int) -> None:
    """The library unpacks a channel in one go, whatever its size turns out to be."""
    header = recording.channel_compression_headers[index]
    left, inflater = recording.channels[index].data_length, zlib.decompressobj()
    with path.open("rb") as file:
        file.seek(header.compressed_data_offset)
        packed = file.read(min(header.compressed_data_len, path.stat().st_size))
    while left >= 0 and (part := inflater.decompress(packed, 1 << 20)):
        packed, left = inflater.unconsumed_tail, left - len(part)
    if left < 0:
        raise ValueError("a channel is longer than its header says")


def _read(path: Path, recording: Any, index: int, fs: float, warn: Warn) -> Iterator[Piece]:
    with _library() as bioread:
        if recording.is_compressed:
            _check_packed_size(path, recording, index)
        channel = bioread.read(str(path), channel_indexes=[index]).channels[index]
        stored, gain, zero = channel.raw_data[:], channel.raw_scale_factor, channel.raw_offset
    for first in range(0, len(stored), PIECE_SAMPLES):
        with np.errstate(all="ignore"):
            samples = stored[first : first + PIECE_SAMPLES].astype(np.float64) * gain + zero
        yield Piece(first / fs, fs, samples)


def _marks(recording: Any) -> Iterator[tuple[float, str]]:
    for marker in recording.event_markers or ():
        # AcqKnowledge itself writes "Segment 1" wherever sampling starts.
        if not (marker.type_code == "apnd" and marker.text.startswith("Segment ")):
            yield marker.sample_index / recording.samples_per_second, marker.text or "marker"


def open_biopac(path: Path) -> DataFile:
    with path.open("rb") as stored:
        check_channels(_channel_count(stored.read(12)) or 0)
    with _library() as bioread:
        recording = bioread.read_headers(str(path))
        channels = recording.channels
        sizes = [channel.data_length for channel in channels]
        if min(sizes) < 0 or (not recording.is_compressed and sum(sizes) > path.stat().st_size):
            raise ValueError("the samples are not all there")
    if max(sizes) > MAX_UNPACKED_BYTES:
        raise FormatError(f"a channel is larger than the limit of {MAX_UNPACKED_BYTES >> 20} MiB")
    file = DataFile(path, "Biopac", [], length_s=0.0, marks=partial(_marks, recording))
    for index, channel in enumerate(channels):
        fs = checked_rate(channel.samples_per_second)
        read = partial(_read, path, recording, index, fs)
        file.tracks.append(
            Track(index + 1, channel.name, channel.units, fs, read, empty=not sizes[index])
        )
        file.length_s = max(file.length_s or 0.0, channel.point_count / fs)
    return file
