import csv
import json
import os
import pty
import signal
from collections import Counter
from contextlib import suppress

import psutil
import pytest

from tests.engine.harness import processes_of
from tests.model_server import digest, failure
from tests.recipes import MAP_REDUCE, documents, each, recipe
from tests.waiting import Latch, until


def hold_back(server, from_document):
    latch = Latch()

    async def respond(call):
        if call.prompt.startswith("Read") and int(call.prompt[6:-1]) >= from_document:
            await latch.wait()
        return digest(call)

    server.respond = respond
    return latch


def test_a_run_can_be_listed_inspected_read_and_deleted(fanfold):
    for shadow in ("api.py", "planner.py", "executors.py"):
        (fanfold.folder / shadow).write_text("raise SystemExit('the user’s own module')")
    done = fanfold(*fanfold.job(MAP_REDUCE, documents(8)))
    run = fanfold.newest_run()

    assert [row["group"] for row in done.rows] == ["s0", "s1"]
    assert f"Run {run['id']} completed: 10 model calls." in done.err
    assert json.loads(fanfold("status", run["id"][:8], "--json").out) == run
    assert fanfold("results", run["id"]).rows == done.rows
    assert len(fanfold("results", run["id"], "--all-steps").rows) == 10
    assert "nothing to cancel" in fanfold("cancel", run["id"], status=2).err
    fanfold("delete", run["id"])
    assert "There is no run" in fanfold("status", run["id"], status=2).err


