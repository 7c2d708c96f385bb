"""Most tests run twice: with `Client`, and with `AsyncClient` behind the same calls."""

import asyncio
import inspect
import json
import pickle
import secrets
import socket
import threading
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

import fanfold
from api.cli import commands
from fanfold.client import connection
from tests.recipes import MAP_REDUCE, documents, each, recipe
from tests.waiting import Latch, until

FRESH = {"models": ["m"], "cache": False}


class Awaited:
    def __init__(self, client, runner):
        self._client, self._runner = client, runner

    def __getattr__(self, name):
        def call(*arguments, **options):
            answer = getattr(self._client, name)(*arguments, **options)
            return self._iterate(answer) if inspect.isasyncgen(answer) else self._runner.run(answer)

        return call

    def _iterate(self, items):
        async def following():
            return await anext(items, None)

        while item := self._runner.run(following()):
            yield item


@pytest.fixture(params=["sync", "async"])
def connect(request):
    with ExitStack() as stack:

        def connect(*arguments, **options):
            if request.param == "sync":
                return stack.enter_context(fanfold.Client(*arguments, **options))
            runner = stack.enter_context(asyncio.Runner())
            client = Awaited(fanfold.AsyncClient(*arguments, **options), runner)
            stack.callback(client.aclose)
            return client

        yield connect


@pytest.fixture
def user(connect, service):
    return connect(service.url, service.token)


