"""Which tracks are the ECG, the pulses and the pressure; or why none is."""

import re
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from devices.errors import FormatError, InputError
from devices.files import names, shape
from devices.files.detect import about
from devices.files.track import DataFile, Floats, Track, ignore
from devices.printable import printable
from devices.source import RATE_SLACK, RATES_HZ

ROLES = ("ecg", "ppg", "abp", "distal")
LEFT_OUT = "none"
MMHG_PER = {"mmhg": 1.0, "torr": 1.0, "kpa": 7.50062, "pa": 0.00750062, "cmh2o": 0.735559}
_VOLTS = ("v", "mv", "uv", "μv", "volt", "volts")
_LISTED = 12
_RATES = "is a series of heart rates or beat intervals"
_WANTED = "pulsewire needs a waveform: an ECG, a PPG or an arterial pressure"


@dataclass(eq=False)
class Pick:
    file: DataFile
    track: Track
    role: str = ""
    scale: float | None = None  # the user's, or what gives an accelerometer's g
    remark: str = ""
    rivals: list["Pick"] = field(default_factory=list)

    def opening(self) -> Floats:
        with about(self.file.path):
            return self.track.opening()

    def span(self) -> tuple[float, float]:
        """From the first sample to the end of the last, in seconds after the file's start."""
        with about(self.file.path):
            first = next((piece.t0 for piece in self.track.read(ignore)), 0.0)
            if self.track.ends_alone:
                return first, self.track.end_s
            if self.file.length_s is None:  # One pass serves the tracks that end together.
                self.file.length_s = self.track.end_s
        return first, self.file.length_s

    def factor(self, unit: str | None) -> float:
        """What to multiply samples in this unit by."""
        own = _unit(self.track.unit)
        block = own if unit is None else _unit(unit)
        if self.role != "abp" or block == own:
            return self.scale or (MMHG_PER.get(own, 1.0) if self.role == "abp" else 1.0)
        return MMHG_PER.get(block, np.nan)  # A block in some other unit is no pressure.


def _unit(text: str) -> str:
    return printable(text, 80).casefold().replace(" ", "")


def _listed(picks: list[Pick]) -> str:
    several = len({pick.file for pick in picks}) > 1
    texts = [f"{p.file.name}:{p.track}" if several else str(p.track) for p in picks[:_LISTED]]
    texts = [text + " (empty)" * p.track.empty for text, p in zip(texts, picks, strict=False)]
    return ", ".join(texts) + (f" and {len(picks) - _LISTED} more" if picks[_LISTED:] else "")


def _whose(files: list[DataFile]) -> str:
    return files[0].name if len(files) == 1 else f"{files[0].name} and {len(files) - 1} more"


def named(role: str, text: str, every: list[Pick]) -> list[Pick]:
    """What a flag's value names: a number, a title or a part of one, perhaps after FILE:."""
    pool = every
    for pick in every:
        if text.casefold().startswith(pick.file.path.name.casefold() + ":"):
            pool = [other for other in every if other.file.path.name == pick.file.path.name]
            text = text[len(pick.file.path.name) + 1 :]
            break
    wanted = names.plain(text)
    ways: list[Callable[[Track], bool]] = [
        lambda track: text.strip() == str(track.number),
        lambda track: text.strip() == track.title,
        lambda track: wanted in map(names.plain, (track.title, f"{track.title} {track.unit}")),
        lambda track: wanted == names.plain(track.means or ""),
        lambda track: not wanted.isdigit() and f" {wanted} " in f" {names.plain(track.title)} ",
    ]
    for matches in ways:
        if wanted and (found := [pick for pick in pool if matches(pick.track)]):
            return found
    files = list(dict.fromkeys(pick.file for pick in pool))
    raise InputError(
        f"--{role} {text!r} names no signal in {_whose(files)}. Give a number or title of: "
        f"{_listed(pool)}"
    )


def _consecutive(picks: list[Pick]) -> bool:
    """Whether these are one channel, recorded into one file after another."""
    starts = [pick.file.start for pick in picks if pick.file.start]
    bases = {start.basis for start in starts}
    if len({p.file for p in picks}) != len(starts) or len(starts) < len(picks) or len(bases) > 1:
        return False
    spans = sorted(
        (start.seconds + first, start.seconds + last)
        for start, (first, last) in zip(starts, map(Pick.span, picks), strict=True)
    )
    return all(later[0] > earlier[1] - 1.0 for earlier, later in pairwise(spans))


