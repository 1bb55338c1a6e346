"""`pulsewire calibrate`."""

import re
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, echo

from devices.errors import DeviceError, InputError

if TYPE_CHECKING:
    from devices.source import CuffReading

_UNCONFIRMED = (
    "no monitor has confirmed it within {:g} s. "
    "Check that one is running with this broker, prefix and --subject"
)
_NUMBER = r"\s*([0-9]{1,9}(?:\.[0-9]*)?)\s*"


def calibrate(
    mqtt: Annotated[
        str, Option(metavar="URL", help="The broker: mqtt[s]://[USER@]HOST[:PORT][/PREFIX].")
    ],
    reading: Annotated[
        str | None,
        Argument(metavar="121/78", help="A cuff reading that has just finished, in mmHg."),
    ] = None,
    subject: Annotated[str, Option(metavar="NAME", help="Whose reading it is.")] = "wearer",
    wait: Annotated[
        float, Option(metavar="S", help="How long to wait for the monitor's answer.")
    ] = 5.0,
    forget_calibration: Annotated[
        bool, Option("--forget-calibration", help="Delete this subject's calibration first.")
    ] = False,
) -> None:
    """Send a cuff reading to a running monitor, through its broker."""
    import asyncio

    if reading is None and not forget_calibration:
        raise InputError("give a reading, as in 121/78, or --forget-calibration")
    cuff = None if reading is None else _parsed(reading)
    if not 0 <= wait <= 3600:
        raise InputError(f"--wait must be from 0 to 3600 seconds, not {wait:g}")
    if forget_calibration:
        asyncio.run(_forget(mqtt, subject, wait))
    if cuff:
        asyncio.run(_send(mqtt, subject, cuff, wait))


def _parsed(reading: str) -> "CuffReading":
    from devices.source import CuffReading
    from streamer.models.reference import check_reading

    found = re.fullmatch(f"{_NUMBER}/{_NUMBER}", reading)
    if not found:
        raise InputError(f"a reading is systolic/diastolic, as in 121/78; not {reading!r}")
    cuff = CuffReading(float(found[1]), float(found[2]))
    check_reading(cuff.sbp, cuff.dbp)
    return cuff


async def _forget(url: str, subject: str, wait_s: float) -> None:
    from devices.mqtt.cuff import send_forget

    if await send_forget(url, subject, wait_s):
        echo(f"The calibration of {subject} is forgotten.")
    elif wait_s:
        raise DeviceError(_UNCONFIRMED.format(wait_s))


async def _send(url: str, subject: str, cuff: "CuffReading", wait_s: float) -> None:
    from devices.mqtt.cuff import send_reading

    answer = await send_reading(url, subject, cuff, wait_s)
    echo(f"Sent {cuff.sbp:g}/{cuff.dbp:g} for {subject}.")
    if answer is None and wait_s:
        echo(f"pulsewire: {_UNCONFIRMED.format(wait_s)}, and that it has a good pulse", err=True)
    elif answer and answer.state == "refused":
        raise InputError(f"the monitor refused the reading: {answer.detail}")
    elif answer:
        echo(f"Calibrated: {answer.detail}" if answer.detail else "Calibrated.")