@pytest.fixture
def stand_in():
    """A server that answers with `respond(request)`: a status and a body, or None to hang up."""

    class Handler(BaseHTTPRequestHandler):
        def answer(self):
            self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            server.requests.append(self)
            if answer := server.respond(self):
                status, body = answer
                self.send_response(status)
                self.send_header("Content-Type", "text/event-stream")
                self.end_headers()
                self.wfile.write(body.encode())

        do_GET = do_POST = do_DELETE = answer

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.url = [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def failure_of(action, *arguments, **options):
    with pytest.raises(fanfold.ClientError) as caught:
        answer = action(*arguments, **options)
        list(answer)
    return caught.value


def frames(*numbers):
    event = {"type": "new", "run_id": "r", "job_id": "r", "attempt": 1, "at": 0, "data": {}}
    return "".join(f"data: {json.dumps(event | {'seq': n, 'added': n})}\n\n" for n in numbers)


def test_a_run_is_submitted_awaited_read_and_deleted(user, server):
    server.respond = lambda call: call.prompt
    run = user.wait(user.submit(MAP_REDUCE, iter(documents(8)), **FRESH).id, timeout=60)
    assert (run.status, run.calls) == ("completed", 10)
    assert [result.group for result in user.results(run.id)] == ["s0", "s1"]
    assert next(user.results(run.id, all_steps=True)).text == "Read <0>"
    assert [event.seq for event in user.events(run.id, after=3)] == [*range(4, run.last_seq + 1)]
    assert list(user.events(run.id, after=run.last_seq)) == []
    user.delete(run.id)
    assert failure_of(user.get, run.id).status == 404


def test_recipes_files_and_folders_are_sent_by_path(user, server, tmp_path, client):
    server.respond = lambda call: call.prompt
    (recipe_file := tmp_path / "recipe.json5").write_text(f"// A comment\n{recipe(each())}")
    (folder := tmp_path / "in").mkdir()
    (folder / "a.md").write_text("Alpha")
    (table := folder / "b.csv").write_bytes("body,stars\nCafé,5\n".encode("cp1252"))
    project_id = client.post("/api/projects", json={"name": "Paths"}).json()["id"]
    options = {"text_field": "body", "encoding": "cp1252", "project_id": project_id, **FRESH}
    read = []
    for inputs in ({"document": table}, str(folder)):
        run = user.wait(user.submit(recipe_file, inputs, **options).id, timeout=60)
        read.append([(result.key, result.text) for result in user.results(run.id)])
    assert read == [[("b.csv:1", "Read Café")], [("a.md", "Read Alpha"), ("b.csv:1", "Read Café")]]


def test_results_go_on_past_a_page(user, server, monkeypatch):
    monkeypatch.setattr("fanfold.client.exchanges.RESULTS_PER_PAGE", 2)
    run = user.wait(user.submit(recipe(each()), documents(5), **FRESH).id, timeout=60)
    assert [result.key for result in user.results(run.id)] == [f"d{n}" for n in range(5)]


def test_a_job_outlasts_a_timeout_and_is_cancelled_and_resumed(user, tmp_path):
    payload = {"until_file": str(tmp_path / "go")}
    job = user.submit_job("wait", payload)
    assert (job.dedupe, user.submit_job("wait", payload).dedupe) == ("enqueued", "already_queued")
    with pytest.raises(TimeoutError, match=job.id):
        user.wait(job.id, timeout=0.1)
    user.cancel(job.id)
    assert user.wait(job.id, timeout=60).status == "cancelled"
    (tmp_path / "go").touch()
    user.resume(job.id)
    assert user.wait(job.id, timeout=60).status == "completed"
    assert [result.status for result in user.results(job.id)] == ["completed"]


def test_errors_have_a_code_a_status_and_details(user, connect, service, tmp_path):
    error = failure_of(user.submit, recipe(each(granularity_strategy="x")), documents(1), **FRESH)
    assert (error.code, error.status) == ("invalid_recipe", 422)
    assert "strategy" in error.details["faults"][0]
    assert vars(pickle.loads(pickle.dumps(error))) == vars(error)
    assert failure_of(user.events, "0" * 16).code == "not_found"
    assert failure_of(connect(service.url, "wrong").get, "0" * 16).code == "unauthorized"
    (twice := tmp_path / "twice.yaml").write_text("steps: []\nsteps: []\n")
    unsent = {
        "not the id": failure_of(user.delete, "../projects/default"),
        "given twice": failure_of(user.submit, twice, documents(1)),
        "no such file": failure_of(user.submit, MAP_REDUCE, tmp_path / "absent.csv"),
        "is empty": failure_of(user.submit, MAP_REDUCE, ""),
        "not JSON": failure_of(user.submit_job, "echo", object()),
    }
    for cause, error in unsent.items():
        assert cause in str(error) and error.status is None


def test_a_lost_reply_starts_nothing_twice(connect, stand_in, new_tenant, server, tmp_path):
    tenant = new_tenant()

    def lose_every_other_reply(request):
        headers = {k: v for k, v in request.headers.items() if k.startswith(("Content-T", "Idem"))}
        reply = tenant.request(request.command, request.path, content=request.body, headers=headers)
        return None if len(stand_in.requests) % 2 else (reply.status_code, reply.text)

    stand_in.respond = lose_every_other_reply
    user = connect(stand_in.url, "unused")
    (file := tmp_path / "note.txt").write_text("A note")
    ids = [user.submit(recipe(each()), file, **FRESH).id, user.submit_job("fail").id]
    assert [run["id"] for run in tenant.read_all("/api/runs")] == ids[::-1]
    assert [tenant.finished(id)["status"] for id in ids] == ["completed", "failed"]
    user.delete(ids[0])
    assert len(stand_in.requests) == 8


def test_events_go_on_across_a_killed_api(service, another_api, server, client):
    latch = Latch()

    async def respond(call):
        if "<0>" not in call.prompt:
            await latch.wait()
        return "Fine."

    server.respond = respond
    api = another_api()
    with fanfold.Client(api.url, api.token) as user, asyncio.Runner() as runner:
        async_user = Awaited(fanfold.AsyncClient(api.url, api.token), runner)
        run_id = user.submit(recipe(each()), documents(20), **FRESH).id
        streams = [user.events(run_id), async_user.events(run_id)]
        heard = [[next(stream) for _ in range(3)] for stream in streams]
        api.kill()
        latch.open()
        restart = threading.Thread(target=another_api, kwargs={"port": api.port})
        restart.start()
        heard = [[*first, *rest] for first, rest in zip(heard, streams, strict=True)]
        restart.join()
        async_user.aclose()
    stored = client.read_all(f"/api/runs/{run_id}/events")
    assert heard[0] == heard[1] == [fanfold.Event(**event) for event in stored]
    assert heard[0][-1].type == "run_completed"


def test_a_stream_that_skips_repeats_or_breaks_is_mended(connect, stand_in):
    answers = [
        (200, frames(1, 2, 4)),
        (502, "<h1>Bad gateway</h1>"),
        (200, frames(2, 3) + ': ping\n\ndata: {"seq": 4, "ty'),
        (200, frames(4) + "data: [DONE]\n\n"),
    ]
    stand_in.respond = lambda request: answers.pop(0)
    assert [event.added for event in connect(stand_in.url, "t").events("r")] == [1, 2, 3, 4]
    cursors = [request.headers["Last-Event-ID"] for request in stand_in.requests]
    assert cursors == ["seq:0", "seq:2", "seq:2", "seq:3"]


def test_patience_ends(connect, stand_in):
    stand_in.respond = lambda request: (200, "")
    user = connect(stand_in.url, "t", patience=0.2)
    assert failure_of(user.events, "r").code == "unreachable"
    assert failure_of(user.get, "r").code == "unexpected_answer"
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}"
        assert url in str(failure_of(connect(url, "t", patience=0.1).get, "r"))
        assert failure_of(connect(url, "t").wait, "r", timeout=0.1).code == "timeout"


