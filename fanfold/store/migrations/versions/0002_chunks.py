"""The chunks that retrieval ranks.

Their `embedding` column is added on first use, by `fanfold.store.chunks.enable_vectors`: a
database without pgvector must serve every recipe that does not retrieve.
"""

from alembic import op

revision = "0002"
down_revision = "0001"

SCHEMA = """
CREATE TABLE chunks (
    hash    text COLLATE "C" NOT NULL,  -- of the project, the embedding model and the text
    run_id  text COLLATE "C" NOT NULL,
    words   tsvector NOT NULL,
    PRIMARY KEY (hash, run_id)
) WITH (toast_tuple_target = 8160);  -- every search reads the vector, so it stays in its row
CREATE INDEX chunks_by_run ON chunks (run_id);
"""


def upgrade() -> None:
    op.get_bind().exec_driver_sql(SCHEMA)
