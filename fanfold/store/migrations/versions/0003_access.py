"""Projects' keys, uploaded files, and the indexes that the API's lists are read from."""

from alembic import op

revision = "0003"
down_revision = "0002"

SCHEMA = """
CREATE TABLE project_keys (
    id          text COLLATE "C" PRIMARY KEY,
    project_id  text NOT NULL REFERENCES projects ON DELETE CASCADE,
    name        text,
    digest      bytea NOT NULL UNIQUE,
    created_at  timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX project_keys_by_project ON project_keys (project_id, created_at);

CREATE TABLE uploads (
    id          text COLLATE "C" PRIMARY KEY,
    project_id  text NOT NULL REFERENCES projects ON DELETE CASCADE,
    filename    text NOT NULL,
    size        bigint,  -- null until its last chunk is stored
    expires_at  timestamptz NOT NULL
);

CREATE TABLE upload_chunks (
    upload_id  text COLLATE "C" NOT NULL REFERENCES uploads ON DELETE CASCADE,
    number     integer NOT NULL,
    content    bytea NOT NULL,
    PRIMARY KEY (upload_id, number)
);
ALTER TABLE upload_chunks ALTER content SET STORAGE EXTERNAL;  -- too short-lived to compress

CREATE INDEX runs_by_age ON runs (created_at);

-- A job that completes at its first attempt, directly beneath its root, enters none of these.
CREATE INDEX jobs_by_status ON jobs (status, id) WHERE status <> 'completed';
CREATE INDEX jobs_by_parent ON jobs (parent_id, id) WHERE parent_id IS NOT NULL;
CREATE INDEX events_of_retries ON events (job_id, seq) WHERE attempt > 1 OR type = 'job_retrying';
"""


def upgrade() -> None:
    op.get_bind().exec_driver_sql(SCHEMA)
