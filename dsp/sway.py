"""How far an accelerometer strays from gravity."""

import numpy as np

from dsp.jit import Floats, kernel

LARGEST_G = 1e6  # Anything past this is a marker for "missing", and would overflow when squared.


@kernel
def sway(acc: Floats, limit_g: float) -> tuple[int, tuple[float, float, float], int, float]:
    """Of (n, 3) values in g. A row that lacks an axis is made NaN, and is left out.

    Gives the number of rows, their mean, how many are further than `limit_g` from it, and the sum
    of their squared distances.
    """
    count, x, y, z = 0, 0.0, 0.0, 0.0
    for row in acc:
        if abs(row[0]) < LARGEST_G and abs(row[1]) < LARGEST_G and abs(row[2]) < LARGEST_G:
            count, x, y, z = count + 1, x + row[0], y + row[1], z + row[2]
        else:
            row[0] = row[1] = row[2] = np.nan
    x, y, z, away, total = x / count, y / count, z / count, 0, 0.0
    for row in acc:
        dx, dy, dz = row[0] - x, row[1] - y, row[2] - z
        square = dx * dx + dy * dy + dz * dz
        if square >= 0:  # not NaN
            away, total = away + (square > limit_g * limit_g), total + square
    return count, (x, y, z), away, total
