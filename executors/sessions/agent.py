"""The job type `agent`: turns and tool calls, until the model has answered or meets a limit."""

import asyncio
import time
from functools import partial

from pydantic import BaseModel

from executors.handler import attempt_of
from executors.sessions.briefing import AGENT_SYSTEM, briefing
from executors.sessions.desk import Desk, write_fenced
from executors.sessions.dialogue import Dialogue, said
from executors.sessions.tool_use import ToolUse, offered_tools
from executors.sessions.turns import Said, take_turn
from fanfold import ids
from fanfold.job_types.context import JobContext
from fanfold.job_types.registry import job
from fanfold.jobs import AGENT
from fanfold.providers.chat import tool_result
from fanfold.sessions.conversation import ending_id
from fanfold.sessions.jobs import AgentPayload, AgentResult, TerminationReason
from fanfold.store.database import Transaction, patiently
from fanfold.store.sessions import transcript
from fanfold.store.sessions.transcript import NewEntry

MAX_TURNS = 10
MAX_CALLS_PER_TURN = 10
MAX_CALLS = 50

NUDGE = "That turn made no progress. Either take a different step with a tool, or give your answer."
_ENDINGS: dict[TerminationReason, str] = {
    "max_turns": f"The agent stopped after {MAX_TURNS} turns.",
    "max_tool_calls": f"The agent stopped after {MAX_CALLS} tool calls.",
    "no_progress": "The agent stopped, because it made no progress even when nudged.",
    "time_limit": "The agent stopped at its time limit.",
}


class Progress(BaseModel):
    """The checkpoint."""

    dialogue: Dialogue
    turns: int = 0
    tool_calls: int = 0
    seconds: float = 0.0
    text: str = ""
    """The last that the model said."""
    seen: list[str] = []
    """A digest of each tool call with its result."""
    was_nudged: bool = False
    reason: TerminationReason | None = None


# Each turn has had its own retries.
@job(AGENT, priority="interactive", is_retryable=lambda _: False)
async def run_agent(job: JobContext, payload: AgentPayload) -> AgentResult:
    attempt = attempt_of(job)
    desk = await Desk.open(attempt, payload.session_id)
    saved = job.checkpoint
    progress = Progress(**saved) if saved else await _beginning(desk, payload.text)
    while not progress.reason:
        began = time.monotonic()
        try:
            async with asyncio.timeout(payload.max_seconds - progress.seconds):
                await _turn(desk, progress, payload.explain_changes)
        except TimeoutError:
            progress.reason = "time_limit"
        progress.seconds += time.monotonic() - began
        await job.save_checkpoint(progress)
    await write_fenced(attempt, partial(_tell_ending, job.id, progress.reason))
    return AgentResult(
        text=progress.text,
        termination_reason=progress.reason,
        turns=progress.turns,
        tool_calls=progress.tool_calls,
    )


async def _beginning(desk: Desk, request: str) -> Progress:
    opening = await patiently(partial(briefing, desk.db, desk.session_id))
    earlier = partial(transcript.messages_before, desk.db, desk.session_id, desk.exchange)
    history = [said(opening), *await patiently(earlier)]
    return Progress(dialogue=Dialogue.of(AGENT_SYSTEM, history, request))


async def _turn(desk: Desk, progress: Progress, explain_changes: bool) -> None:
    number, dialogue = progress.turns + 1, progress.dialogue
    reply = await take_turn(desk.work, number, dialogue, offered_tools(desk.work))
    progress.turns, dialogue.gist = number, reply.gist
    text, calls = reply.message["content"], reply.message.get("tool_calls", [])
    if text.strip() or calls:
        position, run_id = (desk.exchange, number), desk.brief.run_id
        entry = NewEntry(position, reply.id, run_id, "assistant", "message", text)
        entry.message = reply.message
        await desk.record([entry])
        dialogue.messages.append(reply.message)
        progress.text = text or progress.text
    did_something_new = await _use_tools(desk, progress, reply, explain_changes)
    if text.strip() and not calls:
        progress.reason = "answered"
    elif progress.tool_calls >= MAX_CALLS:
        progress.reason = "max_tool_calls"
    elif progress.was_nudged and not did_something_new:
        progress.reason = "no_progress"
    elif number >= MAX_TURNS:
        progress.reason = "max_turns"
    elif not did_something_new:
        await _nudge(desk, dialogue, reply.id, (desk.exchange, number, len(calls)))
    progress.was_nudged = not did_something_new


async def _use_tools(desk: Desk, progress: Progress, reply: Said, explain_changes: bool) -> bool:
    seen_before = len(progress.seen)
    for index, call in enumerate(reply.message.get("tool_calls", ())):
        use = ToolUse(desk, call, reply.id, (desk.exchange, progress.turns, index))
        if index >= MAX_CALLS_PER_TURN:
            result = await use.refuse(f"a turn may make {MAX_CALLS_PER_TURN} tool calls")
        elif progress.tool_calls >= MAX_CALLS:
            result = await use.refuse(f"a run may make {MAX_CALLS} tool calls")
        else:
            result = await use.carry_out(explain_changes)
            progress.tool_calls += 1
            digest = ids.digest([call["name"], call["arguments"], result])
            progress.seen += [] if digest in progress.seen else [digest]
        progress.dialogue.messages.append(tool_result(call, result))
    return len(progress.seen) > seen_before


async def _nudge(desk: Desk, dialogue: Dialogue, turn_id: str, position: tuple[int, ...]) -> None:
    id, nudge = ids.id_beneath(turn_id, "nudge"), said(NUDGE)
    await desk.record(
        [NewEntry(position, id, desk.brief.run_id, "system", "nudge", NUDGE, message=nudge)]
    )
    dialogue.messages.append(nudge)


async def _tell_ending(run_id: str, reason: TerminationReason, transaction: Transaction) -> None:
    if reason == "answered":
        await transcript.remove(transaction, ending_id(run_id))
    else:
        data = {"termination_reason": reason}
        await transcript.fill(transaction, ending_id(run_id), _ENDINGS[reason], data)
