"""Every call of a client, written once. The blocking and asyncio forms only carry these to the clients' thread."""

import asyncio
import concurrent.futures
import getpass
import os
import socket
from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from typing import TypeVar

from ._acquisition import Acquisition
from ._cluster import Cluster
from ._endpoints import File, parse_endpoints, tls_context
from ._errors import RubiconError, invalid
from ._loop import Work, shared_loop
from ._registration import Registration
from ._types import (
    Change,
    Condition,
    Entry,
    Event,
    Json,
    KeyChange,
    KeyEvent,
    Leader,
    LockInfo,
    Operation,
    Txn,
    TxnResult,
    dump,
    load,
    load_all,
    load_lock,
)
from ._watch import follow

T = TypeVar("T")


class BaseLost:
    def __init__(self, acquisition: Acquisition) -> None:
        self._keeper = acquisition.keeper

    def is_set(self) -> bool:
        """Whether the hold has ended. It looks at the clock, so it is right even just after a pause."""
        return not self._keeper.remaining()

    def __bool__(self) -> bool:
        return self.is_set()

    @property
    def reason(self) -> str | None:
        """unrenewed, expired, revoked, forced, released, gone, unlocked or closed; None while the hold lasts."""
        return self._keeper.ended.result() if self.is_set() else None


class BaseHold:
    def __init__(self, core: "Core", acquisition: Acquisition) -> None:
        self._core, self._acquisition = core, acquisition
        self.name: str = acquisition.name
        self.token: int = acquisition.token
        """Higher than that of every earlier hold on the name. Send it along with every write."""

    def remaining(self) -> float:
        """Seconds for which the hold cannot expire. Each renewal raises it."""
        return self._acquisition.keeper.remaining()

    def check(self) -> None:
        """Raises LockLost if the hold has ended. It asks no node."""
        self._acquisition.check()


class BaseClient:
    def __init__(
        self,
        endpoints: str | Sequence[str] = "127.0.0.1:7400",
        *,
        secret: str | None = None,
        ca_file: File | None = None,
        cert_file: File | None = None,
        key_file: File | None = None,
        owner: str | None = None,
        space: str = "default",
    ) -> None:
        """Takes the nodes as host:port or URLs, the nearest first, and connects on first use."""
        nodes = parse_endpoints(endpoints, secret or "", tls_context(ca_file, cert_file, key_file))
        self._core = Core(Cluster(nodes), default_owner() if owner is None else owner, space)


def default_owner() -> str:
    user = "unknown"
    with suppress(OSError, KeyError, ImportError):
        user = getpass.getuser()
    return f"{user}@{socket.gethostname()}:{os.getpid()}"


