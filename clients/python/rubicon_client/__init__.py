"""Locks, elections, keys and watches on a Rubicon cluster.

with Client(["10.0.0.1:7400", "10.0.0.2:7400"]).lock("nightly", ttl=10) as hold:
    while not hold.lost and more_to_do():
        work(hold.token)
"""

from ._async import AsyncClient, AsyncHold, AsyncLost
from ._blocking import Client, Hold, Lost
from ._errors import Busy, Closed, ConditionFailed, LockLost, RubiconError, Unavailable
from ._types import (
    Change,
    Claim,
    Condition,
    Entry,
    Event,
    KeyChange,
    KeyEvent,
    Leader,
    LockInfo,
    Operation,
    Txn,
    TxnResult,
)

__all__ = [
    "AsyncClient",
    "AsyncHold",
    "AsyncLost",
    "Busy",
    "Change",
    "Claim",
    "Client",
    "Closed",
    "Condition",
    "ConditionFailed",
    "Entry",
    "Event",
    "Hold",
    "KeyChange",
    "KeyEvent",
    "Leader",
    "LockInfo",
    "LockLost",
    "Lost",
    "Operation",
    "RubiconError",
    "Txn",
    "TxnResult",
    "Unavailable",
]
