"""Steady work: clients that each submit a run, stream it to its end, and submit the next.

A run is a few chains of calls, each of which quotes the answer before it, and then one merge.
So a chain moves only while planner, executor and Postgres all do, and the ledger shows how far.
"""

import asyncio
import json
import random
import secrets
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count

import httpx2

from tests.http.service import Client, expect, run_body
from tests.recipes import ALL_TEXTS, each, overall, recipe

CHAINS, LINKS = 3, 8
ANSWER_SECONDS = (0.2, 0.4)
RETRY_SECONDS = 0.2
SILENCE_SECONDS = 20

RECIPE = recipe(
    *(
        each(f"link{n - 1}" if n else "document", f"link{n}", "Continue {{ doc.text }}")
        for n in range(LINKS)
    ),
    overall(f"link{LINKS - 1}", "merged", "Merge\n" + ALL_TEXTS),
)


@dataclass
class Entry:
    prompt: str
    answer: str
    started: float


class Ledger:
    """Its `respond` is the model. No two answers are the same, even to the same prompt."""

    def __init__(self, seed):
        self.entries = []
        self.depths = {}
        """By chain, the furthest call that has begun."""
        self._random = random.Random(seed)

    async def respond(self, call):
        _, chain, depth, *_ = call.prompt.split()
        depth = int(depth) + 1
        answer = f"{chain} {depth} {secrets.token_hex(8)}"
        self.entries.append(Entry(call.prompt, answer, time.time()))
        self.depths[chain] = max(depth, self.depths.get(chain, 0))
        await asyncio.sleep(self._random.uniform(*ANSWER_SECONDS))
        return answer


@dataclass
class Watched:
    """A run, as its client knows it."""

    name: str
    id: str | None = None
    events: list = field(default_factory=list)
    is_done: bool = False

    @property
    def chains(self):
        return [f"{self.name}.{n}" for n in range(CHAINS)]

    @property
    def inputs(self):
        return [f"{chain} 0 input" for chain in self.chains]


class Load:
    def __init__(self, installation, clients):
        self.runs = []
        self.reconnections = 0
        self._installation = installation
        self._mistakes = []
        self._stopping, self._leaving = threading.Event(), threading.Event()
        self._threads = [
            threading.Thread(target=self._be_client, args=[number], daemon=True)
            for number in range(clients)
        ]

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self._leaving.set()
        self._stopping.set()
        if self._mistakes:
            raise self._mistakes[0]

    @property
    def under_way(self):
        return [run for run in self.runs if not run.is_done]

    def finish(self, seconds):
        """Submit no more, and wait so long for the streams to end."""
        self._stopping.set()
        deadline = time.monotonic() + seconds
        for thread in self._threads:
            thread.join(max(0, deadline - time.monotonic()))

    def _be_client(self, number):
        try:
            with Client(self._installation.url, self._installation.token) as client:
                client.timeout = SILENCE_SECONDS
                for turn in count():
                    if self._stopping.is_set():
                        return
                    self.runs.append(run := Watched(f"c{number}r{turn}"))
                    self._see_through(client, run, "interactive" if number % 2 else "background")
        except Exception as mistake:  # noqa: BLE001 - raised again on exit
            self._mistakes.append(mistake)

    def _see_through(self, client, run, priority):
        while not (run.is_done or self._leaving.is_set()):
            with suppress(httpx2.TransportError):
                run.id = run.id or _submit(client, run, priority)
                if run.id:
                    _follow(client, run)
            if not run.is_done:
                self.reconnections += 1
                time.sleep(RETRY_SECONDS)


def _submit(client, run, priority):
    body = run_body([{"text": text} for text in run.inputs], RECIPE, priority=priority)
    response = client.post("/api/runs", json=body, headers={"Idempotency-Key": run.name})
    return None if response.status_code == 503 else expect(202, response)["id"]


def _follow(client, run):
    cursor = {"Last-Event-ID": f"seq:{run.events[-1]['seq']}"} if run.events else {}
    with client.stream("GET", f"/api/runs/{run.id}/stream", headers=cursor) as response:
        assert response.status_code in (200, 204, 503), response.read()
        run.is_done = response.status_code == 204
        unfinished = ""
        for text in response.iter_text() if response.status_code == 200 else ():
            *frames, unfinished = (unfinished + text).split("\n\n")
            for frame in frames:
                data = frame.partition("data: ")[2]
                if data == "[DONE]":
                    run.is_done = True
                elif data:
                    run.events.append(json.loads(data))
