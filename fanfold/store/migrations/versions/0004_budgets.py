"""Caps on spending. Amounts are whole billionths of a dollar, so that sums are exact."""

from alembic import op

revision = "0004"
down_revision = "0003"

SCHEMA = """
-- `charged` is what has been spent or is reserved. It is kept only under a cap.
ALTER TABLE projects ADD max_cost bigint, ADD charged bigint NOT NULL DEFAULT 0;
ALTER TABLE runs ADD max_cost bigint, ADD charged bigint NOT NULL DEFAULT 0,
    -- For each writer: its part of `charged`, and how much of that is for calls in flight.
    ADD purses jsonb NOT NULL DEFAULT '{}';
"""


def upgrade() -> None:
    op.get_bind().exec_driver_sql(SCHEMA)
