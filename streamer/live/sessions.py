"""The sessions of one process. A subject's items wait here while its channels' code compiles."""

import asyncio
import sys
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Protocol, TypeAlias

from devices.source import CHANNELS, Chunk, Profile
from streamer.events import Event
from streamer.live.preview import Preview, is_ecg
from streamer.live.session import Input, Session

# Enough for ten minutes of 100 subjects while the first start compiles.
BACKLOG_ITEMS = 500_000
# While a thread compiles, each system call of the event loop waits this long for the GIL.
COMPILING_SWITCH_S = 0.0002
# Loading from the cache is over by then, and needs no preview.
PREVIEW_AFTER_S, PREVIEW_EVERY_S = 2.0, 0.25

_Waiting: TypeAlias = deque[tuple[Input | None, float]]


class Listener(Protocol):
    """Hears what became of each item. `tag` is the number that came with it."""

    def done(self, session: Session, item: Input | None, events: list[Event], tag: float) -> None:
        """`item` is None for the flush that ends a session."""

    def previewed(self, session: Session, item: Input | None, events: list[Event]) -> None:
        """As `Output.preview`."""

    def failed(self, subject: str, error: Exception, tag: float) -> None:
        """A fault of ours. If this returns, the subject's session starts afresh."""

    def discarded(self, tag: float) -> None:
        """The item was dropped, as it could not wait for the compiler."""


