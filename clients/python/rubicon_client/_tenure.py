import asyncio
import math
from abc import ABC, abstractmethod

from ._cluster import Cluster
from ._errors import Closed, invalid
from ._keeper import Keeper
from ._loop import spawn


class Tenure(ABC):
    """Something that lasts for a with block, on a lease of its own. It exists before it is asked for, so that a caller
    who is interrupted at any moment has something to withdraw."""

    _patience = 0.25  # seconds that a caller stays to see its request undone

    def __init__(self, cluster: Cluster, ttl: float) -> None:
        if not isinstance(ttl, int | float) or not 0 < ttl < math.inf:
            raise invalid(f"the TTL is {ttl!r}: give a number of seconds")
        self._cluster, self._ttl = cluster, ttl
        self._keeper: Keeper | None = None
        self._task: asyncio.Task[None] | None = None

    @abstractmethod
    async def _obtain(self) -> None: ...

    @abstractmethod
    def _undo(self) -> asyncio.Task[None] | None:
        """Starts to give back whatever has been asked for, once."""

    async def enter(self) -> None:
        self._cluster.on_close.add(self._close)
        self._task = spawn(self._obtain())
        await asyncio.wait([self._task])
        if self._task.cancelled():
            raise Closed
        self._task.result()

    async def withdraw(self) -> None:
        self._stop("unlocked")
        if clean_up := self._undo():
            await asyncio.wait([clean_up], timeout=self._patience)

    def _close(self) -> None:
        """Releases nothing that is in use, since the work may still be running."""
        if self._stop("closed"):
            self._undo()

    def _stop(self, reason: str) -> bool:
        """Returns whether a task was still at work."""
        self._cluster.on_close.discard(self._close)
        if self._keeper:
            self._keeper.remaining()
            self._keeper.end(reason)
        return self._task is not None and self._task.cancel()
