"""A user's own arrays, as an input that can be replayed like a file."""

from collections.abc import Iterator, Mapping
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import NDArray

from devices.errors import InputError
from devices.source import Chunk, Item, Profile
from streamer.monitor.arguments import checked_rate, checked_samples


class ArrayInput:
    """Channels that one clock sampled, each from 0 s."""

    name = "arrays"

    def __init__(self, signals: Mapping[str, Any], fs: float | Mapping[str, float] | None) -> None:
        if not signals.keys() & {"ecg", "ppg", "abp"}:
            raise InputError("give a file's path, or samples as in analyse(ppg=samples, fs=250)")
        rates = fs if isinstance(fs, Mapping) else dict.fromkeys(signals, fs)
        if unknown := [channel for channel in signals if rates.get(channel) is None]:
            raise InputError(
                f"{unknown[0]} needs its sample rate: fs=250, or fs={{'ecg': 250, 'ppg': 50}}"
            )
        self.rates = {channel: checked_rate(channel, rates[channel]) for channel in signals}
        self._signals = {channel: _checked(channel, each) for channel, each in signals.items()}
        seconds = {name: len(x) / self.rates[name] for name, x in self._signals.items()}
        self.duration_s = max(seconds.values())
        self.chosen: list[str] = []
        self.warnings = [
            f"{name} lasts {s:.1f} s of the {self.duration_s:.1f} s; check its rate in fs"
            for name, s in seconds.items()
            if s < 0.9 * self.duration_s
        ]

    def items(self, chunk_s: float = 8.0) -> Iterator[Item]:
        yield Profile(rates=dict(self.rates))
        for k in range(ceil(self.duration_s / chunk_s)):
            for channel, fs in self.rates.items():
                first, stop = ceil(k * chunk_s * fs), ceil((k + 1) * chunk_s * fs)
                if len(samples := self._signals[channel][first:stop]):
                    yield Chunk(channel, samples, fs, first / fs)


def _checked(channel: str, samples: Any) -> NDArray[np.float64]:
    if isinstance(samples, str | int):
        raise InputError(f"{channel}={samples!r} names a file's channel; give the file's path too")
    try:
        if channel != "acc":
            return checked_samples(samples).copy()
        axes = np.asarray(samples)
        if axes.ndim != 2 or axes.shape[1] != 3:
            raise InputError(f"it needs the shape (n, 3), in g; got {axes.shape}")
        return np.column_stack([checked_samples(axis) for axis in axes.T])
    except ValueError as error:
        raise InputError(f"{channel}: {error}") from error
