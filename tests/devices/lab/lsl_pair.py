"""An LSL outlet and our source. `test_lsl` runs this in a network namespace of its own."""

import asyncio
import socket
import time

import numpy as np

from devices.lab import lab_source
from tests.support.listening import listening

NAME = "Ann's amp"


def outlet_of(pylsl):
    info = pylsl.StreamInfo(NAME, "Physio", 3, 250, "float32", "")
    info.set_channel_labels(["Resp", "ECG", "Pleth"])
    info.set_channel_units(["V", "millivolts", "counts"])
    return pylsl.StreamOutlet(info)


async def main():
    # liblsl binds every interface whatever its configuration says.
    assert [name for _, name in socket.if_nameindex() if is_up(name)] == ["lo"]
    import pylsl

    rows = np.arange(1500, dtype=np.float32).reshape(500, 3)
    rows[7, 2] = np.nan
    async with listening(lab_source("lsl", NAME, [], None)) as heard:
        await heard.until(lambda: heard.notices("connecting"))
        for turn in (1, 2):
            outlet = outlet_of(pylsl)
            await heard.until(lambda turn=turn: len(heard.profiles()) == turn)
            outlet.push_chunk(rows)
            last = time.monotonic()
            while (
                len(heard.samples("ecg")) < 500 * turn
                or not heard.chunks("ecg")[-1].samples[-1] < 0
            ):
                await asyncio.sleep(0.1)
                outlet.push_sample([0, -1, 0])
                assert time.monotonic() - last < 120
            del outlet
            await heard.until(lambda turn=turn: len(heard.notices("disconnected")) == turn)
    ecg, ppg = heard.samples("ecg"), heard.samples("ppg")
    np.testing.assert_allclose(ecg[ecg > 0], np.tile(rows[:, 1], 2) * 1e-3, rtol=1e-6)
    np.testing.assert_array_equal(ppg[ecg > 0], np.tile(rows[:, 2], 2))
    assert heard.profiles()[0].rates == {"ecg": 250, "ppg": 250}


def is_up(name):
    import fcntl
    import struct

    with socket.socket() as probe:
        flags = fcntl.ioctl(probe, 0x8913, struct.pack("16s24x", name.encode()))  # SIOCGIFFLAGS
    return struct.unpack_from("H", flags, 16)[0] & 1


if __name__ == "__main__":
    asyncio.run(main())
