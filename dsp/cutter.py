"""Cuts closed pulses from the raw ring buffer, once the causal detector has found them."""

import math

import numpy as np
from msgspec import Struct

from dsp.jit import Floats, kernel
from dsp.points import find_points
from dsp.pulse import Pulse
from dsp.quality import clipping_and_steps
from dsp.ring import new_ring, ring_read, ring_write
from dsp.smoothing import Smoother, cubic_at, design_smoother, smooth, vertex
from dsp.upstrokes import UPSTROKE, UpstrokeDetector

LONGEST_CHUNK_S = 4.0
# The chunk, the detector's learning time, the longest pulse and the smoother's reach.
RING_S = LONGEST_CHUNK_S + 6.0
SHORTEST_PULSE_S = 0.12
LONGEST_RISE_S = 0.3
# The foot is where the slope passes this share of its peak. The minimum itself, a few ms
# earlier, wanders over a flat or tilted diastole.
FOOT_SLOPE = 0.04
FOOT_BEND = 0.2
RISING_BASELINE_S = 0.15


class Cut(Struct, frozen=True, gc=False):
    """A pulse and where it came from. Sample numbers are the input's."""

    pulse: Pulse
    imputed: int  # bit k is set where POINTS[k] is not on the pulse itself
    on: float
    off: float
    known_at: int
    whole: bool  # False if a gap, a pause or an end of the input cut it short
    rise: float  # of the baseline, from foot to foot
    clipped: bool
    steps: float  # its height in steps of the input's resolution


@kernel
def _find_foot(
    smoother: Smoother, ring: Floats, upstroke: float, first: int, end: int, sign: float
) -> float:
    """The foot before an upstroke, in input samples."""
    fs, scale = smoother.fs, smoother.up / smoother.down
    centre, near, reach = round(upstroke * scale), round(0.07 * fs), round(LONGEST_RISE_S * fs)
    start = centre - near - reach
    x = smooth(smoother, ring, start - 1, centre + near + 2, first, end, ring[first % len(ring)])
    slope = np.empty(len(x) - 2)
    for i in range(len(slope)):
        slope[i] = sign * (x[i + 2] - x[i])
    steepest = reach
    for i in range(reach, len(slope)):
        if slope[i] > slope[steepest]:
            steepest = i
    peak = cubic_at(slope, vertex(slope, steepest))
    at, bent_at, sharpest = float(steepest - reach + 1), -1.0, 0.0
    for i in range(steepest - 1, steepest - reach, -1):
        if slope[i] <= FOOT_SLOPE * peak < slope[i + 1]:
            at = i + (FOOT_SLOPE * peak - slope[i]) / (slope[i + 1] - slope[i])
            break
        bend, earlier = slope[i + 1] - slope[i], slope[i] - slope[i - 1]
        sharpest = max(sharpest, bend)
        if bent_at < 0 and slope[i] < 0.35 * peak and earlier < FOOT_BEND * sharpest:
            straight = (bend - FOOT_BEND * sharpest) / (bend - earlier) if bend > earlier else 0.0
            bent_at = i + 0.5 - max(straight, 0.0)
    # On a rising baseline the slope stays up for long, and the foot is where the bend begins.
    # On a short rise a straight stretch is only noise.
    if bent_at > at and steepest - at > RISING_BASELINE_S * fs:
        at = bent_at
    return (start + at) / scale


@kernel
def _cut(
    smoother: Smoother, ring: Floats, on: float, off: float, first: int, end: int, sign: float
) -> tuple[Floats, float, float, float, bool, float]:
    scale, fs = smoother.up / smoother.down, smoother.fs
    start, stop = math.floor(on * scale) - 4, int(off * scale) + 6
    raw = ring_read(ring, int(on), int(off) + 2, first, end)
    x = smooth(smoother, ring, start, stop, first, end, raw[0])
    fine = np.empty((4, len(x)))  # Its two samples at each end are never read.
    for i in range(2, len(x) - 2):
        fine[0, i] = sign * x[i]
        fine[1, i] = sign * (x[i + 1] - x[i - 1]) * fs / 2
        fine[2, i] = sign * (x[i + 1] - 2 * x[i] + x[i - 1]) * (fs * fs)
        fine[3, i] = sign * (x[i + 2] - 2 * x[i + 1] + 2 * x[i - 1] - x[i - 2]) * (fs * fs * fs) / 2

    span = (off - on) * scale
    n = round(span) + 1
    waves = np.empty((4, n))
    for order in range(4):
        wave = fine[order]
        for i in range(n):
            waves[order, i] = cubic_at(wave, on * scale - start + span * i / (n - 1))
    foot, rise = waves[0, 0], waves[0, -1] - waves[0, 0]
    for i in range(n):
        waves[0, i] -= foot + rise * i / (n - 1)
        waves[1, i] -= rise * fs / span

    pulse_fs = fs * (n - 1) / span
    clipped, steps = clipping_and_steps(raw, fs / scale, sign)
    return waves, pulse_fs, raw[0] + sign * foot, rise, clipped, steps


class PulseCutter:
    """Samples in, closed pulses out, about 0.3 s after each one ends."""

    def __init__(self, fs: float, polarity: int | None = None) -> None:
        self.detector = UpstrokeDetector(fs, polarity=polarity)
        self._smoother = design_smoother(fs)
        self._ring = new_ring(RING_S * fs)
        self._fs = fs
        self._count = 0
        self._foot: float | None = None

    def update(self, samples: Floats) -> list[Cut]:
        """Take at most LONGEST_CHUNK_S of signal. NaN is a gap; end the input with one."""
        ring_write(self._ring, self._count, samples)
        self._count += len(samples)
        rows = self.detector.update(samples)
        return [cut for row in rows if (cut := self._close(*row))] if rows else []

    def _close(
        self, kind: float, index: float, known_at: float, first: float, sign: float
    ) -> Cut | None:
        # Use nothing after the moment of detection, or the result would depend on the chunking.
        end = int(known_at)
        if math.isnan(self._ring[(end - 1) % len(self._ring)]):
            end -= 1
        first = max(int(first), end - int((RING_S - LONGEST_CHUNK_S) * self._fs))
        on, off = self._foot, index
        if kind == UPSTROKE:
            off = _find_foot(self._smoother, self._ring, index, first, end, sign)
            if on is not None and off - on < SHORTEST_PULSE_S * self._fs:
                return None  # A second step of the same upstroke.
        self._foot = off if kind == UPSTROKE else None
        if on is None or off - on < SHORTEST_PULSE_S * self._fs:
            return None
        waves, fs, level, rise, clipped, steps = _cut(
            self._smoother, self._ring, on, off, first, end, sign
        )
        points, imputed = find_points(waves, fs, self._smoother.bandwidth_hz)
        pulse = Pulse(waves, fs, points, level, self._smoother.bandwidth_hz)
        whole = kind == UPSTROKE and on > first + 0.02 * self._fs
        return Cut(pulse, imputed, on, off, int(known_at), whole, rise, clipped, steps)


def cuts_in(samples: Floats, fs: float, polarity: int | None = None) -> list[Cut]:
    """Every pulse of a whole signal, for tests and benchmarks."""
    cutter, step = PulseCutter(fs, polarity), int(LONGEST_CHUNK_S * fs)
    ended = np.append(np.asarray(samples, dtype=np.float64), np.nan)
    return [cut for i in range(0, len(ended), step) for cut in cutter.update(ended[i : i + step])]


def pulses_in(samples: Floats, fs: float) -> list[Pulse]:
    return [cut.pulse for cut in cuts_in(samples, fs) if cut.whole]
