"""Finds the usual mistakes of a home-made publisher, and words them for its author."""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from statistics import median

from msgspec import Struct

from devices.mqtt.order import JITTER_S
from devices.source import CHANNELS, Chunk

# A payload for each topic, to show beside a refusal.
EXAMPLES = {
    "samples": '{"v": 1, "fs": 250, "seq": 0, "t0": 0.0, "samples": [2011, 2040, 2102]}',
    "samples/acc": '{"v": 1, "fs": 50, "seq": 0, "t0": 0.0, "samples": [[0.0, 0.1, 1.0]]}',
    "reference": '{"v": 1, "sbp": 121, "dbp": 78}',
    "profile": '{"v": 1, "age": 44, "sex": "f", "height_cm": 170}',
    "source": '{"v": 1, "run": "a41", "sensor": "my board"}',
    "notice": '{"v": 1, "state": "battery", "battery_pct": 80}',
    "mark": '{"v": 1, "label": "stood up"}',
    "pause": '{"v": 1, "seconds": 90}',
    "forget": '{"v": 1}',
    "ping": '{"v": 1, "id": "7"}',
}
# Topics that are listened to only in order to say what the right one is.
NEAR_MISSES = [
    *("+/samples", "+/samples/+/+", "+/sample/+", "+/data", "+/cuff"),
    *(f"+/{name}" for channel in CHANNELS for name in (channel, channel.upper())),
]
# A channel's stamps are judged after this many chunks.
JUDGED_CHUNKS = 20
# A rate is wrong if samples come this much slower or faster, over several spans in a row. Much
# faster than FASTEST_PACE is a recording.
PACE_SPAN_S, PACE_SPANS, PACE_ERROR, FASTEST_PACE = 5.0, 4, 0.03, 2.2
_COUNT_IT = "work t0 out as the number of samples so far divided by fs"


def right_topic(levels: list[str]) -> str:
    """What to say of a message on one of NEAR_MISSES."""
    name = "<subject>" if levels[0] == "samples" else levels[0]
    if levels[1] == "cuff":
        cure = f"publish a cuff reading on {name}/reference, as {EXAMPLES['reference']}"
    else:
        channel = next((level.lower() for level in levels if level.lower() in CHANNELS), "ecg")
        example = EXAMPLES.get(f"samples/{channel}", EXAMPLES["samples"])
        cure = f"give each channel its own topic, such as {name}/samples/{channel}, with {example}"
    return f"ignored a message on the topic {'/'.join(levels)[:120]!r}: {cure}"


class _Stamp(Struct, frozen=True, gc=False):
    seq: int | None
    t0: float | None
    duration_s: float
    digest: int
    shares_seq: bool  # Its seq is one more than that of the chunk before, of another channel.

    def continues(self, before: "_Stamp") -> bool:
        """By all that both state."""
        if self.seq is not None and before.seq is not None and self.seq != before.seq + 1:
            return False
        if self.t0 is None or before.t0 is None:
            return True
        return abs(self.t0 - before.t0 - before.duration_s) < 0.002

    def follows(self, before: "_Stamp") -> bool:
        """By `seq` alone, where there is one."""
        if self.seq is not None and before.seq is not None:
            return self.seq == before.seq + 1
        return self.continues(before)


class _Pace:
    """Seconds of signal for each second that passes. The least delayed chunks show it best."""

    def __init__(self) -> None:
        self._earliest: list[tuple[float, float]] = []  # in each span: its delay, and its arrival
        self._span_end = -float("inf")

    def add(self, signal_s: float, now: float) -> float | None:
        """The pace, when a span has ended and it has been steady and wrong."""
        point = (now - signal_s, now)
        if now < self._span_end:
            self._earliest[-1] = min(self._earliest[-1], point)
            return None
        self._span_end, spans = now + PACE_SPAN_S, self._earliest[-PACE_SPANS:]
        self._earliest = [*spans, point]
        errors = [(d0 - d1) / (t1 - t0) for (d0, t0), (d1, t1) in pairwise(spans)]
        if len(spans) < PACE_SPANS:
            return None
        error = (spans[0][0] - spans[-1][0]) / (spans[-1][1] - spans[0][1])
        steady = abs(error) > max(PACE_ERROR, *(4 * abs(each - error) for each in errors))
        return 1 + error if steady and 0 < 1 + error < FASTEST_PACE else None


class _Channel:
    def __init__(self) -> None:
        self.stamps: list[_Stamp] = []
        self.odd = 0  # how many of them do not continue the one before
        self.leaps = 0  # chunks in a row whose t0 is far past the end of the one before
        self.signal_s = 0.0
        self.pace = _Pace()


