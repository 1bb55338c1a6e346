"""A source whose library blocks, and so gets a thread of its own."""

import asyncio
import threading
from abc import ABC, abstractmethod
from collections.abc import AsyncGenerator, Generator
from contextlib import closing, suppress

from devices.source import Item

POLL_S = 0.05
RETRY_S = 1.0
# When this many wait, the reader stops reading, and the instrument's own buffer takes over.
MOST_WAITING = 5000
RELEASE_S = 3.0


class ThreadedSource(ABC):
    name: str
    live = True
    duration_s: float | None = None

    @abstractmethod
    def read(self, stop: threading.Event) -> Generator[Item, None, None]:
        """Runs in the thread, start to end. It must look at `stop` every second or so."""

    async def items(self) -> AsyncGenerator[Item, None]:
        loop = asyncio.get_running_loop()
        queue: asyncio.Queue[Item | Exception | None] = asyncio.Queue()
        room, stop = threading.Semaphore(MOST_WAITING), threading.Event()

        def hand_over(item: Item | Exception | None) -> None:
            with suppress(RuntimeError):  # The loop has closed: nobody is waiting any more.
                loop.call_soon_threadsafe(queue.put_nowait, item)

        def work() -> None:
            try:
                with closing(self.read(stop)) as items:
                    for item in items:
                        room.acquire()
                        if stop.is_set():
                            break
                        hand_over(item)
            except Exception as error:
                hand_over(error)
            hand_over(None)

        # A daemon, so that a call that hangs cannot keep the process alive.
        thread = threading.Thread(target=work, name=self.name, daemon=True)
        thread.start()
        try:
            while (item := await queue.get()) is not None:
                if isinstance(item, Exception):
                    raise item
                room.release()
                yield item
                await asyncio.sleep(0)  # A full queue must not shut out the rest of the loop.
        finally:
            stop.set()
            room.release()
            await asyncio.to_thread(thread.join, RELEASE_S)
