"""From the shared options to a running Runner. Import it inside a command, not at the top."""

import asyncio
import os
import shlex
from typing import TYPE_CHECKING

from devices.errors import InputError
from devices.source import Profile, Source
from streamer.commands.options import (
    LiveOptions,
    OutputOptions,
    WearerOptions,
    parse_delays,
    parse_polarities,
)
from streamer.live.output import Output
from streamer.live.runner import Runner
from streamer.live.store import CalibrationStore, default_folder
from streamer.monitor.arguments import checked_delays
from streamer.subject import SITES, checked_number, subject_of

if TYPE_CHECKING:
    from streamer.history.output import History
    from streamer.recording.recorder import Recorder

# Endings that promise a file which another program can open.
_OTHER_FORMATS = (
    *(".csv", ".tsv", ".txt", ".xlsx", ".json", ".jsonl", ".parquet"),
    *(".edf", ".bdf", ".mat", ".npy", ".hea", ".html", ".pdf"),
)


def profile_of(wearer: WearerOptions) -> Profile:
    """The details given on the command line, checked."""
    if wearer.site is not None and wearer.site not in SITES:
        raise InputError(f"--site is finger, wrist or arm, not {wearer.site!r}")
    profile = Profile(
        age=wearer.age,
        sex=wearer.sex,
        height_cm=wearer.height_cm,
        weight_kg=wearer.weight_kg,
        site=wearer.site,
        delays_s=parse_delays(wearer.delay),
        polarity=parse_polarities(wearer.polarity),
        path_cm=wearer.path_cm,
    )
    if wearer.path_cm is not None:
        checked_number("--path-cm", wearer.path_cm, 1, 300, "cm")
    subject_of(profile)
    checked_delays(profile.delays_s or {})
    return profile


def outputs_of(options: OutputOptions) -> list[Output]:
    """In the order they open. They close in reverse, so the summary counts every drop."""
    outputs: list[Output] = []
    if options.home_assistant and not options.mqtt:
        raise InputError("--home-assistant needs a broker: add --mqtt mqtt://HOST")
    recorder, history = _recorder_of(options), _history_of(options)
    if not options.quiet:
        from streamer.outputs.terminal.output import Terminal

        outputs.append(Terminal(stderr=options.jsonl in ("-", "/dev/stdout")))
    if options.mqtt:
        from streamer.outputs.mqtt import MqttOutput

        outputs.append(
            MqttOutput(options.mqtt, home_assistant=options.home_assistant, lean=options.lean)
        )
    if options.jsonl:
        from streamer.outputs.jsonl import JsonLines

        outputs.append(JsonLines(options.jsonl, lean=options.lean))
    outputs += [output for output in (recorder, history) if output]
    if options.dashboard:  # last, as its pages use those two
        from streamer.dashboard.server import Dashboard

        outputs.append(Dashboard(options.dashboard, history=history, recorder=recorder))
    return outputs


def _recorder_of(options: OutputOptions) -> "Recorder | None":
    """With a dashboard there always is one, which waits for the page's Record button."""
    path, cap_gb = options.record, options.record_cap_gb
    if options.record_daily and not path:
        raise InputError("--record-daily needs a name for the files: add --record night.pulsewire")
    if cap_gb is not None:
        checked_number("--record-cap-gb", cap_gb, 1e-6, 1e6, "GB")
        if not options.record_daily:
            raise InputError("--record-cap-gb removes the oldest daily files: add --record-daily")
    if path and path.suffix.lower() in _OTHER_FORMATS and not os.path.exists(path):  # noqa: PTH110
        ours = shlex.quote(str(path.with_suffix(".pulsewire")))
        raise InputError(
            f"--record writes pulsewire's own format, not {path.suffix}. Give --record {ours}, "
            f"and afterwards `pulsewire export {ours} --out FILE` makes a .csv or .edf of it"
        )
    if not (path or options.dashboard):
        return None
    from streamer.recording.recorder import Recorder

    return Recorder(
        path or default_folder() / "recordings" / "{time}.pulsewire",
        at_once=path is not None,
        lean=options.lean,
        daily=options.record_daily,
        cap_bytes=None if cap_gb is None else cap_gb * 1e9,
    )


def _history_of(options: OutputOptions) -> "History | None":
    if not isinstance(options, LiveOptions) or options.no_history:
        return None
    from streamer.history.output import History

    if (days := options.history_days) is not None:
        checked_number("--history-days", days, 1, 36500, "days")
    return History(default_folder() / "history.sqlite", days=days)


def runner_of(
    options: OutputOptions, wearer: WearerOptions, *, remember: bool, workers: int = 1
) -> Runner:
    """With `remember`, calibrations are loaded and saved: right for live input only."""
    forget = isinstance(options, LiveOptions) and options.forget_calibration
    return Runner(
        outputs_of(options),
        subject=wearer.subject or "wearer",
        profile=profile_of(wearer),
        models=options.model or (),
        store=CalibrationStore(default_folder(), forget=forget) if remember else None,
        workers=workers,
    )


def monitor_sources(sources: list[Source], options: OutputOptions, wearer: WearerOptions) -> None:
    """Monitor one wearer until the sources end or a signal comes."""
    runner = runner_of(options, wearer, remember=any(source.live for source in sources))
    asyncio.run(runner.run(*map(runner.follow, sources)))
