"""Cancels the batches that a run has no more use for."""

import asyncio
from contextlib import AsyncExitStack

from fanfold.errors import ProviderError
from fanfold.logs import log
from fanfold.providers.batches import load_batch_api
from fanfold.providers.batches.protocol import BatchApi, Stage
from fanfold.store.batches import StoredBatch, unended_batches
from fanfold.store.database import Database
from fanfold.store.reports import run_spec

PATIENCE_SECONDS = 20


async def cancel_batches(db: Database, run_id: str, *, if_unattended: bool = False) -> list[str]:
    """Returns a warning for each that may still be running. Their rows stay, for `resume`."""
    batches = await unended_batches(db, run_id, if_unattended=if_unattended)
    if not batches:
        return []
    models = (await run_spec(db, run_id)).models
    async with AsyncExitStack() as opened:
        apis = {name: await load_batch_api(models[name]) for name in {b.model for b in batches}}
        for api in apis.values():
            opened.push_async_callback(api.close)
        causes = await asyncio.gather(*(_cancel(apis[batch.model], batch) for batch in batches))
    warnings = []
    for batch, cause in zip(batches, causes, strict=True):
        if cause:
            log.warning("batch_not_cancelled", run_id=run_id, batch_id=batch.remote_id, cause=cause)
            which = batch.remote_id or f"of {batch.size:,} requests"
            warnings.append(f"Batch {which} may still be running at the provider. {cause}")
    return warnings


async def _cancel(api: BatchApi, batch: StoredBatch) -> str | None:
    """Returns why it could not."""
    remote_id = batch.remote_id
    try:
        async with asyncio.timeout(PATIENCE_SECONDS):
            if not remote_id:
                remote_id, is_conclusive = await api.find(batch.name, batch.size, batch.created_at)
                if not remote_id:
                    return None if is_conclusive else "Its id was lost on the way."
            if (await api.look(remote_id)).stage is not Stage.ENDED:
                await api.cancel(remote_id)
    except ProviderError as error:
        return error.message
    except TimeoutError:
        return "The provider did not answer."
    return None
