"""A cuff reading falls exactly between the samples before its time and those after."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from devices.files.stream import with_readings
from devices.source import Chunk, CuffReading

RATES = {"ecg": 130.0, "ppg": 55.0}


@given(st.lists(st.floats(0, 7), max_size=5), st.booleans())
def test_readings_part_the_samples_at_their_time(due_s, placed):
    chunks = [
        Chunk(channel, second + np.arange(fs) / fs, fs, float(second) if placed else None)
        for second in range(6)
        for channel, fs in RATES.items()
    ]
    readings = [(t, CuffReading(t, 0)) for t in sorted(due_s)]
    items = list(with_readings(chunks, readings))
    assert [i.sbp for i in items if isinstance(i, CuffReading)] == [
        t for t, _ in readings if t <= 6 + 1e-9
    ]
    for place, item in enumerate(items):
        if isinstance(item, CuffReading):
            assert all(c.samples[-1] < item.sbp for c in items[:place] if isinstance(c, Chunk))
            assert all(
                c.samples[0] > item.sbp - 1e-6 for c in items[place:] if isinstance(c, Chunk)
            )
    for channel, fs in RATES.items():
        mine = [i for i in items if isinstance(i, Chunk) and i.channel == channel]
        np.testing.assert_allclose(
            np.concatenate([c.samples for c in mine]), np.arange(6 * fs) / fs
        )
        assert all(abs(c.t0 - c.samples[0]) < 1e-9 for c in mine if c.t0 is not None)
