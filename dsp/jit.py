"""The one way a function becomes a compiled kernel."""

import hashlib
import os
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
import platformdirs
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
F = TypeVar("F", bound=Callable[..., Any])

_ROOT = Path(__file__).resolve().parents[1]
# `dsp.compiler` was tried with these versions. Others compile in Numba's own, slower way.
_TRIED = (0, 61) <= numba.version_info.short <= (0, 68) and not numba.config.DISABLE_JIT
_IMPORT = re.compile(r"^ *from (dsp[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def cache_root() -> Path:
    """Where compiled kernels are kept. Not beside the code, so a read-only install works."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    return Path(chosen) if chosen else platformdirs.user_cache_path("pulsewire") / "kernels"


@cache
def _fingerprint(path: Path) -> str:
    """A digest of a module and of the dsp modules it imports.

    Numba notices a change to a kernel's own file only, not to the kernels compiled into it.
    """
    source = path.read_text(encoding="utf-8")
    parts = [source]
    for module, names in _IMPORT.findall(source):
        base = _ROOT.joinpath(*module.split("."))
        files = [base.with_suffix(".py"), *(base / f"{n}.py" for n in re.findall(r"\w+", names))]
        parts += [_fingerprint(file) for file in files if file.is_file()]
    return hashlib.sha256("".join(parts).encode()).hexdigest()[:12]


def _folder(path: Path) -> Path:
    return cache_root() / f"{path.stem}-{_fingerprint(path)}"


def is_cached(file: str) -> bool:
    """Whether any kernel of this file in `dsp` has been compiled since it last changed."""
    return any(_folder(_ROOT / "dsp" / file).glob("*/*.nbi"))


def _compile(function: F, fastmath: set[str] | bool) -> F:
    options = {"error_model": "numpy", "nogil": True, "fastmath": fastmath}
    before = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(_folder(Path(function.__code__.co_filename)))
    try:
        if _TRIED:
            from dsp.compiler import Kernel

            return cast(F, Kernel(function, options))
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Nowhere to write: compile at every start instead.
        return cast(F, numba.njit(**options)(function))
    finally:
        numba.config.CACHE_DIR = before


def kernel(function: F) -> F:
    """Compile on first use and cache on disk. Division by zero gives inf or NaN, as in NumPy.

    It may make arrays with `empty`, `zeros`, `full` or `copy`. Array arithmetic is slow to compile,
    and is refused in a kernel that neither makes an array so nor returns one.
    """
    return _compile(function, fastmath=False)


def vector_kernel(function: F) -> F:
    """A kernel whose sums may be reordered so that they vectorise. NaN keeps its meaning."""
    return _compile(function, fastmath={"reassoc", "contract", "arcp", "nsz"})
