"""Many open streams on one `fanfold serve`: order, latency and memory, over several cycles.

A second process writes the events through the store, one to a commit, as executors would. Each
carries the time just before its commit, so the latency includes the commit itself.
"""

import argparse
import asyncio
import gc
import json
import math
import multiprocessing
import os
import re
import secrets
import subprocess
import sys
import tempfile
import time
from array import array
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import httptools
import numpy
import psutil
import uvloop
from figures import machine, print_target
from processes import allow_many_sockets

from cluster.services import Services
from fanfold.jobs import Priority, Status
from fanfold.runs import RunSpec
from fanfold.settings import Settings
from fanfold.signals import Signals
from fanfold.store import events, queue
from fanfold.store.database import Database
from fanfold.store.transitions import stop_run

FANFOLD = Path(sys.executable).with_name("fanfold")
PATIENCE_SECONDS = 120
OPENING_AT_ONCE = 100
WRITERS = 4
SETTLE_SECONDS = 5
TARGET_STREAMS, TARGET_RATE, TARGET_P99_MILLISECONDS = 3000, 500, 100
FRAME = re.compile(
    rb'id: seq:(\d+)\ndata: \{"seq":\1,"type":"\w+","run_id":"(\w+)"'
    rb'[^{]*\{(?:"sent":([\d.]+))?.*\}'
)


class Site(NamedTuple):
    port: int
    token: str
    pid: int
    database_url: str
    redis_url: str


class Written(NamedTuple):
    rate: float
    commit_p99_milliseconds: float


class Watcher(asyncio.Protocol):
    """Far cheaper than an HTTP client, which would take the cores from the server."""

    def __init__(self, site: Site, run_id: str, latencies: array) -> None:
        self.site, self.run_id, self.latencies = site, run_id, latencies
        self.seq, self.in_order, self.is_done, self.unread = 0, True, False, b""
        self.opened, self.closed = asyncio.Event(), asyncio.Event()
        self.parser = httptools.HttpResponseParser(self)

    def connection_made(self, transport: asyncio.Transport) -> None:
        self.transport = transport
        request = f"GET /api/runs/{self.run_id}/stream HTTP/1.1\r\nHost: 127.0.0.1\r\n"
        transport.write(f"{request}Authorization: Bearer {self.site.token}\r\n\r\n".encode())

    def data_received(self, data: bytes) -> None:
        self.parser.feed_data(data)

    def on_body(self, body: bytes) -> None:
        now = time.time()
        *frames, self.unread = (self.unread + body).split(b"\n\n")
        for frame in frames:
            if match := FRAME.fullmatch(frame):
                self.seq += 1
                self.in_order &= (int(match[1]), match[2].decode()) == (self.seq, self.run_id)
                if match[3]:
                    self.latencies.append(now - float(match[3]))
            elif frame == b"data: [DONE]":
                self.is_done = True
            elif not frame.startswith(b":"):
                self.in_order = False
        self.opened.set()

    def on_message_complete(self) -> None:
        self.transport.close()

    def connection_lost(self, error: Exception | None) -> None:
        self.opened.set()
        self.closed.set()


@contextmanager
def serving(folder: Path) -> Iterator[Site]:
    token, log_file = secrets.token_hex(32), folder / "serve.log"
    environment = os.environ | {"FANFOLD_HOME": str(folder / "home"), "FANFOLD_API_TOKEN": token}
    command = [FANFOLD, "serve", "--no-worker", "--port", "0"]
    with Services(Settings(home=folder / "home")) as services, log_file.open("w") as log:
        urls = services.database_url(), services.redis_url()
        server = subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
        try:
            deadline = time.monotonic() + PATIENCE_SECONDS
            while not (line := re.search(r'.*"listening".*\n', log_file.read_text())):
                if server.poll() is not None or time.monotonic() > deadline:
                    sys.exit(log_file.read_text())
                time.sleep(0.1)
            yield Site(int(json.loads(line[0])["url"].rpartition(":")[2]), token, server.pid, *urls)
        finally:
            server.terminate()
            server.wait()


async def begin_run(db: Database) -> str:
    spec, fingerprint = RunSpec.of_job("bench", None), secrets.token_hex(8)
    root = queue.NewRoot("bench", spec, fingerprint, Priority.BACKGROUND, {})
    return (await queue.submit(db, root, queue.Placement(reserved=True), Settings())).id


