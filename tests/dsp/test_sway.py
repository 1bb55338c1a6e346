import numpy as np
import pytest

from dsp.sway import sway


def test_rows_that_lack_an_axis_are_blanked_and_the_rest_are_measured():
    acc = np.random.default_rng(0).normal((0.1, -0.2, 1.0), 0.03, (50, 3))
    acc[[3, 20, 41], [0, 1, 2]] = np.nan, np.inf, -1e300
    known = np.delete(acc, [3, 20, 41], axis=0)
    squares = np.square(known - known.mean(axis=0)).sum(axis=1)
    count, gravity, away, total = sway(acc, 0.04)
    assert (count, away) == (47, np.count_nonzero(squares > 0.04**2))
    assert (*gravity, total) == pytest.approx((*known.mean(axis=0), squares.sum()))
    assert np.isnan(acc).sum() == 9


def test_nothing_is_measured_without_a_whole_row():
    count, _, away, total = sway(np.full((50, 3), np.nan), 0.04)
    assert (count, away, total) == (0, 0, 0)
