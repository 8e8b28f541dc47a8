import asyncio
from contextlib import closing, suppress

from ._endpoints import Endpoint
from ._errors import RubiconError, invalid, unreachable
from ._loop import within
from ._socket import Socket

FIRST_SURVEY = 0.25  # seconds that a new client waits for its other endpoints to name their cluster
CHANGE_SURVEY = 1.5  # seconds that its cluster has to show that it still exists


class Identity:
    """Keeps a client with one cluster, since two would both grant the same lock. A restore gives a cluster a new id,
    so the client follows a change when nothing answers to the old one."""

    def __init__(self, endpoints: list[Endpoint]) -> None:
        self._endpoints = endpoints
        self._cluster = ""
        self._rivals: set[str] = set()  # clusters that answered while ours did

    async def vet(self, endpoint: Endpoint) -> None:
        theirs, ours = await cluster_at(endpoint), self._cluster
        if theirs in ("", self._cluster):
            return
        limit = CHANGE_SURVEY if ours else FIRST_SURVEY
        others = set(await asyncio.gather(*(poll(e, limit) for e in self._endpoints if e is not endpoint)))
        if self._cluster == theirs:
            return
        if not self._cluster and others - {"", theirs}:
            raise invalid("the endpoints answer as two clusters: correct them, or stop the node that is left over")
        if ours and ours in others:
            self._rivals.add(theirs)
        if self._cluster != ours or (theirs in self._rivals and others != {theirs}):
            raise unreachable(f"the endpoints answer as two clusters, and the client stays with {self._cluster!r}")
        self._cluster = theirs


async def cluster_at(endpoint: Endpoint) -> str:
    with closing(Socket(endpoint)) as socket:
        return str((await socket.get("/v1/cluster") or {}).get("cluster", ""))


async def poll(endpoint: Endpoint, limit: float) -> str:
    with suppress(RubiconError):  # a node that is down has no say
        return await within(limit, cluster_at(endpoint))
    return ""
