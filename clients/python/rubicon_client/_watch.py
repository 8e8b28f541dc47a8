import asyncio
import math
from collections.abc import AsyncIterator
from contextlib import closing
from urllib.parse import urlencode

from ._call import Call
from ._errors import RubiconError, is_refusal, load_error
from ._loop import backoff, within
from ._search import TRY_TIMEOUT
from ._session import Session
from ._socket import Socket
from ._types import Json

SILENCE = 6  # seconds. Nodes send a message at least every five
MAX_FIRST_TRIES = 5


async def follow(session: Session, path: str, query: Json, position: str, resume: str) -> AsyncIterator[Json]:
    """Yields whole states and events from the session's node, which the session tests on its behalf. The position of
    the last message goes into the query as resume, so that a move leaves no gap and repeats nothing."""
    started, failures = False, 0
    with session.needed():
        while True:
            await session.run(Call("ping", {}, patient_until=math.inf) if started else Call("ping", {}))
            if session.socket is None:
                continue
            with closing(Socket(session.socket.endpoint)) as socket:
                session.followers.add(socket)
                try:
                    await within(TRY_TIMEOUT, socket.upgrade(f"{path}?{urlencode(query)}"))
                    started = True
                    while True:
                        change, failures = await next_change(socket), 0
                        if change.get(position):
                            query = {**query, resume: change[position]}
                        if change["type"] != "progress":
                            yield change
                except RubiconError as error:
                    failures += 1
                    if is_refusal(error) or (not started and failures == MAX_FIRST_TRIES):
                        raise
                finally:
                    session.followers.discard(socket)
            await asyncio.sleep(backoff(failures))


async def next_change(socket: Socket) -> Json:
    """Joins the parts of a change, which are of no use without the rest."""
    change: Json = {}
    while True:
        message = await within(SILENCE, socket.receive())
        kind = message.get("type")
        if kind == "error":
            raise load_error(message)
        if kind not in ("state", "events", "progress") or (change and kind == "progress"):
            continue
        for field in "locks", "keys", "events":
            change.setdefault(field, []).extend(message.pop(field, None) or [])
        change.update(message, reset=change.get("reset") or message.get("reset", False))
        if not message.get("more"):
            return change
