"""The images that jobs have made."""

from alembic import op

revision = "0006"
down_revision = "0005"

SCHEMA = """
CREATE TABLE contents (
    run_id      text COLLATE "C" NOT NULL REFERENCES runs ON DELETE CASCADE,
    job_id      text COLLATE "C" NOT NULL,
    sha256      text COLLATE "C" NOT NULL,
    bytes       bytea NOT NULL,
    PRIMARY KEY (run_id, job_id, sha256)
);
-- Images are compressed already.
ALTER TABLE contents ALTER bytes SET STORAGE EXTERNAL;
CREATE INDEX contents_by_digest ON contents (sha256);

CREATE INDEX checkpoints_by_place ON checkpoints (substr(job_id, 17));
"""


def upgrade() -> None:
    op.get_bind().exec_driver_sql(SCHEMA)
