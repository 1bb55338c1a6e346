"""Puts one channel's chunks back in order, by `seq` or else by `t0`."""

from collections import Counter, deque

from msgspec import Struct
from msgspec.structs import replace

from devices.source import Chunk

# A chunk that comes early waits for those before it: this long, or until this much signal has
# come after it. The Monitor waits 3 s for a channel, so the wait never makes one look stopped.
HOLD_S, HOLD_SIGNAL_S, MOST_HELD = 1.0, 2.0, 256
JITTER_S = 0.025
REMEMBERED = 256
# Repeats that go on for this long, with nothing new, are a publisher that has begun again.
REPEATING_S = 3.0
# A leap ahead of more than this is believed only once the next chunk follows on from it.
LEAP_CHUNKS, LEAP_S = 1000, 300.0
_WRAPS, _NEAR_WRAP = (1 << 16, 1 << 32), 64


class Ordered(Struct, frozen=True, gc=False):
    chunk: Chunk
    counted: bool  # It has a `seq`, so a loss would have been seen.
    missing: int = 0  # chunks lost just before it, by `seq`
    restarted: bool = False


class _Piece(Struct, frozen=True, gc=False):
    start: float  # its `seq` or its `t0`
    stop: float  # what the next one's should be
    chunk: Chunk
    mark: int
    arrived: float


class Reorderer:
    """Drops repeats and latecomers, waits briefly for stragglers, and knows a restart."""

    def __init__(self, counters: Counter[str]) -> None:
        self._counters = counters
        self._counted = False
        self._next: float | None = None
        self._held: list[_Piece] = []
        self._seen: deque[int] = deque(maxlen=REMEMBERED)
        self._holes: deque[tuple[float, float]] = deque(maxlen=16)
        self._stray: _Piece | None = None
        self._repeating_since: float | None = None

    @property
    def holding(self) -> bool:
        return bool(self._held)

    def add(self, chunk: Chunk, seq: int | None, mark: int, now: float) -> list[Ordered]:
        """`mark` is a hash of the payload. Gives the chunks that are now due."""
        ready = []
        if (seq is not None) != self._counted or (seq is None and chunk.t0 is None):
            ready = self.flush()
            self._counted, self._next, self._stray = seq is not None, None, None
        if seq is not None:
            start = self._unwrapped(seq)
            piece = _Piece(start, start + 1, chunk, mark, now)
        elif chunk.t0 is not None:
            piece = _Piece(chunk.t0, chunk.t0 + len(chunk.samples) / chunk.fs, chunk, mark, now)
        else:
            return [*ready, Ordered(chunk, False)]
        ready += self._sort_in(piece)
        return ready + self.expire(now) if self._held else ready

    def expire(self, now: float) -> list[Ordered]:
        """Give up on chunks that have been waited for long enough."""
        ready: list[Ordered] = []
        while self._held and (
            self._follows(self._held[0], self._next)
            or now - min(piece.arrived for piece in self._held) >= HOLD_S
            or sum(len(p.chunk.samples) / p.chunk.fs for p in self._held[1:]) >= HOLD_SIGNAL_S
            or len(self._held) > MOST_HELD
        ):
            ready.append(self._pass(self._held.pop(0)))
        return ready

    def flush(self) -> list[Ordered]:
        return self.expire(float("inf"))

    def _sort_in(self, piece: _Piece) -> list[Ordered]:
        if self._next is None:
            return [self._pass(piece)]
        behind = piece.stop <= self._next + 1e-6
        if not behind and piece.start - self._next <= (LEAP_CHUNKS if self._counted else LEAP_S):
            self._drop_stray()
            self._repeating_since = None
            if not self._held and self._follows(piece, self._next):
                return [self._pass(piece)]
            if any(piece.start == other.start for other in self._held):
                self._counters["duplicate_chunks"] += 1
            else:
                self._counters["reordered_chunks"] += any(p.start > piece.start for p in self._held)
                self._held = sorted([*self._held, piece], key=lambda piece: piece.start)
            return []
        if (stray := self._stray) and stray.start < piece.start and self._near(piece, stray):
            ready, self._stray = self.flush(), None
            if restarted := stray.start < self._next:
                self._counters["publisher_restarts"] += 1
                self._next, self._repeating_since = None, None
                self._seen.clear()
                self._holes.clear()
            ready.append(replace(self._pass(stray), restarted=restarted))
            return ready + self._sort_in(piece)
        if behind and self._is_old(piece):
            return []
        self._drop_stray()
        self._stray = piece
        return []

    def _is_old(self, piece: _Piece) -> bool:
        """Whether it belongs to what has been, rather than to a new beginning."""
        if self._repeating_since is None:
            self._repeating_since = piece.arrived
        if piece.arrived - self._repeating_since >= REPEATING_S:
            return False
        if piece.mark in self._seen:
            self._counters["duplicate_chunks"] += 1
        elif any(start - JITTER_S <= piece.start < stop for start, stop in self._holes):
            self._counters["late_chunks"] += 1
        else:
            return False
        return True

    def _drop_stray(self) -> None:
        if self._stray:
            self._stray = None
            self._counters["late_chunks"] += 1

    def _follows(self, piece: _Piece, expected: float | None) -> bool:
        return expected is None or piece.start <= expected + JITTER_S

    def _near(self, piece: _Piece, before: _Piece) -> bool:
        """Whether it comes next after `before`, but for a loss or two."""
        return piece.start - before.stop <= 2 * (before.stop - before.start) + JITTER_S

    def _pass(self, piece: _Piece) -> Ordered:
        missing = 0
        if self._next is not None and not self._follows(piece, self._next):
            self._holes.append((self._next, piece.start))
            missing = round(piece.start - self._next) if self._counted else 0
            self._counters["missing_chunks"] += missing
        self._next = piece.stop if self._next is None else max(self._next, piece.stop)
        self._seen.append(piece.mark)
        return Ordered(piece.chunk, self._counted, missing)

    def _unwrapped(self, seq: int) -> float:
        """A 16- or 32-bit counter that has rolled over goes on counting."""
        if self._next is not None and seq != self._next:
            for wrap in _WRAPS:
                step = (seq - self._next + _NEAR_WRAP) % wrap - _NEAR_WRAP
                if seq < wrap and step <= _NEAR_WRAP:
                    return self._next + step
        return seq
