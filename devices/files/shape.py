"""What samples look like. This words messages and vetoes mistakes; titles choose the channels."""

import numpy as np

from devices.files.track import Floats

FASTEST_HUMAN_BPM = 300.0


def like_rates(values: Floats) -> bool:
    """In the range of heart rates, and varying. Devices write 0 while they have none."""
    values = values[values != 0]
    if len(values) < 3:
        return False
    low, high = np.percentile(values, [1, 99])
    return bool(25 <= low < high <= 240)


def like_intervals(values: Floats) -> bool:
    """In the range of beat intervals in ms, and without a waveform's smoothness."""
    if len(values) < 10:
        return False
    low, high = np.percentile(values, [1, 99])
    return bool(250 <= low < high <= 2500 and np.std(np.diff(values)) > 0.5 * np.std(values))


def held_rates(values: Floats, fs: float) -> bool:
    """Heart rates written at a waveform's rate, each repeated until the next."""
    changes = np.count_nonzero(np.diff(values))
    return like_rates(values) and 5 <= changes < 4 * len(values) / fs


def _spectrum(values: Floats, fs: float) -> tuple[Floats, Floats]:
    """The median over 4 s segments, which a start-up ramp or a knock does not sway."""
    size = int(4 * fs)
    segments = values[: len(values) // size * size].reshape(-1, size)
    segments = (segments - segments.mean(axis=1, keepdims=True)) * np.hanning(size)
    return np.fft.rfftfreq(size, 1 / fs), np.median(np.abs(np.fft.rfft(segments)) ** 2, axis=0)


def _repeat(values: Floats, fs: float, low_s: float, high_s: float) -> tuple[float, float]:
    """The shortest lag at which the values repeat well, and their correlation there."""
    values = np.clip(values, *np.percentile(values, [1, 99]))
    power = np.abs(np.fft.rfft(values - values.mean(), 2 * len(values))) ** 2
    match = np.fft.irfft(power)[: int(high_s * fs)]
    inner = match[1:-1]
    peaks = 1 + np.flatnonzero((inner > match[:-2]) & (inner >= match[2:]) & (inner > 0))
    peaks = peaks[peaks >= low_s * fs]
    if not len(peaks):
        return high_s, 0.0
    lag = peaks[match[peaks] >= 0.8 * match[peaks].max()][0]
    return lag / fs, match[lag] / match[0]


def _slope(values: Floats, fs: float, span_s: float) -> Floats:
    step = max(1, round(span_s * fs))
    return values[step:] - values[:-step]


def _smooth(values: Floats, fs: float, span_s: float) -> Floats:
    return _slope(np.cumsum(values), fs, span_s)


def _usable(values: Floats, fs: float) -> bool:
    return fs >= 20 and len(values) >= 8 * fs and 0 < np.ptp(values) < 1e30


def wave_kind(values: Floats, fs: float) -> str | None:
    """'ecg' or 'ppg' where the samples plainly look like one."""
    if not _usable(values, fs):
        return None
    hz, power = _spectrum(values, fs)
    slow, fast = power[(hz >= 0.7) & (hz < 8)].sum(), power[(hz >= 8) & (hz < 25)].sum()
    slope = _slope(_smooth(values - values.mean(), fs, 0.02), fs, 0.02)
    typical, steepest = np.percentile(np.abs(slope), [60, 99])
    if fast > 0.08 * slow:
        return "ecg" if steepest > 7 * typical else None
    return "ppg" if _repeat(_slope(values, fs, 0.1), fs, 0.3, 2.0)[1] > 0.25 else None


def inhuman_bpm(ecg: Floats, fs: float) -> float | None:
    """The rate of an ECG that beats steadily faster than a human heart can."""
    if not _usable(ecg, fs):
        return None
    slope = np.abs(_slope(ecg, fs, 0.004))
    if np.percentile(slope, 99) < 6 * np.median(slope):
        return None  # Hum and flutter repeat quickly too, but have no spikes.
    lag_s, match = _repeat(_smooth(slope, fs, 0.02), fs, 0.07, 2.0)
    return 60 / lag_s if match > 0.5 and 60 / lag_s > FASTEST_HUMAN_BPM else None
