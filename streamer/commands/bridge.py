"""`pulsewire bridge`."""

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from devices.errors import InputError
from streamer.commands.options import OutputOptions, WearerOptions, check_replay_speed, grouped
from streamer.commands.reader import ReaderOptions, print_chosen
from streamer.commands.selection import parse_cuffs, parse_marks
from streamer.commands.sources import SourceOptions, configured, sources_of

if TYPE_CHECKING:
    from devices.source import Source


@dataclass(frozen=True)
class AnySource(SourceOptions):
    devices: Annotated[
        list[str] | None,
        Argument(
            metavar="FILE|DEVICE",
            show_default=False,
            help="Files as for `replay`, or Bluetooth devices as for `run`.",
        ),
    ] = None
    fs: Annotated[
        float | None, Option(metavar="HZ", help="The rate of a source that states none.")
    ] = None


@dataclass(frozen=True)
class FileOptions:
    ecg: Annotated[str | None, Option(metavar="NAME", help="A file's ECG, as for `replay`.")] = None
    ppg: Annotated[str | None, Option(metavar="NAME", help="A file's PPG.")] = None
    abp: Annotated[str | None, Option(metavar="NAME", help="A file's arterial pressure.")] = None
    acc: Annotated[str | None, Option(metavar="X,Y,Z", help="A file's accelerometer.")] = None
    distal: Annotated[str | None, Option(metavar="NAME", help="A file's second pulse.")] = None
    speed: Annotated[
        float | None, Option(metavar="X", help="Send a file at X times real time, not flat out.")
    ] = None
    cuff: Annotated[
        list[str] | None,
        Option(metavar="121/78@50", help="A cuff reading and its second in the file."),
    ] = None
    mark: Annotated[
        list[str] | None, Option(metavar="tilt@60", help="A label and its second in the file.")
    ] = None


@grouped
def bridge(
    sources: AnySource,
    mqtt: Annotated[
        str | None,
        Option(metavar="URL", help="The broker: mqtt[s]://[USER@]HOST[:PORT][/PREFIX]."),
    ] = None,
    quiet: Annotated[bool, Option("--quiet", help="Show only warnings.")] = False,
    forget_calibration: Annotated[
        bool, Option("--forget-calibration", help="Have `serve` delete the saved BP calibration.")
    ] = False,
    *,
    file: FileOptions,
    wearer: WearerOptions,
) -> None:
    """Forward a sensor's or a file's raw samples to a broker, for `serve`.

    For example: pulsewire bridge --labchart --mqtt mqtt://server --subject p01
    """
    import asyncio

    from streamer.commands.forwarder import Bridge
    from streamer.commands.launch import profile_of

    outputs, wearer = configured(sources, OutputOptions(mqtt=mqtt, quiet=quiet), wearer)
    if not outputs.mqtt:
        raise InputError("bridge needs a broker: add --mqtt mqtt://HOST")
    subject, stated = wearer.subject or "wearer", profile_of(wearer)
    job = Bridge(outputs.mqtt, subject, stated, quiet=outputs.quiet, forget=forget_calibration)
    if any(map(_is_path, sources.devices or ())):
        chosen = [_file_source(sources, file, wearer, quiet=outputs.quiet)]
    elif file != FileOptions():
        raise InputError(
            "--ecg, --ppg, --abp, --acc, --distal, --speed, --cuff and --mark go with a file, "
            "and none was named. For a lab source, use --channel"
        )
    else:
        chosen = sources_of(sources)
    asyncio.run(job.run(chosen))


def _is_path(text: str) -> bool:
    """A mistyped file must be reported as one, not searched for over Bluetooth."""
    exists = os.path.exists(text) or os.path.exists(f"{text}.hea")  # noqa: PTH110
    looks = re.search(r"[/\\]|\.(?!js$)[a-z]\w{1,7}$", text, re.IGNORECASE)
    return exists or ("=" not in text and looks is not None)


def _file_source(
    sources: AnySource, file: FileOptions, wearer: WearerOptions, *, quiet: bool
) -> "Source":
    from streamer.commands.playback import Playback

    if replace(sources, devices=None, fs=None, config=None) != AnySource():
        raise InputError("bridge takes files or live sources, not both; run one bridge for each")
    check_replay_speed(file.speed)
    playback = Playback(
        [Path(text) for text in sources.devices or ()],
        ReaderOptions(sources.fs, file.ecg, file.ppg, file.abp, file.acc, file.distal).keywords(),
        parse_cuffs(file.cuff or ()),
        parse_marks(file.mark or ()),
        subject=wearer.subject,
    )
    if not quiet:
        print_chosen(playback.chosen)
    return playback.source(file.speed)
