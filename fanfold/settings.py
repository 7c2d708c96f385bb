"""What the operator sets through FANFOLD_* environment variables."""

from pathlib import Path

import platformdirs
from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    SecretStr,
    ValidationError,
    field_validator,
)
from pydantic_settings import BaseSettings, SettingsConfigDict

from fanfold.errors import ConfigError


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="FANFOLD_", env_ignore_empty=True, frozen=True)

    home: Path = Field(default_factory=lambda: platformdirs.user_data_path("fanfold"))
    config: Path | None = None
    database_url: SecretStr | None = None
    redis_url: SecretStr | None = None
    executors: PositiveInt | None = None
    max_executors: PositiveInt = 64
    calls_per_executor: PositiveInt = 256
    executor_idle_seconds: PositiveFloat = 60
    heartbeat_seconds: PositiveFloat = 5
    lease_seconds: PositiveFloat = 30
    drain_seconds: PositiveFloat = 10
    batch_gather_seconds: PositiveFloat = 5
    batch_poll_seconds: PositiveFloat = 30
    max_retries: NonNegativeInt = Field(default=3, le=100)
    worker_slots: PositiveInt = 64
    aging_seconds: NonNegativeFloat = 15
    interactive_burst: NonNegativeInt = 3
    max_waiting_per_project: PositiveInt = 100
    max_waiting: PositiveInt = 500
    agent_seconds: PositiveFloat = Field(default=1200, le=1200)
    suggest_reply: bool = True
    suggest_wait_seconds: NonNegativeFloat = Field(default=12, le=60)
    explain_changes: bool = True
    ray_dashboard: bool = True
    ray_dashboard_url: str | None = None
    event_retention_days: PositiveFloat = 30

    @field_validator("home")
    @classmethod
    def _absolute(cls, home: Path) -> Path:
        return home.expanduser().resolve()


def load_settings() -> Settings:
    try:
        settings = Settings()
    except ValidationError as error:
        faults = (f"FANFOLD_{str(e['loc'][0]).upper()}: {e['msg']}." for e in error.errors())
        raise ConfigError("\n".join(faults)) from None
    if settings.heartbeat_seconds >= settings.lease_seconds:
        raise ConfigError("FANFOLD_HEARTBEAT_SECONDS must be less than FANFOLD_LEASE_SECONDS.")
    return settings