class Core:
    def __init__(self, cluster: Cluster, owner: str, space: str) -> None:
        self._cluster, self._owner, self._space = cluster, owner, space
        self._pid: int | None = None

    def submit(self, work: Work[T]) -> concurrent.futures.Future[T]:
        self._pid = self._pid or os.getpid()
        if self._pid != os.getpid():
            work.close()
            raise invalid("this client was used before a fork: make a new one in the child")
        return asyncio.run_coroutine_threadsafe(work, shared_loop())

    async def close(self) -> None:
        """Ends all calls, watches and holds. It releases no lock, since the work may still be running."""
        await self._cluster.close()

    def lock(
        self,
        name: str,
        *,
        ttl: float = 10,
        wait: float | None = None,
        shared: bool = False,
        limit: int | None = None,
        value: str = "",
    ) -> Acquisition:
        """Holds a lock for a with block. It waits its turn, or raises Busy after wait seconds. A limit makes it a
        semaphore. Leaving the block raises LockLost if the hold did not last."""
        request: Json = {"name": name, "ttl": ttl, "owner": self._owner, "value": value}
        if shared or limit is not None:
            request["mode"] = "shared"
        if limit is not None:
            request["limit"] = limit
        return Acquisition(self._cluster, request, wait)

    def campaign(self, name: str, value: str, *, ttl: float = 10, wait: float | None = None) -> Acquisition:
        """Leads an election for a with block. The value is the leader's message to the others, such as its address."""
        return self.lock(name, ttl=ttl, wait=wait, value=value)

    async def show(self, name: str) -> LockInfo:
        """The holders and waiters of a lock."""
        return load_lock((await self._cluster.read("show", {"name": name}))["lock"])

    async def leader(self, name: str) -> Leader | None:
        """Who leads an election."""
        return leader_of(await self.show(name))

    async def observe(self, name: str) -> AsyncIterator[Leader | None]:
        """The present leader, and then each new leader or value, with None while there is none."""
        leader: Leader | None = None
        first = True
        async for change in self.watch(name):
            known, steps = leader, []
            if change.locks is not None:
                leader = leader_of(change.locks[0]) if change.locks else None
            for event in change.events:
                if event.kind in ("acquired", "updated"):
                    leader = Leader(event.token, event.owner, event.value)
                    steps.append(leader)
                elif event.kind == "released" and leader and leader.token == event.token:
                    leader = None  # which is no step within a direct hand-over
            for step in [*steps, leader]:
                if first or step != known:
                    yield step
                known, first = step, False

    async def watch(
        self, name: str | None = None, *, prefix: str | None = None, cursor: str | None = None
    ) -> AsyncIterator[Change]:
        """The state of a lock or a prefix, and then every event, with no gap and no repeat."""
        query = subject("name", name, prefix) | ({"cursor": cursor} if cursor else {})
        async for change in follow(self._cluster.session, "/v1/watch", query, "cursor", "cursor"):
            locks = [load_lock(lock) for lock in change["locks"]] if change["type"] == "state" else None
            yield Change(change["cursor"], locks, load_all(Event, change, "events"), change["reset"])

    async def get(self, key: str | bytes) -> Entry | None:
        """A key's entry, or None if it is missing."""
        try:
            return load(Entry, (await self._cluster.read("get_keys", self._about(subject("key", key, None))))["entry"])
        except RubiconError as error:
            if error.code != "not_found":
                raise
            return None

    async def get_prefix(self, prefix: str | bytes) -> list[Entry]:
        """All keys that start with prefix, in order, as of one revision."""
        entries: list[Entry] = []
        query = self._about({"prefix": prefix, "limit": 1000})
        while True:
            page = (await self._cluster.read("get_keys", query))["keys"]
            entries += load_all(Entry, page, "keys")
            if not page["next"]:
                return entries
            query = {"revision": page["revision"], **query, "after": page["next"]}

    async def put(
        self, key: str | bytes, value: str | bytes, *, guard: BaseHold | None = None, when: Sequence[Condition] = ()
    ) -> int:
        """Writes a key, and returns the revision. With a guard, the cluster refuses it unless that hold lasts."""
        answer = await self._cluster.write("put_key", self._about({"key": key, "value": value}, guard, when))
        return int(answer["put"]["revision"])

    async def delete(
        self,
        key: str | bytes | None = None,
        *,
        prefix: str | bytes | None = None,
        guard: BaseHold | None = None,
        when: Sequence[Condition] = (),
    ) -> int:
        """Deletes a key or a prefix, and returns how many keys that was."""
        answer = await self._cluster.write("delete_keys", self._about(subject("key", key, prefix), guard, when))
        return int(answer["deleted"]["deleted"])

    async def add(
        self, key: str | bytes, by: int = 1, *, guard: BaseHold | None = None, when: Sequence[Condition] = ()
    ) -> int:
        """Adds to a counter, which starts at 0, and returns the sum."""
        answer = await self._cluster.write("add_key", self._about({"key": key, "by": by}, guard, when))
        return int(answer["entry"]["value"])

    async def txn(
        self,
        *,
        guard: BaseHold | None = None,
        when: Sequence[Condition] = (),
        then: Sequence[Operation] = (),
        otherwise: Sequence[Operation] = (),
    ) -> Txn:
        """Runs one of two lists of operations in one step: then if the guard and all conditions hold."""
        if guard is not None and any(kind != "get" for operation in otherwise for kind in operation):
            raise invalid("otherwise would write even if the guard's lock is lost: leave only get in it")
        body = self._about({}, guard, when)
        for branch, operations in ("then", then), ("else", otherwise):
            if operations:
                body[branch] = [dump_operation(dict(operation)) for operation in operations]
        txn = (await self._cluster.write("txn", body))["txn"]
        return Txn(txn["succeeded"], txn["revision"], [load_result(result) for result in txn["results"]])

    async def watch_keys(
        self, key: str | bytes | None = None, *, prefix: str | bytes | None = None, after: int | None = None
    ) -> AsyncIterator[KeyChange]:
        """The state of a key or a prefix, and then every event, with no gap and no repeat."""
        query = self._about(subject("key", key, prefix)) | ({} if after is None else {"after": after})
        async for change in follow(self._cluster.session, "/v1/keys/watch", query, "revision", "after"):
            keys = load_all(Entry, change, "keys") if change["type"] == "state" else None
            yield KeyChange(change["revision"], keys, load_all(KeyEvent, change, "events"), change["reset"])

    def register(self, key: str | bytes, value: str | bytes, *, ttl: float = 10) -> Registration:
        """Keeps a key for a with block. It goes if this process dies, and comes back after an outage or a deletion."""
        return Registration(self._cluster, self._about(subject("key", key, None)), dump({"value": value}), ttl)

    def _about(self, operands: Json, guard: BaseHold | None = None, when: Sequence[Condition] = ()) -> Json:
        conditions = [dump(condition) for condition in when]
        if guard is not None:
            conditions.insert(0, {"lock": guard.name, "token": guard.token})
        return {"space": self._space, **dump(operands), **({"if": conditions} if conditions else {})}


def subject(field: str, one: str | bytes | None, prefix: str | bytes | None) -> Json:
    """A node could take an empty name for the empty prefix, which is everything."""
    if one and prefix is None:
        return {field: one}
    if one is None and prefix is not None:
        return {"prefix": prefix}
    raise invalid(f"give either a {field}, which is not empty, or a prefix")


def leader_of(lock: LockInfo) -> Leader | None:
    return next((Leader(holder.token, holder.owner, holder.value) for holder in lock.holders), None)


def dump_operation(operation: Json) -> Json:
    return {kind: dump(operands) for kind, operands in operation.items()}


def load_result(result: Json) -> TxnResult:
    entry = load(Entry, result["entry"]) if "entry" in result else None
    return TxnResult(entry, load_all(Entry, result, "keys"), result.get("next", ""), result.get("deleted", 0))
