import asyncio
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ._call import Call
from ._endpoints import Endpoint
from ._errors import Closed, RubiconError, Unavailable, is_shedding, load_error
from ._identity import Identity
from ._loop import backoff, spawn
from ._search import Search
from ._socket import Socket
from ._types import Json

# All in seconds.
TICK = 0.1
QUIET = 0.3  # before a node is pinged
PATIENCE = 0.5  # for the answer, on top of the round trip
STALL = 6  # for a node that answers pings to complete any call: more than one takes on slow disks
OUTAGE = 4  # before a call fails, if no node answers
LONGEST_CALL = 30  # the same, if one does
LINGER = 10  # before an unused connection is closed

PING = 1  # the id of every ping, of which one at a time is under way


class Session:
    """Carries all calls on one websocket, and takes them to another node if that one fails or falls silent."""

    def __init__(
        self, endpoints: list[Endpoint], identity: Identity, lost: Callable[[Json], None], shun: "Session | None" = None
    ) -> None:
        self.socket: Socket | None = None
        self.era = 0  # rises with each connection: a node tells only that connection of a loss
        self.followers: set[Socket] = set()  # watches, which are hung up when the session leaves its node
        self.closed = False
        self._endpoints, self._lost, self._shun = endpoints, lost, shun
        self._search = Search(identity, self._adopt, self._refused)
        self._calls: dict[int, Call] = {}
        self._last_id = PING
        self._users = 0
        self._timer: asyncio.TimerHandle | None = None
        self._pinged: float | None = None
        self._heard = self._progressed = self._used = self._inspected = -math.inf
        self._round_trip = 0.0
        self._stalls = 0  # nodes left for slowness since the last answer: when all are slow it is not their fault
        self._excused = False

    @contextmanager
    def needed(self) -> Iterator[None]:
        """Keeps the session connected, and its node under test."""
        if self.closed:
            raise Closed
        self._users += 1
        if self._timer is None:
            self._inspect()
        try:
            yield
        finally:
            self._users -= 1
            self._used = time.monotonic()

    async def run(self, call: Call) -> Json:
        with self.needed():
            number = self._last_id = self._last_id + 1
            self._calls[number] = call
            try:
                self._send(number)
                return await call.answer
            finally:
                call.recall(in_doubt=True)
                del self._calls[number]

    def close(self) -> None:
        self.closed = True
        self._rest()
        for call in self._calls.values():
            fail(call, Closed())

    def _send(self, number: int) -> None:
        call = self._calls.get(number)
        if call is None or call.sent is not None or call.answer.done():
            return
        if self.socket is None:
            self._seek()
            return
        try:
            self.socket.send(call.next_attempt(number))
            call.era = self.era
        except RubiconError as error:
            fail(call, error)

    def _seek(self) -> None:
        shunned = self._shun and self._shun.socket and self._shun.socket.endpoint
        self._search.advance([e for e in self._endpoints if e is not shunned])

    def _refused(self, error: RubiconError) -> None:
        if self.socket is None:
            for call in self._calls.values():
                fail(call, error)

    def _adopt(self, socket: Socket, round_trip: float) -> None:
        if self._is_stalled(time.monotonic()):
            self._stalls += 1
        self._leave()
        self.socket, self._round_trip = socket, round_trip
        self._heard = time.monotonic()  # it has answered a ping
        self.era += 1
        spawn(self._read(socket))
        for number in self._calls:
            self._send(number)

    def _leave(self) -> None:
        for socket in [self.socket, *self.followers]:
            if socket:
                socket.close()
        self.socket = self._pinged = None
        for call in self._calls.values():
            call.recall(in_doubt=True)

    def _rest(self) -> None:
        self._search.stop()
        self._leave()
        if self._timer:
            self._timer.cancel()
        self._timer = None

    async def _read(self, socket: Socket) -> None:
        try:
            while True:
                message = await socket.receive()
                if self.socket is not socket:
                    return
                self._deliver(message, socket.endpoint)
        except RubiconError as error:
            if self.socket is socket:
                socket.endpoint.fail(error.message)
                self._leave()
                if self._users:
                    self._seek()

    def _deliver(self, message: Json, endpoint: Endpoint) -> None:
        """Raises an error that speaks of the node, so that another may do better."""
        now, number, kind = time.monotonic(), message.get("id", 0), message.get("type")
        call = self._calls.get(number)
        error = load_error(message["error"]) if kind == "error" else None
        if error and (isinstance(error, Unavailable) or not number):
            if call:
                call.recall(in_doubt=error.code == "unknown" or call.queued)
            raise error
        self._heard = now
        if kind == "lost":
            self._lost(message["lost"])
        elif number == PING:
            if self._pinged is not None:
                self._round_trip += (min(now - self._pinged, OUTAGE) - self._round_trip) / 8
            self._pinged = None
        elif call is None or call.answer.done() or kind not in ("result", "error", "queued"):
            return
        elif error and is_shedding(error):
            call.recall(in_doubt=False)
            call.shed = error
            asyncio.get_running_loop().call_later(backoff(call.attempts), self._send, number)
        else:
            if call.kind != "ping":
                self._progressed, self._stalls, endpoint.failures = now, 0, 0
            if kind == "queued":
                call.queued, call.owed = True, False
                call.patient_until = call.wait_until or now
                return
            call.recall(in_doubt=error is not None and error.code == "internal")
            if error:
                fail(call, error)
            else:
                call.answer.set_result(message)

    def _inspect(self) -> None:
        now = time.monotonic()
        if not self._users and now - self._used > LINGER:
            self._rest()
            return
        # If this process was held up, the answers that it misses may be waiting to be read.
        self._excused = not self._excused and self._timer is not None and now - self._inspected > 2 * TICK
        self._inspected = now
        self._timer = asyncio.get_running_loop().call_later(TICK, self._inspect)
        if self._excused or not self._users:
            return
        if self.socket:
            self._heard = max(self._heard, self.socket.moved)
            self._progressed = max(self._progressed, self.socket.moved)
        self._give_up_overdue(now)
        if self.socket is None:
            self._seek()
        elif self._pinged is None and now - self._heard > QUIET:
            self._pinged = now
            self.socket.send(b'{"id":%d,"ping":true}' % PING)
        elif self._is_silent(now) or self._is_stalled(now):
            # The connection stays until there is a better one, and for good if it answers first.
            self.socket.endpoint.failure = "no answer"
            self.socket.endpoint.failed_at = now
            self._seek()
        else:
            self._search.stop()

    def _is_silent(self, now: float) -> bool:
        return self._pinged is not None and now - max(self._pinged, self._heard) > PATIENCE + 2 * self._round_trip

    def _is_stalled(self, now: float) -> bool:
        oldest = min((call.sent for call in self._calls.values() if call.owed and call.sent), default=now)
        return now - max(oldest, self._progressed) > STALL << min(self._stalls, 2)

    def _give_up_overdue(self, now: float) -> None:
        outage = OUTAGE + 2 * self._round_trip
        limit = outage if now - self._heard > outage else LONGEST_CALL
        for call in self._calls.values():
            if now - call.patient_until <= limit:
                continue
            call.recall(in_doubt=True)
            causes = "; ".join(f"{e.authority}: {e.failure}" for e in self._endpoints)
            if call.uncertain:
                fail(call, Unavailable("unknown", f"no node confirmed the request, which may take effect ({causes})"))
            else:
                fail(call, call.shed or Unavailable("unavailable", f"no node could serve the request ({causes})"))


def fail(call: Call, error: RubiconError) -> None:
    if not call.answer.done():
        call.answer.set_exception(error)
