"""`pulsewire serve`."""

from typing import Annotated

from typer import Option

from devices.errors import InputError
from streamer.commands.options import LiveOptions, WearerOptions, grouped


@grouped
def serve(
    outputs: LiveOptions,
    max_subjects: Annotated[
        int, Option(metavar="N", help="Refuse new subjects while there are this many.")
    ] = 512,
    idle: Annotated[
        float, Option(metavar="S", help="Drop a subject that sends nothing for this long.")
    ] = 60.0,
    workers: Annotated[
        int, Option(metavar="N", help="Share the subjects among N processes, to use more cores.")
    ] = 1,
) -> None:
    """Monitor every subject that publishes to a broker.

    For example: pulsewire serve --mqtt mqtt://localhost --dashboard 8080
    """
    if not outputs.mqtt:
        raise InputError("serve needs a broker: add --mqtt mqtt://HOST")
    if not 1 <= max_subjects <= 5000:
        raise InputError(f"--max-subjects must be from 1 to 5000, not {max_subjects}")
    if not idle >= 1:
        raise InputError(f"--idle must be at least 1 second, not {idle:g}")
    if not 1 <= workers <= 64:
        raise InputError(f"--workers must be from 1 to 64, not {workers}")

    import asyncio

    from streamer.commands.launch import runner_of
    from streamer.commands.server import Server

    runner = runner_of(outputs, WearerOptions(), remember=True, workers=workers)
    asyncio.run(runner.run(Server(runner, most_subjects=max_subjects, idle_s=idle).run()))
