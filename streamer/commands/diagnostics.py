"""The checks behind `doctor`. One that fails gives its cure, and never stops the others."""

import asyncio
import platform
import sys
import tempfile
import time
from collections.abc import Callable, Coroutine, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, Literal, NamedTuple

from devices.errors import PulsewireError
from streamer.outputs.terminal.words import printable

# What monitoring imports. Training and reports say for themselves what they lack.
PACKAGES = (
    *("numpy", "scipy", "numba", "pywt", "msgspec", "platformdirs", "rich"),
    *("aiohttp", "bleak", "prometheus_client"),
)
QUIET_COMPILE_S = 2.0
LONGEST_CHECK_S = 30.0


class Result(NamedTuple):
    grade: Literal["ok", "warn", "FAIL"]
    text: str


def check_python() -> Result:
    text = f"{platform.python_version()} on {platform.system()} {platform.machine()}"
    if sys.maxsize < 2**32:
        return Result("FAIL", f"{text} is 32-bit; Numba needs a 64-bit system and Python")
    return Result("ok", text)


def check_packages() -> Result:
    broken = []
    for name in PACKAGES:
        try:
            import_module(name)
        except Exception as error:  # A mismatched binary may raise anything.
            broken.append(f"{name} ({error})")
    if broken:
        cure = "install pulsewire again in a new virtual environment"
        return Result("FAIL", f"cannot import {', '.join(broken)}; {cure}")
    return Result("ok", ", ".join(f"{n} {sys.modules[n].__version__}" for n in PACKAGES[:3]))


def _why_unwritable(folder: Path) -> str | None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(b"probe")
    except OSError as error:
        return f"cannot write in {folder}: {error.strerror}"
    return None


def check_state() -> Result:
    from streamer.live.store import default_folder

    if why := _why_unwritable(default_folder()):
        cure = "calibrations would be lost. Set PULSEWIRE_STATE_DIR to a folder of your own"
        return Result("FAIL", f"{why}; {cure}")
    return Result("ok", str(default_folder()))


def check_cache() -> Result:
    from dsp.jit import cache_root

    if why := _why_unwritable(cache_root()):
        cure = "every start may have to compile. Set NUMBA_CACHE_DIR to a folder of your own"
        return Result("warn", f"{why}; {cure}")
    return Result("ok", str(cache_root()))


def check_kernels() -> Result:
    began, overwrite = time.monotonic(), sys.stderr.isatty()

    def progress(share: float) -> None:
        text = f"      Compiling: {share:.0%}; only the first time is slow"
        if overwrite:
            print(text if share < 1 else " " * len(text), end="\r", file=sys.stderr, flush=True)
        elif share < 1 and time.monotonic() - began > QUIET_COMPILE_S:
            print(text, file=sys.stderr, flush=True)

    from devices.source import CHANNELS
    from streamer.live.warmup import warm_up

    progress(0.0)
    warm_up((), progress, CHANNELS)
    return Result("ok", f"ready after {time.monotonic() - began:.1f} s")


def check_models(paths: Sequence[Path]) -> Result:
    from streamer.monitor.monitor import Monitor

    for chosen in ((), paths):  # A chosen model would hide the shipped one that it replaces.
        Monitor({"ecg": 250.0, "ppg": 250.0}, models=chosen)
    return Result("ok", f"the shipped ones {'and yours ' if paths else ''}load")


def _awaited(check: Coroutine[Any, Any, str]) -> Result:

    results = [Result("FAIL", f"no answer in {LONGEST_CHECK_S:.0f} s; restart it")]

    async def ask() -> None:
        try:
            results.append(Result("ok", await asyncio.wait_for(check, LONGEST_CHECK_S)))
        except TimeoutError:
            return

    asyncio.run(ask())
    return results[-1]


def check_bluetooth(adapter: str | None) -> Result:
    from devices.ble import check_adapter

    result = _guarded(lambda: _awaited(check_adapter(adapter)))
    if result.grade == "FAIL" and adapter is None:
        return Result("warn", f"{result.text} (only wireless sensors need it)")
    return result


def check_mqtt(url: str) -> Result:
    from devices.mqtt import check_broker

    return _awaited(check_broker(url))


def _guarded(check: Callable[[], Result]) -> Result:
    try:
        return check()
    except PulsewireError as error:
        return Result("FAIL", str(error))
    except Exception as error:
        cure = "empty the code cache, and if that does not help, install pulsewire again"
        return Result("FAIL", f"{type(error).__name__}: {error}; {cure}")


def run_checks(mqtt: str | None, adapter: str | None, models: Sequence[Path]) -> bool:
    """Print each result as it comes. True if nothing failed."""
    checks: dict[str, Callable[[], Result]] = {
        "Python": check_python,
        "Packages": check_packages,
        "State folder": check_state,
        "Code cache": check_cache,
        "Bluetooth": lambda: check_bluetooth(adapter),
        **({"Broker": lambda: check_mqtt(mqtt)} if mqtt else {}),
        "Compiling": check_kernels,  # late, so that the quick answers need not wait for it
        "Models": lambda: check_models(models),
    }
    grades = {}
    for name, check in checks.items():
        grades[name], text = _guarded(check)
        print(f"{grades[name]:<5} {name:<13} {printable(text, 1000)}", flush=True)
    failed, warned = ([n for n, v in grades.items() if v == bad] for bad in ("FAIL", "warn"))
    if failed:
        print(f"Not ready: see {', '.join(failed)}.")
    else:
        print(f"Ready, but see {', '.join(warned)}." if warned else "Ready.")
    return not failed
