import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dsp.ring import new_ring, ring_read, ring_write
from dsp.screen import FLAT, MISSING, SIGNAL, Screen


@given(st.lists(st.integers(0, 40), min_size=1, max_size=20))
def test_ring_holds_the_latest_samples_across_wraps(sizes):
    ring, count = new_ring(50), 0
    for size in [1, *sizes]:
        ring_write(ring, count, np.arange(count, count + size, dtype=float))
        count += size
    first = max(0, count - 50)
    assert ring_read(ring, first, count, first, count).tolist() == list(range(first, count))


def test_ring_repeats_the_edge_beyond_what_is_valid():
    ring = new_ring(8)
    ring_write(ring, 0, np.arange(6.0))
    assert ring_read(ring, 0, 8, 2, 5).tolist() == [2, 2, 2, 3, 4, 4, 4, 4]


def test_screen_bridges_a_moment_and_reports_a_gap():
    x = np.arange(100.0)
    x[10], x[50:60], x[80] = np.nan, np.inf, 1e300
    assert Screen(100.0).update(x) == [[51, MISSING], [60, SIGNAL]]
    assert (x[10], x[50], x[80]) == (9, 49, 79)
    assert np.isnan(x[51:60]).all()


def test_screen_reports_a_flat_line_after_two_seconds():
    x = np.r_[np.arange(50.0), np.full(300, 7.0), np.arange(50.0)]
    assert Screen(100.0).update(x) == [[250, FLAT], [350, SIGNAL]]


@given(st.lists(st.sampled_from([0.0, 1.0, np.nan, np.inf]), max_size=200), st.integers(1, 50))
def test_screen_does_not_depend_on_chunking(values, size):
    whole, parts = np.array(values, dtype=float), np.array(values, dtype=float)
    expected, screen = Screen(2.0).update(whole), Screen(2.0)
    changes = [
        [start + position, condition]
        for start in range(0, len(parts), size)
        for position, condition in screen.update(parts[start : start + size])
    ]
    assert changes == expected
    np.testing.assert_array_equal(parts, whole)
