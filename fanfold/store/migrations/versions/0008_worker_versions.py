"""Each worker's Fanfold version, so that older ones can stand back."""

from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.get_bind().exec_driver_sql("ALTER TABLE workers ADD version text NOT NULL DEFAULT '0'")
