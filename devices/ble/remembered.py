"""The devices that `pair` has remembered, each under an alias."""

import os
import re
from pathlib import Path

import msgspec

from devices.errors import FormatError, InputError

FORMAT, VERSION = "pulsewire-devices", 1
LARGEST_FILE_BYTES = 1_000_000


class Remembered(msgspec.Struct, frozen=True):
    address: str
    name: str
    gives: tuple[str, ...]


class _Header(msgspec.Struct):
    format: str
    v: int


class _File(_Header):
    devices: dict[str, Remembered]


def read_devices(path: Path) -> dict[str, Remembered]:
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE_BYTES)
        header = msgspec.json.decode(data, type=_Header)
        if header.format != FORMAT:
            raise FormatError(f"{path} is not a list of devices; move it away and pair again")
        if header.v != VERSION:
            raise FormatError(f"{path} is a version {header.v} list of devices; upgrade pulsewire")
        return msgspec.json.decode(data, type=_File).devices
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except OSError as error:
        raise FormatError(f"cannot read {path}: {error.strerror}") from error
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise FormatError(f"{path} is damaged ({error}); move it away and pair again") from error


def write_devices(path: Path, devices: dict[str, Remembered]) -> None:
    """Replace `path` in one step: a power cut leaves the old list or the new."""
    data = msgspec.json.format(msgspec.json.encode(_File(FORMAT, VERSION, devices)))
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                file.write(data + b"\n")
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror}; set PULSEWIRE_STATE_DIR to a folder of yours"
        ) from error


def checked_alias(alias: str) -> str:
    if not re.fullmatch(r"\w[\w.-]{0,39}", alias):
        raise InputError(f"an alias is up to 40 letters, digits, dots and dashes, not {alias!r}")
    return alias.lower()


def alias_for(device: Remembered, known: dict[str, Remembered]) -> str:
    """The alias that it has, or else a new one made from its name."""
    for alias, other in known.items():
        if other.address == device.address:
            return alias
    stem = "-".join(re.findall(r"\w+", device.name.lower()))[:35] or "device"
    numbered = (f"{stem}-{number}" for number in range(2, len(known) + 3))
    return next(alias for alias in (stem, *numbered) if alias not in known)
