import numpy as np
import pytest
from scipy import signal

from dsp.filters import high_pass, pulse_filter, qrs_filter


def assert_same_response(ours, theirs):
    np.testing.assert_allclose(signal.sosfreqz(ours)[1], signal.sosfreqz(theirs)[1], atol=1e-9)


@pytest.mark.parametrize(
    ("fs", "notches_hz"), [(85, [35]), (100, [40]), (130.3, [50, 60]), (399, [50, 60])]
)
def test_the_qrs_filter_is_scipys(fs, notches_hz):
    band = signal.butter(2, (6, 22), "bandpass", fs=fs, output="sos")
    notches = [np.concatenate(signal.iirnotch(hz, 6, fs)) for hz in notches_hz]
    assert_same_response(qrs_filter(fs), [*band, *notches])


@pytest.mark.parametrize(("fs", "hz"), [(15, 5.25), (25, 7), (199.5, 7)])
def test_the_low_and_high_pass_are_scipys(fs, hz):
    assert_same_response(pulse_filter(fs), signal.butter(2, hz, fs=fs, output="sos"))
    assert_same_response([high_pass(hz, fs)], signal.butter(2, hz, "high", fs=fs, output="sos"))
