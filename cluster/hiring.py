"""Starts a crew on the services' Ray. It blocks, so call it in a thread."""

import os
from typing import TYPE_CHECKING

from cluster.services import Services
from executors.process import Connections
from fanfold.job_types.registry import JobModules
from fanfold.settings import Settings

if TYPE_CHECKING:
    from cluster.crew import Crew


def hire(
    services: Services, settings: Settings, job_modules: JobModules, *, has_local_model: bool
) -> "Crew":
    services.connect_ray()
    # Only now: Ray reads some of its settings when it is imported.
    from cluster.crew import Crew, staffing_for

    own = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
    connections = Connections(
        settings,
        services.database_url(),
        services.redis_url(),
        job_modules,
        environment=own if services.ray_is_embedded else {},
    )
    is_embedded = services.ray_is_embedded
    staffing = staffing_for(settings, is_embedded=is_embedded, has_local_model=has_local_model)
    return Crew(connections, staffing, is_embedded=is_embedded)
