"""Where events go. A slow output never stalls the signal path: it drops, and counts."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from streamer.events import Event
from streamer.session import Input, Session

if TYPE_CHECKING:
    from streamer.runner import Runner


class Output:
    """Override what you need. The runner calls all of these on its event loop."""

    name = "output"
    dropped = 0  # what a full queue or a fault has lost
    reconnects = 0

    async def open(self, runner: "Runner") -> None:
        """Before any input. Raise a PulsewireError to refuse the run."""

    def write(self, session: Session, item: Input | None, events: Sequence[Event]) -> None:
        """Take an item and the events it gave. Must not block.

        `item` is None for the flush that ends a session.
        """

    async def drain(self) -> None:
        """Wait while the queue is nearly full. Only replays call it, so that they lose nothing."""

    async def close(self) -> None:
        """Deliver what is queued, within a few seconds, and let go."""
