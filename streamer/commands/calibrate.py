"""`pulsewire calibrate`."""

import re
from typing import Annotated

from typer import Argument, Option, echo

from devices.errors import InputError

_NUMBER = r"\s*([0-9]{1,9}(?:\.[0-9]*)?)\s*"


def calibrate(
    reading: Annotated[
        str, Argument(metavar="121/78", help="A cuff reading that has just finished, in mmHg.")
    ],
    mqtt: Annotated[
        str, Option(metavar="URL", help="The broker: mqtt[s]://[USER@]HOST[:PORT][/PREFIX].")
    ],
    subject: Annotated[str, Option(metavar="NAME", help="Whose reading it is.")] = "wearer",
    wait: Annotated[
        float, Option(metavar="S", help="How long to wait for the monitor's answer.")
    ] = 5.0,
) -> None:
    """Send a cuff reading to a running monitor, through its broker."""
    from devices.mqtt.cuff import send_reading
    from devices.source import CuffReading
    from streamer.commands.launch import run_async
    from streamer.models.reference import check_reading

    found = re.fullmatch(f"{_NUMBER}/{_NUMBER}", reading)
    if not found:
        raise InputError(f"a reading is systolic/diastolic, as in 121/78; not {reading!r}")
    if not 0 <= wait <= 3600:
        raise InputError(f"--wait must be from 0 to 3600 seconds, not {wait:g}")
    cuff = CuffReading(float(found[1]), float(found[2]))
    check_reading(cuff.sbp, cuff.dbp)

    async def send() -> None:
        answer = await send_reading(mqtt, subject, cuff, wait)
        echo(f"Sent {cuff.sbp:g}/{cuff.dbp:g} for {subject}.")
        if answer is None and wait:
            echo(
                f"pulsewire: no monitor has confirmed it within {wait:g} s. Check that one is "
                "running with this broker, prefix and --subject, and that it has a good pulse",
                err=True,
            )
        elif answer and answer.state == "refused":
            raise InputError(f"the monitor refused the reading: {answer.detail}")
        elif answer:
            echo(f"Calibrated: {answer.detail}" if answer.detail else "Calibrated.")

    run_async(send())
