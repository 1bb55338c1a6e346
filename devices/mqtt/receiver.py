"""Messages from many publishers in; each subject's items out, checked, in order and in turn.

It has no I/O and no clock: the caller says what time it is.
"""

import time
from collections import Counter, deque
from collections.abc import Callable
from typing import TypeAlias

from devices.errors import InputError
from devices.mqtt import limits, wire
from devices.mqtt.address import NAME_RULE, is_name
from devices.mqtt.order import Ordered, Reorderer
from devices.mqtt.timing import Timing
from devices.printable import printable
from devices.source import Chunk, CuffReading, Item, Notice, Profile

TOPICS = ["+/samples/+", "+/reference", "+/profile", "+/source", "+/notice", "+/ping"]
UNIX_TIME_S = 1e9  # A t0 beyond this is a date, not 31 years since a start.
_ITEM_BYTES = 400

# None ends the subject's session.
Work: TypeAlias = Item | wire.Ping | None
# The subject, if the fault is one's own; the counter that it went to; what to tell the user.
Complain: TypeAlias = Callable[[str | None, str, str], None]


class References:
    """Cuff readings, each to be applied once and only when it is new."""

    def __init__(self) -> None:
        self._identifiers: deque[str | int] = deque(maxlen=32)

    def take(self, payload: bytes) -> CuffReading | None:
        reading, identifier = wire.decode_reference(payload)
        if identifier is not None:
            if identifier in self._identifiers:
                return None
            self._identifiers.append(identifier)
        return reading


class _Subject:
    def __init__(self, name: str, now: float) -> None:
        self.name, self.heard = name, now
        self.allowance = limits.Allowance()
        self.references = References()
        self.queue: deque[tuple[Work, float, int]] = deque()
        self.queued_bytes = 0
        self.begun = False
        self.lost = 0
        self.channels: dict[str, Reorderer] = {}
        self.timing = Timing()
        self.dated = False  # Its t0 is Unix time.


