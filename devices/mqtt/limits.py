"""What one `serve` takes, and how often it complains of the rest."""

from collections.abc import Hashable

LARGEST_PAYLOAD_BYTES = 1 << 20
LONGEST_CHUNK_S = 60.0
# For each subject. A burst may spend BURST_S worth at once.
MESSAGES_PER_S = 1000.0
BYTES_PER_S = 2e6
BURST_S = 10.0
# Samples that wait for their turn, or for the first start's compiler.
SUBJECT_QUEUE_BYTES = 16 << 20
QUEUE_BYTES = 128 << 20
REMEMBERED_PROFILES = 10_000
COMPLAIN_EVERY_S = 10.0
MOST_COMPLAINTS = 10  # in the log, in that time


class Allowance:
    """`share` of a subject's limits on messages and bytes."""

    def __init__(self, share: float = 1.0, burst_s: float = BURST_S) -> None:
        self._share, self._burst_s = share, burst_s
        self._paid_until = -float("inf")

    def wait_s(self, now: float) -> float:
        """How long until the next message is within the limits; 0 if it is now."""
        return max(0.0, self._paid_until - self._burst_s - now)

    def spend(self, size: int, now: float) -> None:
        cost_s = max(1 / MESSAGES_PER_S, size / BYTES_PER_S) / self._share
        self._paid_until = max(self._paid_until, now) + cost_s


class Complaints:
    """Lets each kind of fault be told once in a while, so that a flood fills no log."""

    def __init__(self) -> None:
        self._told: dict[Hashable, float] = {}  # oldest first
        self._period, self._count = 0, 0

    def due(self, kind: Hashable, now: float) -> bool:
        while self._told and now - self._told[oldest := next(iter(self._told))] >= COMPLAIN_EVERY_S:
            del self._told[oldest]
        if kind in self._told:
            return False
        self._told[kind] = now
        return True

    def due_at_all(self, now: float) -> bool:
        """A limit over all kinds together."""
        if (period := int(now / COMPLAIN_EVERY_S)) != self._period:
            self._period, self._count = period, 0
        self._count += 1
        return self._count <= MOST_COMPLAINTS
