"""The form for asyncio."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager, suppress
from functools import wraps
from typing import Concatenate, ParamSpec, TypeVar

from ._acquisition import Acquisition
from ._core import BaseClient, BaseHold, BaseLost, Core
from ._errors import RubiconError
from ._loop import Work, pull
from ._registration import Registration
from ._tenure import Tenure

P = ParamSpec("P")
T = TypeVar("T")


async def run(core: Core, work: Work[T]) -> T:
    return await asyncio.wrap_future(core.submit(work))


class AsyncLost(BaseLost):
    """Is set, and true, once the hold has ended: before anyone else can be granted the lock by expiry."""

    def __init__(self, acquisition: Acquisition) -> None:
        super().__init__(acquisition)
        self._ended = asyncio.wrap_future(self._keeper.ended)

    async def wait(self) -> bool:
        """As asyncio.Event.wait."""
        await asyncio.wait([self._ended])
        return True


class AsyncHold(BaseHold):
    """A lock that renews itself."""

    def __init__(self, core: Core, acquisition: Acquisition) -> None:
        super().__init__(core, acquisition)
        self.lost = AsyncLost(acquisition)

    async def update(self, value: str) -> None:
        """Replaces the value that others see."""
        await run(self._core, self._acquisition.update(value))

    async def release(self) -> None:
        """Releases the lock before its block ends. Raises LockLost if the hold did not last."""
        await run(self._core, self._acquisition.release())


@asynccontextmanager
async def entered(core: Core, tenure: Tenure) -> AsyncIterator[None]:
    try:
        await run(core, tenure.enter())
        yield
    finally:
        await run(core, tenure.withdraw())


def call(method: Callable[Concatenate[Core, P], Work[T]]) -> Callable[Concatenate[BaseClient, P], Work[T]]:
    @wraps(method)
    async def wrapper(self: BaseClient, /, *args: P.args, **kwargs: P.kwargs) -> T:
        return await run(self._core, method(self._core, *args, **kwargs))

    return wrapper


def stream(
    method: Callable[Concatenate[Core, P], AsyncIterator[T]],
) -> Callable[Concatenate[BaseClient, P], AsyncIterator[T]]:
    @wraps(method)
    async def wrapper(self: BaseClient, /, *args: P.args, **kwargs: P.kwargs) -> AsyncIterator[T]:
        items = method(self._core, *args, **kwargs)  # its loop closes it once it is dropped
        while item := await run(self._core, pull(items)):
            yield item[0]

    return wrapper


def holding(
    method: Callable[Concatenate[Core, P], Acquisition],
) -> Callable[Concatenate[BaseClient, P], AbstractAsyncContextManager[AsyncHold]]:
    @wraps(method)
    @asynccontextmanager
    async def wrapper(self: BaseClient, /, *args: P.args, **kwargs: P.kwargs) -> AsyncIterator[AsyncHold]:
        acquisition = method(self._core, *args, **kwargs)
        async with entered(self._core, acquisition):
            hold = AsyncHold(self._core, acquisition)
            try:
                yield hold
            except Exception:
                with suppress(RubiconError):  # the block's own error matters more
                    await hold.release()
                raise
            await hold.release()

    return wrapper


def registering(
    method: Callable[Concatenate[Core, P], Registration],
) -> Callable[Concatenate[BaseClient, P], AbstractAsyncContextManager[None]]:
    @wraps(method)
    def wrapper(self: BaseClient, /, *args: P.args, **kwargs: P.kwargs) -> AbstractAsyncContextManager[None]:
        return entered(self._core, method(self._core, *args, **kwargs))

    return wrapper


class AsyncClient(BaseClient):
    """A client whose calls are awaited. Cancelling a wait for a lock gives up its place."""

    lock = holding(Core.lock)
    show = call(Core.show)
    watch = stream(Core.watch)

    campaign = holding(Core.campaign)
    leader = call(Core.leader)
    observe = stream(Core.observe)

    get = call(Core.get)
    get_prefix = call(Core.get_prefix)
    put = call(Core.put)
    delete = call(Core.delete)
    add = call(Core.add)
    txn = call(Core.txn)
    watch_keys = stream(Core.watch_keys)
    register = registering(Core.register)

    close = call(Core.close)

    async def __aenter__(self) -> "AsyncClient":
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()
