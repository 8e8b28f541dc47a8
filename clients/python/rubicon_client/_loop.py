"""The thread on which all clients of a process work, so that neither a busy caller nor a blocked event loop of the
program's own holds up a renewal."""

import asyncio
import os
import random
import threading
import time
from collections.abc import AsyncIterator, Coroutine
from typing import NamedTuple, TypeVar

from ._errors import unreachable

T = TypeVar("T")
Work = Coroutine[None, None, T]

_loops: dict[int, asyncio.AbstractEventLoop] = {}  # by process, since no thread survives a fork
_tasks: set[asyncio.Task[object]] = set()  # a loop keeps only weak references


def shared_loop() -> asyncio.AbstractEventLoop:
    if os.getpid() not in _loops:
        loop = asyncio.new_event_loop()
        if _loops.setdefault(os.getpid(), loop) is loop:
            threading.Thread(target=loop.run_forever, name="rubicon", daemon=True).start()
        else:
            loop.close()
    return _loops[os.getpid()]


def spawn(work: Work[T]) -> asyncio.Task[T]:
    task = asyncio.create_task(work)
    _tasks.add(task)
    task.add_done_callback(_tasks.discard)
    return task


async def within(seconds: float, work: Work[T]) -> T:
    """Unlike asyncio.wait_for before Python 3.12, this never swallows a cancellation."""
    task = spawn(work)
    task.add_done_callback(lambda _: task.cancelled() or task.exception())  # its caller may have left
    try:
        await asyncio.wait([task], timeout=seconds)
        if not task.done():
            raise unreachable("no answer")
        return task.result()
    finally:
        task.cancel()


def backoff(failures: int) -> float:
    """How long to pause after so many failures in a row."""
    return min(0.01 * (1 << min(failures, 8)), 0.5) * random.uniform(0.5, 1)


class Instant(NamedTuple):
    """A moment on both clocks. The steady one may stand still while the machine is suspended, and the wall clock may
    be set back, so a lease is as old as the faster of them says."""

    steady: float
    wall: float

    @classmethod
    def now(cls) -> "Instant":
        return cls(time.monotonic(), time.time())

    def age(self) -> float:
        return max(time.monotonic() - self.steady, time.time() - self.wall)


async def pull(items: AsyncIterator[T]) -> list[T]:
    """The next item, or none at the end."""
    async for item in items:
        return [item]
    return []