def _first_of_each(picks: list[Pick], key: Callable[[Pick], Hashable]) -> list[Pick]:
    firsts: dict[Hashable, Pick] = {}
    for pick in picks:
        firsts.setdefault(key(pick), pick)
    return list(firsts.values())


def _settled(role: str, tied: list[Pick], take_first: bool) -> list[Pick]:
    # A NOVA writes a signal to a file of its own, and again to one that holds them all.
    tied = sorted(tied, key=lambda pick: len(pick.file.tracks) if pick.file.device else 0)
    tied = _first_of_each(tied, lambda p: (p.file.device, p.track.title) if p.file.device else p)
    if take_first:  # Leads and pressure sites differ little; two PPGs may differ wholly.
        tied = _first_of_each(tied, lambda pick: pick.file)
    if len(tied) > 1 and not _consecutive(tied):
        several = len({pick.file for pick in tied}) > 1
        example = (
            f"'{tied[0].file.name}:{tied[0].track.number}'" if several else tied[0].track.number
        )
        raise InputError(
            f"more than one signal may be the {role.upper()}: {_listed(tied)}. "
            f"Choose with --{role}, as in --{role} {example}"
            + (". For a transit time, name the other with --distal" if role == "ppg" else "")
        )
    return tied


def _unfit(pick: Pick, role: str) -> str | None:
    """Why a track cannot serve in this role."""
    track, values = pick.track, pick.opening()
    if track.empty or (track.fs and not len(values)):
        return "is empty"
    slow = track.fs is not None and track.fs < RATES_HZ["ppg"][0] * (1 - RATE_SLACK)
    titled = names.is_rate(track.title, track.unit)
    if track.unit.casefold() == "bpm" or (
        (titled and (slow or (track.fs is None and shape.like_rates(values))))
        or (role != "abp" and slow and (track.fs or 0) <= 5 and shape.like_rates(values))
        or (role != "abp" and track.fs and shape.held_rates(values, track.fs))
    ):
        return f"{_RATES}; {_WANTED}"
    if track.fs is None:
        return f"has no rate, as {track.fs_from}. Give it with --fs HZ{_perhaps_rates(values)}"
    if track.fs < RATES_HZ[role][0] * (1 - RATE_SLACK):
        return (
            f"has a rate of {track.fs:.4g} Hz (from {track.fs_from}), and {role.upper()} needs "
            f"{RATES_HZ[role][0]:g} Hz or more{_perhaps_rates(values) if slow else ''}"
        )
    if role == "ecg" and (bpm := shape.inhuman_bpm(values, track.fs)):
        return (
            f"beats about {bpm:.0f} times a minute, which is too fast for a human heart. "
            f"It is an animal's, or the rate of {track.fs:.5g} Hz is wrong"
        )
    unit = _unit(track.unit)
    if role == "abp" and pick.scale is None and unit not in MMHG_PER:
        level = np.percentile(values, 75)
        if not 30 <= level <= 300 or (unit in _VOLTS and pick.file.kind != "WFDB"):
            return (
                f"is in {track.unit or 'an unknown unit'}, not mmHg. State the mmHg in one unit, "
                f"as in --abp {track.number},scale=100"
            )
    return None


def _perhaps_rates(values: Floats) -> str:
    if shape.like_rates(values) or shape.like_intervals(values):
        return f". If it {_RATES}, as it looks: {_WANTED}"
    return ""


def _role(pick: Pick) -> tuple[str, float] | None:
    track = pick.track
    found = names.role_of(track.title if track.means is None else track.means, track.unit)
    # A pulse sensor's samples are often titled after what people want from them.
    alone = sum(not other.empty for other in pick.file.tracks) == 1
    doubtful = not found and track.fs and names.is_rate(track.title, "")
    if (
        alone
        and doubtful
        and track.unit not in ("bpm", "ms")
        and shape.smooth_wave(pick.opening(), track.fs or 0)
    ):
        return "ppg", 99
    return found


