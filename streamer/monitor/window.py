"""The rolling window of good beats, and the one feature vector that every model reads."""

from bisect import bisect_right
from collections import deque
from math import isnan, nan
from typing import NamedTuple

import numpy as np

from dsp import features as catalogue
from dsp.average import (
    PHASES,
    SEGMENT_HZ,
    average_waves,
    column_medians,
    join,
    to_phases,
    wavelet_baseline,
)
from dsp.features.context import ECG
from dsp.gaussians import MSE, MSE_LIMIT, fit_gaussians
from dsp.jit import Floats
from dsp.points import find_points, impute_from_gaussians
from dsp.pulse import POINTS, Pulse
from streamer.events import AveragePulse, Values
from streamer.monitor.measurement import BEAT_NAMES, SHAPE_FAULTS
from streamer.monitor.pulse_quality import MOVED, GradedPulse

MEDIAN_S, AVERAGE_S, SEGMENT_S = 10.0, 20.0, 30.0
# Bedside monitors' buffers slip, which puts a sawtooth of about this period on PAT.
SLOW_S = 80.0
# The average pulse and the segment are slow to measure. Once they hold this many pulses they change
# little, and are renewed by the first pulse after this long. Hearts are never in step, as estimates
# may be, so many wearers do not all need it at one moment.
KEPT_S, KEPT_FROM_BEATS = 3.5, 12
LEAST_GOOD = 3
LONGEST_SILENCE_S = 4.0
AVERAGE_HZ = 250.0

_AVERAGE_NAMES = tuple(f"avg_{name}" for name in catalogue.PULSE_NAMES)
_SEGMENT_NAMES = tuple(f"seg_{name}" for name in catalogue.SEGMENT_NAMES)
NAMES = (
    *BEAT_NAMES,
    *_AVERAGE_NAMES,
    *_SEGMENT_NAMES,
    "pat_slow_ms",
    *("hr_bpm", "rmssd_ms", "ref_sbp", "ref_dbp", "ref_map"),
)
INDEX = {name: i for i, name in enumerate(NAMES)}
_OF_BEATS, _OF_AVERAGE, _OF_SEGMENT = (
    slice(INDEX[names[0]], INDEX[names[-1]] + 1)
    for names in (BEAT_NAMES, _AVERAGE_NAMES, _SEGMENT_NAMES)
)
_POINT_INDEX = {name: i for i, name in enumerate(POINTS)}
_USABLE = (None, *SHAPE_FAULTS)
EARLY = "an early beat, or its neighbour"
_FROM_ECG = np.array([INDEX[f.name] for f in ECG.features if f.name != "peak_interval_ms"])
_PAT = INDEX["pat_ms_point_ms"]

_DURATION, _HEIGHT, _RISE, _LEVEL, _EPOCH = range(5)
# 30 s at 220 bpm is 110 pulses. The rest is room to add to before the old ones are moved out.
_CAPACITY = 160


class _Slow(NamedTuple):
    """What is measured on many pulses at once."""

    t: float
    average: AveragePulse
    of_average: Floats
    of_segment: Floats


