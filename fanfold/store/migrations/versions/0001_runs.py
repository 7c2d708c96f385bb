"""Projects, runs, jobs, artifacts and events.

The tables that grow with a run have no foreign keys, which would cost a trigger for each row;
every write to them goes through its run's row instead. Users' values are `json`, not `jsonb`,
which would reorder their keys.
"""

from alembic import op

revision = "0001"
down_revision = None

SCHEMA = """
CREATE TABLE projects (
    id          text PRIMARY KEY,
    name        text NOT NULL,
    created_at  timestamptz NOT NULL DEFAULT now()
);
INSERT INTO projects (id, name) VALUES ('default', 'default');

-- Root jobs. They are the queue, so they stand apart from the millions of jobs beneath them.
CREATE TABLE runs (
    id                text COLLATE "C" PRIMARY KEY,
    project_id        text NOT NULL REFERENCES projects,
    session_id        text,
    trace_id          text NOT NULL DEFAULT md5(random()::text),
    type              text NOT NULL DEFAULT 'plan',
    name              text NOT NULL,
    fingerprint       text NOT NULL,
    spec              json NOT NULL,
    status            text NOT NULL DEFAULT 'pending',
    error             json,
    cancel_requested  boolean NOT NULL DEFAULT false,
    created_at        timestamptz NOT NULL DEFAULT now(),
    started_at        timestamptz,
    finished_at       timestamptz,

    priority          text NOT NULL DEFAULT 'background',
    reserved          boolean NOT NULL DEFAULT false,  -- for the command that started it
    job_types         jsonb NOT NULL DEFAULT '{}',  -- the versions that a worker must know
    dedupe_key        text,
    limits            jsonb NOT NULL DEFAULT '{}',  -- by concurrency key
    ready_at          timestamptz NOT NULL DEFAULT now(),
    passed_over       integer NOT NULL DEFAULT 0,  -- by interactive jobs, since it became overdue
    failures          integer NOT NULL DEFAULT 0,  -- attempts that ended in a retry
    losses            integer NOT NULL DEFAULT 0,  -- of its worker, with no job done in between
    done_at_claim     bigint NOT NULL DEFAULT 0,

    month             date NOT NULL,
    last_seq          bigint NOT NULL DEFAULT 0,
    expired_seq       bigint NOT NULL DEFAULT 0,  -- events up to this one are past retention

    attempt           integer NOT NULL DEFAULT 0,
    lease_expires_at  timestamptz,
    lease_backend     integer,
    -- Who may write under the present lease, each with the number of its last batch.
    writers           jsonb NOT NULL DEFAULT '{}'
);
CREATE INDEX runs_unfinished ON runs (created_at) WHERE finished_at IS NULL;
CREATE INDEX runs_finished ON runs (finished_at) WHERE finished_at IS NOT NULL;
CREATE INDEX runs_by_project ON runs (project_id, created_at);
CREATE INDEX runs_by_session ON runs (session_id, created_at) WHERE session_id IS NOT NULL;
CREATE INDEX runs_by_dedupe_key ON runs (dedupe_key) WHERE dedupe_key IS NOT NULL;

-- A request that was answered with an existing job is remembered too, so these stand apart.
CREATE TABLE idempotency_keys (
    project_id   text NOT NULL,
    key          text NOT NULL,
    fingerprint  text NOT NULL,
    run_id       text COLLATE "C" NOT NULL REFERENCES runs ON DELETE CASCADE,
    PRIMARY KEY (project_id, key)
);
CREATE INDEX idempotency_keys_by_run ON idempotency_keys (run_id);

-- Raised by every claim, so that one decided on an older view of the queue fails.
CREATE TABLE queue_version (version bigint NOT NULL);
INSERT INTO queue_version VALUES (0);

CREATE TABLE run_steps (
    run_id         text COLLATE "C" NOT NULL REFERENCES runs ON DELETE CASCADE,
    step           integer NOT NULL,
    planned        bigint NOT NULL DEFAULT 0,
    completed      bigint NOT NULL DEFAULT 0,
    failed         bigint NOT NULL DEFAULT 0,
    skipped        bigint NOT NULL DEFAULT 0,
    cancelled      bigint NOT NULL DEFAULT 0,
    cached         bigint NOT NULL DEFAULT 0,
    partial        bigint NOT NULL DEFAULT 0,
    calls          bigint NOT NULL DEFAULT 0,
    input_tokens   bigint NOT NULL DEFAULT 0,
    output_tokens  bigint NOT NULL DEFAULT 0,
    cost           double precision NOT NULL DEFAULT 0,
    PRIMARY KEY (run_id, step)
);

CREATE TABLE jobs (
    id             text COLLATE "C" PRIMARY KEY,
    run_id         text COLLATE "C" NOT NULL,
    parent_id      text COLLATE "C",  -- null directly beneath the root
    type           text NOT NULL,
    step           integer NOT NULL,
    position       integer[],  -- its place among the results; null for a job that serves another
    status         text NOT NULL,
    provisional    boolean NOT NULL,
    model          text NOT NULL,
    "group"        json,
    prompt         json,
    request_hash   text COLLATE "C",
    answer_id      text COLLATE "C",  -- the job that paid for the answer
    cached         boolean NOT NULL,
    tier           smallint,
    calls          integer NOT NULL,
    input_tokens   bigint NOT NULL,
    output_tokens  bigint NOT NULL,
    cost           double precision,
    error          json,
    stack_trace    text,
    -- Of a job without a result. Otherwise these three are on its artifact, which has its id.
    key            text,
    fields         json,
    source_ids     text[],
    updated_at     timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX jobs_in_order ON jobs (run_id, step, position) WHERE position IS NOT NULL;
CREATE INDEX jobs_incomplete ON jobs (run_id) WHERE status <> 'completed';
CREATE INDEX jobs_by_request ON jobs (request_hash, substr(id, 17), updated_at DESC)
    WHERE request_hash IS NOT NULL;

CREATE TABLE artifacts (
    id          text COLLATE "C" PRIMARY KEY,
    type        text NOT NULL,
    key         text,
    text        text,
    text_field  text,
    data        json,
    fields      json NOT NULL,
    model       text,
    source_ids  text[] NOT NULL DEFAULT '{}',
    size        bigint NOT NULL,
    weight      double precision NOT NULL,
    coverage    double precision NOT NULL DEFAULT 1
);

-- An answer serves one job of a run at most, so identical prompts stay independent samples.
CREATE TABLE reused_answers (
    run_id     text COLLATE "C" NOT NULL,
    answer_id  text COLLATE "C" NOT NULL,
    job_id     text COLLATE "C" NOT NULL,
    PRIMARY KEY (run_id, answer_id)
);

-- By the month in which the run began, so that one partition holds a run's whole log.
CREATE TABLE events (
    run_id   text COLLATE "C" NOT NULL,
    seq      bigint NOT NULL,
    month    date NOT NULL,
    type     text NOT NULL,
    job_id   text COLLATE "C" NOT NULL,
    attempt  integer NOT NULL,
    at       timestamptz NOT NULL DEFAULT now(),
    data     json NOT NULL,
    PRIMARY KEY (run_id, seq, month)
) PARTITION BY RANGE (month);
CREATE INDEX events_of_roots ON events (run_id, seq) WHERE job_id = run_id;

CREATE TABLE checkpoints (
    run_id  text COLLATE "C" NOT NULL REFERENCES runs ON DELETE CASCADE,
    job_id  text COLLATE "C" NOT NULL,
    state   json NOT NULL,
    PRIMARY KEY (run_id, job_id)
);

-- What a handler has written under keys of its own.
CREATE TABLE job_outputs (
    run_id  text COLLATE "C" NOT NULL REFERENCES runs ON DELETE CASCADE,
    job_id  text COLLATE "C" NOT NULL,
    key     text NOT NULL,
    value   json NOT NULL,
    PRIMARY KEY (run_id, job_id, key)
);

-- For each concurrency key, the jobs that hold a place under it or wait for one, in order.
CREATE TABLE key_queues (
    key      text PRIMARY KEY,
    tickets  jsonb NOT NULL
);

CREATE TABLE workers (
    name        text PRIMARY KEY,
    expires_at  timestamptz NOT NULL
);

-- How the executors have divided each model's limits among themselves.
CREATE TABLE model_limits (
    key      text PRIMARY KEY,
    version  bigint NOT NULL,
    record   json NOT NULL
);
"""


def upgrade() -> None:
    op.get_bind().exec_driver_sql(SCHEMA)
