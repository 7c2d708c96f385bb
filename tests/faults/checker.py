"""Compares the model's ledger, the database and what clients saw. It uses no code of Fanfold's."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import datetime

from tests.faults.load import LINKS

ENDINGS = {"job_completed", "job_failed", "job_skipped", "job_cancelled"}


@dataclass
class Evidence:
    ledger: list
    watched: list
    runs: list
    jobs: list
    events: list


def gather(query, ledger, watched):
    runs = query(
        """
        SELECT id, status, error, last_seq,
               (SELECT sum(completed) FROM run_steps WHERE run_id = id) AS completed
        FROM runs
        """
    )
    jobs = query(
        """
        SELECT id, run_id, status, prompt -> -1 ->> 'content' AS prompt, text
        FROM jobs LEFT JOIN artifacts USING (id)
        """
    )
    events = query("SELECT seq, type, run_id, job_id, attempt, at, data FROM events ORDER BY seq")
    return Evidence(list(ledger), list(watched), runs, jobs, events)


def violations(evidence):
    """What each check has found, for those that found something."""
    return {check.__name__: found for check in CHECKS if (found := list(check(evidence)))}


def every_run_completed(evidence):
    for run in evidence.runs:
        if run["status"] != "completed":
            yield f"run {run['id']} is {run['status']}: {run['error']}"
    for job in evidence.jobs:
        if job["status"] != "completed":
            yield f"job {job['id']} is {job['status']}"


def no_result_is_lost(evidence):
    """Follows each chain from its input, so each prompt must quote a result that is stored."""
    results = {(job["run_id"], job["prompt"]): job["text"] for job in evidence.jobs}
    for run in evidence.watched:
        texts = run.inputs
        for _ in range(LINKS):
            texts = [results.get((run.id, f"Continue {text}")) for text in texts]
        if not all(texts):
            yield f"a chain of {run.name} breaks off"
        elif not results.get((run.id, "Merge\n" + "".join(f"{text}\n" for text in texts))):
            yield f"{run.name} has no merge of its chains"


def nothing_is_doubled(evidence):
    jobs = _grouped(evidence.jobs, "run_id")
    wanted = {run.id: len(run.inputs) * LINKS + 1 for run in evidence.watched}
    for run in evidence.runs:
        id = run["id"]
        if id not in wanted:
            yield f"no client was told of run {id}"
        elif len(jobs[id]) > wanted[id] or run["completed"] != len(jobs[id]):
            yield f"run {id} has {len(jobs[id])} jobs of {wanted[id]}, counts {run['completed']}"
    endings = Counter(e["job_id"] for e in evidence.events if e["type"] in ENDINGS)
    yield from (f"job {id} ended {times} times" for id, times in endings.items() if times > 1)


def each_result_answers_its_own_prompt(evidence):
    prompts = {entry.answer: entry.prompt for entry in evidence.ledger}
    for job in evidence.jobs:
        if job["text"] not in prompts or prompts[job["text"]] != job["prompt"]:
            yield f"job {job['id']} has {job['text']!r} for {job['prompt']!r}"


def no_log_has_a_gap(evidence):
    logs, jobs = _grouped(evidence.events, "run_id"), _grouped(evidence.jobs, "run_id")
    for run in evidence.runs:
        id = run["id"]
        if [event["seq"] for event in logs[id]] != list(range(1, run["last_seq"] + 1)):
            yield f"the log of {id} is not numbered from 1 to {run['last_seq']}"
        ended = {event["job_id"] for event in logs[id] if event["type"] in ENDINGS}
        if ended != {id, *(job["id"] for job in jobs[id])}:
            yield f"the log of {id} does not end exactly its jobs"


def clients_saw_the_stored_log(evidence):
    logs = _grouped(evidence.events, "run_id")
    for run in evidence.watched:
        seen = [event | {"at": datetime.fromisoformat(event["at"])} for event in run.events]
        if not run.is_done:
            yield f"the stream of {run.name} never ended"
        elif seen != logs[run.id]:
            yield f"the {len(seen)} events that {run.name} saw are not its {len(logs[run.id])}"


def no_committed_call_was_repeated(evidence):
    """An event's time is that at which its commit began, so this errs on the strict side."""
    prompts = {job["id"]: job["prompt"] for job in evidence.jobs}
    committed = {}
    for event in evidence.events:
        if event["type"] == "job_completed" and event["job_id"] in prompts:
            committed.setdefault(prompts[event["job_id"]], event["at"].timestamp())
    for entry in evidence.ledger:
        if entry.prompt not in committed:
            yield f"{entry.prompt!r} was asked, and is no completed job's prompt"
        elif (late := entry.started - committed[entry.prompt]) > 0:
            yield f"{entry.prompt!r} was asked {late:.3f} s after its result was committed"


CHECKS = (
    every_run_completed,
    no_result_is_lost,
    nothing_is_doubled,
    each_result_answers_its_own_prompt,
    no_log_has_a_gap,
    clients_saw_the_stored_log,
    no_committed_call_was_repeated,
)


def _grouped(rows, column):
    groups = defaultdict(list)
    for row in rows:
        groups[row[column]].append(row)
    return groups
