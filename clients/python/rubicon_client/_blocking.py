"""The form for threads."""

import concurrent.futures
import math
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import wraps
from typing import Concatenate, ParamSpec, TypeVar

from ._acquisition import Acquisition
from ._core import BaseClient, BaseHold, BaseLost, Core
from ._errors import RubiconError
from ._keeper import LONGEST_SLEEP
from ._loop import Work, pull
from ._registration import Registration
from ._tenure import Tenure

P = ParamSpec("P")
T = TypeVar("T")


def run(core: Core, work: Work[T]) -> T:
    future = core.submit(work)
    try:
        return future.result()
    finally:
        future.cancel()  # if the caller was interrupted


class Lost(BaseLost):
    """Is set, and true, once the hold has ended: before anyone else can be granted the lock by expiry."""

    def wait(self, timeout: float | None = None) -> bool:
        """As threading.Event.wait."""
        until = time.monotonic() + (math.inf if timeout is None else timeout)
        while (left := min(self._keeper.remaining(), until - time.monotonic())) > 0:
            concurrent.futures.wait([self._keeper.ended], min(left, LONGEST_SLEEP))
        return self.is_set()


class Hold(BaseHold):
    """A lock that renews itself. Any thread may use it."""

    def __init__(self, core: Core, acquisition: Acquisition) -> None:
        super().__init__(core, acquisition)
        self.lost = Lost(acquisition)

    def update(self, value: str) -> None:
        """Replaces the value that others see."""
        run(self._core, self._acquisition.update(value))

    def release(self) -> None:
        """Releases the lock before its block ends. Raises LockLost if the hold did not last."""
        run(self._core, self._acquisition.release())


@contextmanager
def entered(core: Core, tenure: Tenure) -> Iterator[None]:
    try:
        run(core, tenure.enter())
        yield
    finally:
        run(core, tenure.withdraw())


def call(method: Callable[Concatenate[Core, P], Work[T]]) -> Callable[Concatenate[BaseClient, P], T]:
    @wraps(method)
    def wrapper(self: BaseClient, /, *args: P.args, **kwargs: P.kwargs) -> T:
        return run(self._core, method(self._core, *args, **kwargs))

    return wrapper


def stream(
    method: Callable[Concatenate[Core, P], AsyncIterator[T]],
) -> Callable[Concatenate[BaseClient, P], Iterator[T]]:
    @wraps(method)
    def wrapper(self: BaseClient, /, *args: P.args, **kwargs: P.kwargs) -> Iterator[T]:
        items = method(self._core, *args, **kwargs)  # its loop closes it once it is dropped
        while item := run(self._core, pull(items)):
            yield item[0]

    return wrapper


def holding(
    method: Callable[Concatenate[Core, P], Acquisition],
) -> Callable[Concatenate[BaseClient, P], AbstractContextManager[Hold]]:
    @wraps(method)
    @contextmanager
    def wrapper(self: BaseClient, /, *args: P.args, **kwargs: P.kwargs) -> Iterator[Hold]:
        acquisition = method(self._core, *args, **kwargs)
        with entered(self._core, acquisition):
            hold = Hold(self._core, acquisition)
            try:
                yield hold
            except Exception:
                with suppress(RubiconError):  # the block's own error matters more
                    hold.release()
                raise
            hold.release()

    return wrapper


def registering(
    method: Callable[Concatenate[Core, P], Registration],
) -> Callable[Concatenate[BaseClient, P], AbstractContextManager[None]]:
    @wraps(method)
    def wrapper(self: BaseClient, /, *args: P.args, **kwargs: P.kwargs) -> AbstractContextManager[None]:
        return entered(self._core, method(self._core, *args, **kwargs))

    return wrapper


class Client(BaseClient):
    """A client whose calls block. One is enough for all threads of a process."""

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

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
