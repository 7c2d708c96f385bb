"""What an actor's process is told when it starts."""

import gc
import os
from dataclasses import dataclass, field

from fanfold.settings import Settings


@dataclass(frozen=True)
class Connections:
    settings: Settings
    database_url: str = field(repr=False)
    redis_url: str = field(repr=False)
    environment: dict[str, str] = field(repr=False, default_factory=dict)
    """The starting command's own, for an embedded Ray that an earlier command may have started."""


def settle_in(connections: Connections) -> None:
    if connections.environment:
        rays_own = {name: value for name, value in os.environ.items() if name.startswith("RAY_")}
        os.environ.clear()
        os.environ.update(connections.environment | rays_own)
    # Thousands of jobs in flight are many live objects; by default the collector rescans them
    # every few calls.
    gc.freeze()
    gc.set_threshold(50_000, 20, 20)
