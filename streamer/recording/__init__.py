"""Opens whatever can be replayed."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from devices.files import FileInput, open_files


def open_input(paths: Sequence[Path], *, subject: str | None = None, **flags: Any) -> FileInput:
    return open_files(paths, **flags)
