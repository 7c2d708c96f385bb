"""What an image provider declares, is asked, and answers."""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from pydantic import BaseModel, ConfigDict

from fanfold.providers.media.settings import MediaSettings


class Params(BaseModel):
    """An action's options. Others are refused: a provider's own may name a URL to call."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, hide_input_in_errors=True)

    @property
    def image_count(self) -> int:
        """How many images the order is charged for."""
        return 1


@dataclass(frozen=True)
class Action:
    params: type[Params] = Params
    needs_prompt: bool = True
    source: Literal["any", "own"] | None = None
    """It works on a stored image: any, or one that this provider made."""


@dataclass(frozen=True)
class Source:
    media_type: str
    sha256: str
    provider_job_id: str | None
    provider_image_id: str | None
    read: Callable[[], Awaitable[bytes]]


@dataclass(frozen=True)
class Order:
    action_type: str
    prompt: str
    params: dict[str, Any]
    source: Source | None = None


@dataclass(frozen=True)
class Image:
    """Either its content, or where to download it."""

    content: bytes | None = None
    url: str | None = None
    id: str | None = None


@dataclass(frozen=True)
class Progress:
    state: Literal["pending", "done", "failed", "unknown"]
    images: Sequence[Image] = ()
    message: str = ""


class MediaProvider(ABC):
    """Its methods raise `ProviderError`, and retry nothing."""

    concurrency: ClassVar[int]
    actions: ClassVar[Mapping[str, Action]]
    defaults: ClassVar[Mapping[str, Any]] = {}
    """For fields of `[media.NAME]`. A `base_url` of None means that the operator must give one."""

    def __init__(self, settings: MediaSettings, key: str) -> None:
        self.settings = settings
        self.key = key

    @abstractmethod
    async def submit(self, order: Order) -> str | Sequence[Image]:
        """Returns the provider's job id, or the images if it answers at once."""

    async def poll(self, action_type: str, job_id: str) -> Progress:
        raise NotImplementedError("A provider that returns a job id must define poll.")
