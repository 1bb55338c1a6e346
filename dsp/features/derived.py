"""Inputs that are made on demand for a model: a feature, or one divided by another.

`am_b_over_p1/hr_bpm` is Hellqvist's adjustment for heart rate, and `age/t_ms_ms` one of Ho's
combined features.
"""

from collections.abc import Sequence

import numpy as np

from dsp.jit import Floats


def ratio(numerator: str, denominator: str) -> str:
    """The name of one feature over another."""
    return f"{numerator}/{denominator}"


def parse(name: str) -> tuple[str, ...]:
    """The one or two features that a name is made of."""
    parts = tuple(part.strip() for part in name.split("/"))
    if len(parts) > 2 or not all(parts):
        raise ValueError(f"{name!r} is neither a feature nor a ratio of two, as in age/hr_bpm")
    return parts


class Derived:
    """Works out `names` from values in the order of `columns`. Build it once and call it often."""

    def __init__(self, names: Sequence[str], columns: Sequence[str]) -> None:
        index = {column: i for i, column in enumerate(columns)}
        parts = [(name,) if name in index else parse(name) for name in names]
        if unknown := [part for pair in parts for part in pair if part not in index]:
            raise ValueError(f"there is no feature called {unknown[0]!r}")
        self._width = len(columns)
        self._above = np.array([index[pair[0]] for pair in parts], dtype=np.intp)
        self._ratios = np.flatnonzero([len(pair) == 2 for pair in parts])
        self._below = np.array([index[parts[i][1]] for i in self._ratios], dtype=np.intp)

    def __call__(self, values: Floats) -> Floats:
        """For a vector, or a matrix with a row for each case. A division by zero gives NaN."""
        values = np.asarray(values, dtype=np.float64)
        if values.shape[-1:] != (self._width,):
            raise ValueError(f"expected {self._width} columns, not an array of {values.shape}")
        result = values.take(self._above, axis=-1)
        if len(self._ratios):
            with np.errstate(all="ignore"):
                quotients = result[..., self._ratios] / values.take(self._below, axis=-1)
            result[..., self._ratios] = np.where(np.isfinite(quotients), quotients, np.nan)
        return result


def evaluate(names: Sequence[str], columns: Sequence[str], values: Floats) -> Floats:
    """`Derived`, for a single use."""
    return Derived(names, columns)(values)
