"""Warming up loads all that a wearer's channels need, and nothing else."""

import json
import os
import subprocess
import sys

import pytest

PROGRAM = """
import gc, json, sys
from devices.simulator import Simulator
from streamer import Monitor
from streamer.live.warmup import warm_up

def loaded():
    kernels = [k for k in gc.get_objects() if type(k).__name__ in ("Kernel", "CPUDispatcher")]
    names = {k: k.py_func.__module__ + "." + k.__name__ for k in kernels}
    return sorted(name for k, name in names.items() for _ in k.signatures if name[:5] != "numba")

channels = sys.argv[1:]
warm_up(channels=channels)
before = loaded()
rates = {"ecg": 130.0, "ppg": 55.0, "abp": 200.0, "acc": 52.0, "distal": 1000.0}
wearer = Simulator(
    **{name + "_fs": fs for name, fs in rates.items()}, moving=[(70, 100)], dropouts=[(50, 53)]
)
signals = wearer.signals(110)
monitor = Monitor({name: rates[name] for name in channels}, site="wrist")
for second in range(110):
    for name in channels:
        monitor.push(name, signals[name][int(second * rates[name]) :][: int(rates[name])])
    if second == 30:
        monitor.calibrate(sbp=120, dbp=80)
monitor.flush()
print(json.dumps([before, loaded()]))
"""


@pytest.mark.parametrize(
    ("channels", "absent"),
    [
        ("ecg", ("dsp.upstrokes", "dsp.cutter", "dsp.features", "dsp.gaussians")),
        ("ppg", ("dsp.qrs", "dsp.lag")),
        ("ppg acc", ("dsp.qrs",)),
        ("ecg ppg abp distal", ()),
    ],
)
def test_it_loads_what_the_channels_need_and_no_more(channels, absent):
    output = subprocess.check_output([sys.executable, "-c", PROGRAM, *channels.split()])
    before, after = json.loads(output)
    assert before == after != []
    assert not [name for name in before if name.startswith(absent)]
    # Made-up pulses have the types of real ones, or the slowest kernels would be compiled twice.
    assert len(set(after)) == len(after)


HELPED = """
import threading
from dsp.jit import is_cached
from streamer.live import second_core

def helpers():
    return [thread for thread in threading.enumerate() if thread.name == "second core"]

second_core._has_room = lambda: True
second_core.start(["ecg"])
print(is_cached("features/compute.py"), len(helpers()))
for _ in range(2):
    second_core.start(["ecg", "ppg"])
print(len(started := helpers()))
for thread in started:
    thread.join()
print(is_cached("features/compute.py"), is_cached("qrs.py"))
"""


def test_one_other_process_compiles_the_features_and_only_at_a_first_start(tmp_path):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.check_output([sys.executable, "-c", HELPED], env=env, text=True).split()
        for _ in range(2)
    )
    assert first == ["False", "0", "1", "True", "False"]
    assert second == ["True", "0", "0", "True", "False"]
