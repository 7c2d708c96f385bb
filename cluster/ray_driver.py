"""Connects this process to a Ray cluster, leaving its terminal and its signals alone.

Ray reads its variables on import, which may have happened already, so some of its settings are
changed in its private modules instead.
"""

# Ray's stubs leave out much of its native module.
# mypy: disable-error-code="attr-defined, no-untyped-call"

import logging
import os
import signal
import socket
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any
from urllib.parse import urlsplit

from cluster.embedded.ray_head import RayHead
from fanfold.errors import ConfigError, ServiceError

REACH_SECONDS = 5


@contextmanager
def embedded_connection(head: RayHead) -> Iterator[str | None]:
    """Like `external_connection`, it gives the dashboard's URL, if there is a dashboard."""
    # A token in RAY_AUTH_TOKEN would win over the head's own file.
    with _environment({**head.environment, "RAY_AUTH_TOKEN": None}):
        _stay_on_loopback()  # imports Ray, which is slow, while the head starts
        head.wait_until_ready()
        with _connection(head.address, "the embedded Ray", _node_ip_address="127.0.0.1") as url:
            yield url


@contextmanager
def external_connection(address: str) -> Iterator[str | None]:
    if address.startswith(("http://", "https://")):
        raise ConfigError(
            "RAY_ADDRESS names a dashboard. Give the head's HOST:PORT, or use `fanfold submit`."
        )
    if _reach(address) in ("127.0.0.1", "::1", "localhost"):
        _stay_on_loopback()
    with _connection(address, "the Ray that RAY_ADDRESS names") as url:
        yield url


def spans_machines() -> bool:
    """Whether the connected cluster has several nodes, or an autoscaler that may add some."""
    import ray
    from ray.autoscaler.v2.sdk import get_cluster_resource_state
    from ray.experimental.internal_kv import internal_kv_get_gcs_client

    if sum(node["Alive"] for node in ray.nodes()) > 1:
        return True
    nodes = get_cluster_resource_state(internal_kv_get_gcs_client()).node_states
    return any(node.instance_id for node in nodes)  # a node provider launched it


@contextmanager
def _connection(address: str, description: str, **options: Any) -> Iterator[str | None]:
    import ray
    from ray.exceptions import RayError
    from ray.job_config import JobConfig

    _configure_ray()
    try:
        with _sigterm_handler_kept():
            context = ray.init(
                address,
                # Only for a client's job does Ray keep the working folder off the workers' path,
                # where a user's own api.py or planner/ would hide ours.
                job_config=JobConfig(_client_job=True),
                log_to_driver=False,
                logging_level=logging.CRITICAL,
                **options,
            )
    except (OSError, RuntimeError, ValueError, RayError) as error:
        ray.shutdown()
        raise ServiceError(f"Could not connect to {description}: {error}") from error
    try:
        yield f"http://{context.dashboard_url}" if context.dashboard_url else None
    finally:
        ray.shutdown()


def _configure_ray() -> None:
    from ray import _raylet
    from ray._private import ray_constants, worker

    # Read the authentication mode and the token anew.
    _raylet.Config.initialize("")
    _raylet.AuthenticationTokenLoader.instance().reset_cache()
    # Ray would print a notice for each dead worker, on standard output, among the results.
    worker._worker_logs_enabled = False
    # Its native code would answer SIGTERM with a stack dump.
    ray_constants.RAY_DISABLE_FAILURE_SIGNAL_HANDLER = True
    # Under `uv run`, it would copy the working folder and start each worker there through uv.
    ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = False


def _stay_on_loopback() -> None:
    """Keep Ray from swapping 127.0.0.1 for an address that it finds by way of a public one."""
    from ray._private import ray_constants

    ray_constants.ENABLE_RAY_CLUSTER = False


def _reach(address: str) -> str | None:
    """Return the address's host, failing at once where Ray would go on trying for minutes."""
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        if parts.port is not None:
            socket.create_connection((parts.hostname, parts.port), REACH_SECONDS).close()
    except (OSError, ValueError) as error:
        raise ServiceError(
            f"Could not reach the Ray that RAY_ADDRESS names: {error}. "
            "Correct it, or unset it to use the embedded Ray."
        ) from error
    return parts.hostname


@contextmanager
def _sigterm_handler_kept() -> Iterator[None]:
    handler = signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)


@contextmanager
def _environment(changes: Mapping[str, str | None]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in changes}
    _set_variables(changes)
    try:
        yield
    finally:
        _set_variables(before)


def _set_variables(values: Mapping[str, str | None]) -> None:
    for name, value in values.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value