def write_events(site: Site, run_ids: list[str], count: int, rate: int) -> Written:
    """Write to the runs in turn."""

    async def write() -> Written:
        db, signals = Database(site.database_url, WRITERS), Signals(site.redis_url)
        numbers, started, commits = iter(range(count)), time.monotonic(), array("d")

        async def writer() -> None:
            for number in numbers:
                await asyncio.sleep(max(0, started + number / rate - time.monotonic()))
                run_id, sent = run_ids[number % len(run_ids)], time.time()
                data = {"sent": sent, "text": "x" * 80}
                await events.append(db, run_id, [events.NewEvent("text_delta", run_id, 1, data)])
                signals.announce_events(run_id)
                commits.append(time.time() - sent)

        await asyncio.gather(*(writer() for _ in range(WRITERS)))
        reached = count / (time.monotonic() - started)
        await signals.close()
        await db.close()
        return Written(reached, numpy.percentile(commits, 99) * 1000)

    return uvloop.run(write())


async def open_streams(site: Site, watchers: list[Watcher]) -> None:
    loop, unopened = asyncio.get_running_loop(), iter(watchers)

    async def opener() -> None:
        for watcher in unopened:
            await loop.create_connection(lambda w=watcher: w, "127.0.0.1", site.port)
            await watcher.opened.wait()

    await asyncio.gather(*(opener() for _ in range(OPENING_AT_ONCE)))


async def cycle(
    site: Site, streams: int, options: argparse.Namespace, pool: ProcessPoolExecutor
) -> float:
    """Print its figures, and return the 99th percentile."""
    db, server, latencies = Database(site.database_url), psutil.Process(site.pid), array("d")
    run_ids = [await begin_run(db) for _ in range(options.runs)]
    watchers = [Watcher(site, run_ids[n % options.runs], latencies) for n in range(streams)]
    before, started = megabytes(server), time.monotonic()
    await open_streams(site, watchers)
    opening = time.monotonic() - started

    per_run = max(1, options.rate * options.seconds // options.runs)
    server.cpu_percent()
    psutil.cpu_times_percent()
    work = pool.submit(write_events, site, run_ids, per_run * options.runs, options.rate)
    written = await asyncio.wrap_future(work)
    cpu, during = server.cpu_percent(), megabytes(server)
    stolen = getattr(psutil.cpu_times_percent(), "steal", 0)  # by a virtual machine's host
    await asyncio.sleep(1)  # so that the last events do not compete with the closing of streams
    for run_id in run_ids:
        async with db.transaction() as transaction:
            await stop_run(transaction, run_id, Status.COMPLETED)
    await db.close()
    for watcher in watchers:
        await watcher.closed.wait()

    # Beside those written, a log has `job_queued`, `job_completed` and `run_completed`.
    faulty = sum(not (w.in_order and w.is_done and w.seq == per_run + 3) for w in watchers)
    if faulty or len(latencies) != per_run * streams:
        sys.exit(f"{faulty:,} streams did not get every event in order.")
    await asyncio.sleep(SETTLE_SECONDS)
    p50, p99, worst = numpy.percentile(latencies, [50, 99, 100]) * 1000
    print(
        f"  p50 {p50:.0f} ms, p99 {p99:.0f} ms, worst {worst:.0f} ms; "
        f"the commit alone p99 {written.commit_p99_milliseconds:.0f} ms; "
        f"{written.rate:,.0f} events/s, {len(latencies):,} deliveries in order\n"
        f"    opened in {opening:.1f} s; API CPU {cpu:.0f}%; {stolen:.0f}% of all CPU stolen; "
        f"memory {before:.0f} MB before, {during:.0f} during, {megabytes(server):.0f} after",
        flush=True,
    )
    # With fewer events than were asked for, the latency would prove nothing.
    return p99 if written.rate >= 0.99 * options.rate else math.inf


def megabytes(process: psutil.Process) -> float:
    return process.memory_info().rss / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--streams", type=int, nargs="+", default=[TARGET_STREAMS, 10_000])
    parser.add_argument("--runs", type=int, default=300, help="the streams are spread over these")
    parser.add_argument("--rate", type=int, default=TARGET_RATE, help="events a second, in all")
    parser.add_argument("--seconds", type=int, default=12)
    parser.add_argument("--cycles", type=int, default=5, help="for each number of streams")
    options = parser.parse_args()
    allow_many_sockets()
    gc.freeze()  # here and in the writer, or their own collections would pass for latency
    limit = options.seconds + 2 * PATIENCE_SECONDS
    with (
        tempfile.TemporaryDirectory() as folder,
        serving(Path(folder)) as site,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), gc.freeze) as pool,
    ):
        for streams in options.streams:
            print(f"{streams:,} streams of {options.runs:,} runs; {machine()}")
            p99s = [
                uvloop.run(asyncio.wait_for(cycle(site, streams, options, pool), limit))
                for _ in range(options.cycles)
            ]
            if (streams, options.rate) == (TARGET_STREAMS, TARGET_RATE):
                print_target("The cycles' p99, ms", p99s, ".0f", TARGET_P99_MILLISECONDS, "less")


if __name__ == "__main__":
    main()