def choose(files: list[DataFile], flags: Mapping[str, str | None]) -> tuple[list[Pick], list[str]]:
    """The tracks to replay, and why any that their titles suggest were left out."""
    every = [Pick(file, track) for file in files for track in file.tracks]
    picks: list[Pick] = []
    for role in ROLES:
        if (text := flags[role]) is not None and text.casefold() != LEFT_OUT and every:
            picks += _by_flag(role, text, every)
    free = [(pick, _role(pick)) for pick in every if not pick.role]
    # A pulse that is titled distal is the PPG itself, unless there is another.
    pulses = [pick for pick, found in free if found and found[0] == "ppg"]
    distal = [pick for pick in pulses if names.is_distal(pick.track.title)]
    if len(distal) < len(pulses) or flags["ppg"] is not None:
        free = [(p, ("distal", found[1]) if found and p in distal else found) for p, found in free]
    left_out: list[str] = []
    for role in ROLES:
        if flags[role] is not None or (role == "distal" and not _has(picks, "ppg")):
            continue
        ranks = {pick: found[1] for pick, found in free if found and found[0] == role}
        faults = []
        for rank in sorted(set(ranks.values())):
            verdicts = {pick: _unfit(pick, role) for pick in ranks if ranks[pick] == rank}
            faults += [fault(pick, why) for pick, why in verdicts.items() if why]
            if fit := [pick for pick, why in verdicts.items() if not why]:
                chosen = _settled(role, fit, take_first=role in ("ecg", "abp"))
                for pick in chosen:
                    pick.role, pick.rivals = role, [p for p in ranks if p not in chosen]
                picks += chosen
                break
        left_out += faults[:1]
    if _has(picks, "distal") and not _has(picks, "ppg"):
        raise InputError("--distal needs a second pulse, nearer the heart. Name that with --ppg")
    if not picks:
        raise FormatError(left_out[0] if left_out else _nothing(files, every, flags))
    return sorted(picks, key=lambda pick: ROLES.index(pick.role)), left_out


def _has(picks: list[Pick], role: str) -> bool:
    return any(pick.role == role for pick in picks)


def fault(pick: Pick, why: str) -> str:
    return f"{pick.file.name}: signal {pick.track} {why}"


def split_scale(role: str, text: str) -> tuple[str, float | None]:
    if not (found := re.fullmatch(r"(.*),\s*scale=(.*)", text)):
        return text, None
    if not (re.fullmatch(r"-?\d{0,9}\.?\d{1,12}(?:e-?\d)?", found[2]) and float(found[2])):
        raise InputError(f"--{role} takes a scale other than 0, as in {found[1]},scale=100")
    return found[1], float(found[2])


def _by_flag(role: str, text: str, every: list[Pick]) -> list[Pick]:
    text, scale = split_scale(role, text)
    picks = _settled(role, named(role, text, every), take_first=False)
    for pick in picks:
        if pick.role:
            raise InputError(f"--{pick.role} and --{role} both name signal {pick.track}")
        pick.role, pick.scale = role, scale
        if why := _unfit(pick, role):
            raise FormatError(fault(pick, why))
    return picks


def _nothing(files: list[DataFile], every: list[Pick], flags: Mapping[str, str | None]) -> str:
    """Why no track was chosen, and what to do."""
    whose = _whose(files)
    if any(flags.values()) and any(_role(pick) for pick in every):
        return f"{whose}: every signal that could be replayed was left out with '{LEFT_OUT}'"
    if all(file.holds for file in files):
        return f"{whose} holds {files[0].holds} and no waveform ({files[0].kind}); {_WANTED}"
    filled = [pick for pick in every if not pick.track.empty]
    if not filled:
        return f"{whose} holds no samples, or only times; {_WANTED}"
    rates = [pick for pick in filled if names.is_rate(pick.track.title, pick.track.unit)]
    slow = all((pick.track.fs or 0) < RATES_HZ["ppg"][0] / 2 for pick in filled)
    if rates and (slow or len(rates) == len(filled)):
        values = rates[0].opening()
        if (slow and rates[0].track.fs) or _perhaps_rates(values) or len(values) < 10:
            return f"{whose} {_RATES} ({_listed(rates)}); {_WANTED}"
    looks: dict[str, Pick] = {}
    for pick in filled[:_LISTED]:
        if pick.track.fs and (kind := shape.wave_kind(pick.opening(), pick.track.fs)):
            looks.setdefault(kind, pick)
    advice = "If one is, name it with --ecg, --ppg or --abp and its number or title"
    first = filled[0]
    if looks and len(files) == 1:
        advice += "; by their shape, try " + " ".join(
            f"--{role} {pick.track.number}" for role, pick in sorted(looks.items())
        )
    elif first.track.fs is None:
        advice += f", and give the rate with --fs HZ, as {first.track.fs_from}"
    elif (count := len(first.opening())) < 5 * first.track.fs and not slow:
        advice = f"It is also too short, with {count / first.track.fs:.3g} s of samples"
    if slow and len(filled) == 1:
        advice += _perhaps_rates(first.opening())
    return (
        f"{whose}: no signal is titled as an ECG, PPG or blood pressure: {_listed(every)}. {advice}"
    )
