"""Leonardo's REST API, version 1."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar
from urllib.parse import quote

from pydantic import Field

from fanfold.providers.media.interface import Action, Image, Order, Params, Progress
from fanfold.providers.media.remote import RemoteProvider, as_id

Side = Annotated[int, Field(ge=32, le=1536, multiple_of=8)]


class Generation(Params):
    num_images: Annotated[int, Field(ge=1, le=8)] = 1
    width: Side | None = None
    height: Side | None = None
    negative_prompt: str | None = None
    seed: int | None = None
    public: bool = False

    @property
    def image_count(self) -> int:
        return self.num_images


class Leonardo(RemoteProvider):
    concurrency = 3
    actions: ClassVar[Mapping[str, Action]] = {
        "txt2img": Action(Generation),
        "upscale": Action(needs_prompt=False, source="own"),
    }
    defaults: ClassVar[Mapping[str, Any]] = {
        "base_url": "https://cloud.leonardo.ai/api/rest/v1",
        "api_key_env": "LEONARDO_API_KEY",
    }

    async def submit(self, order: Order) -> str:
        if source := order.source:
            reply = await self.request("/variations/upscale", {"id": source.provider_image_id})
            with self.reading():
                return as_id(reply["sdUpscaleJob"]["id"])
        model = {"modelId": self.settings.model} if self.settings.model else {}
        reply = await self.request("/generations", {"prompt": order.prompt} | model | order.params)
        with self.reading():
            return as_id(reply["sdGenerationJob"]["generationId"])

    async def poll(self, action_type: str, job_id: str) -> Progress:
        is_upscale = action_type == "upscale"
        folder = "variations" if is_upscale else "generations"
        reply = await self.request(f"/{folder}/{quote(job_id, safe='')}")
        with self.reading():
            if is_upscale:
                job = reply and next(iter(reply["generated_image_variation_generic"]), None)
            else:
                job = reply and reply["generations_by_pk"]
            if not job:
                return Progress("unknown")
            if job["status"] == "COMPLETE":
                made = [job] if is_upscale else job["generated_images"]
                return Progress("done", [Image(url=i["url"], id=as_id(i["id"])) for i in made])
            return Progress("failed" if job["status"] == "FAILED" else "pending")
