"""Options that several commands share."""

import functools
import inspect
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import BadParameter, Option

from devices.errors import InputError

DEFAULT_PORT = "8080"
_SECONDS_IN = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_NUMBER = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)"


def parse_seconds(text: str | float) -> float:
    """For an option's `parser`: seconds, unless a unit follows."""
    found = re.fullmatch(rf"{_NUMBER} ?([a-z]*)", str(text).strip().lower())
    if not found or found[2] not in _SECONDS_IN:
        raise BadParameter(f"give seconds, or a time such as 90s, 5m or 2h; not {text!r}")
    return float(found[1]) * _SECONDS_IN[found[2]]


def parse_speed(text: str | float) -> float:
    """For an option's `parser`: a multiple of real time."""
    if not (found := re.fullmatch(rf"{_NUMBER} ?x?", str(text).strip().lower())):
        raise BadParameter(f"give a multiple of real time, such as 1, 0.5 or 10; not {text!r}")
    return float(found[1])


def check_replay_speed(speed: float | None) -> None:
    if speed is not None and not 1e-3 <= speed <= 1e6:
        raise InputError(f"--speed is a multiple of real time, such as 1 or 10; not {speed:g}")


def with_default_port(arguments: Sequence[str]) -> list[str]:
    """Gives a bare --dashboard its port. Typer has no option whose value may be left out."""
    return [
        f"{word}={DEFAULT_PORT}" if word == "--dashboard" and after.startswith("--") else word
        for word, after in zip(arguments, [*arguments[1:], "--"], strict=False)
    ]


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Spread each dataclass argument of a command into one option per field."""
    parameters: list[inspect.Parameter] = []
    groups: dict[str, tuple[Any, list[str]]] = {}
    for parameter in inspect.signature(command).parameters.values():
        members = [parameter]
        if isinstance(parameter.annotation, type) and is_dataclass(parameter.annotation):
            members = list(inspect.signature(parameter.annotation).parameters.values())
            groups[parameter.name] = (parameter.annotation, [member.name for member in members])
        parameters += [member.replace(kind=member.KEYWORD_ONLY) for member in members]

    @functools.wraps(command)
    def spread(**values: Any) -> None:
        for name, (group, members) in groups.items():
            values[name] = group(**{member: values.pop(member) for member in members})
        command(**values)

    spread.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    spread.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return spread


@dataclass(frozen=True)
class OutputOptions:
    jsonl: Annotated[
        str | None,
        Option(metavar="PATH", help="Append events as JSON Lines; - is standard output."),
    ] = None
    mqtt: Annotated[
        str | None,
        Option(metavar="URL", help="Publish to a broker: mqtt[s]://[USER@]HOST[:PORT][/PREFIX]."),
    ] = None
    record: Annotated[
        Path | None, Option(metavar="FILE", help="Keep samples and events in a new recording.")
    ] = None
    dashboard: Annotated[
        str | None,
        Option(
            metavar="[HOST:]PORT",
            help=f"Serve the dashboard, /healthz and /metrics. Alone, on port {DEFAULT_PORT}.",
        ),
    ] = None
    home_assistant: Annotated[
        bool, Option("--home-assistant", help="With --mqtt, announce sensors to Home Assistant.")
    ] = False
    quiet: Annotated[bool, Option("--quiet", help="Show only warnings in the terminal.")] = False
    model: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Use a model from `pulsewire train`. May be repeated."),
    ] = None
    lean: Annotated[
        bool,
        Option("--lean", help="Leave the beats' features out of JSON Lines, MQTT and recordings."),
    ] = False
    record_daily: Annotated[
        bool, Option("--record-daily", help="With --record, begin a new file at each midnight.")
    ] = False
    record_cap_gb: Annotated[
        float | None,
        Option(
            metavar="GB", help="With --record-daily, remove its oldest files to stay under this."
        ),
    ] = None


@dataclass(frozen=True)
class LiveOptions(OutputOptions):
    """For `run` and `serve`, which keep things from one start to the next."""

    forget_calibration: Annotated[
        bool,
        Option("--forget-calibration", help="Delete the saved BP calibration and start afresh."),
    ] = False
    no_history: Annotated[
        bool, Option("--no-history", help="Do not save estimates, cuff readings and marks.")
    ] = False
    history_days: Annotated[
        float | None,
        Option(metavar="DAYS", help="Keep the history this long from now on; 90 at first."),
    ] = None


@dataclass(frozen=True)
class WearerOptions:
    subject: Annotated[
        str | None, Option(metavar="NAME", help="The wearer's name in topics and events.")
    ] = None
    age: Annotated[float | None, Option(metavar="YEARS")] = None
    sex: Annotated[str | None, Option(metavar="f|m")] = None
    height_cm: Annotated[float | None, Option(metavar="CM")] = None
    weight_kg: Annotated[float | None, Option(metavar="KG")] = None
    site: Annotated[str | None, Option(metavar="finger|wrist|arm", help="Where the PPG is.")] = None
    delay: Annotated[
        list[str] | None,
        Option(metavar="CHANNEL=S", help="A channel runs S seconds late, as in abp=1."),
    ] = None
    polarity: Annotated[
        list[str] | None,
        Option(
            metavar="[CHANNEL=]1|-1",
            help="-1 if the samples fall with each pulse, 1 if they rise. Without a channel it is "
            "the PPG's. Left out, it is found from the signal.",
        ),
    ] = None
    path_cm: Annotated[
        float | None,
        Option(metavar="CM", help="How much further the pulse travels to distal than to the PPG."),
    ] = None


def parse_delays(texts: list[str] | None) -> dict[str, float] | None:
    from devices.source import CHANNELS

    delays = {}
    for text in texts or ():
        found = re.fullmatch(r"(\w+)=(-?\d*\.?\d+)", text.strip().lower())
        if not found or found[1] not in CHANNELS:
            raise InputError(
                f"--delay takes a channel ({', '.join(CHANNELS)}) and seconds, as in abp=1; "
                f"not {text!r}"
            )
        delays[found[1]] = float(found[2])
    return delays or None


def parse_polarities(texts: list[str] | None) -> dict[str, int] | None:
    polarities = {}
    for text in texts or ():
        found = re.fullmatch(r"(?:(ppg|distal)=)?([+-]?1)", text.strip().lower())
        if not found:
            raise InputError(f"--polarity takes 1 or -1, as in ppg=-1 or distal=1; not {text!r}")
        polarities[found[1] or "ppg"] = int(found[2])
    return polarities or None
