import asyncio
import time
from collections.abc import Callable
from contextlib import suppress

from ._call import Call
from ._endpoints import Endpoint
from ._errors import RubiconError
from ._identity import Identity
from ._loop import spawn
from ._session import Session
from ._types import Json

MAX_STRAYS = 1024
CLOSE_WAIT = 1  # seconds that closing waits for clean-ups


class Cluster:
    """What the holds, registrations and watches of one client share."""

    def __init__(self, endpoints: list[Endpoint]) -> None:
        identity = Identity(endpoints)
        self.session = Session(endpoints, identity, self._note_loss)
        self.spare = Session(endpoints, identity, self._note_loss, shun=self.session)  # for overdue renewals
        self.on_close: set[Callable[[], None]] = set()
        self.on_loss: dict[tuple[str, int], Callable[[str], None]] = {}
        self.strays: dict[tuple[str, int], str] = {}  # losses whose news may have overtaken the grant
        self._clean_ups: set[asyncio.Task[None]] = set()

    async def read(self, kind: str, body: Json) -> Json:
        return await self.session.run(Call(kind, body))

    async def write(self, kind: str, body: Json) -> Json:
        return await self.session.run(Call.write(kind, body))

    def clean_up(self, kind: str, body: Json, ttl: float) -> asyncio.Task[None]:
        """Undoes something for a caller who has left. After the TTL it has undone itself."""

        async def run() -> None:
            with suppress(RubiconError):
                await self.session.run(Call(kind, body, patient_until=time.monotonic() + ttl))

        task = spawn(run())
        self._clean_ups.add(task)
        task.add_done_callback(self._clean_ups.discard)
        return task

    async def close(self) -> None:
        for stop in list(self.on_close):
            stop()
        if self._clean_ups:
            await asyncio.wait(self._clean_ups, timeout=CLOSE_WAIT)
        self.session.close()
        self.spare.close()

    def _note_loss(self, lost: Json) -> None:
        hold, reason = (lost["name"], lost["token"]), lost["reason"]
        if hold in self.on_loss:
            self.on_loss[hold](reason)
            return
        self.strays[hold] = reason
        if len(self.strays) > MAX_STRAYS:  # a renewal would still find the loss
            del self.strays[next(iter(self.strays))]
