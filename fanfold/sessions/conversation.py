"""What a person does in a session's conversation, and to the session as a whole."""

import asyncio
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from fanfold import ids
from fanfold.config import ModelSettings
from fanfold.errors import ConflictError, InputError, NotFoundError
from fanfold.intake import Intake, Placement, Receipt
from fanfold.jobs import AGENT, SUGGEST_REPLY, Status
from fanfold.providers.chat import Message
from fanfold.recipes.faults import quoted
from fanfold.sessions.jobs import AgentPayload, HelperPayload, session_root
from fanfold.store.database import Database, Transaction
from fanfold.store.sessions import records, stages, transcript
from fanfold.store.sessions.records import Session
from fanfold.store.sessions.transcript import NewEntry

AFTER_EVERY_TURN = 1_000_000
STOP_LOOK_SECONDS = 0.05
STOP_LOOKS = 300


def ending_id(run_id: str) -> str:
    return ids.id_beneath(run_id, "ending")


def refuse_if_archived(session: Session) -> None:
    if session.archived:
        raise ConflictError('The session is archived. PATCH it with {"archived": false} first.')


async def send(
    intake: Intake, session: Session, text: str, model: str | None, placement: Placement
) -> Receipt:
    """Start the agent on a message."""
    settings = intake.settings
    payload = AgentPayload(
        session_id=session.id,
        text=text,
        max_seconds=settings.agent_seconds,
        explain_changes=settings.explain_changes,
    )
    placement = replace(placement, session_id=session.id)
    root = session_root(AGENT, payload, _models(intake, session, model), placement, intake.config)
    root.dedupe_key = ids.digest([AGENT, session.id])  # so that none is resumed beside another
    root.alongside = partial(_open_exchange, session.id, text)
    return await intake.submit(root, placement)


async def suggest_reply(intake: Intake, session: Session, placement: Placement) -> Receipt:
    hidden = await records.system_session(intake.db, session.project_id)
    payload = HelperPayload(session_id=session.id, system_session_id=hidden)
    placement = replace(placement, session_id=session.id)
    models = {session.models[0]: intake.config.model(session.models[0])}
    root = session_root(SUGGEST_REPLY, payload, models, placement, intake.config)
    return await intake.submit(root, placement)


async def active_run(db: Database, session: Session) -> str | None:
    """The agent's, or else the present stage's."""
    unfinished = await records.runs_of(db, session.id, unfinished=True)
    agents = await records.runs_of(db, session.id, unfinished=True, type=AGENT)
    of_stages = [visit.run_id for visit in await stages.visits(db, session.id)]
    return next((id for id in [*agents, *of_stages[-1:]] if id in unfinished), None)


async def interrupt(intake: Intake, session: Session) -> str | None:
    """Returns the run that it stopped."""
    if run_id := await active_run(intake.db, session):
        await _stop(intake, [run_id])
    return run_id


async def roll_back(intake: Intake, session: Session) -> str | None:
    """Undo the last message, with all that the agent said and wrote. Returns that message."""
    refuse_if_archived(session)
    async with intake.db.transaction() as transaction:
        await records.lock(transaction, session.id)
        await _refuse_if_busy(transaction, session.id)
        if (last := await transcript.last_exchange(transaction, session.id)) is None:
            return None
        orphans = await transcript.remove_exchange(transaction, session.id, last.position[0])
    await _cancel(intake, orphans)
    return last.text


async def delete(intake: Intake, session_id: str) -> None:
    """With its runs. Those under way are stopped first."""
    db = intake.db
    await _stop(intake, await records.runs_of(db, session_id, unfinished=True))
    await records.delete(db, session_id)
    left = await records.runs_of(db, session_id)
    await _stop(intake, await records.runs_of(db, session_id, unfinished=True))
    for run_id in left:
        with suppress(NotFoundError):
            await intake.delete(run_id)


def _models(intake: Intake, session: Session, first: str | None) -> dict[str, ModelSettings]:
    if first is not None and first not in session.models:
        raise InputError(f"{quoted(first)} is not one of the session's models.")
    names = [first or session.models[0], *session.models]
    return {name: intake.config.model(name) for name in names}


async def _open_exchange(session_id: str, text: str, transaction: Transaction, run_id: str) -> None:
    exchange = await transcript.begin_exchange(transaction, session_id)
    await _refuse_if_busy(transaction, session_id, but=run_id)
    message: Message = {"role": "user", "content": text}
    said = NewEntry((exchange,), run_id, run_id, "user", "message", text, message=message)
    end = (exchange, AFTER_EVERY_TURN)
    ending = NewEntry(end, ending_id(run_id), run_id, "system", "ending", status=Status.PENDING)
    await transcript.add(transaction, session_id, [said, ending])


async def _refuse_if_busy(transaction: Transaction, session_id: str, but: str = "") -> None:
    for run_id in await records.runs_of(transaction, session_id, unfinished=True, type=AGENT):
        if run_id != but:
            raise ConflictError(
                f"The agent's run {run_id} is unfinished. Wait for it, resume it if it is paused, "
                "or interrupt it."
            )


async def _cancel(intake: Intake, run_ids: Iterable[str]) -> None:
    for run_id in run_ids:
        with suppress(ConflictError, NotFoundError):  # it has ended meanwhile
            await intake.cancel(run_id)


async def _stop(intake: Intake, run_ids: list[str]) -> None:
    for _ in range(STOP_LOOKS):
        await _cancel(intake, run_ids)  # again and again, since a planner may die before it acts
        if not (run_ids := await records.unfinished_among(intake.db, run_ids)):
            return
        await asyncio.sleep(STOP_LOOK_SECONDS)
    raise ConflictError(f"Run {run_ids[0]} is cancelled, but has not stopped yet. Try again.")
