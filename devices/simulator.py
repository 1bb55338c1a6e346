"""A seeded wearer with known truth."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np
from numpy.typing import NDArray

from devices.source import Chunk, CuffReading, Item, Profile

Floats = NDArray[np.float64]
_ECG = ((0.12, -0.16, 0.022), (-0.1, -0.025, 0.008), (1, 0, 0.01), (-0.2, 0.027, 0.009))


@dataclass(frozen=True, kw_only=True)
class Simulator:
    seed: int = 0
    ecg_fs: float | None = 256.0
    ppg_fs: float | None = 256.0
    abp_fs: float | None = None
    hr_bpm: float = 68.0
    pat_ms: float = 220.0
    sbp: float = 120.0
    dbp: float = 78.0
    cfpwv: float = 7.5
    breathing_bpm: float = 14.0
    noise: float = 0.01
    bp_swing_mmhg: float = 0.0
    dropouts: Sequence[tuple[float, float]] = ()

    @property
    def rates(self) -> dict[str, float]:
        rates = {"ecg": self.ecg_fs, "ppg": self.ppg_fs, "abp": self.abp_fs}
        return {name: fs for name, fs in rates.items() if fs}

    def signals(self, duration_s: float) -> dict[str, Floats]:
        seconds = range(int(np.ceil(duration_s)) + 1)
        return {
            name: np.concatenate([self._second(name, k) for k in seconds])[: round(duration_s * fs)]
            for name, fs in self.rates.items()
        }

    def truth(self, duration_s: float) -> dict[str, Floats]:
        beats = self._beats(0, duration_s)
        inside = (beats["r_s"] >= 0) & (beats["r_s"] < duration_s)
        return {name: values[inside] for name, values in beats.items()}

    def items(
        self,
        duration_s: float | None = None,
        chunk_s: float = 0.04,
        cuffs_at_s: Sequence[float] = (),
    ) -> Iterator[Item]:
        yield Profile(rates=self.rates, simulated=True)
        cuffs, seconds = sorted(cuffs_at_s, reverse=True), {name: count() for name in self.rates}
        held, sent = {name: np.empty(0) for name in self.rates}, dict.fromkeys(self.rates, 0)
        for step in count(1):
            t = min(step * chunk_s, duration_s or np.inf)
            for name, fs in self.rates.items():
                n = round(t * fs) - sent[name]
                while len(held[name]) < n:
                    held[name] = np.r_[held[name], self._second(name, next(seconds[name]))]
                yield Chunk(name, held[name][:n], fs, sent[name] / fs)
                held[name], sent[name] = held[name][n:], sent[name] + n
            while cuffs and cuffs[-1] <= t + 1e-9:
                swing = float(self._swing(np.array(cuffs.pop())))
                yield CuffReading(round(self.sbp + swing), round(self.dbp + swing / 2))
            if t == duration_s:
                return

    def _swing(self, t: Floats) -> Floats:
        return self.bp_swing_mmhg * np.sin(2 * np.pi * t / 200)

    def _beats(self, start: float, stop: float) -> dict[str, Floats]:
        period = 60 / self.hr_bpm
        even = period * (np.arange(int(start / period) - 3, int(stop / period) + 2) + 0.5)
        r_s = even + 0.025 * period * np.sin(2 * np.pi * self.breathing_bpm / 60 * even + self.seed)
        swing = self._swing(r_s)
        pat_ms = self.pat_ms - swing
        pressures = {"sbp": self.sbp + swing, "dbp": self.dbp + swing / 2}
        return {"r_s": r_s, "foot_s": r_s + pat_ms / 1000, "pat_ms": pat_ms, **pressures}

    def _second(self, name: str, k: int) -> Floats:
        fs, beats = self.rates[name], self._beats(k, k + 1)
        t = np.arange(np.ceil(k * fs), np.ceil((k + 1) * fs)) / fs
        squeeze = min(1.0, 70 / self.hr_bpm)
        late = (0.45 + 0.05 * (self.cfpwv - 7.5), 0.235, 0.06)
        pulse = ((1, 0.125, 0.042), late, (0.42, 0.43, 0.075), (0.18, 0.6, 0.11))
        waves = (*_ECG, (0.3, 0.28 * squeeze, 0.05 * squeeze))
        since = t[:, None] - beats["r_s"]
        if name != "ecg":
            waves, since = pulse, (t[:, None] - beats["foot_s"]) / squeeze
        x = sum((h * np.exp(-0.5 * ((since - at) / w) ** 2)).sum(axis=1) for h, at, w in waves)
        x = x + np.random.default_rng([self.seed, ord(name[0]), k]).normal(0, self.noise, len(t))
        for start, stop in self.dropouts:
            x[(t >= start) & (t < stop)] = np.nan
        if name == "abp":
            return (
                self.dbp + self._swing(t) / 2 + x / 1.1 * (self.sbp - self.dbp + self._swing(t) / 2)
            )
        return x + 50 * (name == "ppg")
