#!/usr/bin/env python3
"""Shows a resource that refuses a stale token, with nothing but the standard library.

    ./fencing.py NAME

One worker stalls until its lease has run out. Another takes the lock and writes. The first wakes up, believes that it
still holds the lock, and writes too: only the resource can stop it.

RUBICON_URL is one or more nodes with commas between them, and RUBICON_AUTH your secret if they need one.
"""

import http.client
import json
import os
import secrets
import sqlite3
import sys
import urllib.error
import urllib.request

NODES = os.environ.get("RUBICON_URL", "http://127.0.0.1:7400").split(",")


class Refused(Exception):
    """An error of the API, such as busy or not_held."""

    def __init__(self, code, message):
        super().__init__(f"{code}: {message}")
        self.code = code


def call(route, **fields):
    """Sends a write to each node in turn until one answers. The request id makes that safe."""
    headers = {"Authorization": "Bearer " + os.environ["RUBICON_AUTH"]} if "RUBICON_AUTH" in os.environ else {}
    request_id = secrets.token_hex(16)
    for attempt, node in enumerate(NODES, 1):
        body = json.dumps({**fields, "request": request_id, "attempt": attempt}).encode()
        request = urllib.request.Request(f"{node}/v1/locks/{route}", body, headers)
        try:
            with urllib.request.urlopen(request, timeout=fields.get("wait", 0) + 10) as answer:
                return json.load(answer)
        except urllib.error.HTTPError as answer:
            error = json.load(answer)["error"]
            failure = Refused(error["code"], error["message"])
            if answer.code != 503:
                raise failure from None
        except (OSError, http.client.HTTPException) as error:
            failure = error
    raise failure


class Report:
    """The guarded resource: a row that remembers the highest token that has written to it."""

    def __init__(self):
        self.db = sqlite3.connect(":memory:")
        self.db.execute("CREATE TABLE report AS SELECT '' AS text, 0 AS token")

    def write(self, text, token):
        """Compares the token and writes in one statement, and returns whether it wrote."""
        with self.db:
            change = self.db.execute("UPDATE report SET text = ?, token = ? WHERE token <= ?", (text, token, token))
        return change.rowcount == 1

    def read(self):
        return self.db.execute("SELECT text FROM report").fetchone()[0]


def main(name):
    report = Report()
    stalled = call("acquire", name=name, ttl="500ms", owner="stalled")
    fresh = call("acquire", name=name, ttl="30s", wait=60, owner="fresh")  # granted once the first lease has run out

    for worker, grant in ("fresh", fresh), ("stalled", stalled):
        accepted = report.write(f"by {worker}", grant["token"])
        print(f"{worker} writes with token {grant['token']}: {'accepted' if accepted else 'refused'}")
    print("the report is", report.read())
    call("release", name=name, token=fresh["token"])


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("usage: fencing.py NAME")
    try:
        main(sys.argv[1])
    except (Refused, OSError) as error:
        sys.exit(str(error))
