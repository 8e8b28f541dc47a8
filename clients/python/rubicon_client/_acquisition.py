import asyncio
import math
import time

from ._call import Call
from ._cluster import Cluster
from ._errors import Closed, LockLost, RubiconError, invalid, is_refusal
from ._keeper import Keeper
from ._tenure import Tenure
from ._types import Json

MAX_FRESH_STARTS = 5  # after losing a place, or a grant that the caller never got to use
REASONS = {
    "unrenewed": "no renewal succeeded in time",
    "expired": "it expired",
    "revoked": "its lease was revoked",
    "forced": "it was released by force",
    "released": "someone released it with its token",
    "unlocked": "it was unlocked",
    "closed": "the client was closed",
}


class Acquisition(Tenure):
    """One caller's way to a lock, and then its hold."""

    name = ""
    token = 0

    def __init__(self, cluster: Cluster, request: Json, wait: float | None) -> None:
        super().__init__(cluster, request["ttl"])
        if wait is not None and not (isinstance(wait, int | float) and wait >= 0):
            raise invalid(f"the wait is {wait!r}: give a number of seconds, or None for no limit")
        self._request, self._wait = request, math.inf if wait is None else wait
        self._call: Call | None = None  # the acquire, until it has been undone

    @property
    def keeper(self) -> Keeper:
        assert self._keeper, "the lock has not been granted"
        return self._keeper

    def check(self) -> None:
        if not self.keeper.remaining():
            raise self._loss(self.keeper.ended.result())

    async def update(self, value: str) -> None:
        self.check()
        try:
            await self._cluster.write("update", {"name": self.name, "token": self.token, "value": value})
        except LockLost:
            self.keeper.end("gone")
            raise

    async def release(self) -> None:
        self._stop("unlocked")
        if self._call is None:
            return
        if (reason := self.keeper.ended.result()) != "unlocked":
            await self.withdraw()
            raise self._loss(reason)
        release = Call("release", {**withdrawal(self._call), "settled": self._call.attempts == 1})
        self._call = None
        try:
            answer = await self._cluster.session.run(release)
        except BaseException as error:
            if not (isinstance(error, RubiconError) and is_refusal(error)):
                self._cluster.clean_up("release", release.body, self._ttl)
            raise
        if not answer["released"] and not release.uncertain:
            raise self._loss("gone")

    async def _obtain(self) -> None:
        wait_until = time.monotonic() + self._wait if self._wait else None
        for start in range(MAX_FRESH_STARTS + 1):
            call = self._call = Call.write("acquire", self._request)
            call.wait_until, self._keeper = wait_until, None
            try:
                await self._accept((await self._cluster.session.run(call))["grant"], call)
                return
            except RubiconError as error:
                # Even a plain busy must be undone if a copy is unaccounted for: a frozen node may yet propose it.
                if not call.uncertain and self._keeper is None:
                    self._call = None
                    raise
                if error.code not in ("cancelled", "not_held", "lease_gone") or start == MAX_FRESH_STARTS:
                    raise
                if self._keeper:
                    self._keeper.end("unlocked")
                self._undo()

    async def _accept(self, grant: Json, call: Call) -> None:
        cluster = self._cluster
        self.name, self.token = hold = grant["name"], grant["token"]
        keeper = self._keeper = Keeper(cluster, "renew", {"name": self.name, "token": self.token}, self._ttl, call)
        cluster.on_loss[hold] = keeper.end
        keeper.task.add_done_callback(lambda _: cluster.on_loss.pop(hold, None))
        if hold in cluster.strays:
            keeper.end(cluster.strays.pop(hold))
        await keeper.prove()
        if cluster.session.closed:
            raise Closed
        self.check()

    def _undo(self) -> asyncio.Task[None] | None:
        call, self._call = self._call, None
        if call is None or call.attempts == 0:
            return None
        return self._cluster.clean_up("release", withdrawal(call), self._ttl)

    def _loss(self, reason: str) -> LockLost:
        return LockLost("not_held", f"lost lock {self.name!r}: {REASONS.get(reason, 'the cluster no longer has it')}")


def withdrawal(acquire: Call) -> Json:
    """The release that undoes an acquire, whether that waits, holds or has yet to arrive."""
    return {"name": acquire.body["name"], "request": acquire.body["request"]}
