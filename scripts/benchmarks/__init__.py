"""Each module's `run` yields its figures. `python -m scripts.benchmark` prints them."""

import sys
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TypeAlias

SHARED = Path(__file__).resolve().parents[3] / "shared"
DATA = SHARED / "data"

Figures: TypeAlias = Iterator[tuple[str, float, str]]  # label, value, unit


def scorer() -> ModuleType:
    if str(SHARED / "tools") not in sys.path:
        sys.path.append(str(SHARED / "tools"))
    return import_module("score")
