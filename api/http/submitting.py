"""What the requests that start work have in common."""

import re
from dataclasses import dataclass, replace
from typing import Annotated

from fastapi import Depends, Header
from pydantic import BaseModel

from api.http.auth import Caller, CallerDep, project_for_work
from api.http.backend import Backend, BackendDep
from api.http.bodies import Body
from fanfold.intake import Placement
from fanfold.jobs import Priority, Status
from fanfold.store.budgets import MaxCost

_TRACEPARENT = re.compile(r"[0-9a-f]{2}-(?!0{32})([0-9a-f]{32})-[0-9a-f]{16}-[0-9a-f]{2}(-.*)?")


class Capped(Body):
    max_cost: MaxCost | None = None


class Work(Capped):
    project_id: str | None = None
    priority: Priority | None = None


class Accepted(BaseModel):
    id: str
    status: Status


@dataclass(frozen=True)
class Submitter:
    backend: Backend
    caller: Caller
    idempotency_key: str | None
    traceparent: str

    async def place(self, work: Work) -> Placement:
        project_id = await project_for_work(work.project_id, self.backend, self.caller)
        return replace(self.place_in(project_id, work.max_cost), priority=work.priority)

    def place_in(self, project_id: str, max_cost: float | None = None) -> Placement:
        placement = Placement(project_id, idempotency_key=self.idempotency_key, max_cost=max_cost)
        # W3C Trace Context has a malformed header ignored.
        trace = _TRACEPARENT.fullmatch(self.traceparent)
        return replace(placement, trace_id=trace[1]) if trace else placement


async def _submitter(
    backend: BackendDep,
    caller: CallerDep,
    idempotency_key: Annotated[
        str | None,
        Header(max_length=255, description="The same key and body again start nothing new."),
    ] = None,
    traceparent: Annotated[str, Header(description="W3C Trace Context.")] = "",
) -> Submitter:
    return Submitter(backend, caller, idempotency_key or None, traceparent)


SubmitterDep = Annotated[Submitter, Depends(_submitter)]
