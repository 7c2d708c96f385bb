"""Midjourney, through a self-hosted midjourney-proxy. It is unofficial: see docs/media.md."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar
from urllib.parse import quote

from pydantic import Field

from fanfold.errors import Fault
from fanfold.providers.media.interface import Action, Image, Order, Params, Progress
from fanfold.providers.media.remote import RemoteProvider, as_id

# The proxy answers 200 to everything, with one of these inside.
_ACCEPTED = (1, 21, 22)  # submitted, exists already, queued
_FAULTS = {23: Fault.SLOW_DOWN, 9: Fault.TRANSIENT}  # queue full, internal failure


class Quarter(Params):
    index: Annotated[int, Field(ge=1, le=4)] = 1
    """Which of the grid's four pictures."""


class Midjourney(RemoteProvider):
    concurrency = 1
    actions: ClassVar[Mapping[str, Action]] = {
        "txt2img": Action(),
        "upscale": Action(Quarter, needs_prompt=False, source="own"),
        "variation": Action(Quarter, needs_prompt=False, source="own"),
    }
    defaults: ClassVar[Mapping[str, Any]] = {"base_url": None}

    def headers(self) -> dict[str, str]:
        return {"mj-api-secret": self.key} if self.key else {}

    async def submit(self, order: Order) -> str:
        if source := order.source:
            change = {"taskId": source.provider_job_id, "action": order.action_type.upper()}
            reply = await self.request("/submit/change", change | order.params)
        else:
            reply = await self.request("/submit/imagine", {"prompt": order.prompt})
        with self.reading():
            if (code := reply["code"]) in _ACCEPTED:
                return as_id(reply["result"])
            what = f"refused the order with code {code}: {reply.get('description')}"
            raise self.failure(_FAULTS.get(code, Fault.REJECTED), what, unbilled=code != 9)

    async def poll(self, action_type: str, job_id: str) -> Progress:
        task = await self.request(f"/task/{quote(job_id, safe='')}/fetch")
        if not task:
            return Progress("unknown")
        with self.reading():
            if task["status"] == "SUCCESS":  # until then, imageUrl is a preview
                return Progress("done", [Image(url=task["imageUrl"])])
            if task["status"] in ("FAILURE", "CANCEL"):
                return Progress("failed", message=str(task.get("failReason") or ""))
            return Progress("pending", message=str(task.get("progress") or ""))
