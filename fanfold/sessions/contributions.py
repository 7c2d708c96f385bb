"""A stage's contributions are the results of its run's last step."""

from typing import Any

from pydantic import BaseModel

from fanfold.inputs import Row
from fanfold.jobs import Status
from fanfold.recipes.wiring import SOURCE_ID_COLUMN
from fanfold.store.database import Database
from fanfold.store.reports import run_spec
from fanfold.store.results import result_pages


class Contribution(BaseModel):
    artifact_id: str
    key: str
    """Such as `thesis-2`. Prompts name it so."""
    model: str | None
    status: Status
    text: str | None
    responds_to: str | None
    """The key of the one input that it came from."""
    coverage: float
    error: dict[str, Any] | None

    def as_input(self, seed_id: str | None) -> Row:
        sources = [self.artifact_id, *filter(None, [seed_id])]
        fields = {SOURCE_ID_COLUMN: self.responds_to}
        return Row(self.key, self.text, fields, None, self.model, sources)


async def contributions(db: Database, slug: str, run_id: str | None) -> list[Contribution]:
    """Those that have ended. Their keys are settled once the run has."""
    if run_id is None:
        return []
    pages = result_pages(db, run_id, await run_spec(db, run_id))
    return [
        Contribution(
            artifact_id=result["id"],
            key=f"{slug}-{number}",
            model=result["model"],
            status=result["status"],
            text=result["text"],
            responds_to=result["key"],
            coverage=result["context"]["coverage"],
            error=result["error"],
        )
        for number, result in enumerate([row async for page in pages for row in page], start=1)
    ]


async def completed(db: Database, slug: str, run_id: str | None) -> list[Contribution]:
    return [c for c in await contributions(db, slug, run_id) if c.status is Status.COMPLETED]
