"""Looks out for what Ray notices late or never: a frozen actor, and the end of Ray itself."""

import asyncio
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import ray
from ray.exceptions import RayError

from cluster.actors import ASIDE, own_node
from fanfold.logs import log

LOOK_SECONDS = 0.5
REACH_SECONDS = 5

Address = tuple[str, int]


async def keep_awake(actor: Any, silence_seconds: float) -> None:
    """Until cancelled, have Ray restart the actor whenever it has stopped answering."""
    ask = actor.answer.options(concurrency_group=ASIDE, enable_task_events=False)
    has_answered = False  # since it last started, which may take any time
    while True:
        try:
            async with asyncio.timeout(silence_seconds if has_answered else None):
                await ask.remote()
            has_answered = True
        except RayError:
            has_answered = False
        except TimeoutError:
            log.warning("actor_frozen", actor=repr(actor))
            ray.kill(actor, no_restart=False)
            has_answered = False
        await asyncio.sleep(LOOK_SECONDS)


@contextmanager
def exiting_without_ray(silence_seconds: float) -> Iterator[None]:
    """End this process when the head or its own node is gone, so that it is started afresh.

    No orderly way is open: each call to a Ray that is gone blocks for a minute, closing included.
    """
    host, _, port = ray.get_runtime_context().gcs_address.rpartition(":")
    vital = {"Ray's head": (host.strip("[]"), int(port))}
    for node in ray.nodes():  # type: ignore[no-untyped-call]
        if node["NodeID"] == own_node():
            vital["This worker's Ray node"] = node["NodeManagerAddress"], node["NodeManagerPort"]
    stop = threading.Event()
    for name, address in vital.items():
        arguments = (name, address, silence_seconds, stop)
        threading.Thread(target=_exit_when_gone, args=arguments, daemon=True).start()
    try:
        yield
    finally:
        stop.set()


def _exit_when_gone(name: str, address: Address, silence: float, stop: threading.Event) -> None:
    reached: float | None = None  # never, through a Ray Client's proxy
    while not stop.is_set():
        try:
            socket.create_connection(address, REACH_SECONDS).close()
            reached = time.monotonic()
        except OSError as error:
            is_refused = isinstance(error, ConnectionRefusedError)
            if reached and (is_refused or time.monotonic() - reached > silence):
                log.error("ray_lost", message=f"{name} is gone: {error}")
                os._exit(1)
        stop.wait(LOOK_SECONDS)
