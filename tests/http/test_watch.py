import signal
import subprocess

import pytest

from api.cli.narration import Narrator
from fanfold.store.events import Event
from tests.model_server import failure
from tests.recipes import QUICK_RETRIES, documents, each, recipe
from tests.system.conftest import FANFOLD
from tests.waiting import PATIENCE_SECONDS, Latch


@pytest.fixture
def watch(site, service):
    started = []

    def start(run_id):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        command = [FANFOLD, "watch", run_id]
        started.append(subprocess.Popen(command, cwd=site.folder, env=site.environment, **pipes))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def test_text_is_printed_as_it_arrives_and_a_retry_supersedes_it(watch, client, server):
    latch = Latch()

    async def respond(call):
        if len(server.calls) > 1:
            yield "Second \x1b[2Jthoughts"
        else:
            yield "First\n"
            await latch.wait()
            yield failure(500, "Overloaded.", type="server_error")

    server.respond = respond
    steps = recipe(each(retry=QUICK_RETRIES))
    run_id = client.start_run(documents(1), steps, priority="interactive")
    watcher = watch(run_id[:10])
    assert watcher.stdout.readline() == "First\n"
    latch.open()
    text, remarks = watcher.communicate(timeout=PATIENCE_SECONDS)
    assert (watcher.returncode, text) == (0, "Second \ufffd[2Jthoughts\n")
    assert "Attempt 2 supersedes the text above." in remarks
    assert f"Run {run_id} completed" in remarks


def test_ctrl_c_leaves_the_job_alone_and_its_end_sets_the_status(watch, client, tmp_path):
    job_id = client.start_job("wait", {"until_file": str(tmp_path / "never")})
    leaver, stayer = watch(job_id), watch(job_id)
    for watcher in (leaver, stayer):
        assert any(line.endswith(" s] Waiting\n") for line in watcher.stderr)
    leaver.send_signal(signal.SIGINT)
    assert leaver.wait(PATIENCE_SECONDS) == 130
    assert leaver.stderr.read().startswith("Stopped watching.")
    assert client.read(f"/api/runs/{job_id}")["status"] == "executing"
    client.post(f"/api/runs/{job_id}/cancel")
    assert stayer.wait(PATIENCE_SECONDS) == 1
    assert f"Run {job_id} cancelled" in stayer.stderr.read()


def test_answers_that_grow_at_once_are_printed_one_after_another(capsys):
    log = [
        ("text_delta", "a", 1, "One "),
        ("text_delta", "b", 1, "Never shown"),
        ("text_delta", "b", 2, "Two"),
        ("text_delta", "c", 1, "Thr"),
        ("job_completed", "b", 2, ""),
        ("text_delta", "a", 1, "whole"),
        ("job_completed", "a", 1, ""),
        ("run_cancelled", "r", 1, ""),
    ]
    with Narrator(before_text=lambda: None) as narrator:
        for seq, (type, job_id, attempt, text) in enumerate(log, start=1):
            narrator.hear(Event(seq, type, "r", job_id, attempt, None, {"text": text}))
    printed = capsys.readouterr()
    assert printed.out == "One whole\nTwo\nThr\n"
    assert printed.err == "The text above is no result: its job did not complete.\n"
