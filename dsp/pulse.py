"""One closed pulse, and the names of the points on it."""

from typing import NamedTuple

from dsp.jit import Floats

POINTS = (
    *("on", "ms", "s", "dic", "dia", "off"),
    *("a", "b", "c", "d", "e", "f"),
    *("p1", "p2", "p1_tangent", "x", "y"),
)
ON, MS, S, DIC, DIA, OFF, A, B, C, D, E, F, P1, P2, P1_TANGENT, X, Y = range(len(POINTS))

# Below this bandwidth the second and third derivatives say more of the filter than of the pulse,
# so a to f, p1, p2 and the tangent are left out.
DETAIL_HZ = 15.0


class Pulse(NamedTuple):
    """A pulse from foot to foot, upright, with the straight line between its feet taken off.

    Kernels take it whole. The first sample is at `on`, and the last is at `off`.
    """

    waves: Floats  # (4, n): x and its first three derivatives, in input units and seconds
    fs: float  # of `waves`: 190 to 400 Hz whatever the input's rate, and not a whole number
    points: Floats  # seconds after the foot, in the order of POINTS; NaN where there is none
    level: float  # the raw signal at the foot, which the perfusion index is relative to
    bandwidth_hz: float  # 20 where the input's rate allows
