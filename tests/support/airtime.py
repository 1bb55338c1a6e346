"""A sensor's samples through a DeviceClock, in simulated time."""

import numpy as np

from devices.clock import DeviceClock


def over_the_air(channel, samples, fs, size, ppm, seed, jitter_s=0.15):
    """(Arrival time, chunk) for frames of `size` samples from a clock that is `ppm` fast.

    `fs` is the true rate. Each frame is delayed by 0 to `jitter_s`, and none overtakes another.
    """
    clock, random, pace = DeviceClock(channel), np.random.default_rng(seed), 1 + ppm * 1e-6
    offset_s, arrived = random.uniform(0, 1e6), 0.0
    for start in range(0, len(samples), size):
        frame = samples[start : start + size]
        arrived = max(arrived, (start + len(frame) - 1) / fs + random.uniform(0, jitter_s))
        for chunk in clock.place(channel, frame, fs / pace, offset_s + pace * start / fs, arrived):
            yield arrived, chunk
