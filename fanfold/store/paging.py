"""Keyset paging of the tables that are listed newest first."""

from datetime import datetime
from typing import Any

Age = tuple[datetime, str]
"""A row's `created_at` and `id`."""

NEWEST_FIRST = """
    created_at <= CAST(:created_at AS timestamptz)
    AND (created_at, id) < (CAST(:created_at AS timestamptz), :id)
    ORDER BY created_at DESC, id DESC LIMIT :limit
"""
"""Ends a WHERE clause. `older_than` gives its parameters."""


def older_than(age: Age | None, limit: int) -> dict[str, Any]:
    created_at, id = age or ("infinity", "")
    return {"created_at": created_at, "id": id, "limit": limit}
