"""Keeps Python's garbage collector from holding up hundreds of wearers."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

# A full collection takes about 0.4 ms for each wearer, and by default comes every few seconds.
THRESHOLDS = (2000, 5, 2000)


@contextmanager
def rare_collections() -> Iterator[None]:
    """Enter it once the code is loaded: Numba's many objects are then never walked again."""
    usual = gc.get_threshold()
    gc.freeze()
    gc.set_threshold(*THRESHOLDS)
    try:
        yield
    finally:
        gc.set_threshold(*usual)
        gc.unfreeze()
