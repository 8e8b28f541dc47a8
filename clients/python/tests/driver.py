"""Carries out the commands of clients/scenarios, with the form of the client that the argument names."""

import asyncio
import ctypes
import json
import os
import queue
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from rubicon_client import (
    AsyncClient,
    AsyncHold,
    Change,
    Client,
    Condition,
    Entry,
    Hold,
    KeyChange,
    Leader,
    Operation,
    RubiconError,
    Txn,
)


@dataclass
class Command:
    id: int
    op: str
    name: str = ""
    value: str = ""
    hex: str = ""
    ttl: float = 10
    wait: float | None = None
    shared: bool = False
    limit: int | None = None
    absent: bool = False
    task: int = 0
    stoppable: bool = False

    def say(self, *words: object) -> None:
        os.write(3, " ".join(map(str, [self.id, *words])).encode() + b"\n")

    def data(self) -> str | bytes:
        return bytes.fromhex(self.hex) if self.hex else self.value

    def when(self) -> list[Condition]:
        return [{"key": self.name, "exists": False}] if self.absent else []

    def then(self) -> list[Operation]:
        return [{"put": {"key": self.name, "value": self.value}}]

    def otherwise(self) -> list[Operation]:
        return [{"get": {"key": self.name}}]

    def tell(self, news: Change | KeyChange | Leader | Txn | Entry | None) -> None:
        match news:
            case Change(locks=state) | KeyChange(keys=state):
                if state is not None:
                    self.say("state", len(state))
                for event in news.events:
                    self.say(event.kind, event.value)
            case Leader():
                self.say("leader", news.value)
            case Txn():
                self.say("then" if news.succeeded else "else", *(r.entry.value for r in news.results if r.entry))
            case Entry():
                self.say("value", news.data.hex())
            case None:
                self.say("none")

    @contextmanager
    def reporting(self) -> Iterator[None]:
        try:
            yield
            self.say("done")
        except RubiconError as error:
            self.say("error", error.code, error.message)
        except (KeyboardInterrupt, asyncio.CancelledError):
            self.say("stopped")

    def check(self, hold: Hold | AsyncHold) -> None:
        if self.value == "block":
            time.sleep(self.ttl)
        elif self.value == "hog":
            ctypes.PyDLL(None).sleep(int(self.ttl))  # keeps every other thread out
        elif self.value == "suspend":
            wall = time.time
            time.time = lambda: wall() + self.ttl
        self.say("lost" if hold.lost else "held")


class Blocking:
    def __init__(self, client: Client) -> None:
        self.client = client
        self.holds: dict[int, Hold] = {}
        self.stops: dict[int, threading.Event] = {}
        self.for_main: queue.Queue[Command | None] = queue.Queue()  # the only thread that can be interrupted

    def serve(self) -> None:
        threading.Thread(target=self.read, daemon=True).start()
        with self.client:
            while command := self.for_main.get():
                self.run(command)

    def read(self) -> None:
        for line in sys.stdin:
            command = Command(**json.loads(line))
            if command.stoppable:
                self.for_main.put(command)
            else:
                threading.Thread(target=self.run, args=[command], daemon=True).start()
        self.for_main.put(None)

    def stay(self, c: Command, *words: object) -> None:
        stop = self.stops[c.id] = threading.Event()
        c.say(*words)
        stop.wait()

    def mourn(self, c: Command, hold: Hold) -> None:
        if hold.lost.wait() and hold.lost.reason not in ("unlocked", "closed"):
            c.say("lost", hold.lost.reason)

    def run(self, c: Command) -> None:
        client, guard = self.client, self.holds.get(c.task)
        with c.reporting():
            match c.op:
                case "lock" | "campaign":
                    lock = client.lock(c.name, ttl=c.ttl, wait=c.wait, shared=c.shared, limit=c.limit, value=c.value)
                    with lock if c.op == "lock" else client.campaign(c.name, c.value) as hold:
                        self.holds[c.id] = hold
                        threading.Thread(target=self.mourn, args=[c, hold], daemon=True).start()
                        self.stay(c, "held", hold.token)
                case "register":
                    with client.register(c.name, c.value, ttl=c.ttl):
                        self.stay(c, "registered")
                case "stop" if c.task in self.stops:
                    self.stops[c.task].set()
                case "stop":
                    signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
                case "check":
                    c.check(self.holds[c.task])
                case "update":
                    self.holds[c.task].update(c.value)
                case "leader":
                    c.tell(client.leader(c.name))
                case "observe":
                    for leader in client.observe(c.name):
                        c.tell(leader)
                case "watch":
                    for change in client.watch(c.name):
                        c.tell(change)
                case "watch_keys":
                    for key_change in client.watch_keys(prefix=c.name):
                        c.tell(key_change)
                case "put":
                    client.put(c.name, c.data(), guard=guard, when=c.when())
                case "get":
                    c.tell(client.get(c.name))
                case "list":
                    c.say("keys", len(client.get_prefix(c.name)))
                case "add":
                    c.say("sum", client.add(c.name, guard=guard))
                case "delete":
                    c.say("deleted", client.delete(prefix=c.name, guard=guard))
                case "txn":
                    c.tell(client.txn(guard=guard, when=c.when(), then=c.then(), otherwise=c.otherwise()))
                case "put_otherwise":
                    c.tell(client.txn(guard=guard, when=c.when(), otherwise=c.then()))
                case "close":
                    client.close()


