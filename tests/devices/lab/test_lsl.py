import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from devices.lab.channels import Column
from devices.lab.lsl import Stamps
from devices.lab.rows import Block
from tests.support.needs import ROOT, program

CONFINED = """\
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
MachineAddresses = {127.0.0.1}
Interfaces = {127.0.0.1}
[lab]
KnownPeers = {127.0.0.1}
SessionID = pulsewire-test
"""


def test_a_real_outlet_that_starts_late_stops_and_returns(tmp_path):
    if not find_spec("pylsl"):
        pytest.skip("pylsl is not installed")
    alone = [
        program("unshare"),
        "-rn",
        "sh",
        "-c",
        '"$0" link set lo up && exec "$@"',
        program("ip"),
    ]
    if subprocess.run([*alone, "true"], capture_output=True).returncode:
        pytest.skip("LSL is tested only in a network namespace, and none can be made here")
    (tmp_path / "lsl_api.cfg").write_text(CONFINED)
    done = subprocess.run(
        [*alone, sys.executable, Path(__file__).with_name("lsl_pair.py")],
        env=os.environ | {"LSLAPICFG": str(tmp_path / "lsl_api.cfg"), "PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert done.returncode == 0, done.stderr


def through(stamps):
    block = Block("LSL", [], [Column("ECG")], 100)
    stamped = Stamps(block, 100)
    pieces = np.array_split(stamps, 37)
    chunks = [chunk for part in pieces for chunk in stamped.add(np.ones((len(part), 1)), part)]
    chunks += block.interrupt()
    return np.concatenate([c.samples for c in chunks]), len({c.clock for c in chunks})


def test_exact_stamps_show_each_lost_sample():
    lost = [700, 701, 702, 750]
    samples, clocks = through(np.delete(np.arange(1000), lost) / 100)
    assert (np.flatnonzero(np.isnan(samples)).tolist(), clocks) == (lost, 1)


def test_jitter_is_no_loss_but_a_long_step_is_a_break():
    stamps = np.arange(1000) / 100 + np.random.default_rng(0).uniform(0, 0.1, 100).repeat(10)
    stamps[800:] += 3
    samples, clocks = through(stamps)
    assert (samples.sum(), clocks) == (1000, 2)
