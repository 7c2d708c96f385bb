"""Where Ray is asked to put a crew's actors."""

import secrets
from contextlib import suppress
from typing import Any

import ray
from ray.exceptions import RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from executors.process import ActorProcess, Connections
from fanfold.logs import write_line

ASIDE = "aside"
"""Calls in this group have their own thread, and get through to an actor that is busy."""


def own_node() -> str:
    return str(ray.get_runtime_context().get_node_id())


def start_here(kind: type[ActorProcess], connections: Connections) -> Any:
    """On the command's node, which lasts as long as the command. It reserves nothing."""
    here = NodeAffinitySchedulingStrategy(own_node(), soft=False)
    return _start(kind, connections, num_cpus=0, max_restarts=-1, scheduling_strategy=here)


def start_anywhere(kind: type[ActorProcess], connections: Connections) -> Any:
    """The CPU is what Ray's autoscaler sees. A restart could wait for ever, so there is none."""
    return _start(kind, connections, num_cpus=1, max_restarts=0, scheduling_strategy="SPREAD")


def unlisted(method: Any) -> Any:
    """For a call that repeats all day, and would crowd the work out of Ray's dashboard."""
    return method.options(enable_task_events=False)


async def relay_logs(actor: Any) -> None:
    with suppress(RayError):
        for line in await unlisted(actor.read_logs).remote():
            write_line(line)


def _start(kind: type[ActorProcess], connections: Connections, **options: Any) -> Any:
    options |= {"max_task_retries": 0, "max_concurrency": 10_000}  # Fanfold owns retries
    options["concurrency_groups"] = {ASIDE: 1}
    actor_class: Any = ray.remote(**options)(kind)
    return actor_class.remote(secrets.token_hex(8), connections)
