"""The numeric and text matrices of a MAT file, version 4 or 5, without loading the large ones."""

import re
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import BinaryIO

import numpy as np

from devices.errors import FormatError
from devices.files.text import decoded
from devices.files.track import Floats

MAX_SMALL_VALUES = 1 << 22
MAX_VARIABLES = 100_000
_V4_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_V5_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8"}
_V5_TYPES |= {13: "u8", 16: "u1", 17: "u2", 18: "u4"}
_V5_COMPRESSED, _V5_MATRIX, _V5_UTF8, _V5_TEXT = 15, 14, 16, 4
_DAMAGED = "it is a MATLAB file that is cut off or damaged; export it again"


class Cursor:
    """Reads one variable's bytes. If they are compressed, going back means starting again."""

    def __init__(self, file: BinaryIO, origin: int, compressed: bool) -> None:
        self._file, self._origin, self._compressed = file, origin, compressed
        self._rewind()

    def _rewind(self) -> None:
        self._file.seek(self._origin)
        self._inflater, self._position = zlib.decompressobj(), 0

    def read(self, position: int, size: int) -> bytes:
        """Fewer bytes than asked for at the end."""
        if not self._compressed:
            self._file.seek(self._origin + position)
            return self._file.read(size)
        if position < self._position:
            self._rewind()
        while self._position < position:
            if not self._inflate(min(position - self._position, 1 << 20)):
                return b""
        return self._inflate(size)

    def _inflate(self, size: int) -> bytes:
        data = b""
        while len(data) < size and not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or self._file.read(1 << 16)
            try:
                more = self._inflater.decompress(packed, size - len(data))
            except zlib.error:
                raise FormatError(_DAMAGED) from None
            if not (packed or more):
                break
            data += more
        self._position += len(data)
        return data


@dataclass(frozen=True)
class Matrix:
    """Where a matrix's values lie, column after column."""

    path: Path
    shape: tuple[int, int]
    dtype: np.dtype
    origin: int
    skip: int = 0
    compressed: bool = False
    is_text: bool = False
    utf8_bytes: int = 0  # of text whose characters differ in length

    @property
    def size(self) -> int:
        return prod(self.shape)

    def cursor(self, file: BinaryIO) -> Cursor:
        return Cursor(file, self.origin, self.compressed)

    def part(self, cursor: Cursor, first: int, count: int) -> Floats:
        width = self.dtype.itemsize
        data = cursor.read(self.skip + first * width, count * width)
        if len(data) < count * width:
            raise FormatError(_DAMAGED)
        with np.errstate(invalid="ignore"):
            return np.frombuffer(data, self.dtype).astype(np.float64)

    def values(self) -> Floats:
        if self.size > MAX_SMALL_VALUES:
            raise FormatError(_DAMAGED)
        with self.path.open("rb") as file:
            return self.part(self.cursor(file), 0, self.size).reshape(self.shape, order="F")

    def texts(self) -> list[str]:
        if self.size < self.utf8_bytes <= MAX_SMALL_VALUES:
            with self.path.open("rb") as file:
                text = decoded(self.cursor(file).read(self.skip, self.utf8_bytes))
            return [text[row :: self.shape[0]].strip("\0 ") for row in range(self.shape[0])]
        texts = []
        for row in np.nan_to_num(self.values()).clip(0, 0xD7FF).astype(int).tolist():
            text = decoded(bytes(row)) if max(row, default=0) < 256 else "".join(map(chr, row))
            texts.append(text.strip("\0 "))
        return texts


def _v4_header(data: bytes) -> tuple[str, int, int, int, int, int] | None:
    for machine, order in enumerate("<>"):
        if len(data) >= 20:
            kind, rows, columns, imaginary, name = struct.unpack(order + "5I", data[:20])
            kind -= 1000 * machine
            if 0 <= kind < 60 and kind % 10 < 2 and imaginary < 2 and 1 < name <= 64:
                return order, kind, rows, columns, imaginary, name
    return None


def recognises(head: bytes) -> bool:
    if head.startswith(b"MATLAB ") and head[126:128] in (b"IM", b"MI"):
        return True
    header = _v4_header(head)
    return bool(header and re.fullmatch(rb"\w+\0+", head[20 : 20 + header[-1]]))


def _v4(path: Path, file: BinaryIO, end: int) -> Iterator[tuple[str, Matrix]]:
    while file.tell() < end:
        header = _v4_header(file.read(20))
        if not header:
            raise FormatError(_DAMAGED)
        order, kind, rows, columns, imaginary, length = header
        name, dtype = file.read(length), np.dtype(order + _V4_TYPES[kind // 10])
        matrix = Matrix(path, (rows, columns), dtype, file.tell(), is_text=kind % 10 == 1)
        following = matrix.origin + matrix.size * dtype.itemsize * (1 + imaginary)
        if following > end or max(rows, columns) > end:
            raise FormatError(_DAMAGED)
        yield decoded(name).strip("\0"), matrix
        file.seek(following)


def _v5(path: Path, file: BinaryIO, end: int, order: str) -> Iterator[tuple[str, Matrix]]:
    position = 128
    while position + 8 <= end:
        file.seek(position)
        kind, size = struct.unpack(order + "2I", file.read(8))
        compressed = kind == _V5_COMPRESSED
        if position + 8 + size > end or kind not in (_V5_COMPRESSED, _V5_MATRIX):
            raise FormatError(_DAMAGED)
        origin, position = position + 8 * compressed, position + 8 + size
        head, at = Cursor(file, origin, compressed).read(0, 512), 8
        parts: list[tuple[int, int, int]] = []  # each one's type, place and size
        while len(parts) < 4 and at + 8 <= len(head):  # flags, shape, name, values
            kind, size = struct.unpack_from(order + "2I", head, at)
            if kind >> 16:  # Up to four bytes are packed in with their tag.
                parts.append((kind & 0xFFFF, at + 4, kind >> 16))
                at += 8
            else:
                parts.append((kind, at + 8, size))
                at += 8 + -(-size // 8) * 8
        if len(parts) < 4 or parts[1][2] != 8 or parts[3][0] not in _V5_TYPES:
            continue  # a cell, a structure or an array of more dimensions
        category = struct.unpack_from(order + "I", head, parts[0][1])[0] & 0xFF
        shape = struct.unpack_from(order + "2I", head, parts[1][1])
        dtype = np.dtype(order + _V5_TYPES[parts[3][0]])
        if category == _V5_TEXT or 6 <= category <= 15:
            if prod(shape) * dtype.itemsize > parts[3][2] or max(shape) > max(parts[3][2], 1024):
                raise FormatError(_DAMAGED)
            name = decoded(head[parts[2][1] :][: parts[2][2]])
            text, utf8 = category == _V5_TEXT, parts[3][2] * (parts[3][0] == _V5_UTF8)
            yield name, Matrix(path, shape, dtype, origin, parts[3][1], compressed, text, utf8)


def matrices_of(path: Path) -> dict[str, Matrix]:
    end = path.stat().st_size
    found: dict[str, Matrix] = {}
    with path.open("rb") as file:
        head = file.read(128)
        file.seek(0)
        if head.startswith(b"MATLAB 7.3"):
            raise FormatError("it is a MATLAB 7.3 file, which is HDF5. Save it again with -v7")
        order = "<" if head[126:] == b"IM" else ">"
        version_5 = head.startswith(b"MATLAB")
        for name, matrix in _v5(path, file, end, order) if version_5 else _v4(path, file, end):
            found[name] = matrix
            if len(found) > MAX_VARIABLES:
                raise FormatError(f"it has more than the limit of {MAX_VARIABLES} variables")
    return found
