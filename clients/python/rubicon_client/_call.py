import asyncio
import json
import math
import secrets
import time
from dataclasses import dataclass, field

from ._errors import RubiconError, invalid
from ._loop import Instant
from ._types import Json

MAX_BODY = 256 << 10
MAX_KEY_BODY = 4 << 20
KEY_CALLS = "put_key", "delete_keys", "add_key", "txn"


@dataclass(eq=False)
class Call:
    """One request, which goes to one node after another until one of them answers it."""

    kind: str
    body: Json
    wait_until: float | None = None  # the end of an acquire's wait
    patient_until: float = field(default_factory=time.monotonic)  # no outage ends it before then

    answer: asyncio.Future[Json] = field(default_factory=asyncio.Future)
    attempts: int = 0
    first_sent: Instant = field(default_factory=Instant.now)  # no copy left before this
    sent: float | None = None  # when it went to the present session
    era: int = 0  # of the session that had it last
    owed: bool = False  # that session should answer soon
    queued: bool = False
    uncertain: bool = False  # a copy that was never answered may take effect
    shed: RubiconError | None = None  # the last answer, if the node had no room

    @classmethod
    def write(cls, kind: str, body: Json) -> "Call":
        """A call with an id of its own, so that it takes effect once however often it is sent."""
        return cls(kind, {**body, "request": secrets.token_hex(16)})

    def next_attempt(self, number: int) -> bytes:
        """Refuses a request that would make the node close the session on everyone."""
        body = dict(self.body)
        if "request" in body:
            body["attempt"] = self.attempts + 1
        if self.wait_until is not None:  # never 0, which would turn a place in the queue into a mere try
            left = self.wait_until - time.monotonic()
            body["wait"] = "forever" if left == math.inf else max(round(left, 3), 0.001)
        request = {"id": number, self.kind: self.kind == "ping" or body}
        try:
            data = json.dumps(request, ensure_ascii=False, allow_nan=False, separators=(",", ":")).encode()
        except (TypeError, ValueError) as error:
            raise invalid(f"the request cannot be written as JSON: {error}") from None
        limit = MAX_KEY_BODY if self.kind in KEY_CALLS else MAX_BODY
        if len(data) > limit:
            raise RubiconError("too_large", f"the request is {len(data)} bytes, and the limit is {limit}")
        if self.attempts == 0:
            self.first_sent = Instant.now()
        self.attempts += 1
        self.sent, self.owed, self.shed = time.monotonic(), True, None
        return data

    def recall(self, *, in_doubt: bool) -> None:
        """Notes that no session has the call."""
        self.uncertain |= in_doubt and self.sent is not None and "request" in self.body
        self.sent, self.owed = None, False
