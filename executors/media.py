"""The job type `media_generation`: what it may reuse, and what it works on."""

from functools import partial

from executors.handler import attempt_of, pen_of
from executors.purchase import Purchase, Receipt
from executors.work import Work
from fanfold import ids
from fanfold.errors import JobError
from fanfold.job_types.context import JobContext
from fanfold.job_types.media import MediaPayload, MediaResult
from fanfold.job_types.registry import job
from fanfold.jobs import MEDIA_GENERATION
from fanfold.providers.media import Order, Source
from fanfold.store import contents
from fanfold.store.database import patiently


@job(MEDIA_GENERATION, concurrency=lambda payload: payload.settings.concurrency)
async def generate_media(job: JobContext, payload: MediaPayload) -> MediaResult:
    attempt = attempt_of(job)
    work = attempt.work
    source = await _source(work, payload)
    request_hash = _request_hash(work, payload, source)
    receipt = await _receipt(work, job, request_hash)
    params = payload.options.model_dump(mode="json", exclude_none=True)
    order = Order(payload.action_type, payload.prompt, params, source)
    purchase = Purchase(attempt, payload.settings, order, receipt)
    images = await purchase.see_through(payload.options.image_count)
    return MediaResult(
        provider=payload.provider,
        action_type=payload.action_type,
        provider_job_id=receipt.provider_job_id,
        images=images,
    )


async def recall_images(work: Work, payload: MediaPayload) -> MediaResult | None:
    """The result of the same order in an earlier run. A root job always asks for a new one."""
    if work.task.is_root:
        return None
    row, bench = work.row, work.bench
    row.request_hash = _request_hash(work, payload, await _source(work, payload))
    row.answer_id = row.id
    if not work.step.cache or not (stored := await bench.finder.find(row.id, row.request_hash)):
        return None
    result = MediaResult.model_validate(stored.data | {"provider": payload.provider})
    digests = [image.sha256 for image in result.images]
    if not await patiently(partial(contents.copy_images, bench.db, pen_of(work), digests)):
        return None
    row.answer_id, row.cached = stored.answer_id, stored.answer_id != row.id
    return result


async def _receipt(work: Work, job: JobContext, request_hash: str) -> Receipt:
    db = work.bench.db
    if job.checkpoint:
        receipt = Receipt.model_validate(job.checkpoint)
        if receipt.request_hash == request_hash:
            return receipt
        # `resume` has changed the job's inputs. What it spent stays spent.
        return Receipt(request_hash=request_hash, calls=receipt.calls, cost=receipt.cost)
    may_reuse = work.step.cache and work.bench.brief.spec.cache and not work.task.is_root
    find = partial(contents.unclaimed_receipt, db, job.id, request_hash)
    if may_reuse and (found := await patiently(find)):
        receipt = Receipt.model_validate(found | {"calls": 0, "cost": 0})
        digests = [parcel.stored.sha256 for parcel in receipt.parcels if parcel.stored]
        if await patiently(partial(contents.copy_images, db, pen_of(work), digests)):
            return receipt
    return Receipt(request_hash=request_hash)


def _request_hash(work: Work, payload: MediaPayload, source: Source | None) -> str:
    return ids.digest(
        [
            work.bench.brief.project_id,
            MEDIA_GENERATION,
            payload.settings.identity,
            payload.action_type,
            payload.prompt,
            payload.options.model_dump(mode="json", exclude_none=True),
            source and source.sha256,
        ]
    )


async def _source(work: Work, payload: MediaPayload) -> Source | None:
    """It is named by artifact, never by the provider's id: projects share a provider's account."""
    if not payload.action.source:
        return None
    db, number = work.bench.db, payload.source_data.image
    id = payload.source_data.artifact_id or next(iter(work.task.source_ids), "")
    found = await patiently(partial(contents.find_illustrated, db, id, work.bench.brief.project_id))
    if not found:
        raise JobError("invalid_source", f'This project has no image in an artifact "{id}".')
    made = MediaResult.model_validate(found.data)
    if payload.action.source == "own" and made.provider != payload.provider:
        message = f'"{payload.provider}" can "{payload.action_type}" only its own images.'
        raise JobError("invalid_source", f'{message} This one is from "{made.provider}".')
    if number > len(made.images):
        raise JobError("invalid_source", f'Artifact "{id}" has no image {number}.')
    image = made.images[number - 1]

    async def read() -> bytes:
        content = await patiently(partial(contents.read_image, db, id, image.sha256))
        if content is None:
            raise JobError("invalid_source", f'Artifact "{id}" has been deleted.')
        return content

    return Source(
        image.media_type, image.sha256, made.provider_job_id, image.provider_image_id, read
    )
