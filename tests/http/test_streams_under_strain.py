"""Streams while clients crowd in or stall, and while the services behind them fail."""

import socket
from contextlib import ExitStack, closing
from types import SimpleNamespace

import httpx2
import psutil
import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from cluster.embedded import locks
from cluster.embedded.postgres import PORT, USER, Postgres
from cluster.embedded.valkey import Valkey
from fanfold.signals import EVENTS
from tests.http.service import Site, expect
from tests.http.sessions import Session
from tests.http.streaming import (
    DONE,
    HEARTBEAT,
    Relay,
    hear,
    listening,
    replay,
    scribe_of,
    seqs,
    types,
    watching,
)
from tests.system.conftest import services_of
from tests.waiting import Latch, until

MAX_STREAMS = 30
MAX_STREAMS_PER_KEY = 2


@pytest.fixture
def scribe(site, service):
    with scribe_of(site) as scribe:
        yield scribe


@pytest.fixture(scope="module")
def api(site, service):
    """A second API with tight limits, which reaches Postgres and Valkey through relays."""
    postgres = Relay(Postgres(site.home).sockets.path / f".s.PGSQL.{PORT}")
    valkey = Relay(Valkey(site.home).url.removeprefix("unix://"))
    with closing(postgres), closing(valkey):
        process = site.serve(
            "--no-worker",
            FANFOLD_DATABASE_URL=f"postgresql://{USER}@127.0.0.1:{postgres.port}/postgres",
            FANFOLD_REDIS_URL=f"redis://127.0.0.1:{valkey.port}",
            FANFOLD_MAX_STREAMS=MAX_STREAMS,
            FANFOLD_MAX_STREAMS_PER_KEY=MAX_STREAMS_PER_KEY,
            FANFOLD_STREAM_HEARTBEAT_SECONDS=0.3,
            FANFOLD_STREAM_STALL_SECONDS=1,
        )
        with process.client() as client:
            yield SimpleNamespace(process=process, client=client, postgres=postgres, valkey=valkey)
        process.stop()


def test_a_quiet_stream_has_heartbeats(api, scribe):
    with watching(api.client, scribe.begin(), after=1) as stream:
        assert [next(stream.blocks), next(stream.blocks)] == [HEARTBEAT, HEARTBEAT]


def test_many_watchers_share_one_read_and_one_subscription(api, scribe):
    run_id = scribe.begin()
    with ExitStack() as stack:
        streams = [stack.enter_context(watching(api.client, run_id, 1)) for _ in range(20)]
        scribe.write(run_id, text="read just once")
        scribe.stop(run_id)
        assert [seqs(stream.rest()) for stream in streams] == [[2, 3, 4]] * 20

    assert api.postgres.traffic.count(b"read just once") == 1
    assert api.valkey.traffic.count(b"SUBSCRIBE\r\n$%d\r\n%b" % (len(EVENTS), EVENTS.encode())) == 1


def test_streams_beyond_a_limit_are_refused_until_one_closes(api, scribe, new_tenant):
    tenant = new_tenant()
    run_id = scribe.begin(project_id=tenant.project_id)

    def refusal(client):
        with client.stream("GET", f"/api/runs/{run_id}/stream") as response:
            return None if response.is_success else response.read() and response

    with api.process.client(tenant.token) as key, ExitStack() as stack:
        for _ in range(MAX_STREAMS_PER_KEY):
            stack.enter_context(watching(key, run_id))
        by_key = refusal(key)
        with (
            pytest.raises(InvalidStatus, match="429"),
            listening(key, f"project_id={tenant.project_id}"),
        ):
            pass
        for _ in range(MAX_STREAMS - MAX_STREAMS_PER_KEY):
            stack.enter_context(watching(api.client, run_id))
        by_server = refusal(api.client)
        stack.close()
        until(lambda: refusal(key) is None)

    for status, response in ((429, by_key), (503, by_server)):
        assert expect(status, response)["error"]["code"] == "too_many_streams"
        assert int(response.headers["Retry-After"]) > 0


