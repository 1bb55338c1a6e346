"""A first causal QRS detector: peaks of the band-passed energy, timed on the raw signal."""

import numpy as np

from dsp.filters import band_pass, sos_settle, sos_step
from dsp.jit import Floats, kernel
from dsp.ring import new_ring, ring_read
from dsp.smoothing import vertex

KIND, INDEX, KNOWN_AT, AMPLITUDE, EXTRA = range(5)
_COUNT, _FIRST, _ENERGY, _LEVEL, _HELD, _HELD_AT, _SIGN, _RUNNING = range(8)


@kernel
def _report(s: Floats, fs: float, ring: Floats, template: Floats, row: Floats) -> None:
    start, first, end = int(s[_HELD_AT] - 0.12 * fs), int(s[_FIRST]), int(s[_COUNT])
    x = ring_read(ring, start, int(s[_HELD_AT]) + 1, first, end)
    x -= x[0]
    s[_SIGN] = 0.9 * s[_SIGN] + (x.max() + x.min()) / (x.max() - x.min() + 1e-300)
    x *= 1.0 if s[_SIGN] >= 0 else -1.0
    top, half = int(x.argmax()), len(template) // 2
    shape = ring_read(ring, start + top - half, start + top - half + len(template), first, end)
    shape -= shape.mean()
    shape /= np.sqrt((shape * shape).sum()) + 1e-300
    norm = np.sqrt((template * template).sum())
    row[KIND], row[INDEX], row[KNOWN_AT], row[AMPLITUDE] = 0, start + vertex(x, top), end, x[top]
    row[EXTRA] = (shape * template).sum() / norm if norm > 0 else 1.0
    template += 0.15 * (shape - template)


@kernel
def _detect(
    s: Floats, fs: float, sos: Floats, z: Floats, ring: Floats, template: Floats, x: Floats
) -> Floats:
    rows, found = np.empty((2 + int(len(x) / (0.15 * fs)), 5)), 0
    for value in x:
        ring[int(s[_COUNT]) % len(ring)] = value
        s[_COUNT] += 1
        if not np.isfinite(value):
            s[_RUNNING] = s[_HELD] = 0
            continue
        if not s[_RUNNING]:
            sos_settle(sos, z, value)
            s[_RUNNING], s[_FIRST], s[_ENERGY], s[_LEVEL] = 1, s[_COUNT] - 1, 0, 0
        s[_ENERGY] += (sos_step(sos, z, value) ** 2 - s[_ENERGY]) / (0.03 * fs)
        s[_LEVEL] = max(s[_LEVEL] * (1 - 1 / (1.2 * fs)), s[_ENERGY])
        learned = s[_COUNT] - s[_FIRST] > fs
        if learned and s[_ENERGY] > max(s[_HELD], 0.5 * s[_LEVEL]):
            s[_HELD], s[_HELD_AT] = s[_ENERGY], s[_COUNT] - 1
        elif s[_HELD] > 0 and s[_COUNT] - s[_HELD_AT] > 0.16 * fs:
            _report(s, fs, ring, template, rows[found])
            s[_HELD], found = 0, found + 1
    return rows[:found]


class QrsDetector:
    def __init__(self, fs: float) -> None:
        sos = band_pass(fs, 8.0, 25.0)
        memory, template = np.zeros((len(sos), 2)), np.zeros(int(0.3 * fs))
        self._parts = np.zeros(8), float(fs), sos, memory, new_ring(fs), template

    def update(self, samples: Floats) -> Floats:
        return _detect(*self._parts, samples)

    def flush(self) -> Floats:
        return self.update(np.array([np.nan]))