class Awaiting:
    def __init__(self, client: AsyncClient) -> None:
        self.client = client
        self.holds: dict[int, AsyncHold] = {}
        self.stops: dict[int, asyncio.Event] = {}
        self.tasks: dict[int, asyncio.Task[None]] = {}

    async def serve(self) -> None:
        async with self.client:
            while line := await asyncio.to_thread(sys.stdin.readline):
                command = Command(**json.loads(line))
                self.tasks[command.id] = asyncio.create_task(self.run(command))

    async def stay(self, c: Command, *words: object) -> None:
        stop = self.stops[c.id] = asyncio.Event()
        c.say(*words)
        await stop.wait()

    async def mourn(self, c: Command, hold: AsyncHold) -> None:
        if await hold.lost.wait() and hold.lost.reason not in ("unlocked", "closed"):
            c.say("lost", hold.lost.reason)

    async def run(self, c: Command) -> None:
        client, guard = self.client, self.holds.get(c.task)
        with c.reporting():
            match c.op:
                case "lock" | "campaign":
                    lock = client.lock(c.name, ttl=c.ttl, wait=c.wait, shared=c.shared, limit=c.limit, value=c.value)
                    async with lock if c.op == "lock" else client.campaign(c.name, c.value) as hold:
                        self.holds[c.id] = hold
                        self.tasks[-c.id] = asyncio.create_task(self.mourn(c, hold))
                        await self.stay(c, "held", hold.token)
                case "register":
                    async with client.register(c.name, c.value, ttl=c.ttl):
                        await self.stay(c, "registered")
                case "stop" if c.task in self.stops:
                    self.stops[c.task].set()
                case "stop":
                    self.tasks[c.task].cancel()
                case "check":
                    c.check(self.holds[c.task])
                case "update":
                    await self.holds[c.task].update(c.value)
                case "leader":
                    c.tell(await client.leader(c.name))
                case "observe":
                    async for leader in client.observe(c.name):
                        c.tell(leader)
                case "watch":
                    async for change in client.watch(c.name):
                        c.tell(change)
                case "watch_keys":
                    async for key_change in client.watch_keys(prefix=c.name):
                        c.tell(key_change)
                case "put":
                    await client.put(c.name, c.data(), guard=guard, when=c.when())
                case "get":
                    c.tell(await client.get(c.name))
                case "list":
                    c.say("keys", len(await client.get_prefix(c.name)))
                case "add":
                    c.say("sum", await client.add(c.name, guard=guard))
                case "delete":
                    c.say("deleted", await client.delete(prefix=c.name, guard=guard))
                case "txn":
                    c.tell(await client.txn(guard=guard, when=c.when(), then=c.then(), otherwise=c.otherwise()))
                case "put_otherwise":
                    c.tell(await client.txn(guard=guard, when=c.when(), otherwise=c.then()))
                case "close":
                    await client.close()


signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it as ignored
config = json.loads(sys.argv[2])
with Command(0, "connect").reporting():
    if sys.argv[1] == "blocking":
        Blocking(Client(**config)).serve()
    else:
        asyncio.run(Awaiting(AsyncClient(**config)).serve())