def test_a_stalled_client_is_dropped_holds_up_nobody_and_can_resume(api, scribe):
    run_id = scribe.begin()
    small_buffer = [(socket.SOL_SOCKET, socket.SO_RCVBUF, 65536)]
    with (
        httpx2.Client(
            base_url=api.client.base_url,
            headers=api.client.headers,
            transport=httpx2.HTTPTransport(socket_options=small_buffer),
        ) as slow,
        watching(slow, run_id) as stalled,
    ):
        scribe.write(run_id, 800, "x" * 10_000)  # more than the system will buffer
        scribe.stop(run_id)
        whole = replay(api.client, run_id)
        until(lambda: api.process.logged("stream_dropped"))
        received = []
        with pytest.raises(httpx2.TransportError):
            for frame in stalled.frames:
                received.append(frame)

    assert seqs(whole) == list(range(1, 804))
    assert received + replay(api.client, run_id, after=len(received)) == whole


def test_a_stalled_websocket_is_dropped(api, scribe, new_tenant):
    project_id = new_tenant().project_id
    options = {"max_queue": 1, "compression": None}
    with listening(api.client, f"project_id={project_id}", **options) as websocket:
        scribe.write(scribe.begin(project_id=project_id), 1500, "x" * 10_000)
        until(lambda: api.process.logged("websocket_dropped"))
        received = []
        with pytest.raises(ConnectionClosed):
            for _ in range(1501):
                received += hear(websocket, 1)

    assert [message["seq"] for message in received] == list(range(1, len(received) + 1))


def test_streams_go_on_while_redis_hangs(api, scribe, new_tenant):
    project_id = new_tenant().project_id
    with api.valkey.hung(), listening(api.client, f"project_id={project_id}") as websocket:
        run_id = scribe.begin(project_id=project_id)
        with watching(api.client, run_id, after=1) as stream:
            scribe.write(run_id)
            assert seqs(stream.take(1)) == [2]
            scribe.stop(run_id)
            assert seqs(stream.rest()) == [3, 4]
        assert [message["seq"] for message in hear(websocket, 3)] == [1, 2, 3]


def test_streams_outwait_an_outage_of_postgres(api, scribe, new_tenant):
    project_id = new_tenant().project_id
    run_id = scribe.begin(project_id=project_id)
    with (
        listening(api.client, f"project_id={project_id}") as websocket,
        watching(api.client, run_id, after=1) as stream,
    ):
        with api.postgres.cut():
            scribe.write(run_id)
            scribe.stop(run_id)
            until(lambda: api.postgres.refusals >= 6)

        assert seqs(stream.rest()) == [2, 3, 4]
        assert [message["seq"] for message in hear(websocket, 2)] == [2, 3]


def test_shutting_down_ends_streams_without_done(another_api, scribe):
    leaving = another_api()
    with (
        leaving.client() as client,
        watching(client, scribe.begin(), after=1) as stream,
        listening(client, f"session_id={Session(client, 'default').id}") as websocket,
    ):
        leaving.process.terminate()
        assert stream.rest() == []
        with pytest.raises(ConnectionClosed, match="1012"):
            hear(websocket, 1)
    leaving.wait()


def test_killing_the_api_and_then_valkey_loses_and_repeats_nothing(tmp_path, server):
    latches = [Latch() for _ in range(3)]

    async def respond(call):
        await latches[int(call.prompt[-1])].wait()
        return "Fine."

    server.respond = respond
    site = Site(tmp_path, server.url)
    with services_of(site.home), closing(site):
        survivor = site.start("serve", "--port", "0")
        doomed = site.serve("--no-worker")
        with doomed.client() as first, survivor.wait_until_listening().client() as second:
            run_id = first.start_run([{"text": f"{n} in wave {n % 3}"} for n in range(60)])
            with watching(first, run_id) as stream:
                latches[0].open()
                received = stream.through("job_completed")
                latches[1].open()
                doomed.kill()
                with pytest.raises(httpx2.TransportError):
                    for frame in stream.frames:
                        received.append(frame)

            no_restart = locks.exclusive(site.home / "valkey" / "turn.lock")
            with watching(second, run_id, after=seqs(received)[-1]) as stream, no_restart:
                valkey = psutil.Process(int((site.home / "valkey" / "leader.pid").read_text()))
                assert Valkey(site.home).owns(valkey)
                valkey.kill()
                latches[2].open()
                received += stream.rest()
                assert not Valkey(site.home).answers()

            until(lambda: Valkey(site.home).answers() and survivor.logged("service_restarted"))
            assert received == replay(second, run_id)
    assert seqs(received) == list(range(1, len(received)))
    assert types(received).count("job_completed") == 61
    assert received[-1] == DONE
