"""At a first start, another process compiles the last of the kernels while this one does the first.

They share nothing but the cache on disk, so if the other fails or is slow, no time is lost.
"""

import atexit
import os
import subprocess
import sys
import threading
from collections.abc import Collection
from contextlib import suppress
from functools import cache

from dsp.jit import is_cached

LEAST_MEMORY_BYTES = 900e6  # The other process takes about 230 MB.
_PROGRAM = "from streamer.live.warmup import compile_ahead; compile_ahead({tracks})"


def start(channels: Collection[str]) -> None:
    """If these channels have pulses to measure, and the code for that is not in the cache."""
    if "ppg" in channels or "abp" in channels:
        _start_once(tracks="ppg" in channels)


@cache
def _start_once(*, tracks: bool) -> None:
    # In a frozen program, `sys.executable` is that program.
    if is_cached("features/compute.py") or not _has_room() or hasattr(sys, "frozen"):
        return
    with suppress(OSError):
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM.format(tracks=tracks)],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        atexit.register(process.kill)
        threading.Thread(target=process.wait, name="second core", daemon=True).start()


def _has_room() -> bool:
    if sys.platform != "linux":
        return (os.cpu_count() or 1) > 1
    memory_bytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return len(os.sched_getaffinity(0)) > 1 and memory_bytes >= LEAST_MEMORY_BYTES
