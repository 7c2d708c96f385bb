"""Takes a session through its process: generate, give feedback, and on to the next stage."""

import asyncio
import io
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial

from fanfold import ids
from fanfold.artifacts import Artifact
from fanfold.errors import ConflictError, InputError, NotFoundError
from fanfold.inputs import Row
from fanfold.intake import Intake, Placement, Receipt
from fanfold.jobs import Status
from fanfold.recipes.faults import quoted
from fanfold.recipes.loading import Draft
from fanfold.roots import UNFINISHED, root_of_run
from fanfold.sessions.contributions import completed
from fanfold.sessions.processes import DIALECTIC, PROMPT_INPUTS, Process, Stage, dialectic
from fanfold.sessions.seeds import prompt_input, seed_prompt
from fanfold.store import reports
from fanfold.store.artifacts import load_artifacts
from fanfold.store.database import Database
from fanfold.store.queue import NewRoot
from fanfold.store.sessions import processes, records, stages
from fanfold.store.sessions.records import Session
from fanfold.store.sessions.stages import Feedback, Response, Visit
from fanfold.store.spool import Spool
from fanfold.submission import RunRequest, specify

SeedCheck = Callable[[str], None]
"""Refuses a seed that the session's models have no room for, and that would leave it stuck."""


async def find_process(db: Database, name: str | None, project_id: str) -> Process:
    if name in (None, DIALECTIC):
        return dialectic()
    assert name is not None
    if (stored := await processes.find(db, name, project_id)) is None:
        raise NotFoundError(f"There is no process {quoted(name)}.")
    return Process(name=stored.name, description=stored.description, stages=stored.stages)


async def start_session(
    db: Database,
    project_id: str,
    process: Process,
    models: Sequence[str],
    title: str | None,
    prompt: str | None,
    check_seed: SeedCheck,
) -> Session:
    if prompt is not None and not prompt.strip():
        raise InputError("The prompt is empty. Say what the models are to work on.")
    if prompt and process.seeds_prompt:
        await asyncio.to_thread(check_seed, seed_prompt(prompt, []))
    session = Session(
        id=ids.new_run_id(),
        project_id=project_id,
        is_system=False,
        title=title,
        prompt=prompt or title,
        models=list(dict.fromkeys(models)),
        process=process,
        archived=False,
        created_at=datetime.now(UTC),
    )
    async with db.transaction() as transaction:
        await records.insert(transaction, session)
        await stages.begin(transaction, session.id, Visit(iteration=1, stage=0))
    return session


def stage_of(session: Session, visit: Visit) -> Stage:
    assert session.process
    return session.process.stages[visit.stage]


async def generate(intake: Intake, session: Session, placement: Placement) -> Receipt:
    """Queue the present stage's run, unless it is under way or has completed."""
    if not session.prompt:
        raise InputError("The session has no prompt to work on. Start one with a prompt.")
    visits = await stages.visits(intake.db, session.id)
    visit = visits[-1]
    if visit.run_id and visit.run_status in UNFINISHED:
        await intake.resume(visit.run_id, reserved=placement.reserved, max_cost=placement.max_cost)
    # After a failure it is a new run, with the models' present settings. It reuses what it can.
    root = await _root(intake, session, visits, placement)
    root.dedupe_key = ids.digest([session.id, visit.iteration, visit.stage])
    root.duplicates = (*UNFINISHED, Status.COMPLETED)
    root.alongside = partial(stages.assign_run, session.id, visit)
    return await intake.submit(root, replace(placement, session_id=session.id))


