import asyncio
import logging

from ._call import Call
from ._cluster import Cluster
from ._errors import RubiconError, is_refusal
from ._keeper import Keeper
from ._loop import backoff, spawn
from ._session import OUTAGE
from ._tenure import Tenure
from ._types import Json


class Registration(Tenure):
    """Keeps a key on a lease, and puts it back on a new one whenever that is lost."""

    _patience = OUTAGE

    def __init__(self, cluster: Cluster, put: Json, ttl: float) -> None:
        super().__init__(cluster, ttl)
        self._put = put
        self._lease = ""

    async def enter(self) -> None:
        await super().enter()
        self._task = spawn(self._maintain())

    async def _obtain(self) -> None:
        if self._keeper is None or not self._keeper.remaining():
            grant = Call.write("grant_lease", {"ttl": self._ttl})
            self._lease = (await self._cluster.session.run(grant))["lease"]["lease"]
            self._keeper = Keeper(self._cluster, "renew_lease", {"lease": self._lease}, self._ttl, grant)
        await self._cluster.write("put_key", {**self._put, "lease": self._lease})

    async def _maintain(self) -> None:
        failures = 0
        while self._keeper and not self._cluster.session.closed:
            if not failures:
                await asyncio.wait([self._keeper.task])
            try:
                await self._obtain()
                failures = 0
            except RubiconError as error:
                failures += 1
                if failures == 1:
                    logging.getLogger("rubicon_client").warning("a registration has lapsed, and will return: %s", error)
                await asyncio.sleep(self._ttl / 3 if is_refusal(error) else backoff(failures))

    def _undo(self) -> asyncio.Task[None] | None:
        lease, self._lease = self._lease, ""
        return self._cluster.clean_up("revoke_lease", {"lease": lease}, self._ttl) if lease else None
