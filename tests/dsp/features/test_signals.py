"""Shape, statistics, spectra and wavelets, against NumPy, SciPy and PyWavelets."""

import numpy as np
import pytest
import pywt
from numpy.polynomial import Legendre
from scipy import integrate, signal, stats

from dsp.features import SEGMENT_NAMES, segment_features
from tests.support.pulses import DURATION_S, PEAK, analytic_pulse, curve, features_of

TIMES = np.arange(128) * DURATION_S / 128
X = curve(TIMES) / PEAK


def segment(fs=64.0, seconds=30.0):
    """Pulses at about 65 a minute, whose rate and height vary as with breathing."""
    t = np.arange(round(seconds * fs)) / fs
    return curve((t + 0.02 * np.sin(1.3 * t)) % DURATION_S) * (1 + 0.1 * np.sin(0.9 * t))


def of_segment(x, fs=64.0):
    return dict(zip(SEGMENT_NAMES, segment_features(x, fs), strict=True))


def scaled(x):
    low, high = np.percentile(x, [1, 99])
    return (x - low) / (high - low)


def spectrum(x, size):
    window = signal.get_window("hann", len(x))
    hz, magnitude = np.fft.rfftfreq(size, 1 / 64), np.abs(np.fft.rfft(x * window, size))
    band = (hz > 0) & (hz <= 8)
    return hz[band], 2 * magnitude[band] / window.sum()


def check(values, wanted, **tolerance):
    assert {name: values[name] for name in wanted} == pytest.approx(wanted, **tolerance)


def statistics(x):
    rms, size = np.sqrt(np.mean(x**2)), np.mean(np.abs(x))
    return {
        "mean": x.mean(),
        "sd": x.std(),
        "variance": x.var(),
        "skewness": stats.skew(x),
        "kurtosis": stats.kurtosis(x),
        "mean_deviation": np.mean(np.abs(x - x.mean())),
        "rms": rms,
        "shape_factor": rms / size,
        "impulse_factor": np.abs(x).max() / size,
        "crest_factor": np.abs(x).max() / rms,
        "median": np.median(x),
        "iqr": stats.iqr(x),
        "median_deviation": stats.median_abs_deviation(x),
        "entropy_gauss": stats.norm(scale=x.std()).entropy(),
    }


def kde_entropy(x):
    levels = np.linspace(-1, 2, 600)
    density = stats.gaussian_kde(x)(levels) + 1e-300
    return -np.trapezoid(density * np.log(density), levels)


def spectral(hz, m):
    step, share = hz[0], m / m.sum()
    bins = stats.rv_discrete(values=(range(len(m)), share))
    mean, variance, skew, excess = bins.stats(moments="mvsk")
    edges = np.append(hz - step / 2, hz[-1] + step / 2)

    def reached(weights, part):
        return np.interp(part, np.append(0, np.cumsum(weights) / weights.sum()), edges)

    return {
        "spectral_centroid_hz": (mean + 1) * step,
        "spectral_spread_hz": np.sqrt(variance) * step,
        "spectral_skewness": skew,
        "spectral_kurtosis": excess + 3,
        "spectral_slope_per_hz": np.polyfit(hz, m, 1)[0],
        "spectral_decrease": np.sum((m[1:] - m[0]) / np.arange(1, len(m))) / m[1:].sum(),
        "spectral_distance": np.sqrt(np.mean((np.cumsum(share) - hz / hz[-1]) ** 2)),
        "spectral_entropy": stats.entropy(m**2, base=len(m)),
        "spectral_peaks": len(signal.find_peaks(m, height=0.02 * m.max())[0]),
        "max_power": m.max() ** 2,
        "roll_on_hz": reached(m, 0.05),
        "median_frequency_hz": reached(m, 0.5),
        "roll_off_hz": reached(m, 0.95),
        "power_bandwidth_hz": reached(m**2, 0.975) - reached(m**2, 0.025),
    }


def mexican_hat(x, fs, middle):
    widths_ms = np.array([256, 128, 64, 32])
    transform, _ = pywt.cwt(x - x.mean(), widths_ms / 1000 * fs, "mexh", method="fft")
    energy = np.sum(transform[:, middle] ** 2, axis=1)
    shares = zip(widths_ms, energy / energy.sum(), strict=True)
    return {f"wavelet_{ms}ms_share": v for ms, v in shares} | {
        "wavelet_entropy": stats.entropy(energy)
    }


def test_statistics_of_a_pulse():
    values = features_of(analytic_pulse())
    check(values, statistics(X), rel=1e-3)
    assert values["entropy_kde"] == pytest.approx(kde_entropy(X), abs=0.01)


@pytest.mark.parametrize("length", [1920, 1001])
def test_statistics_of_a_segment(length):
    x = segment()[:length]
    values = of_segment(x)
    check(values, statistics(scaled(x)), rel=1e-8)
    assert values["entropy_kde"] == pytest.approx(kde_entropy(scaled(x)), abs=0.01)


