"""`pulsewire replay`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from devices.errors import InputError
from streamer.commands.options import (
    OutputOptions,
    WearerOptions,
    check_replay_speed,
    grouped,
    parse_speed,
)
from streamer.commands.reader import ReaderOptions, print_chosen
from streamer.commands.selection import MomentOptions, parse_cuffs, parse_marks


@grouped
def replay(
    files: Annotated[
        list[Path],
        Argument(metavar="FILE...", help="One subject's files or folders, on one time line."),
    ],
    speed: Annotated[
        float | None,
        Option(metavar="X", parser=parse_speed, help="Play at X times real time, not flat out."),
    ] = None,
    *,
    moments: MomentOptions,
    reader: ReaderOptions,
    output: OutputOptions,
    wearer: WearerOptions,
) -> None:
    """Run recorded files through the monitor."""
    from streamer.commands.launch import runner_of
    from streamer.commands.playback import Playback
    from streamer.commands.viewing import play

    check_replay_speed(speed)
    added = parse_cuffs(moments.cuff or ()), parse_marks(moments.mark or ())
    _spare_the_input(files, output)
    playback = Playback(files, reader.keywords(), *added, subject=wearer.subject, echo=output.quiet)
    if not output.model and (models := playback.models):
        output = replace(output, model=models)
        playback.chosen += [f"using its own model {model.name}" for model in models]
    runner = runner_of(output, wearer, remember=False)
    if not output.quiet:
        print_chosen(playback.chosen)
    runner.outputs = [*runner.outputs, playback]
    play(runner, playback.source(speed))
    playback.conclude()


def _spare_the_input(files: list[Path], output: OutputOptions) -> None:
    target = Path(output.jsonl or "-")
    if target.is_file() and any(file.exists() and target.samefile(file) for file in files):
        raise InputError("--jsonl names a file that is being replayed. Give another path")
