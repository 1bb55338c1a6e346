"""From frames to one evenly timed signal."""

import numpy as np
import pytest

from devices.ble import pmd
from devices.ble.cadence import Cadence
from devices.ble.driver import Packet
from devices.ble.drivers.polar import Polar
from devices.ble.optics import Optics
from devices.ble.wanted import Wanted
from devices.clock import DeviceClock
from devices.source import Chunk
from tests.support.needs import shared
from tests.support.peers import polar_frame, pulse


def chunks_of(stated_fs, true_fs, size, numbers):
    cadence = Cadence("ppg", stated_fs, DeviceClock("test"))
    ends = [((number + 1) * size - 1) / true_fs for number in numbers]
    items = [item for end in ends for item in cadence.push(end, np.zeros(size), end)]
    return [item for item in items if isinstance(item, Chunk)]


@pytest.mark.parametrize(
    ("stated_fs", "true_fs", "numbers"),
    [
        (130, 135, range(40)),
        (135, 55, range(40)),
        (135, 55, [0, *range(2, 40)]),
        (130, 130.16, [0, 2, 4, 6, *range(7, 40)]),  # not a rate of 65 Hz
        (55, 54.75, [0, 0, 1, 2, 2, *range(3, 20), *range(25, 40)]),
    ],
)
def test_the_true_rate_is_found_whatever_is_lost_or_repeated(stated_fs, true_fs, numbers):
    chunks = chunks_of(stated_fs, true_fs, 42, numbers)
    assert [chunk.fs for chunk in chunks] == pytest.approx([true_fs] * len(chunks), rel=1e-4)
    expected = [number * 42 / true_fs for number in sorted(set(numbers))]
    assert [chunk.t0 for chunk in chunks] == pytest.approx(expected, abs=0.01)


def mixed(optics, rows, fs=55):
    return np.concatenate([optics.mix(rows[at : at + 42], fs) for at in range(0, len(rows), 42)])


def test_a_channel_that_loses_the_skin_is_dropped_without_a_step():
    t, random = np.arange(0, 40, 1 / 55), np.random.default_rng(0)
    rows = 100 * pulse(t)[:, None] + [1e5, 2e5, 9e5] + random.normal(0, 1, (len(t), 3))
    rows[t > 15, 2] = 9e5 + random.normal(0, 150, np.sum(t > 15))
    optics = Optics([range(3)])
    signal = mixed(optics, rows)
    assert optics.chosen == [0, 1]
    assert np.corrcoef(signal[t > 30], pulse(t[t > 30]))[0, 1] > 0.99
    assert np.abs(np.diff(signal)).max() < 500


def test_colours_compete_but_are_never_mixed():
    t, random = np.arange(0, 20, 1 / 55), np.random.default_rng(0)
    rows = pulse(t)[:, None] * [0.1, 0.1, 50, 50] + random.normal(0, 1, (len(t), 4))
    optics = Optics([range(2), range(2, 4)])
    mixed(optics, rows)
    assert optics.chosen == [2, 3]


def test_a_real_verity_sense_recording_keeps_its_three_channels():
    path = shared("files/polar/verity_sense_PPG.txt")
    rows = np.loadtxt(path, delimiter=";", skiprows=1, usecols=(2, 3, 4, 5))
    assert mixed(Optics([range(3)]), rows, 54.75) == pytest.approx(rows[:, :3].mean(axis=1))


def test_an_h10_is_heard_only_once_it_has_settled():
    driver = Polar(Wanted("H10"))
    driver._streams[pmd.ECG] = Cadence("ecg", 130, driver.clock)
    chunks = []
    for t in np.arange(73 * 20).reshape(20, 73) / 130:
        data = polar_frame(pmd.ECG, round(t[-1] * 1e9), 0, 11_000 * np.exp(-t))
        chunks += driver.decode(Packet(pmd.DATA, data, t[-1]))
    assert 1 < chunks[0].t0 < 2 and chunks[0].samples.max() < 2500
