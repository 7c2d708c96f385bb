"""The requests that are with a provider's batch API."""

from alembic import op

revision = "0005"
down_revision = "0004"

SCHEMA = """
CREATE TABLE batch_items (
    run_id        text COLLATE "C" NOT NULL REFERENCES runs ON DELETE CASCADE,
    job_id        text COLLATE "C" NOT NULL,
    request_hash  text COLLATE "C" NOT NULL,
    batch_id      text NOT NULL,
    PRIMARY KEY (run_id, job_id, request_hash)
);
"""


def upgrade() -> None:
    op.get_bind().exec_driver_sql(SCHEMA)