class Inspector:
    """Watches one subject's chunks as they arrive, and names each mistake once."""

    def __init__(self) -> None:
        self._channels: dict[str, _Channel] = {}
        self._latest: tuple[str, int | None] = ("", None)
        self._said: set[str] = set()

    def check(
        self, chunk: Chunk, seq: int | None, digest: int, now: float, live: bool
    ) -> list[str]:
        """What is new to say. Only a `live` publisher has to keep pace."""
        name = chunk.channel
        channel = self._channels.get(name) or self._channels.setdefault(name, _Channel())
        shared = seq is not None and self._latest[0] != name and self._latest[1] == seq - 1
        stamp = _Stamp(seq, chunk.t0, len(chunk.samples) / chunk.fs, digest, shared)
        before = channel.stamps[-1] if channel.stamps else stamp
        self._latest = name, seq
        channel.stamps.append(stamp)
        channel.odd += not stamp.continues(before)
        found: list[tuple[str, str]] = []
        if len(channel.stamps) > JUDGED_CHUNKS:
            stamps, channel.stamps = channel.stamps, [stamp]
            if channel.odd > JUDGED_CHUNKS / 3 and not channel.leaps:
                found += list(_mistakes(stamps, chunk))[:1]
            channel.odd = 0
        if seq == 0 and before.seq == 255:
            found.append(("wrap", "seq went from 255 to 0, like a restart; give it 16 or 32 bits"))
        if stamp.t0 is not None and before.t0 is not None:
            found += _wrong_unit(channel, stamp.t0 - before.t0, before.duration_s)
            channel.signal_s = stamp.t0 + stamp.duration_s
        else:
            chunks = 1 if seq is None or before.seq is None else max(seq - before.seq, 0)
            channel.signal_s += chunks * stamp.duration_s
        # A wrong stamp, once said, is the likelier cause of a wrong pace.
        if (pace := channel.pace.add(channel.signal_s, now)) and live and not self._said - {"wrap"}:
            found.append(("pace", _wrong_pace(chunk, pace)))
        if not found:
            return []
        new = [text for kind, text in found if kind not in self._said]
        self._said.update(kind for kind, _ in found)
        return new

    def refuses(self, channel: str) -> bool:
        """Whether its latest chunk must not be used: it would give minutes of empty estimates."""
        return channel in self._channels and self._channels[channel].leaps >= 2


def _wrong_unit(channel: _Channel, step_s: float, duration_s: float) -> list[tuple[str, str]]:
    channel.leaps = channel.leaps + 1 if step_s > 200 * duration_s > 0 else 0
    if channel.leaps != 2:
        return []
    unit, scale = ("micro", "1e6") if step_s > 2e5 * duration_s else ("milli", "1000.0")
    text = f"t0 seems to be in {unit}seconds, so the samples are ignored; divide it by {scale}"
    return [("unit", f"{text} to give seconds")]


def _wrong_pace(chunk: Chunk, pace: float) -> str:
    other = "chunks are being lost" if pace < 1 else "a recording is being sent fast"
    return (
        f"{chunk.channel} samples arrive at about {pace * chunk.fs:.0f} Hz, but fs says "
        f"{chunk.fs:g}. Unless {other}, the heart rate and every interval are wrong by that "
        "ratio: set fs to the true rate, and sample on a hardware timer"
    )


def _mistakes(stamps: list[_Stamp], chunk: Chunk) -> Iterator[tuple[str, str]]:
    """The likeliest first. A few odd chunks are the network's doing, and no mistake."""
    odd = [(a, b) for a, b in pairwise(stamps) if a.digest != b.digest and not b.follows(a)]
    many = len(stamps) / 3
    if sum(b.shares_seq for _, b in odd) > many:
        yield "seq", "the channels share one seq, so chunks seem lost; count each channel's own"
    if len(odd) > many and _changes_of_publisher(stamps) > many:
        yield "two", "two publishers seem to send under this name; give each wearer a name"

    timed = [
        (a.t0, b.t0 - a.t0, a.duration_s)
        for a, b in pairwise(stamps)
        if a.t0 is not None and b.t0 is not None and a.duration_s and a.digest != b.digest
        if a.seq is None or b.follows(a)
    ]
    slack_s = max(JITTER_S, 0.75 / chunk.fs)
    signs = Counter(step > length for _, step, length in timed if abs(step - length) > slack_s)
    if signs.total() <= many:
        return
    if all(t0 == round(t0) for t0, _, _ in timed) and any(length % 1 for _, _, length in timed):
        yield "t0", f"t0 is in whole seconds, so chunks overlap or leave gaps; {_COUNT_IT}"
    elif len(signs) == 2:
        yield "t0", f"t0 wanders, as the time of sending does, and leaves gaps; {_COUNT_IT}"
    elif (pace := median(step / length for _, step, length in timed)) <= 0:
        yield "t0", f"t0 does not advance, so chunks are left out; {_COUNT_IT}"
    elif signs.total() > 2 * many:
        rate = f"{chunk.fs / pace:.0f} Hz, but fs says {chunk.fs:g}"
        yield "t0", f"by t0, {chunk.channel} is sampled at {rate}; set fs to the true rate"


def _changes_of_publisher(stamps: list[_Stamp]) -> int:
    """How often a chunk continues, not the one before it, but a series that was interrupted."""
    changes, interrupted = 0, None
    for before, stamp in pairwise(stamps):
        if stamp.digest != before.digest and not stamp.follows(before):
            changes += interrupted is not None and stamp.follows(interrupted)
            interrupted = before
    return changes
