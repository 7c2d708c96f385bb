"""A peer's side of its talk with `compare.py`.

A peer is started as `python -m peers.NAME SERVER DATABASE_URL IN_FLIGHT SCENARIO`.

Its standard input is a socket, which leaves it free to print what it likes. There it says "ready",
and then answers each line, the path of a documents file, with a line, the final answer. It exits
when the socket closes.
"""

import socket
import sys
from collections.abc import Callable
from pathlib import Path

import orjson

SERVER, DATABASE_URL, IN_FLIGHT = sys.argv[1], sys.argv[2], int(sys.argv[3])
BY_GROUP = sys.argv[4] == "tails"
"""Whether it pays to start each reduce as soon as its own group is done, at some cost per group."""


def serve(run: Callable[[list[dict]], str]) -> None:
    with socket.socket(fileno=0) as driver, driver.makefile() as requests:
        driver.sendall(b"ready\n")
        for line in requests:
            rows = [orjson.loads(row) for row in Path(line.strip()).read_bytes().splitlines()]
            driver.sendall(f"{run(rows)}\n".encode())
