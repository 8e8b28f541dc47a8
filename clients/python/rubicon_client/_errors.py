from collections.abc import Sequence

from ._types import Claim, Json, load_all


class RubiconError(Exception):
    """A failure with one of the HTTP API's codes. Act on the code; the message is for people."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return f"{self.code}: {self.message}"


class Busy(RubiconError):
    """Others hold the lock."""

    holders: Sequence[Claim] = ()


class LockLost(RubiconError):
    """The hold has ended: stop working."""


class ConditionFailed(RubiconError):
    """A condition on a key was false, and nothing was written."""


class Unavailable(RubiconError):
    """No node served the call. With the code unavailable it did not happen; with unknown it may have."""


class Closed(RubiconError):
    """The client has been closed."""

    def __init__(self, code: str = "closed", message: str = "the client is closed") -> None:
        super().__init__(code, message)


KINDS: dict[str, type[RubiconError]] = {
    "busy": Busy,
    "not_held": LockLost,
    "condition_failed": ConditionFailed,
    "unavailable": Unavailable,
    "unknown": Unavailable,
}


def load_error(message: Json) -> RubiconError:
    error = KINDS.get(message["code"], RubiconError)(message["code"], message["message"])
    if isinstance(error, Busy):
        error.holders = load_all(Claim, message, "holders")
    return error


def invalid(message: str) -> RubiconError:
    return RubiconError("invalid", message)


def unreachable(cause: object) -> Unavailable:
    return Unavailable("unavailable", str(cause) or type(cause).__name__)


def is_refusal(error: RubiconError) -> bool:
    """Whether this is a verdict on the request itself, which asking again would not change."""
    return error.code not in ("unavailable", "unknown", "too_many", "internal")


def is_shedding(error: RubiconError) -> bool:
    """Tells a node with too much to do from a limit on a lock or a lease, which has the same code."""
    return error.code == "too_many" and ("slow down" in error.message or "unanswered calls" in error.message)
