"""Keeps each subject's calibration on disk, so that it survives a restart."""

import hashlib
import os
import re
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import msgspec
import platformdirs

from devices.errors import FormatError
from streamer.session import SavedCalibration, Session

VERSION = 1
LARGEST_FILE_BYTES = 1_000_000
# A continuous reference teaches all the time, and an SD card wears out.
TAUGHT_EVERY_S = 60.0


class _File(msgspec.Struct):
    format: str
    v: int
    saved_at: float  # Unix time
    calibration: msgspec.Raw


def default_folder() -> Path:
    chosen = os.environ.get("PULSEWIRE_STATE_DIR")
    return Path(chosen) if chosen else platformdirs.user_state_path("pulsewire")


def write_calibration(path: Path, data: bytes) -> None:
    """Replace `path` in one step: a power cut leaves the old file or the new, never half."""
    stored = _File("pulsewire-calibration", VERSION, time.time(), msgspec.Raw(data))
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with os.fdopen(os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as out:
            out.write(msgspec.json.encode(stored))
            out.flush()
            os.fsync(out.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def read_calibration(path: Path) -> SavedCalibration:
    try:
        with path.open("rb") as file:
            stored = msgspec.json.decode(file.read(LARGEST_FILE_BYTES), type=_File)
    except OSError as error:
        raise FormatError(f"cannot read {path}: {error.strerror}") from error
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise FormatError(f"{path} is not a readable calibration ({error})") from error
    if stored.format != "pulsewire-calibration":
        raise FormatError(f"{path} is not a calibration")
    if stored.v != VERSION:
        raise FormatError(f"{path} is a version {stored.v} calibration; upgrade pulsewire")
    return SavedCalibration(bytes(stored.calibration), max(0.0, time.time() - stored.saved_at))


class CalibrationStore:
    """A folder with one file per subject, written off the signal path."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder / "calibrations"
        self._writer = ThreadPoolExecutor(1, "calibrations")
        self._saved: dict[str, tuple[tuple[int, int], float]] = {}
        self._faults: list[str] = []

    def path(self, subject: str) -> Path:
        """Any name gives a file inside the folder, and no two names share one."""
        digest = hashlib.sha256(subject.encode(errors="replace")).hexdigest()[:12]
        return self._folder / f"{re.sub(r'[^A-Za-z0-9_-]', '_', subject)[:40]}-{digest}.json"

    def load(self, subject: str) -> SavedCalibration | None:
        path = self.path(subject)
        try:
            return read_calibration(path) if os.path.exists(path) else None  # noqa: PTH110
        except FormatError as error:
            self._faults.append(f"{error}; take a new cuff reading")
            return None

    def keep(self, session: Session, warn: Callable[[str], None], *, final: bool) -> None:
        """Save a session's calibration if it has learned since it was last saved."""
        while self._faults:
            warn(self._faults.pop())
        lessons = session.monitor._lessons()
        saved, when = self._saved.get(session.subject, ((0, 0), -TAUGHT_EVERY_S))
        now = time.monotonic()
        if lessons != saved and (final or lessons[0] != saved[0] or now - when >= TAUGHT_EVERY_S):
            self._saved[session.subject] = (lessons, now)
            self._writer.submit(self._write, session.subject, session.monitor._snapshot())
        if final:
            self._saved.pop(session.subject, None)

    def close(self) -> None:
        self._writer.shutdown()

    def _write(self, subject: str, data: bytes) -> None:
        try:
            write_calibration(self.path(subject), data)
        except OSError as error:
            self._faults.append(f"cannot save the calibration in {self._folder}: {error.strerror}")