class Sessions:
    """Each subject's items are processed in their order, and at once whenever that can be."""

    has_room = True

    def __init__(self, listener: Listener, models: Sequence[Path] = ()) -> None:
        self.open: dict[str, Session] = {}
        self.started = asyncio.Event()  # The engine is imported, and the models are loaded.
        self.compiled = 0.0
        self._listener, self._models = listener, models
        self._loaded: set[str] = set()
        self._waiting: dict[str, _Waiting] = {}
        self._backlog = 0
        self._held = asyncio.Event()

    @property
    def ready(self) -> bool:
        """False while compiling holds everyone up."""
        held = self._waiting and all(subject in self._waiting for subject in self.open)
        return self.started.is_set() and not held

    async def run(self, channels: Sequence[str] = ()) -> None:
        """Load the code of `channels`, and that of others when they come. It never returns."""
        await self._load(set(channels))
        self.started.set()
        while True:
            self._held.clear()
            if not await self._release():
                await self._held.wait()
            elif wanted := self._wanted():
                if "ecg" in wanted:  # It is quick, and can be shown meanwhile.
                    wanted = {"ecg"}
                previewing = asyncio.create_task(self._preview())
                try:
                    await self._load(wanted)
                finally:
                    previewing.cancel()
                    await asyncio.gather(previewing, return_exceptions=True)

    def submit(self, subject: str, item: Input | None, tag: float) -> None:
        if subject not in self._waiting and self.started.is_set() and not self._needs(item):
            self._process(subject, item, tag)
        elif self._backlog < BACKLOG_ITEMS:
            self._waiting.setdefault(subject, deque()).append((item, tag))
            self._backlog += 1
            self._held.set()
        else:
            self._listener.discarded(tag)

    async def settle(self, subject: str | None = None) -> None:
        """Wait until a subject's items, or everyone's, have been processed."""
        while subject in self._waiting or (subject is None and self._waiting):
            await asyncio.sleep(0.01)

    async def close(self) -> None:
        """Flush every session. Samples that still wait for the compiler are counted as dropped."""
        for subject in list(self._waiting) if self.started.is_set() else ():
            while self._release_one(subject):
                pass
        for waiting in self._waiting.values():
            for item, tag in waiting:
                if isinstance(item, Chunk):
                    self._listener.discarded(tag)
        for subject in list(self.open):
            self._process(subject, None, 0.0)

    def _needs(self, item: Input | None) -> set[str] | None:
        """The channels that it names, and whose code is not loaded."""
        if isinstance(item, Chunk):
            return None if item.channel in self._loaded else {item.channel} & set(CHANNELS)
        if isinstance(item, Profile) and item.rates:
            return (item.rates.keys() & CHANNELS) - self._loaded
        return None

    def _wanted(self) -> set[str]:
        needs = (self._needs(item) for items in self._waiting.values() for item, _ in items)
        return set[str]().union(*filter(None, needs))

    async def _release(self) -> bool:
        """Process what need wait no longer, the subjects in turn. Gives whether any is left."""
        moving = True
        while moving:
            moving = False
            for subject in list(self._waiting):
                if self._release_one(subject):
                    moving = True
                    await asyncio.sleep(0)
        return bool(self._waiting)

    def _release_one(self, subject: str) -> bool:
        items = self._waiting.get(subject)
        if not items or self._needs(items[0][0]):
            return False
        self._backlog -= 1
        self._process(subject, *items.popleft())
        if not items:
            del self._waiting[subject]
        return True

    def _process(self, subject: str, item: Input | None, tag: float) -> None:
        session = self.open.get(subject)
        try:
            if item is not None:
                if session is None:
                    session = self.open[subject] = Session(subject, self._models)
                self._listener.done(session, item, session.feed(item), tag)
            elif session:
                del self.open[subject]
                self._listener.done(session, None, session.flush(), tag)
        except Exception as error:
            self._listener.failed(subject, error, tag)
            self.open.pop(subject, None)
            with suppress(Exception):
                if session:
                    self._listener.done(session, None, [], tag)
                if session and item is not None:
                    self._restart(session, tag)

    def _restart(self, old: Session, tag: float) -> None:
        """Replace a session that has failed with one that knows the same of its wearer."""
        subject = old.subject
        new = self.open[subject] = Session(subject, self._models)
        self._listener.done(new, old.profile, new.feed(old.profile), tag)
        if saved := old.saved_calibration():
            self._listener.done(new, saved, new.feed(saved), tag)

    async def _load(self, channels: set[str]) -> None:
        def load() -> None:
            from streamer.live import second_core, warmup

            second_core.start(coming)
            warmup.warm_up(self._models, lambda share: setattr(self, "compiled", share), wanted)

        # With those that are loaded, as some code is needed only by two channels together.
        wanted, self.compiled = tuple(sorted(self._loaded | channels)), 0.0
        coming = self._wanted()
        await _in_background(load)
        self._loaded |= channels

    async def _preview(self) -> None:
        """For the subjects that have had nothing to show yet, until it is cancelled."""
        previews: dict[str, Preview] = {}
        try:
            await asyncio.sleep(PREVIEW_AFTER_S)
            while "ecg" in self._loaded:
                for subject, waiting in self._waiting.items():
                    session, items = self.open.get(subject), [item for item, _ in waiting]
                    if subject in previews:
                        previews[subject].catch_up(items)
                    elif not (session and session.estimate) and any(map(is_ecg, items)):
                        profile = session.profile if session else Profile()
                        previews[subject] = Preview(subject, profile, self._listener.previewed)
                await asyncio.sleep(PREVIEW_EVERY_S)
        finally:
            for preview in previews.values():
                preview.end()


async def _in_background(work: Callable[[], None]) -> None:
    """Like `asyncio.to_thread`, but in a daemon, so that Ctrl-C need not wait for the compiler."""
    loop = asyncio.get_running_loop()
    done: asyncio.Future[Exception | None] = loop.create_future()

    def finish(failure: Exception | None) -> None:
        if not done.done():
            done.set_result(failure)

    def attempt() -> None:
        failure = None
        try:
            work()
        except Exception as error:
            failure = error
        with suppress(RuntimeError):  # The loop has closed: nobody is waiting any more.
            loop.call_soon_threadsafe(finish, failure)

    usual_s = sys.getswitchinterval()
    sys.setswitchinterval(min(usual_s, COMPILING_SWITCH_S))
    try:
        threading.Thread(target=attempt, name="warm-up", daemon=True).start()
        if failure := await done:
            raise failure
    finally:
        if usual_s > COMPILING_SWITCH_S:
            sys.setswitchinterval(usual_s)
