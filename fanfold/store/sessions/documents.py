"""A session's documents. Each version is an artifact."""

from pydantic import BaseModel

from fanfold.artifacts import Artifact
from fanfold.store.database import Database, Transaction
from fanfold.store.sessions import records


class Document(BaseModel):
    name: str
    version: int
    artifact_id: str


async def latest(db: Database, session_id: str) -> list[Document]:
    rows = await db.query(
        """
        SELECT DISTINCT ON (name) name, version, artifact_id FROM document_versions
        WHERE session_id = :id ORDER BY name, version DESC
        """,
        id=session_id,
    )
    return [Document(**row._asdict()) for row in rows]


async def add_version(
    session_id: str, exchange: int, document: Document, content: Artifact, transaction: Transaction
) -> None:
    await records.add_artifacts(transaction, [content])
    await transaction.query(
        "INSERT INTO document_versions VALUES (:id, :name, :version, :exchange, :artifact_id)",
        id=session_id,
        exchange=exchange,
        **document.model_dump(),
    )
