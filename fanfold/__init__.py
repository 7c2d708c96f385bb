"""Durable map-reduce for LLM work. The names below are the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fanfold.errors import FanfoldError, JobError, RetryableError

if TYPE_CHECKING:
    from fanfold.artifacts import Artifact
    from fanfold.client.asynchronous import AsyncClient
    from fanfold.client.blocking import Client
    from fanfold.client.errors import ClientError
    from fanfold.client.values import Event, Result, Run, Submission
    from fanfold.job_types.context import JobCancelled, JobContext, SyncJobContext
    from fanfold.job_types.definition import JobDefinition, JobEvent
    from fanfold.job_types.registry import job
    from fanfold.job_types.tools import ToolContext, tool
    from fanfold.recipes.models import RetryPolicy

__all__ = [
    "Artifact",
    "AsyncClient",
    "Client",
    "ClientError",
    "Event",
    "FanfoldError",
    "JobCancelled",
    "JobContext",
    "JobDefinition",
    "JobError",
    "JobEvent",
    "Result",
    "RetryPolicy",
    "RetryableError",
    "Run",
    "Submission",
    "SyncJobContext",
    "ToolContext",
    "job",
    "tool",
]

# Imported on first use, so that `fanfold --help` does not wait for Pydantic.
_HOMES = {
    "Artifact": "artifacts",
    "AsyncClient": "client.asynchronous",
    "Client": "client.blocking",
    "ClientError": "client.errors",
    "Event": "client.values",
    "JobCancelled": "job_types.context",
    "JobContext": "job_types.context",
    "JobDefinition": "job_types.definition",
    "JobEvent": "job_types.definition",
    "Result": "client.values",
    "RetryPolicy": "recipes.models",
    "Run": "client.values",
    "Submission": "client.values",
    "SyncJobContext": "job_types.context",
    "ToolContext": "job_types.tools",
    "job": "job_types.registry",
    "tool": "job_types.tools",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fanfold' has no attribute {name!r}")
    return getattr(import_module(f"fanfold.{_HOMES[name]}"), name)