def test_a_failed_run_writes_its_other_results_and_can_be_resumed(fanfold, server):
    formula = '=HYPERLINK("x")'
    server.respond = lambda call: failure(400, "Not this.") if "<5>" in call.prompt else formula

    done = fanfold(*fanfold.job(MAP_REDUCE, documents(12)), "--output", "out.csv", status=1)

    with (fanfold.folder / "out.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = [(row["status"], row["text"]) for row in csv.DictReader(file)]
    assert rows == [("completed", f"'{formula}"), ("failed", ""), ("completed", f"'{formula}")]
    assert '1 provider_rejected ("d5")' in done.err
    server.respond = digest
    resumed = fanfold("resume", fanfold.newest_run()["id"])
    assert [row["status"] for row in resumed.rows] == ["completed"] * 3


def test_ctrl_c_keeps_the_calls_in_flight_and_the_same_command_goes_on(fanfold, server):
    fanfold.configure("max_concurrency = 4")
    latch = hold_back(server, from_document=8)
    command = [*fanfold.job(MAP_REDUCE, documents(40)), "--no-cache"]
    process = fanfold.start(*command)
    until(lambda: len(server.calls) == 12)

    process.send_signal(signal.SIGINT)
    until(lambda: "Pausing" in process.stderr.readline())
    latch.open()
    paused = fanfold.finish(process, status=130)

    run = fanfold.newest_run()
    assert (paused.out, run["status"]) == ("", "paused")
    assert f"Going on with run {run['id']}" in fanfold(*command).err
    assert len(server.calls) == 50


def test_cancel_from_another_terminal_ends_the_command(fanfold, server):
    hold_back(server, from_document=4)
    process = fanfold.start(*fanfold.job(MAP_REDUCE, documents(8)))
    until(lambda: len(server.calls) == 9)

    assert "cancelled" in fanfold("cancel", fanfold.newest_run()["id"]).err

    assert [row["group"] for row in fanfold.finish(process, status=1).rows] == ["s0"]


def test_after_everything_is_killed_the_same_command_finishes_the_run(
    cold_fanfold, cold_home, server
):
    latch = hold_back(server, from_document=20)
    command = [*cold_fanfold.job(MAP_REDUCE, documents(40)), "--no-cache"]
    process = cold_fanfold.start(*command)
    until(
        lambda: server.in_flight == 20 and cold_fanfold.newest_run()["steps"][1]["completed"] == 5
    )

    victims = processes_of(cold_home)
    assert {"postgres", "raylet"} <= {victim.name() for victim in victims}
    for victim in (process, *victims):
        with suppress(psutil.NoSuchProcess):
            victim.kill()
    latch.open()
    done = cold_fanfold(*command, "--all-steps")

    assert len({row["id"] for row in done.rows}) == len(done.rows) == 50
    repeated = {prompt for prompt, n in Counter(c.prompt for c in server.calls).items() if n > 1}
    assert repeated == {f"Read <{n}>" for n in range(20, 40)}
    assert processes_of(cold_home) == []


def test_commands_at_once_on_one_home_all_work_and_the_same_two_share_a_run(
    cold_fanfold, cold_home, server
):
    latch = hold_back(server, from_document=0)
    command = cold_fanfold.job(recipe(each(system="{{ params.who }}")), documents(4))
    processes = [cold_fanfold.start(*command, "--param", f"who={who}") for who in "aab"]
    run_ids = [process.stderr.readline().split()[-1] for process in processes]

    latch.open()
    first, twin, other = (cold_fanfold.finish(process).rows for process in processes)

    assert run_ids[0] == run_ids[1] != run_ids[2]
    assert (first, len(other), len(server.calls)) == (twin, 4, 8)
    assert processes_of(cold_home) == []


def test_a_key_reaches_the_model_from_this_commands_environment(fanfold, server):
    fanfold.configure('api_key_env = "ITS_KEY"')
    command = fanfold.job(recipe(each()), documents(1))
    assert "Set ITS_KEY" in fanfold(*command, status=2).err

    fanfold.environment["ITS_KEY"] = "open-sesame"
    fanfold(*command)

    assert server.calls[0].headers["Authorization"] == "Bearer open-sesame"


def test_a_terminal_gets_a_table_that_an_answer_cannot_steer(fanfold, server):
    server.respond = lambda call: "[red]hot\x1b]0;title\x07"
    ours, theirs = pty.openpty()
    process = fanfold.start(
        *fanfold.job(recipe(each()), documents(1)), stdout=theirs, stderr=theirs
    )
    os.close(theirs)

    screen = b""
    with suppress(OSError), os.fdopen(ours, "rb", buffering=0) as terminal:
        while chunk := terminal.read(4096):
            screen += chunk

    fanfold.finish(process)
    assert "[red]hot\ufffd]0;title\ufffd" in screen.decode()
    assert "source_ids" not in screen.decode()


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--input", "absent.csv"], "absent.csv"),
        (["--input", "rows.jsonl"], "given twice"),
        (["--input", "extra=rows.jsonl"], "extra"),
        (["--model", "n"], 'No model "n"'),
        (["--output", "out.txt"], ".jsonl"),
        (["--output", "rows.jsonl"], "would overwrite"),
        (["--input", "more=.", "--output", "out.csv"], "inside the input folder"),
        (["--param", "colour"], "KEY=VALUE"),
        (["--text-field", "body"], "body"),
    ],
)
def test_a_mistake_is_named_and_nothing_runs(cold_fanfold, server, more, message):
    done = cold_fanfold(*cold_fanfold.job(MAP_REDUCE, documents(1)), *more, status=2)

    assert message in done.err
    assert (done.out, server.calls) == ("", [])


def test_check_reports_every_fault_at_once(cold_fanfold):
    faulty = recipe(
        each(prompt="{{ doc.shelff }}", temprature=1),
        each("notes", "echo", granularity_strategy="per_document"),
    )
    _, *arguments = cold_fanfold.job(faulty, documents(1))

    faults = cold_fanfold("check", *arguments, status=2).err

    for fix in ("shelf", "temperature", "note", "per_source_document"):
        assert f'Did you mean "{fix}"?' in faults
    _, *arguments = cold_fanfold.job(MAP_REDUCE, documents(3))
    assert "3 rows" in cold_fanfold("check", *arguments).out


def test_a_run_that_reaches_its_cap_exits_with_4_and_says_how_to_go_on(fanfold, server):
    fanfold.configure("max_output_tokens = 100\nprice_per_million = { input = 0, output = 1000 }\n")
    server.respond = lambda _: "x" * 100

    paused = fanfold(*fanfold.job(recipe(each()), documents(8)), "--max-cost", "0.5", status=4)

    run_id = fanfold.newest_run()["id"]
    assert len(paused.rows) == len(server.calls) == 5
    assert f"fanfold resume {run_id} --max-cost USD" in paused.err
    assert "$0.5000 is used" in paused.err
    assert "spent or reserved" not in paused.err
    assert len(fanfold("resume", run_id, "--max-cost", "0.8").rows) == len(server.calls) == 8
