"""The engine's checks on its arguments. Each raises before anything has changed."""

from collections.abc import Mapping
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from devices.errors import InputError
from devices.source import CHANNELS, COLUMNS, RATE_SLACK, RATES_HZ, Profile
from streamer.monitor.setup import Setup
from streamer.subject import SITES, checked_number, subject_of

LATEST_TIME_S = 1e10  # Past Unix time; beyond it a float no longer holds microseconds.
LONGEST_DELAY_S = 5.0
_FLOAT = np.dtype(np.float64)
PATH_CM = (1.0, 300.0)
_WITH_POLARITY = ("ppg", "distal")


def _check_channel(channel: str) -> None:
    if channel not in CHANNELS:
        raise InputError(f"unknown channel {channel!r}; the channels are {', '.join(CHANNELS)}")


def checked_rate(channel: str, fs: object) -> float:
    _check_channel(channel)
    low, high = RATES_HZ[channel]
    if isinstance(fs, Real) and not isinstance(fs, bool):
        if low * (1 - RATE_SLACK) <= float(fs) <= high * (1 + RATE_SLACK):
            return float(fs)
        if 0 < float(fs) < 10 and channel not in COLUMNS:
            raise InputError(
                f"{channel} at {fs:g} Hz is too slow to be a waveform; if these are heart rates or"
                f" intervals, give the raw signal instead ({low:g} to {high:g} Hz)"
            )
    raise InputError(f"the rate of {channel} must be {low:g} to {high:g} Hz, not {fs!r}")


def checked_samples(samples: ArrayLike, columns: int = 1) -> NDArray[np.float64]:
    """As float64. It may be the caller's own array, so it must be neither kept nor changed."""
    if (
        type(samples) is np.ndarray
        and samples.dtype is _FLOAT
        and (samples.ndim == 1 if columns == 1 else samples.shape[1:] == (columns,))
    ):
        return samples
    try:
        if np.iscomplexobj(samples):
            raise TypeError("they are complex")
        copy = np.array(samples, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"samples must be numbers, with NaN for missing ({error})") from error
    if columns > 1:
        if copy.shape[1:] != (columns,) and copy.shape != (0,):
            raise InputError(f"give one row of x, y and z for each sample; got shape {copy.shape}")
    elif copy.ndim != 1:
        raise InputError(f"samples must be 1-D, one channel at a time; got shape {copy.shape}")
    if isinstance(samples, np.ma.MaskedArray):
        copy[np.ma.getmaskarray(samples)] = np.nan
    return copy


def checked_time(t0: float) -> float:
    if type(t0) is float and abs(t0) <= LATEST_TIME_S:
        return t0
    return checked_number("t0", t0, -LATEST_TIME_S, LATEST_TIME_S, "seconds")


def checked_delays(delays_s: Mapping[str, float]) -> dict[str, float]:
    for channel in delays_s:
        _check_channel(channel)
    return {
        name: checked_number(f"the delay of {name}", value, -LONGEST_DELAY_S, LONGEST_DELAY_S, "s")
        for name, value in delays_s.items()
    }


def _checked_polarity(polarity: Mapping[str, int]) -> dict[str, int]:
    for channel, sign in polarity.items():
        if channel not in _WITH_POLARITY:
            raise InputError(f"a polarity can be stated for ppg and distal, not for {channel!r}")
        if isinstance(sign, bool) or not isinstance(sign, Real) or abs(sign) != 1:
            raise InputError(
                f"the polarity of {channel} is 1 if the samples rise with the pulse and -1 if"
                f" they fall, not {sign!r}"
            )
    return {channel: int(sign) for channel, sign in polarity.items()}


def checked_setup(profile: Profile) -> Setup:
    if profile.site is not None and profile.site not in SITES:
        raise InputError(f"site must be 'finger', 'wrist' or 'arm', not {profile.site!r}")
    path_cm = profile.path_cm
    return Setup(
        subject=subject_of(profile),
        site=profile.site,
        sensor=profile.sensor,
        rates={name: checked_rate(name, fs) for name, fs in (profile.rates or {}).items()},
        delays_s=checked_delays(profile.delays_s or {}),
        polarity=_checked_polarity(profile.polarity or {}),
        path_cm=None if path_cm is None else checked_number("path_cm", path_cm, *PATH_CM, "cm"),
    )
