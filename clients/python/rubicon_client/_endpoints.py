"""Where the nodes are, how to talk to them, and how each has fared."""

import ipaddress
import math
import os
import ssl
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from ._errors import invalid
from ._loop import backoff

File = str | os.PathLike[str]
DISFAVOUR = 10  # seconds for which an endpoint that failed is tried after the others


@dataclass(eq=False)
class Endpoint:
    host: str
    port: int
    authority: str
    path: str
    tls: ssl.SSLContext | None
    secret: str = field(repr=False)
    failure: str = "no answer"
    failures: int = 0  # since it last completed a call
    failed_at: float = -math.inf
    retry_at: float = -math.inf

    def fail(self, why: str) -> None:
        self.failure = why
        self.failed_at = time.monotonic()
        self.retry_at = self.failed_at + backoff(self.failures)
        self.failures += 1

    def rank(self) -> float:
        return max(self.failed_at + DISFAVOUR - time.monotonic(), 0)


def tls_context(ca_file: File | None, cert_file: File | None, key_file: File | None) -> ssl.SSLContext | None:
    if ca_file is None and cert_file is None and key_file is None:
        return None
    if cert_file is None and key_file is not None:
        raise invalid("key_file needs a cert_file")
    if ca_file == "":
        raise invalid("ca_file is empty: give a path, or None for the system's authorities")
    reading = f"ca_file {ca_file}"
    try:
        context = ssl.create_default_context(cafile=None if ca_file is None else os.fspath(ca_file))
        if cert_file is not None:
            reading = f"cert_file {cert_file} with its key"
            context.load_cert_chain(cert_file, key_file, password="")  # never prompts
    except OSError as error:
        raise invalid(f"cannot use {reading}: {error}") from None
    return context


def parse_endpoints(addresses: str | Sequence[str], secret: str, tls: ssl.SSLContext | None) -> list[Endpoint]:
    secret = secret.strip()
    if not secret.isprintable():
        raise invalid("the secret has a line break or another control character in it")
    if isinstance(addresses, str):
        addresses = addresses.split(",")
    if not addresses:
        raise invalid("there are no endpoints: give at least one host:port")
    endpoints = []
    for number, address in enumerate(addresses, 1):
        if any(mark in address for mark in "@?#"):  # where people put secrets, so the error does not repeat it
            raise invalid(f"endpoint {number} has a user, a query or a fragment: give the secret apart")
        try:
            endpoints.append(parse_endpoint(address.strip(), secret, tls))
        except ValueError:
            raise invalid(f"endpoint {address!r} is not one host:port or one http or https URL") from None
    return endpoints


def parse_endpoint(address: str, secret: str, tls: ssl.SSLContext | None) -> Endpoint:
    bare = "://" not in address
    url = urlsplit(f"http://{address}" if bare else address)
    malformed = not address.isprintable() or " " in address or "," in address or url.netloc.endswith(":")
    if malformed or not url.hostname or url.port == 0 or url.scheme not in ("http", "https", "ws", "wss"):
        raise ValueError(address)
    url.hostname.encode("idna")  # raises a ValueError now, and not at each dial
    secure = url.scheme in ("https", "wss")
    if bare:  # a secret leaves this machine in the clear only on request
        secure = tls is not None or (secret != "" and not is_loopback(url.hostname))
    port = url.port or (7400 if bare else 443 if secure else 80)
    authority = f"{url.netloc}:{port}" if bare and not url.port else url.netloc
    context = (tls or ssl.create_default_context()) if secure else None
    return Endpoint(url.hostname, port, authority, url.path.rstrip("/"), context, secret)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
