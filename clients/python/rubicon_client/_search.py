import asyncio
import time
from collections.abc import Callable

from ._endpoints import Endpoint
from ._errors import RubiconError, is_refusal, load_error
from ._identity import Identity
from ._loop import spawn, within
from ._socket import Socket

HEAD_START = 0.2  # seconds that an endpoint has on the next one
TRY_TIMEOUT = 3


class Search:
    """Opens a session with the first node that is ready. Tries overlap, so that a frozen node holds nothing up."""

    def __init__(
        self, identity: Identity, found: Callable[[Socket, float], None], refused: Callable[[RubiconError], None]
    ) -> None:
        self._identity, self._found, self._refused = identity, found, refused
        self._tries: dict[Endpoint, asyncio.Task[None]] = {}
        self._next_at = 0.0

    def advance(self, endpoints: list[Endpoint]) -> None:
        """Starts another try, if one is due."""
        now = time.monotonic()
        free = [e for e in endpoints if e not in self._tries and e.retry_at <= now]
        if free and now >= self._next_at:
            self._next_at = now + HEAD_START
            endpoint = min(free, key=Endpoint.rank)
            self._tries[endpoint] = spawn(self._try(endpoint, endpoints))

    def stop(self) -> None:
        while self._tries:
            self._tries.popitem()[1].cancel()
        self._next_at = 0

    async def _try(self, endpoint: Endpoint, endpoints: list[Endpoint]) -> None:
        socket = Socket(endpoint)
        try:
            round_trip = await within(TRY_TIMEOUT, self._greet(socket))
        except asyncio.CancelledError:
            socket.close()
            raise
        except RubiconError as error:
            socket.close()
            del self._tries[endpoint]
            endpoint.fail(error.message)
            self._next_at = 0
            if is_refusal(error):
                self._refused(error)
            else:
                self.advance(endpoints)
            return
        started = list(self._tries)
        for slower in started[: started.index(endpoint)]:
            slower.fail("no answer")
        del self._tries[endpoint]
        self.stop()
        self._found(socket, round_trip)

    async def _greet(self, socket: Socket) -> float:
        await socket.upgrade("/v1/session")
        began = time.monotonic()
        socket.send(b'{"id":1,"ping":true}')
        if error := (await socket.receive()).get("error"):
            raise load_error(error)
        round_trip = time.monotonic() - began
        await self._identity.vet(socket.endpoint)
        return round_trip
