"""Raw Bluetooth traffic in a file that is fit to share: JSON Lines, with no address or name."""

import logging
import platform
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, Literal

import msgspec

from devices.ble.driver import Driver, Packet
from devices.clock import now
from devices.errors import DeviceError, FormatError, InputError

FORMAT, VERSION = "pulsewire-capture", 1
LARGEST_FILE_BYTES = 50_000_000
SAVE_EVERY_S = 1.0
SHORTEST_SECRET = 6  # A shorter one would match the signal by chance.

Op = Literal["connect", "bond", "driver", "start", "read", "write", "subscribe", "notify", "end"]
log = logging.getLogger(__name__)


class Header(msgspec.Struct):
    format: str
    v: int
    software: dict[str, str] = {}


class Record(msgspec.Struct, omit_defaults=True):
    t: float  # seconds from the start of the program
    device: int  # from 1, in the order in which they were met
    op: Op
    uuid: str = ""
    hex: str = ""
    error: str = ""
    characteristics: dict[str, list[str]] = {}  # connect
    local_time: datetime | None = None  # connect; a cuff's readings are judged by it
    model: str = ""  # driver
    channels: tuple[str, ...] = ()  # start
    options: dict[str, int] = {}  # start


class Capture:
    """The file, which all devices of a run share. Trouble with it never stops the run."""

    def __init__(self, path: Path) -> None:
        try:
            if path.exists():
                raise InputError(f"{path} exists; give --capture a new file")
            path.touch(exist_ok=False)
            path.unlink()  # A run that meets no device leaves no file.
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from error
        self._path = path
        self._numbers: dict[str, int] = {}
        self._lines = [msgspec.json.encode(Header(FORMAT, VERSION, _software()))]
        self._size, self._saved_at, self._stopped = 0, now(), False

    def number_of(self, address: str) -> int:
        return self._numbers.setdefault(address, len(self._numbers) + 1)

    def add(self, record: Record) -> None:
        if not self._stopped:
            self._lines.append(msgspec.json.encode(record))
            if record.op == "end" or now() - self._saved_at >= SAVE_EVERY_S:
                self._save()

    def _save(self) -> None:
        data, self._lines = b"\n".join([*self._lines, b""]), []
        self._size, self._saved_at = self._size + len(data), now()
        try:
            if self._size > LARGEST_FILE_BYTES:
                raise OSError(0, f"it has reached {LARGEST_FILE_BYTES // 10**6} MB")
            with self._path.open("ab") as file:
                file.write(data)
        except OSError as error:
            self._stopped = True
            log.warning("the capture in %s ends here: %s", self._path, error.strerror)


class Trace:
    """One connection's part in a capture. Without a capture it does nothing."""

    def __init__(self, capture: Capture | None, address: str, name: str) -> None:
        self._capture = capture
        self._driver: Driver | None = None
        self._device = capture.number_of(address) if capture else 0
        digits = re.sub(r"[:-]", "", address)
        forms = [digits, *(re.sub(r"[:-]", mark, address) for mark in ":-_")]
        self._secrets = [form.encode() for form in forms]
        self._secrets += [bytes.fromhex(digits), bytes.fromhex(digits)[::-1]]
        self.hide(name)

    def hide(self, name: str) -> None:
        """The name, and by itself each word of it that may be a serial number."""
        words = [name, *(word for word in re.findall(r"\w+", name) if re.search(r"\d", word))]
        self._secrets += [word.encode() for word in words if len(word) >= SHORTEST_SECRET]
        either = b"|".join(map(re.escape, self._secrets))
        self._secret = re.compile(either, re.IGNORECASE)

    def connected(self, characteristics: Mapping[str, list[str]], local_time: datetime) -> None:
        self._add("connect", characteristics=dict(characteristics), local_time=local_time)

    def identified(self, driver: Driver) -> None:
        self._driver = driver
        self._add("driver", model=driver.model(driver.name))

    def starting(self, driver: Driver, channels: Collection[str]) -> None:
        options = {name: getattr(driver.wanted, name) for name in driver.options}
        given = {name: value for name, value in options.items() if value is not None}
        self._add("start", channels=tuple(channels), options=given)

    def note(self, op: Op, uuid: str, data: bytes = b"") -> None:
        self._add(op, uuid=uuid, hex=self._masked(data).hex())

    def received(self, packet: Packet) -> None:
        if self._capture:
            data = self._masked(self._driver.redact(packet) if self._driver else packet.data)
            t = round(packet.arrived, 6)
            self._capture.add(Record(t, self._device, "notify", packet.uuid, data.hex()))

    @contextmanager
    def failures(self, op: Op, uuid: str = "") -> Iterator[None]:
        try:
            yield
        except DeviceError as error:
            text = self._masked(str(error).encode()).decode(errors="replace")
            self._add(op, uuid=uuid, error=text)
            raise

    def ended(self, *, dropped: bool) -> None:
        self._add("end", error="the link dropped" if dropped else "")

    def _masked(self, data: bytes) -> bytes:
        return self._secret.sub(lambda found: b"." * len(found[0]), data)

    def _add(self, op: Op, **fields: Any) -> None:
        if self._capture:
            self._capture.add(Record(round(now(), 6), self._device, op, **fields))


def read_capture(path: Path) -> list[Record]:
    """Its records. A last line that a crash cut short is left out."""
    try:
        with path.open("rb") as file:
            data = file.read(2 * LARGEST_FILE_BYTES)
            if file.read(1):
                raise FormatError(f"{path} is too large to be a capture")
    except OSError as error:
        raise FormatError(f"cannot read {path}: {error.strerror}") from error
    first, *lines = data.removeprefix(b"\xef\xbb\xbf").split(b"\n")
    unreadable = (ValueError, msgspec.DecodeError, RecursionError)
    try:
        header = msgspec.json.decode(first, type=Header)
    except unreadable:
        header = None
    if header is None or header.format != FORMAT:
        raise FormatError(f"{path} is not a capture; `pulsewire run --capture FILE` makes one")
    if header.v != VERSION:
        raise FormatError(f"{path} is a version {header.v} capture; upgrade pulsewire")
    records = []
    for number, line in enumerate(lines, 2):
        try:
            if line.strip():
                record = msgspec.json.decode(line, type=Record)
                bytes.fromhex(record.hex)
                records.append(record)
        except unreadable as error:
            if number <= len(lines):
                raise FormatError(f"line {number} of {path} is damaged: {error}") from error
    return records


def _software() -> dict[str, str]:
    software = {"system": f"{platform.system()} {platform.machine()}"}
    for package in ("pulsewire", "bleak"):
        try:
            software[package] = version(package)
        except PackageNotFoundError:
            software[package] = "not installed"
    return software
