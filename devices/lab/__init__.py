"""Lab equipment as live sources: LabChart, Lab Streaming Layer, and lines of numbers."""

from collections.abc import Sequence

from devices.errors import InputError
from devices.lab.channels import parse_channels
from devices.lab.labchart import LabChart
from devices.lab.lines import SerialPort, StandardInput
from devices.lab.lsl import LslStream
from devices.source import Source

__all__ = ["lab_source"]

FASTEST_HZ = 200_000.0


def lab_source(kind: str, address: str | None, channels: Sequence[str], fs: float | None) -> Source:
    """`channels` are texts such as "abp=3,scale=100,delay=1". With none, titles choose."""
    wishes = parse_channels(channels)
    if fs is not None and not 1 <= fs <= FASTEST_HZ:
        raise InputError(f"--fs is the sample rate in Hz, such as 250; not {fs:g}")
    if kind == "labchart":
        if fs is not None:
            raise InputError("LabChart states its own rate; leave --fs out")
        return LabChart(wishes)
    if kind == "lsl":
        if not address:
            raise InputError("--lsl takes the name of a stream")
        return LslStream(address, wishes, fs)
    if kind not in ("serial", "stdin"):
        raise InputError(f"a lab source is labchart, lsl, serial or stdin, not {kind!r}")
    if fs is None:
        raise InputError("lines of numbers state no rate: add --fs with the lines per second")
    return SerialPort(address or "", wishes, fs) if kind == "serial" else StandardInput(wishes, fs)
