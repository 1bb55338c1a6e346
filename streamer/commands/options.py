"""Options that several commands share."""

import functools
import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from devices.errors import InputError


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
        Option(metavar="[HOST:]PORT", help="Serve the dashboard, /healthz and /metrics."),
    ] = None
    home_assistant: Annotated[
        bool, Option("--home-assistant", help="With --mqtt, announce sensors to Home Assistant.")
    ] = False
    quiet: Annotated[bool, Option("--quiet", help="Show only warnings in the terminal.")] = False
    model: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Use a model from `pulsewire train`. May be repeated."),
    ] = None


@dataclass(frozen=True)
class WearerOptions:
    subject: Annotated[
        str | None, Option(metavar="NAME", help="The wearer's name in topics and events.")
    ] = None
    age: Annotated[float | None, Option(help="In years.")] = None
    sex: Annotated[str | None, Option(metavar="f|m")] = None
    height_cm: float | None = None
    weight_kg: float | None = None
    site: Annotated[str | None, Option(metavar="finger|wrist", help="Where the PPG is.")] = None
    delay: Annotated[
        list[str] | None,
        Option(metavar="CHANNEL=S", help="A channel runs S seconds late, as in abp=1."),
    ] = None


def parse_delays(texts: list[str] | None) -> dict[str, float] | None:
    delays = {}
    for text in texts or ():
        found = re.fullmatch(r"(ecg|ppg|abp)=(-?\d*\.?\d+)", text.strip().lower())
        if not found:
            raise InputError(
                f"--delay takes ecg, ppg or abp and seconds, as in abp=1; not {text!r}"
            )
        delays[found[1]] = float(found[2])
    return delays or None
