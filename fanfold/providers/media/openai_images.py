"""OpenAI's images, and those of compatible servers. The answer holds them: there is no job id."""

import asyncio
import base64
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from pydantic import Field

from fanfold.providers.media.formats import extension
from fanfold.providers.media.interface import Action, Image, Order, Params
from fanfold.providers.media.remote import CONNECT_SECONDS, RemoteProvider

if TYPE_CHECKING:
    from openai import AsyncOpenAI


class Options(Params):
    n: Annotated[int, Field(ge=1, le=10)] = 1
    size: str | None = None
    quality: str | None = None
    background: Literal["transparent", "opaque", "auto"] | None = None
    output_format: Literal["png", "jpeg", "webp"] | None = None

    @property
    def image_count(self) -> int:
        return self.n


class OpenAIImages(RemoteProvider):
    concurrency = 8
    actions: ClassVar[Mapping[str, Action]] = {
        "txt2img": Action(Options),
        "img2img": Action(Options, source="any"),
    }
    defaults: ClassVar[Mapping[str, Any]] = {
        "base_url": "https://api.openai.com/v1",
        "api_key_env": "OPENAI_API_KEY",
        "model": "gpt-image-1",
    }

    async def submit(self, order: Order) -> Sequence[Image]:
        client = await asyncio.to_thread(self._client)  # importing the SDK would stall the loop
        import httpx2
        import openai

        fields = {"model": self.settings.model, "prompt": order.prompt, **order.params}
        try:
            async with client, asyncio.timeout(self.settings.timeout_seconds):
                images = client.images.with_raw_response
                if source := order.source:
                    name = f"source.{extension(source.media_type)}"
                    file = name, await source.read(), source.media_type
                    reply = await images.edit(image=file, **fields)
                else:
                    reply = await images.generate(**fields)
        except openai.APIStatusError as error:
            raise self.refusal(error.status_code, error.response.headers, error.body) from None
        except (openai.APIConnectionError, TimeoutError) as error:
            never_sent = isinstance(error.__cause__, httpx2.ConnectError | httpx2.ConnectTimeout)
            raise self.unreachable(error, unbilled=never_sent) from None
        with self.reading():
            return [_image(item) for item in reply.http_response.json()["data"]]

    def _client(self) -> "AsyncOpenAI":
        import openai

        return openai.AsyncOpenAI(
            base_url=self.settings.base_url,
            api_key=self.key or "none",  # or the SDK would send OPENAI_API_KEY to any server
            max_retries=0,
            timeout=openai.Timeout(None, connect=CONNECT_SECONDS),
            http_client=openai.DefaultAsyncHttpxClient(follow_redirects=False),
        )


def _image(item: dict[str, Any]) -> Image:
    encoded = item.get("b64_json")
    return Image(content=base64.b64decode(encoded)) if encoded else Image(url=item["url"])
