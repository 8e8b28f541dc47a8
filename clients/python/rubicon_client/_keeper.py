import asyncio
import concurrent.futures
import time
from contextlib import suppress

from ._call import Call
from ._cluster import Cluster
from ._errors import Closed, RubiconError, is_refusal
from ._loop import Instant, spawn
from ._session import PATIENCE, Session
from ._types import Json

LONGEST_SLEEP = 0.2  # timers stand still while the machine is suspended
MAX_RENEWALS = 8  # under way at one time


class Keeper:
    """Renews one lease, and says when it can no longer be trusted. Any thread may use ended, end and remaining."""

    def __init__(self, cluster: Cluster, kind: str, body: Json, ttl: float, grant: Call) -> None:
        self.ended: concurrent.futures.Future[str] = concurrent.futures.Future()  # gives the reason
        self.ended.set_running_or_notify_cancel()  # so that no waiter can cancel it
        self._cluster, self._kind, self._body, self._ttl, self._grant = cluster, kind, body, ttl, grant
        # Less 1% for a node's faster clock, and some time for a timer to fire and the holder to run.
        self._trust = ttl * 0.99 - min(ttl / 10, 0.25)
        self._renewed = self._asked = grant.first_sent
        self._era = grant.era
        self._proven = self._renewed.age() < ttl / 3  # after a longer wait, only a renewal shows what is left
        self._verdict: asyncio.Future[RubiconError | None] = asyncio.Future()
        self._slow_answers = 0
        self._renewals: set[asyncio.Task[None]] = set()
        self.task = spawn(self._run())

    async def prove(self) -> None:
        """Returns once the lease can be trusted, or has ended."""
        if not self._proven and (error := await self._verdict):
            raise error

    def end(self, reason: str) -> None:
        with suppress(concurrent.futures.InvalidStateError):
            self.ended.set_result(reason)

    def remaining(self) -> float:
        """Looks at the clock, because a process that wakes from a pause may ask before any timer has fired."""
        left = self._trust - self._renewed.age() if self._proven else self._trust
        if left <= 0:
            self.end("unrenewed")
        return 0 if self.ended.done() else left

    async def _run(self) -> None:
        session, ended = self._cluster.session, asyncio.wrap_future(self.ended)
        try:
            with suppress(Closed), session.needed():
                while (left := self.remaining()) and not session.closed:
                    # Renewals overlap, so that slow ones still come often. One on a new connection asks for its news.
                    due = self._ttl / 3 - self._asked.age()
                    if (due <= 0 or self._era != session.era) and len(self._renewals) < MAX_RENEWALS:
                        self._asked, self._era, due = Instant.now(), session.era, self._ttl / 3
                        renewal = spawn(self._renew())
                        self._renewals.add(renewal)
                        renewal.add_done_callback(self._renewals.discard)
                    await asyncio.wait([ended], timeout=min(left, max(due, 0.01), LONGEST_SLEEP))
        finally:
            self.end("closed")
            self._judge(None)
            for renewal in self._renewals:
                renewal.cancel()

    async def _renew(self) -> None:
        """Also asks a second node if the first is slow: it may answer pings while its disk hangs."""
        tries = [spawn(self._renew_on(self._cluster.session))]
        try:
            await asyncio.wait(tries, timeout=max(self._ttl / 4, PATIENCE))
            if not tries[0].done():
                tries.append(spawn(self._renew_on(self._cluster.spare)))
            await tries[0]
        finally:
            for task in tries:
                task.cancel()

    async def _renew_on(self, session: Session) -> None:
        call = Call.write(self._kind, self._body)
        try:
            await session.run(call)
        except RubiconError as error:
            if error.code in ("not_held", "lease_gone"):
                self.end("gone")
            elif session is self._cluster.session:
                sooner = self._ttl / 3 - min(self._ttl / 20, 1)
                self._asked = min(self._asked, Instant(time.monotonic() - sooner, time.time() - sooner))
                if is_refusal(error) or time.monotonic() > self._grant.patient_until:
                    self._judge(error)
            return
        self._renewed = max(self._renewed, call.first_sent)
        if self._renewed.age() < self._trust:
            self._proven = True
            self._judge(None)
            return
        self._slow_answers += 1
        if self._slow_answers >= 3:
            self._judge(RubiconError("lease_gone", f"a renewal takes more than the TTL of {self._ttl}s: raise it"))

    def _judge(self, error: RubiconError | None) -> None:
        if not self._verdict.done():
            self._verdict.set_result(error)
