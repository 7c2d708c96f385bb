"""The requests that are with a provider's batch API."""

from alembic import op

revision = "0005"
down_revision = "0004"

SCHEMA = """
-- A row is written before its batch is sent. Until `remote_id` is set, the batch may exist or not.
CREATE TABLE batches (
    name        text COLLATE "C" PRIMARY KEY,
    run_id      text COLLATE "C" NOT NULL REFERENCES runs ON DELETE CASCADE,
    model       text NOT NULL,
    size        integer NOT NULL,
    remote_id   text,
    is_ended    boolean NOT NULL DEFAULT false,  -- and each of its items has a result
    created_at  timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX ON batches (run_id);

CREATE TABLE batch_items (
    run_id    text COLLATE "C" NOT NULL REFERENCES runs ON DELETE CASCADE,
    id        text COLLATE "C" NOT NULL,
    job_id    text COLLATE "C" NOT NULL,
    batch     text COLLATE "C" NOT NULL,
    reserved  bigint,  -- charged under a cap, and not yet settled; NULL if there was no cap
    result    json,
    PRIMARY KEY (id)
);
CREATE INDEX ON batch_items (run_id, batch);
"""


def upgrade() -> None:
    op.get_bind().exec_driver_sql(SCHEMA)
