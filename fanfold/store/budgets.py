"""Caps on spending, and what has been charged against them.

A reservation is charged when it is made, and only its own writer gives back what it did not use.
So one that is lost in a crash stays spent, with nobody having to notice.
"""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import Annotated, NamedTuple

from pydantic import Field

from fanfold.errors import ConflictError
from fanfold.store.commits import FencedError
from fanfold.store.database import Database, Transaction
from fanfold.store.transitions import ABANDONED

UNITS_PER_DOLLAR = 10**9
HIGHEST_CAP_DOLLARS = 10**9

MaxCost = Annotated[float, Field(ge=0, le=HIGHEST_CAP_DOLLARS, description="In US dollars.")]


def units(dollars: float) -> int:
    return math.ceil(round(dollars * UNITS_PER_DOLLAR, 3))


def cap_units(dollars: float | None) -> int | None:
    return None if dollars is None else round(dollars * UNITS_PER_DOLLAR)


def in_dollars(column: str) -> str:
    return f"CAST({column} AS float8) / {UNITS_PER_DOLLAR}"


class Reckoning(NamedTuple):
    granted: int
    """How many of the asks, from the first."""
    is_project_cap: bool
    """The project's cap is the nearer one."""
    cap: int
    charged: int
    may_change: bool
    """A call under that cap is in flight, and may cost less than was reserved."""


_RECKON = """
    WITH project AS MATERIALIZED (
        SELECT id, max_cost, charged FROM projects
        WHERE id = :project_id AND max_cost IS NOT NULL FOR NO KEY UPDATE
    ),
    run AS MATERIALIZED (
        SELECT id, max_cost, charged,
               :held - coalesce(CAST(purses -> CAST(:writer AS text) ->> 0 AS bigint), 0) AS change
        FROM runs WHERE id = :run_id AND writers ? :writer
          AND (SELECT count(*) FROM project) >= 0  -- so that the project is always locked first
        FOR NO KEY UPDATE
    ),
    nearest AS (
        SELECT caps.is_project, caps.max_cost, caps.charged + change AS charged FROM run, (
            SELECT false AS is_project, max_cost, charged FROM run
            UNION ALL SELECT true, max_cost, charged FROM project
        ) AS caps ORDER BY caps.max_cost - caps.charged NULLS LAST LIMIT 1
    ),
    granted AS (
        SELECT count(*) AS asks, coalesce(max(total), 0) AS amount
        FROM nearest, unnest(CAST(:totals AS bigint[])) AS total
        WHERE max_cost IS NULL OR charged + total <= max_cost
    ),
    run_charged AS (
        UPDATE runs SET charged = runs.charged + change + amount,
            purses = purses || jsonb_build_object(
                CAST(:writer AS text), jsonb_build_array(:held + amount, :open + amount)
            )
        FROM run, granted WHERE runs.id = run.id
    ),
    project_charged AS (
        UPDATE projects SET charged = projects.charged + change + amount
        FROM project, run, granted WHERE projects.id = project.id
    )
    SELECT asks, is_project, max_cost, charged + amount, :open + amount > 0 OR EXISTS (
        SELECT FROM runs AS other, jsonb_each(other.purses) AS purse
        WHERE other.finished_at IS NULL AND other.project_id = :project_id
          AND (is_project OR other.id = :run_id) AND purse.key <> :writer
          AND other.writers ? purse.key AND CAST(purse.value ->> 1 AS bigint) > 0
    )
    FROM nearest, granted
"""


async def reckon(
    db: Database,
    project_id: str,
    run_id: str,
    writer: str,
    *,
    spent: int,
    open: int,
    asks: Sequence[int],
) -> Reckoning:
    """Record a writer's totals, and reserve as many `asks` as fit. It is safe to repeat."""
    rows = await db.query(
        _RECKON,
        project_id=project_id,
        run_id=run_id,
        writer=writer,
        held=spent + open,
        open=open,
        totals=list(accumulate(asks)),
    )
    if not rows:
        raise FencedError(writer)
    return Reckoning(*rows[0])


async def project_has_cap(db: Database, project_id: str) -> bool:
    sql = "SELECT 1 FROM projects WHERE id = :id AND max_cost IS NOT NULL"
    return bool(await db.query(sql, id=project_id))


_SPENT = f"coalesce(ceil(sum(cost) * {UNITS_PER_DOLLAR}), 0)"


async def cap_run(transaction: Transaction, run_id: str, dollars: float) -> None:
    """What it spent before it had a cap counts too."""
    rows = await transaction.query(
        f"""
        UPDATE runs SET max_cost = :cap,
            charged = greatest(charged, (SELECT {_SPENT} FROM run_steps WHERE run_id = id))
        WHERE id = :id AND (max_cost IS NOT NULL OR {ABANDONED}) RETURNING 1
        """,
        id=run_id,
        cap=cap_units(dollars),
    )
    if not rows:
        raise ConflictError(f"Run {run_id} is under way without a cap. Stop it to give it one.")


async def cap_project(db: Database, project_id: str, dollars: float | None) -> None:
    """What its stored runs spent before it had a cap counts too."""
    async with db.transaction() as transaction:
        await transaction.query("SELECT FROM queue_version FOR UPDATE")  # no claim meanwhile
        rows = await transaction.query(
            f"""
            UPDATE projects AS p SET max_cost = :cap, charged = CASE WHEN max_cost IS NULL
                THEN greatest(charged, (
                    SELECT {_SPENT} FROM run_steps JOIN runs ON id = run_id WHERE project_id = p.id
                ) + (
                    SELECT coalesce(sum(item.reserved), 0)  -- part of it will be given back
                    FROM batch_items AS item JOIN runs ON runs.id = run_id WHERE project_id = p.id
                )) ELSE charged END
            WHERE id = :id AND (max_cost IS NOT NULL OR CAST(:cap AS bigint) IS NULL OR NOT EXISTS (
                SELECT FROM runs WHERE project_id = p.id AND finished_at IS NULL AND NOT {ABANDONED}
            )) RETURNING 1
            """,
            id=project_id,
            cap=cap_units(dollars),
        )
        if not rows:
            raise ConflictError("The project has work under way without a cap. Wait, or cancel it.")
        await transaction.query("UPDATE queue_version SET version = version + 1")