async def submit_responses(
    db: Database,
    session: Session,
    text: str,
    responses: Sequence[tuple[str, str]],
    check_seed: SeedCheck,
) -> None:
    """Each response names a contribution of the present stage, by its id or its key."""
    assert session.process
    visits = await stages.visits(db, session.id)
    visit, slug = visits[-1], stage_of(session, visits[-1]).slug
    await _require_generated(db, slug, visit)
    made = await completed(db, slug, visit.run_id)
    if not made:
        raise ConflictError(f"Stage {quoted(slug)} has no contribution. Generate it again.")
    known = {name: c for c in made for name in (c.artifact_id, c.key)}
    feedback = Feedback(text=text, responses=[])
    for name, said in responses:
        if name not in known:
            raise InputError(f"{quoted(name)} is no contribution of stage {quoted(slug)}.")
        about = known[name]
        feedback.responses.append(Response(artifact_id=about.artifact_id, key=about.key, text=said))
    visits[-1] = visit._replace(feedback=feedback)
    laps, stage = divmod(visit.stage + 1, len(session.process.stages))
    following = Visit(visit.iteration + laps, stage)
    # This iteration's feedback stays in force, and so does the last that led to it.
    in_force = [
        (_name(session, v, following), v.feedback) for v in visits[-stage - 1 :] if v.feedback
    ]
    # With the task if any stage has it there, since this feedback will be in that seed too.
    longest = seed_prompt(session.prompt if session.process.seeds_prompt else None, in_force)
    await asyncio.to_thread(check_seed, longest)
    task = None if stage_of(session, following).reads_prompt else session.prompt
    sources = [*filter(None, [visit.seed_id]), *(r.artifact_id for r in feedback.responses)]
    async with db.transaction() as transaction:
        await stages.close(transaction, session.id, visit, feedback)
        if text := seed_prompt(task, in_force):
            id = ids.id_beneath(session.id, "seed", str(following.iteration), str(stage))
            seed = Artifact(id, text=text, type="seed_prompt", source_ids=sources)
            await records.add_artifacts(transaction, [seed])
            following = following._replace(seed_id=id)
        await stages.begin(transaction, session.id, following)


def _name(session: Session, visit: Visit, seen_from: Visit) -> str:
    whose = "the" if visit.iteration == seen_from.iteration else "the last round's"
    return f"{whose} {stage_of(session, visit).slug} stage"


async def _require_generated(db: Database, slug: str, visit: Visit) -> None:
    if visit.run_id is None:
        raise ConflictError(f"Stage {quoted(slug)} has not been generated yet.")
    report = await reports.report(db, visit.run_id)
    # If only single jobs failed, the person has seen which, and may go on without them.
    some_failed = report.error is not None and report.error["type"] == "jobs_failed"
    if report.status is not Status.COMPLETED and not some_failed:
        advice = "Wait for it" if report.attended else "Generate it"
        raise ConflictError(f"Stage {quoted(slug)} is {report.status}. {advice} first.")


async def _root(
    intake: Intake, session: Session, visits: Sequence[Visit], placement: Placement
) -> NewRoot:
    visit, stage = visits[-1], stage_of(session, visits[-1])
    inputs = {name: await _input(intake.db, session, visits, name) for name in stage.inputs}
    seeds = await load_artifacts(intake.db, list(filter(None, [visit.seed_id])))
    seed = next((seed.text for seed in seeds.values()), None)
    readers = {name: partial(_given, rows) for name, rows in inputs.items()}
    request = RunRequest(
        Draft(f"stage {quoted(stage.slug)}", stage.recipe), readers, session.models
    )
    spool = Spool(io.BytesIO())
    spec = await asyncio.to_thread(specify, request, intake.config, spool.add)
    spec = spec.model_copy(update={"preamble": seed or ""})
    return root_of_run(
        f"{session.title or 'Session'}: {stage.slug}", spec, spool, placement, intake.config
    )


async def _input(db: Database, session: Session, visits: Sequence[Visit], name: str) -> list[Row]:
    """Only this iteration's stages are read. The one before reaches it through the prompt."""
    assert session.prompt
    now = visits[-1]
    if name in PROMPT_INPUTS:
        last_round = []
        for visit in [visit for visit in visits if visit.iteration < now.iteration][-1:]:
            last_round = await completed(db, stage_of(session, visit).slug, visit.run_id)
        sources = [*(c.artifact_id for c in last_round), *filter(None, [now.seed_id])]
        return [Row("prompt", prompt_input(session.prompt, last_round), {}, None, None, sources)]
    by_slug = {stage_of(session, visit).slug: visit for visit in visits}  # the latest of each
    return [c.as_input(now.seed_id) for c in await completed(db, name, by_slug[name].run_id)]


def _given(rows: list[Row], _spellings: object) -> list[Row]:
    return rows
