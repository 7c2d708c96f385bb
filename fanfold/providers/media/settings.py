"""One `[media.NAME]` of the configuration. A run stores it, so it never holds a key."""

import re
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    JsonValue,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
)

from fanfold.providers.model_settings import BaseUrl, KeyVariable

IMAGE_BYTES = 50_000_000
LARGEST_IMAGE_BYTES = 100_000_000
"""Ten of them still fit into one Postgres statement."""

_HOST = re.compile(r"([a-z0-9_.-]+|\[[0-9a-f:.]+\])(:[1-9]\d{0,4})?")


def _plain_host(host: str) -> str:
    if not _HOST.fullmatch(host.lower()):
        raise ValueError('download_hosts should list hosts, such as "cdn.lan" or "10.0.0.5:9000".')
    return host.lower()


class MediaSettings(BaseModel):
    """docs/media.md says what each field means."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, hide_input_in_errors=True
    )

    name: str
    provider: str
    base_url: BaseUrl = None
    api_key_env: KeyVariable = None
    model: str | None = None
    params: dict[str, JsonValue] = {}
    max_concurrency: PositiveInt
    price_per_image: NonNegativeFloat | None = None
    download_hosts: list[Annotated[str, AfterValidator(_plain_host)]] = []
    max_image_bytes: Annotated[int, Field(gt=0, le=LARGEST_IMAGE_BYTES)] = IMAGE_BYTES
    poll_seconds: PositiveFloat = 2.0
    timeout_seconds: PositiveFloat = 600.0

    @property
    def identity(self) -> list[Any]:
        """What determines an image. Changing this list would orphan all stored ones."""
        return [self.provider, self.base_url, self.model, self.params]

    @property
    def no_price_for_budget(self) -> str:
        return (
            f'A budget needs a price for media provider "{self.name}". Give it price_per_image in '
            "fanfold.toml."
        )

    @property
    def concurrency(self) -> tuple[str, int]:
        """Several names for one account share its places."""
        return f"media {self.provider} {self.base_url} {self.api_key_env}", self.max_concurrency