def test_shape_of_a_pulse():
    t = np.linspace(0, DURATION_S, 4001)[:-1]
    x, slope = curve(t) / PEAK, curve(t, 1) / PEAK
    autocorrelation = np.fft.irfft(np.abs(np.fft.rfft(x - x.mean())) ** 2)
    wanted = {
        "maxima": len(signal.argrelmax(x)[0]),
        "minima": len(signal.argrelmin(x)[0]),
        **{f"d{k}_crossings": np.count_nonzero(np.diff(curve(t, k) > 0)) for k in (1, 2, 3)},
        "total_variation": np.abs(np.diff(x)).sum(),
        "mean_abs_slope_per_s": np.abs(slope).mean(),
        "path_length": np.hypot(np.diff(x), 1 / 4000).sum(),
        "centroid_ms": 1000 * np.average(t, weights=x**2),
        "trend_per_s": stats.linregress(TIMES, X).slope,
        "decorrelation_ms": 1000 * t[np.argmax(autocorrelation < autocorrelation[0] / np.e)],
        "median_slope_per_s": np.median(curve(TIMES, 1) / PEAK),
        "median_abs_slope_per_s": np.median(np.abs(curve(TIMES, 1)) / PEAK),
        "energy_ms": 1000 * integrate.quad(lambda t: (curve(t) / PEAK) ** 2, 0, DURATION_S)[0],
        "mean_square": np.mean(x**2),
    }
    values = features_of(analytic_pulse())
    check(values, wanted, rel=5e-3)
    terms = Legendre.fit(TIMES, X, 15, domain=[0, DURATION_S]).coef
    check(values, {f"legendre_{k}": terms[k] for k in range(1, 16)}, abs=1e-5)


@pytest.mark.parametrize(("easing", "expected"), [(1.3, 1), (0.95, 2), (0.6, 3), (0.1, 4), (0, 4)])
def test_waveform_class(easing, expected):
    """A straight descent that eases by so much for a moment."""
    t = np.linspace(0, DURATION_S, 300)
    slope = np.where(t < 0.15, 8.0, -1.5 * (1 - easing * np.exp(-(((t - 0.4) / 0.04) ** 2))))
    pulse = analytic_pulse(s=0.15, dic=0.38, dia=0.42 if easing > 1 else 0.4)
    pulse.waves[:2] = integrate.cumulative_trapezoid(slope, t, initial=0), slope
    assert features_of(pulse)["waveform_class"] == expected


def test_spectrum_and_wavelets_of_a_pulse():
    hz = np.arange(1, 14) / DURATION_S  # to 15 Hz
    m = np.abs(np.exp(-2j * np.pi * np.outer(hz, TIMES)) @ X) / 64
    wanted = spectral(hz, m)
    for k in (1, 2, 3):
        wanted[f"harmonic_{k}_magnitude"] = m[k - 1]
        wanted[f"harmonic_{k}_share"] = np.sum(m[:k] ** 2) / np.sum(m**2)
    values = features_of(analytic_pulse())
    check(values, wanted, rel=1e-3)
    check(values, mexican_hat(np.tile(X, 9), 128 / DURATION_S, slice(512, 640)), abs=0.005)


def test_spectrum_of_a_segment():
    x = signal.detrend(scaled(segment()), type="constant")
    hz, m = spectrum(x, 2048)
    first, second = (spectrum(half, 1024)[1] for half in np.split(x, 2))
    wanted = spectral(hz, m) | {
        "pulse_band_share": np.sum(m[(hz >= 1) & (hz <= 2.25)] ** 2) / np.sum(m**2),
        "human_band_share": np.sum(m[(hz >= 0.6) & (hz <= 2.5)] ** 2) / np.sum(m**2),
        "spectral_variation": 1 - first @ second / np.linalg.norm(first) / np.linalg.norm(second),
    }
    check(of_segment(segment()), wanted, rel=1e-6)


def test_harmonics_and_wavelets_of_three_tones():
    t, sizes = np.arange(1920) / 64, np.array([1.0, 0.5, 0.25])
    x = sizes @ np.sin(2 * np.pi * 1.5 * np.outer([1, 2, 3], t))
    values, height = of_segment(x), np.ptp(np.percentile(x, [1, 99]))
    for k in (1, 2, 3):
        assert values[f"harmonic_{k}_hz"] == pytest.approx(1.5 * k, abs=0.003)
        assert values[f"harmonic_{k}_magnitude"] == pytest.approx(sizes[k - 1] / height, rel=0.01)
        share = np.sum(sizes[:k] ** 2) / np.sum(sizes**2)
        assert values[f"harmonic_{k}_share"] == pytest.approx(share, abs=1e-3)
    check(values, mexican_hat(x, 64, slice(640, 1280)), abs=0.01)


@pytest.mark.parametrize(("hz", "band"), [(0.4, "0_1"), (1.4, "1_2"), (2.8, "2_4"), (5.6, "4_8")])
def test_a_tone_falls_in_its_wavelet_band(hz, band):
    x = np.sin(2 * np.pi * hz * np.arange(1920) / 64)
    values = of_segment(x)
    assert values[f"dwt_{band}hz_share"] > 0.8
    parts = pywt.mra(x - x.mean(), "db4", level=5, transform="dwt")[:4]
    assert values["dwt_entropy"] == pytest.approx(stats.entropy(np.sum(np.square(parts), axis=1)))


def test_a_segment_is_free_of_gain_offset_and_rate():
    values = segment_features(segment(), 64.0)
    assert np.isfinite(values).all()
    assert segment_features(40 * segment() + 7, 64.0) == pytest.approx(values, rel=1e-6)
    assert segment_features(segment(100.0), 100.0) == pytest.approx(values, rel=0.02, abs=1e-3)


@pytest.mark.parametrize(
    "x", [np.empty(0), segment(seconds=3), np.ones(900), np.append(segment(), np.nan)]
)
def test_a_short_flat_or_broken_segment_gives_nothing(x):
    assert np.isnan(segment_features(x, 64.0)).all()
