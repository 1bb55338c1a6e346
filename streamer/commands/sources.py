"""The live sources that `run` and `bridge` take, from flags, a file or memory."""

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

from typer import Argument, Option

from devices.errors import InputError
from streamer.commands.options import OutputOptions, WearerOptions

if TYPE_CHECKING:
    from devices.source import Source
    from streamer.commands.config import Config
    from streamer.live.sources import Lab

Adapter = Annotated[
    str | None, Option(metavar="hciN", help="The Bluetooth adapter, if there are several.")
]
CaptureFile = Annotated[
    Path | None,
    Option(
        metavar="FILE",
        help="Keep the raw Bluetooth traffic, without names or addresses, to find a fault.",
    ),
]
_Options = TypeVar("_Options", bound=OutputOptions | WearerOptions)
_Outputs = TypeVar("_Outputs", bound=OutputOptions)


@dataclass(frozen=True)
class SourceOptions:
    devices: Annotated[
        list[str] | None,
        Argument(
            metavar="DEVICE",
            show_default=False,
            help="Bluetooth devices, each as [ecg=|ppg=|cuff=]NAME[,rate=HZ][,optical=N][,user=N]. "
            "NAME is an alias, an address or part of a name. With no source given, every paired "
            "device is used.",
        ),
    ] = None
    config: Annotated[
        Path | None, Option(metavar="FILE", help="Read settings from TOML. Flags outrank it.")
    ] = None
    adapter: Adapter = None
    labchart: Annotated[
        bool, Option("--labchart", help="Read the document that LabChart is sampling.")
    ] = False
    lsl: Annotated[
        str | None, Option(metavar="NAME", help="Read a Lab Streaming Layer stream.")
    ] = None
    serial: Annotated[
        str | None, Option(metavar="PORT[@BAUD]", help="Read lines of numbers from a serial port.")
    ] = None
    stdin: Annotated[bool, Option("--stdin", help="Read lines of numbers from standard input.")] = (
        False
    )
    channel: Annotated[
        list[str] | None,
        Option(
            metavar="ROLE=NAME",
            help="A lab source's channel, by name or number: ecg=1, or abp=3,scale=100,delay=1. "
            "ROLE is ecg, ppg, abp, distal or acc.",
        ),
    ] = None
    fs: Annotated[
        float | None, Option(metavar="HZ", help="The rate of a lab source that states none.")
    ] = None
    no_acc: Annotated[
        bool, Option("--no-acc", help="Leave the Bluetooth devices' accelerometers off.")
    ] = False
    capture: CaptureFile = None


def sources_of(options: SourceOptions) -> "list[Source]":
    """Sources named by flags take the place of all those in the file."""
    from msgspec.structs import asdict

    from devices.ble.wanted import Wanted, parse_wanted
    from streamer.live.sources import live_sources

    config = _config_of(options)
    wanted, labs = [parse_wanted(text) for text in options.devices or ()], _labs_of(options)
    if not wanted and not labs:
        wanted, labs = [Wanted(**asdict(device)) for device in config.device], list(config.lab)
    adapter, acc = options.adapter or config.adapter, config.acc and not options.no_acc
    return live_sources(wanted, labs, adapter, acc=acc, capture=options.capture)


def configured(
    options: SourceOptions, outputs: _Outputs, wearer: WearerOptions
) -> tuple[_Outputs, WearerOptions]:
    """The flags, with what they leave unsaid taken from the file."""
    from msgspec.structs import asdict

    config = _config_of(options)
    stored = config.output
    outputs = _filled(
        outputs,
        asdict(stored)
        | {
            "record": Path(stored.record) if stored.record else None,
            "dashboard": None if stored.dashboard is None else str(stored.dashboard),
            "model": [Path(name) for name in stored.model] or None,
            "no_history": not stored.history,
        },
    )
    # These add up, and of two values for one channel the later counts.
    delays = [f"{channel}={seconds:f}" for channel, seconds in config.wearer.delay.items()]
    signs = config.wearer.polarity
    signs = {"ppg": signs} if isinstance(signs, int) else signs
    polarities = [f"{channel}={sign}" for channel, sign in signs.items()]
    return outputs, replace(
        _filled(wearer, asdict(config.wearer)),
        delay=[*delays, *(wearer.delay or ())] or None,
        polarity=[*polarities, *(wearer.polarity or ())] or None,
    )


def _filled(flags: _Options, stored: dict[str, Any]) -> _Options:
    unsaid = [field.name for field in fields(flags) if getattr(flags, field.name) is field.default]
    return replace(flags, **{name: stored[name] for name in unsaid if name in stored})


def _config_of(options: SourceOptions) -> "Config":
    from streamer.commands.config import Config, read_config

    return read_config(options.config) if options.config else Config()


def _labs_of(options: SourceOptions) -> "list[Lab]":
    from streamer.live.sources import Lab

    channels = tuple(options.channel or ())
    asked = [
        (options.labchart, Lab("labchart", None, channels, options.fs)),
        (options.lsl is not None, Lab("lsl", options.lsl, channels, options.fs)),
        (options.serial is not None, Lab("serial", options.serial, channels, options.fs)),
        (options.stdin, Lab("stdin", None, channels, options.fs)),
    ]
    labs = [lab for given, lab in asked if given]
    if len(labs) > 1:
        raise InputError(
            f"--{labs[0].kind} and --{labs[1].kind} cannot share --channel; "
            "list several lab sources in a --config file"
        )
    if not labs and (channels or options.fs is not None):
        raise InputError("--channel and --fs go with --labchart, --lsl, --serial or --stdin")
    return labs
