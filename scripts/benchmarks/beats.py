"""Beat detection and its CPU time, beside the offline peers, by score.py's own matching."""

import time
import warnings
from collections.abc import Callable
from pathlib import Path

import neurokit2
import numpy as np
import sleepecg

from dsp.jit import Floats
from scripts.benchmarks import DATA, Figures, scorer
from streamer import Monitor


def our_r_peaks(ecg: Floats, fs: float) -> Floats:
    monitor = Monitor({"ecg": fs})
    return np.array([e.t for e in monitor.push("ecg", ecg) + monitor.flush() if e.type == "r_peak"])


def our_pulses(ppg: Floats, fs: float) -> Floats:
    monitor = Monitor({"ppg": fs})
    beats = [e for e in monitor.push("ppg", ppg) + monitor.flush() if e.type == "beat"]
    return np.array([t for beat in beats if (t := beat.points["s"]) is not None])


def neurokit_r_peaks(ecg: Floats, fs: float) -> Floats:
    return neurokit2.ecg_findpeaks(neurokit2.ecg_clean(ecg, fs), fs)["ECG_R_Peaks"] / fs


def neurokit_pulses(ppg: Floats, fs: float) -> Floats:
    return neurokit2.ppg_findpeaks(neurokit2.ppg_clean(ppg, fs), fs)["PPG_Peaks"] / fs


QRS = {
    "pulsewire": our_r_peaks,
    "NeuroKit2": neurokit_r_peaks,
    "sleepecg": lambda ecg, fs: sleepecg.detect_heartbeats(ecg, fs) / fs,
}
PULSES = {"pulsewire, with every feature": our_pulses, "NeuroKit2, peaks only": neurokit_pulses}


def _f1(folder: Path, marks: str, detect: Callable[[Floats, float], Floats]) -> tuple[float, float]:
    """F1 in %, and CPU ms for each true beat."""
    score, counts, spent_s = scorer(), [], 0.0
    for path in score.records(folder):
        fs, signals = score.read(path)
        samples = signals["PPG"] if marks == "ppg" else score.first(signals)
        if not counts:
            detect(samples[: 30 * int(fs)], fs)
        began = time.process_time()
        found = detect(samples, fs)
        spent_s += time.process_time() - began
        counts.append(score.match(found, *score.labels(path, marks, fs)))
    return score.f1(counts), 1000 * spent_s / np.sum(counts, axis=0)[2]


def run() -> Figures:
    jobs = [(name, "atr", QRS) for name in ("mitdb", "capnobase", "nstdb")]
    with warnings.catch_warnings(action="ignore"):
        for name, marks, detectors in (*jobs, ("capnobase", "ppg", PULSES)):
            for who, detect in detectors.items():
                f1, cpu_ms = _f1(DATA / name, marks, detect)
                title = f"{name}, {'pulses' if marks == 'ppg' else 'QRS'}, {who}"
                yield title, f1, f"% F1, at {cpu_ms:.3f} ms of CPU a beat"
    for check in (scorer().latency, scorer().motion, scorer().speed):
        for label, value, low, high in check(DATA):
            yield label, value, f"(target {low} to {high})"