class Receiver:
    def __init__(
        self, counters: Counter[str], complain: Complain, *, most_subjects: int, idle_s: float
    ) -> None:
        self._counters, self._complain = counters, complain
        self._most_subjects, self._idle_s = most_subjects, idle_s
        self._subjects: dict[str, _Subject] = {}
        self._profiles: dict[tuple[str, str], tuple[Profile, str | None]] = {}
        self._turns: deque[_Subject] = deque()
        self._queued_bytes = 0

    def take(self, levels: list[str], payload: bytes, retained: bool, now: float) -> None:
        """One message, whose topic is `levels` under the prefix. It never raises."""
        name, kind = levels[0], levels[1]
        subject = self._subjects.get(name)
        if subject is None and not is_name(name):
            self._refuse(None, "malformed", f"ignored {name[:80]!r}: a subject is {NAME_RULE}")
        elif retained and kind not in ("profile", "source"):
            text = f"ignored a retained {kind} message, as it may be old; publish without retain"
            self._counters["retained_ignored"] += 1
            self._complain(name, "retained_ignored", text)
        elif subject and subject.allowance.wait_s(now):
            rates = f"{limits.MESSAGES_PER_S:g} messages or {limits.BYTES_PER_S / 1e6:g} MB"
            self._refuse(name, "rate_limited", f"dropped what came faster than {rates} a second")
        else:
            if subject:
                subject.allowance.spend(len(payload), now)
            try:
                self._read(name, levels[1:], payload, now)
            except InputError as error:
                topic = printable("/".join(levels[1:])[:40])
                self._refuse(name, "malformed", f"ignored a malformed message on {topic}: {error}")

    def next(self) -> tuple[str, Work, float] | None:
        """A subject, its next item and when that came. Subjects take turns, so none can hog."""
        if not self._turns:
            return None
        subject = self._turns.popleft()
        work, arrived, size = subject.queue.popleft()
        subject.queued_bytes -= size
        self._queued_bytes -= size
        if subject.queue:
            self._turns.append(subject)
        return subject.name, work, arrived

    def tick(self, now: float) -> None:
        """Call a few times a second: it gives up on missing chunks, and on idle subjects."""
        for subject in list(self._subjects.values()):
            for channel in subject.channels.values():
                if channel.holding:
                    self._pass(subject, channel.expire(now), now)
            if now - subject.heard > self._idle_s:
                if subject.begun:
                    detail = f"nothing has come for {self._idle_s:g} s"
                    self._queue(subject, Notice("disconnected", detail), now)
                    self._counters["idle_subjects"] += 1
                    self._end(subject, now)
                elif not subject.queue:
                    del self._subjects[subject.name]

    def end_all(self, now: float) -> None:
        for subject in self._subjects.values():
            self._end(subject, now)

    def reintroduce(self, name: str) -> list[Profile]:
        """What a new session for this subject must be told first."""
        known = (self._profiles.get((name, kind)) for kind in ("profile", "source"))
        profiles = [entry[0] for entry in known if entry]
        subject = self._subjects.get(name)
        return [*profiles, Profile(epoch=0.0)] if subject and subject.dated else profiles

    def lost(self, name: str) -> int:
        subject = self._subjects.get(name)
        return subject.lost if subject else 0

    def _read(self, name: str, levels: list[str], payload: bytes, now: float) -> None:
        kind = levels[0]
        if kind in ("profile", "source"):
            self._describe(name, kind, payload, now)
        elif not payload and kind != "samples":
            return  # That is how a retained message is cleared.
        elif kind == "samples":
            chunk, seq = wire.decode_samples(levels[1], payload)
            if (subject := self._admit(name, now)) and (len(chunk.samples) or seq is not None):
                if (channel := subject.channels.get(chunk.channel)) is None:
                    channel = subject.channels[chunk.channel] = Reorderer(self._counters)
                self._pass(subject, channel.add(chunk, seq, hash(payload), now), now)
        elif kind == "reference":
            wire.decode_reference(payload)  # A malformed message must not take a subject's place.
            if (subject := self._admit(name, now)) and (cuff := subject.references.take(payload)):
                self._queue(subject, cuff, now)
        else:
            work = (
                wire.decode(payload, wire.Ping) if kind == "ping" else wire.decode_notice(payload)
            )
            if subject := self._admit(name, now):
                self._queue(subject, work, now)

    def _describe(self, name: str, kind: str, payload: bytes, now: float) -> None:
        """A profile alone begins no session: the broker keeps those of every wearer there was."""
        new = wire.decode_profile(payload) if payload else None
        old = self._profiles.pop((name, kind), None)
        if new:
            self._profiles[name, kind] = new
        if len(self._profiles) > limits.REMEMBERED_PROFILES:
            del self._profiles[next(key for key in self._profiles if key[0] not in self._subjects)]
            text = f"there are over {limits.REMEMBERED_PROFILES} profiles; forgot the oldest"
            self._refuse(None, "profiles_dropped", text)
        subject = self._subjects.get(name)
        if not subject or not subject.begun or new == old:
            return
        if kind == "source" and (new is None or new[1] != (old and old[1])):
            self._end(subject, now)  # Its publisher has finished, or another has taken over.
        elif new:
            self._queue(subject, new[0], now)

    def _admit(self, name: str, now: float) -> _Subject | None:
        if (subject := self._subjects.get(name)) is None:
            if len(self._subjects) >= self._most_subjects and not self._make_room():
                text = f"ignored {name}: the limit is {self._most_subjects}; raise --max-subjects"
                self._refuse(None, "subjects_refused", text)
                return None
            subject = self._subjects[name] = _Subject(name, now)
        subject.heard = now
        return subject

    def _make_room(self) -> bool:
        finished = next((s for s in self._subjects.values() if not s.begun and not s.queue), None)
        if finished:
            del self._subjects[finished.name]
        return finished is not None

    def _pass(self, subject: _Subject, ready: list[Ordered], now: float) -> None:
        for ordered in ready:
            subject.lost += ordered.missing
            chunk = subject.timing.place(ordered, now)
            t0 = chunk.t0 or 0.0
            if (t0 > UNIX_TIME_S) != subject.dated:
                # An epoch cannot be unsaid, so a board that has lost the date is dated by us.
                epoch = time.time() - t0 - len(chunk.samples) / chunk.fs if subject.dated else 0.0
                self._queue(subject, Profile(epoch=epoch), now)
                subject.dated = not subject.dated
            self._queue(subject, chunk, now)

    def _end(self, subject: _Subject, now: float) -> None:
        for channel in subject.channels.values():
            self._pass(subject, channel.flush(), now)
        if subject.begun:
            self._queue(subject, None, now)
        subject.begun = subject.dated = False
        subject.channels, subject.timing = {}, Timing()

    def _queue(self, subject: _Subject, work: Work, now: float) -> None:
        if not subject.begun and not isinstance(work, wire.Ping):
            subject.begun = True
            for profile in self.reintroduce(subject.name):
                self._queue(subject, profile, now)
        size = _ITEM_BYTES + (work.samples.nbytes if isinstance(work, Chunk) else 0)
        if work is not None and (
            subject.queued_bytes + size > limits.SUBJECT_QUEUE_BYTES
            or self._queued_bytes + size > limits.QUEUE_BYTES
        ):
            text = "dropped input that came faster than it could be processed"
            self._refuse(subject.name, "input_dropped", text)
            return
        if not subject.queue:
            self._turns.append(subject)
        subject.queue.append((work, now, size))
        subject.queued_bytes += size
        self._queued_bytes += size

    def _refuse(self, name: str | None, counter: str, text: str) -> None:
        self._counters[counter] += 1
        if subject := self._subjects.get(name or ""):
            subject.lost += 1
        self._complain(name, counter, text)
