"""One order of images, from the reservation to the stored bytes. Any step can be taken up again."""

import asyncio
import hashlib
import time
from collections.abc import Awaitable, Mapping, Sequence
from functools import partial

from pydantic import BaseModel

from executors.handler import HandlerAttempt, pen_of
from executors.purse import Hold
from fanfold import metrics
from fanfold.errors import Fault, JobError, ProviderError, RetryableError
from fanfold.job_types.media import StoredImage
from fanfold.providers.media import Image, Order, Progress, formats
from fanfold.providers.media.downloads import DeadLinkError, download, too_large
from fanfold.providers.media.registry import open_provider
from fanfold.providers.media.settings import MediaSettings
from fanfold.providers.redaction import without_key
from fanfold.store.contents import save_receipt
from fanfold.text import storable_json

FRUITLESS_POLLS = 10
"""In a row. The job keeps its place meanwhile, since the provider is still at work on it."""
LAST_REPLY_SECONDS = 3.0
"""How long a cancelled job waits for the answer to its order. It is within the grace period."""
SHOWN_CHARACTERS = 500


class Parcel(BaseModel):
    url: str | None = None
    id: str | None = None
    stored: StoredImage | None = None


class Receipt(BaseModel):
    """The job's checkpoint."""

    request_hash: str
    calls: int = 0
    cost: float = 0.0
    """Like `calls`, of every order that this job has placed."""
    provider_job_id: str | None = None
    parcels: list[Parcel] = []


