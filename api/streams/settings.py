"""What the operator sets for streams through FANFOLD_* environment variables."""

from typing import Annotated

from pydantic import Field, PositiveInt, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from fanfold.errors import ConfigError

Seconds = Annotated[float, Field(ge=0.1, le=3600)]


class StreamSettings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="FANFOLD_", env_ignore_empty=True, frozen=True)

    max_streams: PositiveInt = 20_000
    max_streams_per_key: PositiveInt = 5_000
    stream_heartbeat_seconds: Seconds = 15
    stream_stall_seconds: Seconds = 30


def load_stream_settings() -> StreamSettings:
    try:
        return StreamSettings()
    except ValidationError as error:
        faults = (f"FANFOLD_{str(e['loc'][0]).upper()}: {e['msg']}." for e in error.errors())
        raise ConfigError("\n".join(faults)) from None
