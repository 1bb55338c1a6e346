"""The Monitor alone, on a simulated wearer: ECG and PPG at 256 Hz, with BP and PWV running."""

import os
import time

import numpy as np

from devices.simulator import Simulator
from dsp.jit import Floats
from scripts.benchmarks import Figures
from scripts.benchmarks.process import resident_mb
from streamer import Monitor, Subject

FS = 256.0
LOOP_S = 600  # of signal, played again and again
PACED_S = 60


def play(monitor: Monitor, signals: dict[str, Floats], chunk_s: float, paced: bool) -> float:
    """The CPU seconds spent in the Monitor."""
    step, spent_s = round(chunk_s * FS), 0.0
    for start in range(0, len(signals["ecg"]), step):
        ecg, ppg = signals["ecg"][start : start + step], signals["ppg"][start : start + step]
        if paced:
            time.sleep(chunk_s)
        began = time.thread_time()
        monitor.push("ecg", ecg)
        monitor.push("ppg", ppg)
        spent_s += time.thread_time() - began
    return spent_s


def run() -> Figures:
    signals = Simulator(bp_swing_mmhg=8.0).signals(LOOP_S)
    monitor = Monitor({"ecg": FS, "ppg": FS}, subject=Subject(age=45, height_cm=172))
    monitor.calibrate(sbp=120, dbp=78)
    play(monitor, signals, 1.0, paced=False)
    share = 100 * play(monitor, signals, 0.04, paced=False) / LOOP_S
    yield "40 ms chunks, back to back", share, "% of a core"
    first = {name: x[: int(PACED_S * FS)] for name, x in signals.items()}
    share = 100 * play(monitor, first, 0.04, paced=True) / PACED_S
    yield "40 ms chunks in real time, when the caches go cold between", share, "% of a core"

    hours_s, sizes_mb = [], []
    for _ in range(24):
        monitor.calibrate(sbp=120, dbp=78)
        hours_s.append(sum(play(monitor, signals, 1.0, False) for _ in range(3600 // LOOP_S)))
        sizes_mb.append(resident_mb(os.getpid()))
    yield "24 hours: CPU for each of the first four", float(np.mean(hours_s[:4])), "s"
    yield "24 hours: CPU for each of the last four", float(np.mean(hours_s[-4:])), "s"
    yield "24 hours: growth after the first", sizes_mb[-1] - sizes_mb[0], "MB"