def test_the_environment_and_the_home_name_the_server_and_the_token(service, site, monkeypatch):
    monkeypatch.delenv("FANFOLD_API_TOKEN", raising=False)
    monkeypatch.setenv("FANFOLD_HOME", str(site.home))
    monkeypatch.setenv("FANFOLD_API_URL", service.url)
    with fanfold.Client() as user:
        job = user.submit_job("add", {"a": 1, "b": 2})
        until(lambda: user.get(job.id).finished_at)
        assert [result.data for result in user.results(job.id)] == [{"total": 3}]
    port = inspect.signature(commands.serve).parameters["port"].default
    assert f"http://127.0.0.1:{port}" == connection.DEFAULT_URL


def test_the_homes_token_stays_on_this_machine(service, site, stand_in, monkeypatch):
    monkeypatch.delenv("FANFOLD_API_TOKEN", raising=False)
    monkeypatch.setenv("FANFOLD_HOME", str(site.home))
    for url in ("https://fanfold.example", "http://127.0.0.1.example"):  # nothing is sent
        assert failure_of(fanfold.Client, url).code == "bad_token"
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("http_proxy", stand_in.url)
    with fanfold.Client(service.url, patience=0) as user:
        assert failure_of(user.get, "0" * 16).code == "not_found"
    assert stand_in.requests == []


def test_a_bad_address_or_token_is_refused_without_being_quoted():
    secret = secrets.token_hex()
    for url, token in (
        (f"http://me:{secret}@127.0.0.1", "t"),
        ("127.0.0.1:8080", "t"),
        ("http://127.0.0.1", f"{secret}\nmore"),
    ):
        assert secret not in str(failure_of(fanfold.Client, url, token))


def test_a_capped_run_pauses_and_goes_on_under_a_higher_cap(user, server):
    run = user.submit(recipe(each()), documents(3), models=["priced"], cache=False, max_cost=0)

    paused = user.wait(run.id)
    assert (paused.status, paused.error["type"], server.calls) == ("paused", "budget_exhausted", [])
    user.resume(run.id, max_cost=5)
    done = user.wait(run.id)
    assert (done.status, done.max_cost) == ("completed", 5)
    assert done.charged == pytest.approx(done.cost)
