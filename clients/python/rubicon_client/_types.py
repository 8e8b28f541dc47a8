"""What calls take and return, and its form on the wire."""

import base64
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Protocol, TypedDict, TypeVar

Json = dict[str, Any]
"""A message as it is on the wire. It does not leave the package."""


@dataclass(frozen=True)
class Claim:
    """A hold or, with a token of 0, a place in a queue."""

    id: str = ""
    token: int = 0
    lease: str = ""
    mode: str = ""
    limit: int = 0
    owner: str = ""
    value: str = ""
    age: float = 0
    expires_in: float = 0


@dataclass(frozen=True)
class LockInfo:
    name: str
    holders: list[Claim]
    waiters: list[Claim]


@dataclass(frozen=True)
class Event(Claim):
    """One change to a claim: queued, acquired, updated, released or cancelled."""

    name: str = ""
    kind: str = ""
    reason: str = ""


@dataclass(frozen=True)
class Change:
    """One step of a watch. If locks is not None, it replaces all that the watcher knew."""

    cursor: str
    locks: list[LockInfo] | None
    events: list[Event]
    reset: bool


@dataclass(frozen=True)
class Leader:
    token: int = 0
    owner: str = ""
    value: str = ""


@dataclass(frozen=True)
class Entry:
    """A key with its value. Bytes that are not UTF-8 are kept as in file names, by surrogateescape."""

    key: str = ""
    value: str = ""
    create_revision: int = 0
    mod_revision: int = 0
    version: int = 0
    lease: str = ""

    @property
    def data(self) -> bytes:
        """The value as bytes."""
        return as_bytes(self.value)


@dataclass(frozen=True)
class KeyEvent(Entry):
    """One change to a key: put or deleted."""

    kind: str = ""


@dataclass(frozen=True)
class KeyChange:
    """One step of a watch on keys. If keys is not None, it replaces all that the watcher knew."""

    revision: int
    keys: list[Entry] | None
    events: list[KeyEvent]
    reset: bool


class Condition(TypedDict, total=False):
    """A lock and a token, or a key and one thing that must be true of it."""

    lock: str
    token: int
    key: str | bytes
    exists: bool
    value: str | bytes
    version: int
    create_revision: int
    mod_revision: int


class Operands(TypedDict, total=False):
    key: str | bytes
    prefix: str | bytes
    value: str | bytes
    by: int
    limit: int
    after: str


class Operation(TypedDict, total=False):
    """One step of a transaction, such as {"put": {"key": "a", "value": "1"}}."""

    put: Operands
    delete: Operands
    add: Operands
    get: Operands


@dataclass(frozen=True)
class TxnResult:
    entry: Entry | None
    keys: list[Entry]
    next: str
    deleted: int


@dataclass(frozen=True)
class Txn:
    succeeded: bool
    revision: int
    results: list[TxnResult]


class Flat(Protocol):
    __dataclass_fields__: ClassVar[dict[str, Any]]


F = TypeVar("F", bound=Flat)


def load(kind: type[F], message: Json) -> F:
    """Makes a flat dataclass, and ignores fields that it lacks."""
    known: Json = {}
    for field in fields(kind):
        if encoded := message.get(f"{field.name}_base64"):
            known[field.name] = base64.b64decode(encoded).decode(errors="surrogateescape")
        elif field.name in message:
            known[field.name] = message[field.name]
    return kind(**known)


def load_all(kind: type[F], message: Json, field: str) -> list[F]:
    return [load(kind, item) for item in message.get(field) or []]


def load_lock(message: Json) -> LockInfo:
    return LockInfo(message["name"], load_all(Claim, message, "holders"), load_all(Claim, message, "waiters"))


def as_bytes(text: str | bytes) -> bytes:
    return text.encode(errors="surrogateescape") if isinstance(text, str) else text


def dump(operands: Mapping[str, object]) -> Json:
    """Puts keys, prefixes and values that are not UTF-8 in their base64 fields."""
    message: Json = dict(operands)
    for field in "key", "prefix", "value":
        if isinstance(message.get(field), str | bytes):
            data = as_bytes(message.pop(field))
            try:
                message[field] = data.decode()
            except UnicodeDecodeError:
                message[f"{field}_base64"] = base64.b64encode(data).decode()
    return message