class Purchase:
    def __init__(
        self, attempt: HandlerAttempt, settings: MediaSettings, order: Order, receipt: Receipt
    ) -> None:
        self._attempt = attempt
        self._work = attempt.work
        self._settings = settings
        self._order = order
        self._receipt = receipt
        self._show_usage()
        self._provider = open_provider(settings)
        self._deadline = 0.0
        self._links_are_the_last = False

    async def see_through(self, image_count: int) -> list[StoredImage]:
        receipt, work = self._receipt, self._work
        is_paid = bool(receipt.provider_job_id or receipt.parcels)
        price = 0.0 if is_paid else self._price(image_count)
        await self._stand_by()
        # Held to the end, so that a run under a cap pauses only when no image is on its way.
        async with work.bench.purse.hold(price) as hold:
            self._deadline = time.monotonic() + self._settings.timeout_seconds
            if not is_paid:
                await self._buy(hold, price)
            work.has_money_at_stake = True
            if not receipt.parcels:
                await self._await_images()
            elif is_paid and not all(parcel.stored for parcel in receipt.parcels):
                await self._renew_links()
            return [parcel.stored or await self._fetch(parcel) for parcel in receipt.parcels]

    def _price(self, image_count: int) -> float:
        each = self._settings.price_per_image
        if each is None and self._work.bench.purse.is_capped:
            raise ProviderError(Fault.MISCONFIGURED, self._settings.no_price_for_budget)
        return (each or 0.0) * image_count

    async def _buy(self, hold: Hold, price: float) -> None:
        """Being told to wait uses up no retry."""
        while True:
            await self._stand_by()
            self._work.has_money_at_stake = True
            hold.stake()
            try:
                return await _outlasting_cancel(self._place_order(price))
            except ProviderError as error:
                if error.unbilled:
                    hold.settle(0)
                is_turned_away = error.unbilled and error.fault is Fault.SLOW_DOWN
                if not is_turned_away or time.monotonic() > self._deadline:
                    raise
                pause = max(error.retry_after_seconds or 0, self._settings.poll_seconds)
            self._attempt.progress("Waiting for the provider to have room")
            await self._stand_by()
            await asyncio.sleep(pause)

    async def _stand_by(self) -> None:
        """Nothing is at stake for now. If the run is leaving this executor, the job stays open."""
        work = self._work
        work.has_money_at_stake = False
        if work.bench.closing and work.runner:
            if not work.runner.cancelling():
                work.runner.cancel()
            await asyncio.Future()

    async def _place_order(self, price: float) -> None:
        receipt = self._receipt
        answer = await self._provider.submit(self._order)
        receipt.calls, receipt.cost = receipt.calls + 1, receipt.cost + price
        self._show_usage()
        metrics.COST.add(self._settings.name, amount=price)
        if isinstance(answer, str):
            receipt.provider_job_id = answer
            await self._save()
        else:
            await self._accept(answer)

    async def _await_images(self) -> None:
        job_id, fruitless = self._receipt.provider_job_id, 0
        assert job_id
        while True:
            try:
                progress = await self._provider.poll(self._order.action_type, job_id)
            except ProviderError as error:
                fruitless += 1
                is_passing = error.fault in (Fault.TRANSIENT, Fault.SLOW_DOWN)
                if not is_passing or fruitless >= FRUITLESS_POLLS:
                    raise
                await asyncio.sleep(error.retry_after_seconds or 0)
            else:
                fruitless = fruitless + 1 if progress.state == "unknown" else 0
                if progress.state == "done":
                    return await self._accept(progress.images)
                if progress.state == "failed" or fruitless >= FRUITLESS_POLLS:
                    raise await self._give_up(progress)
                self._attempt.progress(f"Generating {self._shown(progress.message)}".strip())
            if time.monotonic() > self._deadline:
                seconds = self._settings.timeout_seconds
                raise TimeoutError(f"The image is not ready after {seconds:g} seconds.")
            await asyncio.sleep(self._settings.poll_seconds)

    async def _give_up(self, progress: Progress) -> JobError:
        """Nothing will come of this order. Only `resume` places another."""
        details = {"provider_job_id": self._receipt.provider_job_id}
        self._receipt.provider_job_id, self._receipt.parcels = None, []
        await self._save()
        what = "no longer knows the order" if progress.state == "unknown" else "made no image"
        reason = f": {self._shown(progress.message).rstrip('.')}" if progress.message else ""
        message = f'Media provider "{self._settings.name}" {what}{reason}. `resume` orders again.'
        return JobError("generation_failed", message, details)

    async def _accept(self, images: Sequence[Image]) -> None:
        """Store the images that came whole, and the links to the others."""
        parcels, contents, fault = [], {}, None
        for image in images:
            if image.content is None and isinstance(image.url, str):
                parcels.append(Parcel(url=image.url, id=image.id))
                continue
            try:
                stored = await self._describe(image.content or b"", image.id)
            except JobError as error:
                fault = error
            else:
                parcels.append(Parcel(stored=stored))
                contents[stored.sha256] = image.content or b""
        if fault or not parcels:
            raise await self._give_up(Progress("failed", message=fault.message if fault else ""))
        self._receipt.parcels = parcels
        await self._save(contents)

    async def _renew_links(self) -> None:
        """Links expire. If the provider has no fresh ones, the old ones may still work."""
        progress = Progress("unknown")
        if job_id := self._receipt.provider_job_id:
            try:
                progress = await self._provider.poll(self._order.action_type, job_id)
            except ProviderError:
                return
        self._links_are_the_last = progress.state == "unknown"
        for parcel, image in zip(self._receipt.parcels, progress.images, strict=False):
            if image.id == parcel.id and isinstance(image.url, str):
                parcel.url = image.url

    async def _fetch(self, parcel: Parcel) -> StoredImage:
        self._attempt.progress("Downloading")
        try:
            content = await download(parcel.url or "", self._settings)
        except DeadLinkError as error:
            if self._links_are_the_last:
                raise await self._give_up(Progress("unknown", message=error.message)) from None
            raise
        parcel.stored = stored = await self._describe(content, parcel.id)
        await self._save({stored.sha256: content})
        return stored

    async def _describe(self, content: bytes, id: str | None) -> StoredImage:
        if len(content) > self._settings.max_image_bytes:
            raise too_large(self._settings)
        if not (media_type := formats.sniff(content)):
            raise RetryableError(f"What arrived is not a {formats.NAMES} image.")
        digest = (await asyncio.to_thread(hashlib.sha256, content)).hexdigest()
        return StoredImage(
            media_type=media_type, size=len(content), sha256=digest, provider_image_id=id
        )

    async def _save(self, images: Mapping[str, bytes] | None = None) -> None:
        work, state = self._work, storable_json(self._receipt.model_dump())
        db, step = work.bench.db, work.row.step
        await self._attempt.store(
            partial(save_receipt, db, pen_of(work), step, state, images or {})
        )

    def _show_usage(self) -> None:
        row, receipt = self._work.row, self._receipt
        is_unpriced = receipt.calls and self._settings.price_per_image is None
        row.calls, row.cost = receipt.calls, None if is_unpriced else receipt.cost

    def _shown(self, message: str) -> str:
        return without_key(message, self._provider.key)[:SHOWN_CHARACTERS]


async def _outlasting_cancel(ordering: Awaitable[None]) -> None:
    """The answer may be the only record of something that is paid for."""
    task = asyncio.ensure_future(ordering)
    task.add_done_callback(lambda ended: ended.cancelled() or ended.exception())
    try:
        await asyncio.wait([task])
        task.result()
    except asyncio.CancelledError:
        await asyncio.wait([task], timeout=LAST_REPLY_SECONDS)
        raise
    finally:
        task.cancel()
