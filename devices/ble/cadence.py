"""The true sample rate and the lost frames of a stream, from its frames' timestamps."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from devices.clock import DeviceClock
from devices.source import RATES_HZ, Chunk, Notice

NEAR = 0.07  # An OH1 is 4 % off its stated rate.
MEASURE_S, GIVE_UP_FRAMES, MEMORY_S = 0.4, 32, 30.0


@dataclass(frozen=True, slots=True, eq=False)
class _Frame:
    last_s: float
    samples: NDArray[np.float64]
    arrived: float


class Cadence:
    """Holds the first frames until the rate is measured: a device may not send what it says."""

    def __init__(self, channel: str, stated_fs: float, clock: DeviceClock) -> None:
        self.channel, self.stated_fs, self._clock = channel, stated_fs, clock
        self.fs: float | None = None  # by the device's clock
        self._held: list[_Frame] = []
        self._last_s: float | None = None
        self._seconds = self._samples = 0.0

    def push(
        self, last_s: float, samples: NDArray[np.float64], arrived: float
    ) -> list[Chunk | Notice]:
        """`last_s` is the device's time of the last sample."""
        if last_s == (self._held[-1].last_s if self._held else self._last_s):
            return []
        self._held.append(_Frame(last_s, samples, arrived))
        if self.fs is None and not self._measure():
            return []
        held, self._held = self._held, []
        return [item for frame in held for item in self._place(frame)]

    def _measure(self) -> bool:
        steps = [(b.last_s - a.last_s, len(b.samples)) for a, b in pairwise(self._held)]
        rates = [count / step for step, count in steps if step > 0]
        guesses = [self.stated_fs]
        if len(rates) > 1 and abs(rates[-1] / rates[-2] - 1) < NEAR / 2:
            # A half or a third of the stated rate is more likely to be frames going missing.
            share = self.stated_fs / rates[-1]
            if abs(share - round(share)) > NEAR and rates[-1] < RATES_HZ[self.channel][1]:
                guesses.append(rates[-1])
        for guess in guesses:
            fitting = [(s, count) for s, count in steps if abs(s * guess / count - 1) < NEAR]
            if sum(step for step, _ in fitting) >= MEASURE_S:
                self._seconds, self._samples = map(sum, zip(*fitting, strict=True))
                return True
        if len(steps) < GIVE_UP_FRAMES:
            return False
        self._seconds, self._samples = 1.0, self.stated_fs
        return True

    def _place(self, frame: _Frame) -> list[Chunk | Notice]:
        items: list[Chunk | Notice] = []
        count = len(frame.samples)
        if self._last_s is not None:
            step = frame.last_s - self._last_s
            missing = step * self._samples / self._seconds - count
            if abs(missing) < max(0.9, count / 4):
                kept = max(0.0, 1 - step / MEMORY_S)
                self._seconds = self._seconds * kept + step
                self._samples = self._samples * kept + count
            elif missing > 0 and step < MEMORY_S:  # Any longer, and its clock has been set.
                items.append(Notice("info", f"lost {missing:.0f} samples on the air", self.channel))
        self._last_s, self.fs = frame.last_s, self._samples / self._seconds
        first_s = frame.last_s - (count - 1) / self.fs
        items += self._clock.place(self.channel, frame.samples, self.fs, first_s, frame.arrived)
        return items
