import asyncio
import logging
from contextlib import suppress

from ._call import Call
from ._cluster import Cluster
from ._errors import ConditionFailed, RubiconError
from ._keeper import Keeper
from ._loop import backoff, spawn
from ._session import OUTAGE
from ._tenure import Tenure
from ._types import Json
from ._watch import follow


class Registration(Tenure):
    """Keeps a key on a lease, and puts it back whenever it is deleted or the lease is lost."""

    _patience = OUTAGE

    def __init__(self, cluster: Cluster, key: Json, value: Json, ttl: float) -> None:
        super().__init__(cluster, ttl)
        self._key, self._value = key, value
        self._lease = ""
        self._placed = False  # the key has been put on this lease

    async def enter(self) -> None:
        await super().enter()
        self._task = spawn(self._maintain())

    async def _obtain(self) -> None:
        if self._keeper is None or not self._keeper.remaining():
            grant = Call.write("grant_lease", {"ttl": self._ttl})
            self._lease, self._placed = (await self._cluster.session.run(grant))["lease"]["lease"], False
            self._keeper = Keeper(self._cluster, "renew_lease", {"lease": self._lease}, self._ttl, grant)
        put = {**self._key, **self._value, "lease": self._lease}
        if self._placed:  # it does not take the key back from a later registration
            put["if"] = [{field: self._key[field] for field in self._key if field != "space"} | {"exists": False}]
        try:
            with suppress(ConditionFailed):
                await self._cluster.write("put_key", put)
        except RubiconError as error:
            if error.code == "lease_gone":
                self._keeper.end("gone")
            raise
        self._placed = True

    async def _maintain(self) -> None:
        failures = 0
        while self._keeper and not self._cluster.session.closed:
            if not failures:
                deletion = spawn(self._await_deletion())
                try:
                    await asyncio.wait([self._keeper.task, deletion], return_when=asyncio.FIRST_COMPLETED)
                finally:
                    deletion.cancel()
            try:
                await self._obtain()
                failures = 0
            except RubiconError as error:
                failures += 1
                if failures == 1:
                    logging.getLogger("rubicon_client").warning("a registration has lapsed, and will return: %s", error)
                await asyncio.sleep(backoff(failures))

    async def _await_deletion(self) -> None:
        try:
            async for change in follow(self._cluster.session, "/v1/keys/watch", self._key, "revision", "after"):
                if not change["keys"] and (not change["events"] or change["events"][-1]["kind"] == "deleted"):
                    return
        except RubiconError:
            await asyncio.sleep(OUTAGE)  # without a watch, it looks now and then

    def _undo(self) -> asyncio.Task[None] | None:
        lease, self._lease = self._lease, ""
        return self._cluster.clean_up("revoke_lease", {"lease": lease}, self._ttl) if lease else None
