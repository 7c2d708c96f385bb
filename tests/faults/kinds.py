"""The kinds of fault. Each picks a victim that has work, among the installation's own processes."""

import signal
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import psutil
import psycopg

from cluster.embedded import processes
from tests.faults.installation import LEASE_SECONDS


class Kind(NamedTuple):
    victims: Callable
    """The processes to signal; none if it is not the moment."""
    signal: signal.Signals
    thaw_seconds: float | None = None
    """For a part that nothing can stand in for. Others stay frozen until the work has moved."""


def send(victims, number):
    for victim in victims:
        with suppress(psutil.NoSuchProcess):
            victim.send_signal(number)


def an_executor(site, random):
    calling = [p for p in site.actors("Executor") if site.model_port in _ports(p, "raddr")]
    return calling and [random.choice(calling)]


def a_planner(site, random):
    with suppress(psycopg.OperationalError):
        leases = site.query(
            "SELECT client_port FROM runs JOIN pg_stat_activity ON pid = lease_backend"
        )
        ports = {lease["client_port"] for lease in leases}
        holding = [p for p in site.actors("Planner") if ports & _ports(p, "laddr")]
        return holding and [random.choice(holding)]
    return []


def a_node(site, random):
    """The one with the most actors."""
    nodes = [node for node in site.nodes if node and node.processes()]
    random.shuffle(nodes)
    nodes.sort(key=lambda n: len(site.actors("Executor", [n]) + site.actors("Planner", [n])))
    return nodes and nodes[-1].processes()


def the_head(site, _):
    return site.ray.head.processes()


def the_api(site, _):
    process = site.api.process
    return [psutil.Process(process.pid)] if process.poll() is None else []


def valkey(site, _):
    return processes.find_all(site.valkey.owns)


def postgres(site, _):
    return processes.find_all(site.postgres.owns)


def the_postmaster(site, random):
    family = postgres(site, random)
    with suppress(psutil.NoSuchProcess):
        return [p for p in family if p.parent() not in family]
    return []


def _ports(process, end):
    with suppress(psutil.Error):
        return {getattr(c, end).port for c in process.net_connections("tcp") if c.raddr}
    return set()


KINDS = {
    "executor killed": Kind(an_executor, signal.SIGKILL),
    "executor frozen": Kind(an_executor, signal.SIGSTOP),
    "planner killed": Kind(a_planner, signal.SIGKILL),
    "planner frozen": Kind(a_planner, signal.SIGSTOP),
    "node killed": Kind(a_node, signal.SIGKILL),
    "node frozen": Kind(a_node, signal.SIGSTOP),
    "Ray head killed": Kind(the_head, signal.SIGKILL),
    "Ray head frozen": Kind(the_head, signal.SIGSTOP, 3),
    "API killed": Kind(the_api, signal.SIGKILL),
    "API frozen": Kind(the_api, signal.SIGSTOP, 2),
    "Valkey killed": Kind(valkey, signal.SIGKILL),
    "Valkey frozen": Kind(valkey, signal.SIGSTOP),
    "Postgres restarted": Kind(the_postmaster, signal.SIGINT),
    "Postgres killed": Kind(postgres, signal.SIGKILL),
    "Postgres frozen": Kind(postgres, signal.SIGSTOP, LEASE_SECONDS + 1),
}
