"""Messages that wait for the broker."""

from collections import deque
from itertools import count

from msgspec import Struct

# Beside its payload, for the topic and Python's objects.
OVERHEAD_BYTES = 250


class Letter(Struct, frozen=True, gc=False):
    serial: int
    topic: str
    payload: bytes
    retain: bool
    rank: int


class Outbox:
    """First in, first out, and bounded. When full it drops the oldest of the lowest rank."""

    def __init__(self, most_bytes: int, ranks: int = 3) -> None:
        self.dropped = 0
        self.delivered = 0
        self._room = most_bytes
        self._queues: list[deque[Letter]] = [deque() for _ in range(ranks)]
        self._in_flight: dict[int, Letter] = {}
        self._serials = count()

    def __len__(self) -> int:
        """How many the broker has not acknowledged."""
        return sum(map(len, self._queues)) + len(self._in_flight)

    @property
    def in_flight(self) -> int:
        return len(self._in_flight)

    def put(self, topic: str, payload: bytes, *, retain: bool = False, rank: int = 0) -> None:
        self._queues[rank].append(Letter(next(self._serials), topic, payload, retain, rank))
        self._room -= len(payload) + OVERHEAD_BYTES
        while self._room < 0:
            self._free(next(filter(None, self._queues)).popleft())
            self.dropped += 1

    def take(self) -> Letter | None:
        """The oldest. It stays ours until it is `settled`."""
        oldest = None
        for queue in self._queues:
            if queue and (oldest is None or queue[0].serial < oldest[0].serial):
                oldest = queue
        if oldest is None:
            return None
        letter = oldest.popleft()
        self._in_flight[letter.serial] = letter
        return letter

    def settle(self, letter: Letter) -> None:
        self._free(self._in_flight.pop(letter.serial))
        self.delivered += 1

    def take_back(self) -> None:
        """The connection is gone: what was in flight goes out first on the next."""
        while self._in_flight:
            _, letter = self._in_flight.popitem()
            self._queues[letter.rank].appendleft(letter)

    def _free(self, letter: Letter) -> None:
        self._room += len(letter.payload) + OVERHEAD_BYTES
