"""What one `serve` takes, and the token bucket that measures it."""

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
