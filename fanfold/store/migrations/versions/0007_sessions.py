"""Processes, sessions, and what happens in them."""

from alembic import op

revision = "0007"
down_revision = "0006"

SCHEMA = """
CREATE TABLE processes (
    id          text PRIMARY KEY,
    project_id  text REFERENCES projects ON DELETE CASCADE,  -- null: for every project
    name        text NOT NULL,
    definition  json NOT NULL,
    created_at  timestamptz NOT NULL DEFAULT now(),
    UNIQUE NULLS NOT DISTINCT (name, project_id)
);

-- The ids of a session's own artifacts begin with its id, as those of a run's do.
CREATE TABLE sessions (
    id          text COLLATE "C" PRIMARY KEY,
    project_id  text NOT NULL REFERENCES projects ON DELETE CASCADE,
    is_system   boolean NOT NULL DEFAULT false,
    title       text,
    prompt      text,
    models      text[] NOT NULL DEFAULT '{}',
    process     json,  -- its own copy
    archived    boolean NOT NULL DEFAULT false,
    exchanges   integer NOT NULL DEFAULT 0,  -- numbers the person's messages
    created_at  timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX sessions_by_project ON sessions (project_id, created_at);
CREATE UNIQUE INDEX one_system_session ON sessions (project_id) WHERE is_system;

-- One row for each stage that a session has reached. The last is the one that it is in.
CREATE TABLE session_stages (
    session_id  text COLLATE "C" NOT NULL REFERENCES sessions ON DELETE CASCADE,
    iteration   integer NOT NULL,
    stage       integer NOT NULL,
    seed_id     text COLLATE "C",
    run_id      text COLLATE "C" UNIQUE REFERENCES runs ON DELETE SET NULL,
    feedback    json,  -- null until the session moves on
    PRIMARY KEY (session_id, iteration, stage)
);

CREATE TABLE transcript (
    session_id  text COLLATE "C" NOT NULL REFERENCES sessions ON DELETE CASCADE,
    position    integer[] NOT NULL,  -- exchange, turn, tool call, and what follows that call
    id          text COLLATE "C" NOT NULL UNIQUE,
    job_id      text COLLATE "C" REFERENCES runs ON DELETE SET NULL,
    role        text NOT NULL,
    type        text NOT NULL,
    status      text NOT NULL,
    text        text NOT NULL,
    data        json NOT NULL,
    message     json,  -- as a model is shown it
    created_at  timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (session_id, position)
);
CREATE INDEX transcript_by_job ON transcript (job_id);

CREATE TABLE document_versions (
    session_id   text COLLATE "C" NOT NULL REFERENCES sessions ON DELETE CASCADE,
    name         text NOT NULL,
    version      integer NOT NULL,
    exchange     integer NOT NULL,
    artifact_id  text COLLATE "C" NOT NULL,
    PRIMARY KEY (session_id, name, version)
);
"""


def upgrade() -> None:
    op.get_bind().exec_driver_sql(SCHEMA)
