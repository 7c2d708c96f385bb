"""Counts, for each step, the results that took tier 2 or 3."""

from alembic import op

revision = "0009"
down_revision = "0008"

SCHEMA = """
ALTER TABLE run_steps ADD reduced bigint NOT NULL DEFAULT 0;
UPDATE run_steps AS s SET reduced = counted.jobs FROM (
    SELECT run_id, step, count(*) AS jobs FROM jobs
    WHERE status = 'completed' AND tier > 1 AND position IS NOT NULL GROUP BY run_id, step
) AS counted WHERE (s.run_id, s.step) = (counted.run_id, counted.step);
"""


def upgrade() -> None:
    op.get_bind().exec_driver_sql(SCHEMA)
