"""As much of HTTP and of websockets (RFC 6455) as it takes to talk to a node."""

import asyncio
import base64
import hashlib
import json
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ._endpoints import Endpoint
from ._errors import RubiconError, load_error, unreachable
from ._types import Json

MAX_ANSWER = 256 << 20
MAX_BODY = 1 << 20
PIECE = 8 << 10
STILL_READING = b"reading"  # the payload of a node's pings while a long message reaches it
TEXT, CLOSE, PING, PONG = 1, 8, 9, 10
FINAL = MASKED = 0x80
ACCEPT_SALT = "258EAFA5-E914-47DA-95CA-C5AB0DC85B11"


@contextmanager
def as_outage() -> Iterator[None]:
    try:
        yield
    except EOFError:
        raise unreachable("connection lost") from None
    except (OSError, ValueError, asyncio.LimitOverrunError) as error:
        raise unreachable(error) from None


class Socket:
    """One connection. It fails with a RubiconError only, and its owner closes it."""

    _reader: asyncio.StreamReader
    _writer: asyncio.StreamWriter | None = None
    _closed = False
    moved = 0.0  # when a long message, in either direction, last made progress: on a thin link, the only sign of life

    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint

    def close(self) -> None:
        """Hangs up at once. Closing in good order could wait for a node that is frozen."""
        self._closed = True
        if self._writer:
            self._writer.transport.abort()

    async def get(self, path: str) -> Json | None:
        """Returns the answer, or None if the route is closed to this client."""
        with as_outage():
            status, headers = await self._request(f"{path} HTTP/1.0")  # which rules out chunks
            if 400 <= status < 500 and status != 429:
                return None
            if status != 200:
                raise await self._refusal(status, headers)
            return parse(await self._body(headers))

    async def upgrade(self, path: str) -> None:
        key = base64.b64encode(os.urandom(16)).decode()
        offer = "Connection: Upgrade", "Upgrade: websocket", "Sec-WebSocket-Version: 13", f"Sec-WebSocket-Key: {key}"
        with as_outage():
            status, headers = await self._request(f"{path} HTTP/1.1", *offer)
            if status != 101:
                raise await self._refusal(status, headers)
        accept = hashlib.sha1((key + ACCEPT_SALT).encode(), usedforsecurity=False).digest()
        if headers.get("sec-websocket-accept") != base64.b64encode(accept).decode():
            raise unreachable("the answer is not a websocket's")

    def send(self, data: bytes, opcode: int = TEXT) -> None:
        size, mask = len(data), os.urandom(4)
        if size < 126:
            length = bytes([MASKED | size])
        elif size < 1 << 16:
            length = bytes([MASKED | 126]) + size.to_bytes(2, "big")
        else:
            length = bytes([MASKED | 127]) + size.to_bytes(8, "big")
        masked = int.from_bytes(data, "big") ^ int.from_bytes((mask * (size // 4 + 1))[:size], "big")
        if self._writer and not self._writer.is_closing():  # the reader finds out
            self._writer.write(bytes([FINAL | opcode]) + length + mask + masked.to_bytes(size, "big"))

    async def receive(self) -> Json:
        message = bytearray()
        with as_outage():
            while True:
                first, size = await self._reader.readexactly(2)
                if size in (126, 127):
                    size = int.from_bytes(await self._reader.readexactly(2 if size == 126 else 8), "big")
                if len(message) + size > MAX_ANSWER:
                    raise unreachable("the answer is too large")
                data, opcode = await self._payload(size), first & 0x0F
                if opcode == CLOSE:
                    raise EOFError
                if opcode == PING:
                    self.send(data, PONG)
                    if data == STILL_READING:
                        self.moved = time.monotonic()
                elif opcode != PONG:
                    message += data
                    if first & FINAL:
                        return parse(message)

    async def _payload(self, size: int) -> bytes:
        pieces = []
        while size > 0:
            pieces.append(await self._reader.readexactly(min(size, PIECE)))
            if size >= PIECE:
                self.moved = time.monotonic()
            size -= PIECE
        return b"".join(pieces)

    async def _request(self, target: str, *headers: str) -> tuple[int, dict[str, str]]:
        e = self.endpoint
        self._reader, self._writer = await asyncio.open_connection(e.host, e.port, ssl=e.tls)
        if self._closed:
            self.close()
            raise EOFError
        lines = [f"GET {e.path}{target}", f"Host: {e.authority}", *headers]
        if e.secret:
            lines.append(f"Authorization: Bearer {e.secret}")
        self._writer.write("\r\n".join([*lines, "", ""]).encode())
        status, *lines = (await self._reader.readuntil(b"\r\n\r\n")).decode("latin-1").split("\r\n")
        if not status.startswith("HTTP/1."):
            raise unreachable("the answer is not HTTP")
        fields = (line.partition(":") for line in lines)
        return int(status[9:12]), {name.lower(): value.strip() for name, _, value in fields}

    async def _body(self, headers: dict[str, str]) -> bytes:
        if "content-length" in headers:
            return await self._reader.readexactly(min(int(headers["content-length"]), MAX_BODY))
        if headers.get("transfer-encoding") == "chunked":  # only an error, which fits in one chunk
            return await self._reader.readexactly(min(int(await self._reader.readline(), 16), MAX_BODY))
        body = b""
        while part := await self._reader.read(MAX_BODY - len(body)):
            body += part
        return body

    async def _refusal(self, status: int, headers: dict[str, str]) -> RubiconError:
        with suppress(ValueError, KeyError, TypeError):
            return load_error(parse(await self._body(headers))["error"])
        return unreachable(f"HTTP status {status}: check http against https, and that any proxy passes websockets")


def parse(data: bytes | bytearray) -> Json:
    message = json.loads(data)
    if not isinstance(message, dict):
        raise ValueError("the answer is not a JSON object")
    return message
