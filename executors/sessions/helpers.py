"""The job types `suggest_reply` and `file_change_explain`, which work in the system session."""

from functools import partial
from typing import Any

from executors.handler import attempt_of
from executors.sessions.briefing import story
from executors.sessions.desk import Desk, Write, write_fenced
from executors.sessions.dialogue import Dialogue, said
from executors.sessions.turns import take_turn
from fanfold import ids
from fanfold.config import Config
from fanfold.errors import JobError, QueueFullError, UsageError
from fanfold.intake import Intake, Placement
from fanfold.job_types.context import JobContext
from fanfold.job_types.registry import job
from fanfold.jobs import FILE_CHANGE_EXPLAIN, SUGGEST_REPLY, Status
from fanfold.sessions.jobs import (
    ExplainPayload,
    Explanation,
    HelperPayload,
    Suggestion,
    session_root,
)
from fanfold.store.database import Transaction, patiently
from fanfold.store.sessions import records, transcript
from fanfold.store.sessions.transcript import Entry, NewEntry

DIFF_CHARACTERS = 50_000
QUEUE_SHARE = 0.5
"""Explanations fill no more of the queue, so that they never keep a person's message out."""

_SUGGESTING = "You draft messages for a person who steers work on a document."
_SUGGEST = (
    "Write the message that this person should send next: one useful, specific request or piece "
    "of feedback, in their voice. Reply with that message alone."
)
_EXPLAINING = "You explain changes to documents."
_EXPLAIN = "In a few plain sentences, say what this change does and why it matters."
_CAPPED = f"[The diff is capped: only its first {DIFF_CHARACTERS:,} characters are shown.]"


def _never(_: Exception) -> bool:
    """The model call has had its own retries."""
    return False


@job(
    SUGGEST_REPLY,
    priority="interactive",
    serial=True,
    dedupe="single_flight",
    is_retryable=_never,
    timeout_seconds=120,
)
async def suggest_reply(job: JobContext, payload: HelperPayload) -> Suggestion:
    so_far = await patiently(partial(story, attempt_of(job).work.bench.db, payload.session_id))
    text = await _ask(job, Dialogue.of(_SUGGESTING, [said(so_far)], _SUGGEST))
    await write_fenced(attempt_of(job), _noted(job, payload, "suggestion"))
    return Suggestion(suggestion=text)


@job(
    FILE_CHANGE_EXPLAIN,
    serial=True,
    dedupe="drop_duplicate",
    dedupe_key=lambda payload: payload.change_id,
    is_retryable=_never,
    timeout_seconds=600,
)
async def explain_change(job: JobContext, payload: ExplainPayload) -> Explanation:
    request = f"{_CAPPED}\n{_EXPLAIN}" if payload.diff_capped else _EXPLAIN
    diff = said(f'A change to "{payload.name}":\n{payload.diff}')
    text = await _ask(job, Dialogue.of(_EXPLAINING, [diff], request))

    async def fill(transaction: Transaction) -> None:
        await _noted(job, payload, "explanation")(transaction)
        await transcript.fill(transaction, explanation_id(payload.change_id), text, {})

    await write_fenced(attempt_of(job), fill)
    return Explanation(explanation=text, diff_capped=payload.diff_capped)


def explanation_id(change_id: str) -> str:
    return ids.id_beneath(change_id, "explanation")


async def queue_explanation(desk: Desk, change: Entry) -> None:
    """If that cannot be done, its entry says so, and the agent goes on."""
    id, is_capped = explanation_id(change.id), len(change.text) > DIFF_CHARACTERS
    if await desk.entry(id):
        return
    data: dict[str, Any] = {"change_id": change.id, "diff_capped": is_capped}
    entry = NewEntry((*change.position, 1), id, None, "system", "explanation", data=data)

    async def add_placeholder(transaction: Transaction, job_id: str) -> None:
        entry.job_id, entry.status = job_id, Status.PENDING
        await transcript.add(transaction, desk.session_id, [entry])

    brief, spec = desk.brief, desk.brief.spec
    payload = ExplainPayload(
        session_id=desk.session_id,
        system_session_id=await patiently(
            partial(records.system_session, desk.db, brief.project_id)
        ),
        change_id=change.id,
        name=change.data["name"],
        diff=change.text[:DIFF_CHARACTERS],
        diff_capped=is_capped,
    )
    placement = Placement(brief.project_id, session_id=desk.session_id, trace_id=brief.trace_id)
    models = {name: spec.models[name] for name in spec.selected_models}
    root = session_root(FILE_CHANGE_EXPLAIN, payload, models, placement, Config())
    root.alongside = add_placeholder
    try:
        await patiently(partial(_modest_intake(desk).submit, root, placement))
    except (QueueFullError, UsageError) as error:
        cause = "The queue was full." if isinstance(error, QueueFullError) else str(error)
        entry.job_id, entry.status, entry.text = None, Status.FAILED, cause
        await desk.record([entry])


def _modest_intake(desk: Desk) -> Intake:
    bench = desk.work.bench
    caps = bench.settings.model_dump(include={"max_waiting", "max_waiting_per_project"})
    shares = {name: int(cap * QUEUE_SHARE) for name, cap in caps.items()}
    return Intake(desk.db, bench.signals, bench.settings.model_copy(update=shares), Config())


async def _ask(job: JobContext, dialogue: Dialogue) -> str:
    reply = await take_turn(attempt_of(job).work, 1, dialogue, tools=[])
    if not (text := reply.message["content"].strip()):
        raise JobError("empty_answer", "The model's answer was empty.")
    return text


def _noted(job: JobContext, payload: HelperPayload, type: str) -> Write:
    """The system session's transcript lists the helpers' work, but holds none of its text."""

    async def write(transaction: Transaction) -> None:
        exchange = await transcript.begin_exchange(transaction, payload.system_session_id)
        data = {"session_id": payload.session_id}
        entry = NewEntry((exchange,), job.id, job.id, "system", type, data=data)
        await transcript.add(transaction, payload.system_session_id, [entry])

    return write
