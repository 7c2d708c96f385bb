"""What the operator sets for the API through FANFOLD_* environment variables."""

from typing import Annotated

from pydantic import Field, PositiveInt, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from fanfold.errors import ConfigError
from fanfold.inputs.limits import MAX_NESTING_LEVELS, MEGABYTE


class Limits(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="FANFOLD_", env_ignore_empty=True, frozen=True)

    max_body_bytes: PositiveInt = 10 * MEGABYTE
    # Pydantic and orjson give up at about 250 levels, and an answer wraps what was sent.
    max_body_nesting: Annotated[int, Field(ge=8, le=128)] = MAX_NESTING_LEVELS
    max_inline_rows: PositiveInt = 100_000
    max_upload_bytes: PositiveInt = 1024 * MEGABYTE
    max_upload_rows: PositiveInt = 10_000_000
    max_estimate_seconds: Annotated[float, Field(gt=0, le=86_400)] = 60
    upload_hours: Annotated[float, Field(gt=0, le=100_000)] = 24
    api_connections: Annotated[int, Field(ge=2)] = 10


def load_limits() -> Limits:
    try:
        return Limits()
    except ValidationError as error:
        faults = (f"FANFOLD_{str(e['loc'][0]).upper()}: {e['msg']}." for e in error.errors())
        raise ConfigError("\n".join(faults)) from None
