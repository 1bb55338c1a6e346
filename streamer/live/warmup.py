"""Loads the kernels that some channels need, compiling any that are not cached yet."""

from collections.abc import Callable, Collection, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from streamer.live import second_core

FS = 250.0
TOTAL_S = 16  # enough for a calibration and a pressure

_Step = Callable[[], object]


def _cutting_steps(wave: NDArray[np.float64]) -> list[_Step]:
    """The slowest to compile go one by one, so that there is progress to show."""
    from dsp.cutter import pulses_in
    from dsp.upstrokes import UpstrokeDetector

    return [lambda: UpstrokeDetector(FS).update(wave), lambda: pulses_in(wave, FS)]


def _measuring_steps() -> list[_Step]:
    """On a made-up pulse, so that they can be compiled before those that cut one."""
    from dsp.features import pulse_features
    from dsp.gaussians import fit_gaussians
    from dsp.pulse import POINTS, Pulse
    from dsp.quality import match_template, mid_rise_s, new_templates

    waves = np.tile(np.hanning(int(FS)), (4, 1))
    pulse = Pulse(waves, FS, np.full(len(POINTS), 0.5), 0.0, 20.0)
    return [
        lambda: (match_template(new_templates(), pulse, 1.0), mid_rise_s(pulse)),
        lambda: fit_gaussians(pulse),
        lambda: pulse_features(pulse, fit_gaussians(pulse)),
    ]


def _track(*, has_acc: bool) -> None:
    """The simulated wearer keeps still, so nothing else needs the rate tracked."""
    from dsp.tracker import SPECTRUM, RateTracker

    tracker, noise = RateTracker(), np.random.default_rng(0)
    tracker.add(noise.random((SPECTRUM, 1)), noise.random((SPECTRUM, 3)) if has_acc else None)
    tracker.track()


def _steps(models: Sequence[Path], channels: Collection[str]) -> list[_Step]:
    from devices.simulator import Simulator
    from streamer.monitor.monitor import Monitor

    # First, so that a bad model file is refused before any compiling.
    monitor = Monitor(dict.fromkeys(channels or ["ecg"], FS), models=models)
    if not channels:
        return []
    signals = Simulator(ecg_fs=FS, ppg_fs=FS, abp_fs=FS, acc_fs=FS, distal_fs=FS).signals(TOTAL_S)

    def push(start_s: int, stop_s: int) -> None:
        for name in channels:
            monitor.push(name, signals[name][int(start_s * FS) : int(stop_s * FS)])
        monitor.calibrate(sbp=120, dbp=80)

    has_beats, wave = "ppg" in channels or "abp" in channels, signals["ppg"][: int(5 * FS)]
    return [
        *([lambda: Monitor({"ecg": FS}).push("ecg", signals["ecg"])] if "ecg" in channels else []),
        *(_cutting_steps(wave) + _measuring_steps() if has_beats else []),
        *(partial(push, *span) for span in ((0, 5), (5, 12), (12, TOTAL_S))),
        *([partial(_track, has_acc="acc" in channels)] if "ppg" in channels else []),
        monitor.flush,
    ]


def compile_ahead(tracks: bool) -> None:
    """What `second_core` runs: the steps that `warm_up` comes to last."""
    for step in _measuring_steps():
        step()
    if tracks:
        _track(has_acc=False)


def warm_up(
    models: Sequence[Path] = (),
    progress: Callable[[float], None] | None = None,
    channels: Collection[str] = ("ecg", "ppg", "acc"),
) -> None:
    """Run a simulated wearer who has `channels`. `progress` hears the share that is done."""
    steps = _steps(models, channels)
    second_core.start(channels)
    for done, step in enumerate(steps, 1):
        step()
        if progress:
            progress(done / len(steps))
