"""The rolling window of good beats, and the one feature vector that every model reads."""

from collections import deque
from math import isnan, nan
from typing import NamedTuple

import numpy as np

from dsp import features as catalogue
from dsp.average import SEGMENT_HZ, average_waves, column_medians, join, to_phases, wavelet_baseline
from dsp.features.context import ECG
from dsp.gaussians import MSE, MSE_LIMIT, fit_gaussians
from dsp.jit import Floats
from dsp.points import find_points, impute_from_gaussians
from dsp.pulse import POINTS, Pulse
from streamer.beats import BEAT_NAMES
from streamer.events import AveragePulse, Values
from streamer.grading import Graded

MEDIAN_S, AVERAGE_S, SEGMENT_S = 10.0, 20.0, 30.0
LEAST_GOOD = 3
LONGEST_SILENCE_S = 4.0
AVERAGE_HZ = 250.0

NAMES = (
    *BEAT_NAMES,
    *(f"avg_{name}" for name in catalogue.PULSE_NAMES),
    *(f"seg_{name}" for name in catalogue.SEGMENT_NAMES),
    *("hr_bpm", "rmssd_ms", "ref_sbp", "ref_dbp", "ref_map"),
)
INDEX = {name: i for i, name in enumerate(NAMES)}
_POINT_INDEX = {name: i for i, name in enumerate(POINTS)}
_PAT = INDEX["pat_ms"]
_FROM_ECG = np.array([INDEX[f.name] for f in ECG.features if f.name != "peak_interval_ms"])
_TAIL = np.full(5, nan)


class _Good(NamedTuple):
    off: float
    duration_s: float
    height: float
    rise: float
    level: float
    shape: Floats
    values: Floats
    epoch: int  # of the pairing with the ECG


class Window:
    def __init__(self) -> None:
        self.bandwidth_hz = nan
        self._good: deque[_Good] = deque()
        self._faults: deque[tuple[float, str | None]] = deque()

    def add(self, graded: Graded, fault: str | None, values: Floats, epoch: int) -> None:
        pulse, off = graded.pulse, graded.timed.off
        self.bandwidth_hz = pulse.bandwidth_hz
        self._faults.append((off, fault))
        while self._faults[0][0] <= off - MEDIAN_S:
            self._faults.popleft()
        if fault is None:
            duration_s = off - graded.timed.on
            shape = to_phases(pulse.waves, duration_s, graded.height)
            sizes = duration_s, graded.height, graded.timed.cut.rise, pulse.level
            self._good.append(_Good(off, *sizes, shape, values, epoch))
            while self._good[0].off <= off - SEGMENT_S:
                self._good.popleft()

    def why_unusable(self, t: float) -> str | None:
        """None if enough of the latest pulses are good; otherwise their commonest fault."""
        recent = [fault for off, fault in self._faults if off > t - MEDIAN_S]
        good = recent.count(None)
        # After a disturbance, a run of good pulses need not outnumber the bad ones before it.
        if (good >= LEAST_GOOD and 2 * good >= len(recent)) or recent[-5:] == [None] * 5:
            if t - self._good[-1].off <= LONGEST_SILENCE_S:
                return None
            recent = [fault for off, fault in self._faults if off > self._good[-1].off]
        faults = [fault for fault in recent if fault]
        if not faults:
            return "too few pulses were found in the last 10 s"
        return f"too few good pulses ({max(faults, key=faults.count)})"

    def summarise(self, t: float, epoch: int | None) -> tuple[Floats, AveragePulse]:
        """The vector of NAMES, its last five left to fill. Only for a usable window.

        Features that need the ECG are taken from the beats of pairing `epoch` alone.
        """
        beats = [beat for beat in self._good if beat.off > t - SEGMENT_S]
        recent = [beat for beat in beats if beat.off > t - MEDIAN_S]
        rows = np.array([beat.values for beat in recent])
        for row, beat in enumerate(recent):
            if beat.epoch != epoch and not isnan(beat.values[_PAT]):
                rows[row, _FROM_ECG] = nan
        medians = column_medians(rows)
        offs, durations_s, heights, rises, levels = np.array([b[:5] for b in beats]).T.copy()
        shapes = np.array([beat.shape for beat in beats])
        segment = join(shapes, durations_s, heights, rises)
        baseline = wavelet_baseline(segment)

        first = int(offs.searchsorted(t - AVERAGE_S, "right"))
        waves, fs = average_waves(shapes, durations_s, heights, baseline, first, AVERAGE_HZ)
        points, _ = find_points(waves, fs, self.bandwidth_hz)
        pulse = Pulse(waves, fs, points, float(levels[-1]), self.bandwidth_hz)
        fit = fit_gaussians(pulse)
        gaussians = np.full((5, 3), nan)
        if fit[MSE] <= MSE_LIMIT:
            impute_from_gaussians(points, fit, self.bandwidth_hz)
            gaussians = fit[:MSE].reshape(5, 3)

        of_segment = catalogue.segment_features(segment - baseline, SEGMENT_HZ)
        vector = np.concatenate((medians, catalogue.pulse_features(pulse, fit), of_segment, _TAIL))
        shape, duration_s = waves[0] / waves[0].max(), (waves.shape[1] - 1) / fs
        count = len(beats) - first
        return vector, AveragePulse(
            count, duration_s, shape, Values(_POINT_INDEX, points), gaussians
        )