class Window:
    def __init__(self) -> None:
        self.bandwidth_hz = nan
        self.renewed: AveragePulse | None = None  # by a beat, until its reader clears it
        self._faults: deque[tuple[float, str | None]] = deque()
        self._arrivals: deque[tuple[float, float]] = deque()  # of the windows of one epoch
        self._epoch: int | None = None
        self._slow: _Slow | None = None
        # The good pulses, oldest first and side by side, so that kernels read them in place.
        self._offs: list[float] = []  # when each ended
        self._sizes = np.empty((5, _CAPACITY))
        self._shapes = np.empty((_CAPACITY, 4, PHASES))
        self._values = np.empty((_CAPACITY, len(BEAT_NAMES)))

    def add(self, graded: GradedPulse, fault: str | None, values: Floats, epoch: int) -> None:
        """`epoch` is that of the pairing with the ECG."""
        pulse, off = graded.pulse, graded.timed.off
        self.bandwidth_hz = pulse.bandwidth_hz
        self._note(off, fault)
        if fault not in _USABLE:
            return
        at = len(self._offs)
        if (old := max(self._after(off - SEGMENT_S), at - _CAPACITY + 16)) >= 16:
            kept, at = slice(old, at), at - old
            self._sizes[:, :at] = self._sizes[:, kept]
            self._shapes[:at], self._values[:at] = self._shapes[kept], self._values[kept]
            del self._offs[:old]
        duration_s, rise = off - graded.timed.on, graded.timed.cut.rise
        self._offs.append(off)
        self._sizes[:, at] = duration_s, graded.height, rise, pulse.level, epoch
        self._shapes[at] = to_phases(pulse.waves, duration_s, graded.height)
        self._values[at] = values
        if self._slow and off - self._slow.t >= KEPT_S:
            enough = len(self._offs) - self._after(off - AVERAGE_S) >= KEPT_FROM_BEATS
            self._slow = self._measure_slow(off) if enough else None
            self.renewed = self._slow.average if self._slow else None

    def skip_early(self, graded: GradedPulse, *, with_last: bool) -> None:
        """Leave out an early beat's pulse or the one after; `with_last`, the one before too."""
        if with_last and self._faults and abs(self._faults[-1][0] - graded.timed.on) < 1e-3:
            off, fault = self._faults.pop()
            if fault in _USABLE:
                self._offs.pop()
                self._slow = None
            self._note(off, EARLY if fault in _USABLE else fault)
        self._note(graded.timed.off, graded.fault or EARLY)

    def discard_after(self, t: float) -> None:
        """Take back the pulses that ended after `t`, in which the wearer proves to have moved."""
        del self._offs[self._after(t) :]
        self._slow = None
        self._faults = deque((off, MOVED if off > t else fault) for off, fault in self._faults)

    def why_unusable(self, t: float) -> str | None:
        """None if enough of the latest pulses are good; otherwise their commonest fault."""
        recent = [fault for off, fault in self._faults if off > t - MEDIAN_S]
        good = [fault in _USABLE for fault in recent if fault != EARLY]
        # After a disturbance, a run of good pulses need not outnumber the bad ones before it.
        if sum(good) >= max(LEAST_GOOD, len(good) / 2) or sum(good[-5:]) == 5:
            last = self._offs[-1]
            if t - last <= LONGEST_SILENCE_S:
                return None
            recent = [fault for off, fault in self._faults if off > last]
        faults = [fault for fault in recent if fault and fault not in _USABLE]
        if not faults:
            return "too few pulses were found in the last 10 s"
        return f"too few good pulses ({max(faults, key=faults.count)})"

    def is_mostly_good(self) -> bool:
        """Whether three in four of the recent pulses are good, or all of the last five."""
        good = [fault in _USABLE for _, fault in self._faults if fault != EARLY]
        return sum(good) >= 0.75 * len(good) or sum(good[-5:]) == 5

    def why_misshapen(self, doubted: tuple[str, ...]) -> str | None:
        """Pulses that repeat well but have a doubtful shape give times, and no stiffness."""
        faults = [fault for _, fault in self._faults]
        misshapen = [fault for fault in faults if fault in doubted]
        usable = sum([fault in _USABLE for fault in faults])
        return max(misshapen, key=misshapen.count) if 2 * len(misshapen) > usable else None

    def summarise(self, t: float, epoch: int | None) -> tuple[Floats, AveragePulse]:
        """The vector of NAMES for a usable window, with NaN for what the pulses do not give.

        Features that need the ECG are taken from the beats of pairing `epoch` alone.
        """
        recent = slice(self._after(t - MEDIAN_S), len(self._offs))
        rows = self._values[recent]
        if self._sizes[_EPOCH, recent.start] != epoch:
            rows = rows.copy()
            rows[np.ix_(self._sizes[_EPOCH, recent] != epoch, _FROM_ECG)] = nan
        medians, slow = column_medians(rows), self._slow
        if not slow or slow.average.beats < KEPT_FROM_BEATS:
            slow = self._slow = self._measure_slow(t)
        vector = np.empty(len(NAMES))
        vector[_OF_BEATS], vector[_OF_SEGMENT.stop :] = medians, nan
        vector[_OF_AVERAGE], vector[_OF_SEGMENT] = slow.of_average, slow.of_segment
        vector[INDEX["pat_slow_ms"]] = self._slow_pat_ms(t, float(medians[_PAT]), epoch)
        return vector, slow.average

    def _measure_slow(self, t: float) -> _Slow:
        beats = slice(self._after(t - SEGMENT_S), len(self._offs))
        shapes, sizes = self._shapes[beats], self._sizes[:, beats]
        durations_s, heights = sizes[_DURATION], sizes[_HEIGHT]
        segment = join(shapes, durations_s, heights, sizes[_RISE])
        baseline = wavelet_baseline(segment)

        first = self._after(t - AVERAGE_S) - beats.start
        waves, fs = average_waves(shapes, durations_s, heights, baseline, first, AVERAGE_HZ)
        points, _ = find_points(waves, fs, self.bandwidth_hz)
        pulse = Pulse(waves, fs, points, float(sizes[_LEVEL, -1]), self.bandwidth_hz)
        fit = fit_gaussians(pulse)
        gaussians = np.full((5, 3), nan)
        if fit[MSE] <= MSE_LIMIT:
            impute_from_gaussians(points, fit, self.bandwidth_hz)
            gaussians = fit[:MSE].reshape(5, 3)

        shape, duration_s = waves[0] / waves[0].max(), (waves.shape[1] - 1) / fs
        times = Values(_POINT_INDEX, points)
        return _Slow(
            t,
            AveragePulse(len(shapes) - first, duration_s, shape, times, gaussians),
            catalogue.pulse_features(pulse, fit),
            catalogue.segment_features(segment - baseline, SEGMENT_HZ),
        )

    def _note(self, off: float, fault: str | None) -> None:
        self._faults.append((off, fault))
        while self._faults[0][0] <= off - MEDIAN_S:
            self._faults.popleft()

    def _slow_pat_ms(self, t: float, pat_ms: float, epoch: int | None) -> float:
        if isnan(pat_ms):
            return nan
        if epoch != self._epoch:
            self._arrivals, self._epoch = deque(), epoch
        self._arrivals.append((t, pat_ms))
        while self._arrivals[0][0] <= t - SLOW_S:
            self._arrivals.popleft()
        return sum([ms for _, ms in self._arrivals]) / len(self._arrivals)

    def _after(self, t: float) -> int:
        return bisect_right(self._offs, t)
