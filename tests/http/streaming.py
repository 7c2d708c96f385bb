"""A strict client for event streams, logs that a test writes itself, and a relay that can fail."""

import asyncio
import json
import socket
import threading
from contextlib import closing, contextmanager, suppress
from itertools import islice

from websockets.sync.client import connect

from fanfold.jobs import Priority, Status
from fanfold.runs import RunSpec
from fanfold.settings import Settings
from fanfold.signals import Signals
from fanfold.store import events, queue
from fanfold.store.database import Database
from fanfold.store.events import NewEvent
from fanfold.store.transitions import reopen_run, stop_run
from tests.system.conftest import services_of
from tests.waiting import PATIENCE_SECONDS

DONE = b"data: [DONE]\n\n"
HEARTBEAT = b": heartbeat\n\n"


class Stream:
    def __init__(self, response):
        self.blocks = _blocks(response)
        self.frames = (block for block in self.blocks if block != HEARTBEAT)

    def take(self, count):
        frames = list(islice(self.frames, count))
        assert len(frames) == count, "the stream ended early"
        return frames

    def through(self, type):
        frames = self.take(1)
        while event_in(frames[-1])["type"] != type:
            frames += self.take(1)
        return frames

    def rest(self):
        return list(self.frames)


def _blocks(response):
    unread = b""
    for chunk in response.iter_bytes():
        *blocks, unread = (unread + chunk).split(b"\n\n")
        yield from (block + b"\n\n" for block in blocks)
    assert unread == b""


@contextmanager
def watching(client, run_id, after=None):
    headers = {} if after is None else {"Last-Event-ID": f"seq:{after}"}
    with client.stream("GET", f"/api/runs/{run_id}/stream", headers=headers) as response:
        assert response.status_code == 200, response.read()
        assert response.headers["content-type"].startswith("text/event-stream")
        yield Stream(response)


def replay(client, run_id, after=None):
    with watching(client, run_id, after) as stream:
        return stream.rest()


def event_in(frame):
    id_line, data_line, blank = frame.decode().splitlines()
    event = json.loads(data_line.removeprefix("data: "))
    assert (id_line, blank) == (f"id: seq:{event['seq']}", "")
    return event


def seqs(frames):
    return [event_in(frame)["seq"] for frame in frames if frame != DONE]


def types(frames):
    return [event_in(frame)["type"] for frame in frames if frame != DONE]


def listening(client, query, **options):
    return connect(
        f"ws://127.0.0.1:{client.base_url.port}/api/ws?{query}",
        additional_headers={"Authorization": f"Bearer {client.token}"},
        proxy=None,
        open_timeout=PATIENCE_SECONDS,
        close_timeout=0.1,
        **options,
    )


def hear(websocket, count):
    return [json.loads(websocket.recv(PATIENCE_SECONDS)) for _ in range(count)]


class Scribe:
    """Writes logs through the store, as a planner would. No worker takes its runs."""

    def __init__(self, services):
        self._runner = asyncio.Runner()
        self._db = Database(services.database_url())
        self._redis_url = services.redis_url()
        self.announces = True

    def begin(self, **placement):
        root = queue.NewRoot(
            "scribed", RunSpec.of_job("scribed", None), "", Priority.BACKGROUND, {}
        )
        root.fingerprint = (place := queue.Placement(reserved=True, **placement)).trace_id
        run_id = self._runner.run(queue.submit(self._db, root, place, Settings())).id
        self._runner.run(self._announce(run_id))
        return run_id

    def write(self, run_id, count=1, text="", job_id=None):
        log = [NewEvent("job_progress", job_id or run_id, 1, {"message": text})] * count
        self._change(events.append, run_id, log)

    def stop(self, run_id, status=Status.COMPLETED):
        """An end writes two events: the job's and the run's."""
        self._change(stop_run, run_id, status)

    def resume(self, run_id):
        self._change(reopen_run, run_id, retry=True, reserved=True)

    def backdate(self, run_id, days):
        sql = """
            WITH e AS (UPDATE events SET at = at - :days * interval '1 day' WHERE run_id = :id)
            UPDATE runs SET finished_at = finished_at - :days * interval '1 day' WHERE id = :id
        """
        self.do(lambda db: db.query(sql, id=run_id, days=days))

    def do(self, chore):
        self._runner.run(chore(self._db))

    def close(self):
        self._runner.run(self._db.close())
        self._runner.close()

    def _change(self, change, run_id, *arguments, **options):
        async def commit():
            async with self._db.transaction() as transaction:
                await change(transaction, run_id, *arguments, **options)
            await self._announce(run_id)

        self._runner.run(commit())

    async def _announce(self, run_id):
        if self.announces:
            signals = Signals(self._redis_url)
            signals.announce_events(run_id)
            await signals.close()


@contextmanager
def scribe_of(site):
    with services_of(site.home) as services, closing(Scribe(services)) as scribe:
        yield scribe


class Relay:
    """Joins a loopback port to a service's Unix socket, and keeps what passes."""

    def __init__(self, path):
        self.traffic = bytearray()
        self.refusals = 0
        self._path = str(path)
        self._is_cut = False
        self._flowing = threading.Event()
        self._flowing.set()
        self._sockets = []
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    @contextmanager
    def hung(self):
        """Connections stay open, and nothing passes."""
        self._flowing.clear()
        try:
            yield
        finally:
            self._flowing.set()

    @contextmanager
    def cut(self):
        self._is_cut, self.refusals = True, 0
        _hang_up(*self._sockets)
        try:
            yield
        finally:
            self._is_cut = False

    def close(self):
        _hang_up(self._listener, *self._sockets)
        for each in (self._listener, *self._sockets):
            each.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                if self._is_cut:
                    self.refusals += 1
                    near.close()
                    continue
                near.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                far = socket.socket(socket.AF_UNIX)
                self._sockets += [near, far]
                far.connect(self._path)
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._carry, args=ends, daemon=True).start()

    def _carry(self, source, sink):
        with suppress(OSError):
            while data := source.recv(65536):
                self._flowing.wait()
                self.traffic += data
                sink.sendall(data)
        _hang_up(source, sink)


def _hang_up(*sockets):
    for each in sockets:
        with suppress(OSError):
            each.shutdown(socket.SHUT_RDWR)
