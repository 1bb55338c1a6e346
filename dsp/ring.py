"""A ring buffer addressed by the count of samples since the stream began."""

import numpy as np

from dsp.jit import Floats, kernel


def new_ring(samples: float) -> Floats:
    """Room for at least `samples`. A power of two, so that wrapping is a mask."""
    return np.full(1 << int(np.ceil(np.log2(samples))), np.nan)


@kernel
def ring_write(ring: Floats, count: int, samples: Floats) -> None:
    """Store `samples` after the `count` that came before."""
    mask = len(ring) - 1
    for i in range(len(samples)):
        ring[(count + i) & mask] = samples[i]


@kernel
def ring_read(ring: Floats, start: int, stop: int, first: int, end: int) -> Floats:
    """Samples `start` to `stop`. Only `first` to `end` are valid; beyond them the edge repeats."""
    mask = len(ring) - 1
    out = np.empty(stop - start)
    for i in range(start, stop):
        out[i - start] = ring[min(max(i, first), end - 1) & mask]
    return out
