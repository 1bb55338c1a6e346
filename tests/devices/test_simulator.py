from itertools import islice

import numpy as np
import pytest

from devices.simulator import Simulator
from devices.source import Chunk, CuffReading
from tests.support.monitoring import of_type, stream


@pytest.mark.parametrize("chunk_s", [0.013, 0.25, 2.5])
def test_chunks_of_any_size_are_the_same_samples(chunk_s):
    wearer = Simulator(seed=3, ecg_fs=130.0, ppg_fs=54.75, abp_fs=200.0, dropouts=[(2, 3)])
    chunks = [item for item in wearer.items(6.3, chunk_s) if isinstance(item, Chunk)]
    for name, expected in wearer.signals(6.3).items():
        joined = np.concatenate([chunk.samples for chunk in chunks if chunk.channel == name])
        np.testing.assert_array_equal(joined, expected)
        assert np.isnan(joined).sum() == pytest.approx(wearer.rates[name], abs=1)


def test_the_seed_decides_and_it_says_that_it_is_simulated():
    first, again, other = (Simulator(seed=seed).signals(3)["ppg"] for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    profile, *rest = islice(Simulator().items(chunk_s=1.0, cuffs_at_s=[2]), 8)
    assert profile.simulated
    assert rest[4] == CuffReading(120, 78)


def test_the_pressure_wave_has_the_stated_pressures():
    abp = Simulator(abp_fs=200.0, sbp=150, dbp=95, noise=0).signals(20)["abp"]
    assert (abp.max(), abp.min()) == pytest.approx((150, 95), abs=0.5)


@pytest.mark.parametrize("cfpwv", [5.5, 7.0, 8.0])
def test_the_pulses_shape_follows_its_stiffness(cfpwv):
    beats = of_type("beat", stream(Simulator(cfpwv=cfpwv, ecg_fs=None).signals(20), 256.0))
    ratio = np.median([beat["features"]["am_b_over_p1"] for beat in beats if beat["ok"]])
    assert 6.8 - 8.95 * (ratio - 0.765) == pytest.approx(cfpwv, abs=0.4)
