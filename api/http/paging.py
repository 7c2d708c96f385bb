"""Lists. A cursor is the sort key of a page's last item, so late pages are quick too."""

from base64 import urlsafe_b64decode, urlsafe_b64encode
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Generic, TypeVar

import orjson
from fastapi import Depends, Query
from pydantic import AwareDatetime, BaseModel, Field, TypeAdapter

from api.http.auth import ID_PATTERN
from api.http.errors import ApiError

T = TypeVar("T")
K = TypeVar("K")

DEFAULT_PAGE_SIZE = 100
MAX_PAGE_SIZE = 1000

Id = Annotated[str, Field(pattern=f"^{ID_PATTERN}$")]
Index = Annotated[int, Field(ge=0, lt=2**31)]
Seq = Annotated[int, Field(ge=0, le=2**53)]

AGE = TypeAdapter(tuple[AwareDatetime, Id])


class Page(BaseModel, Generic[T]):
    items: list[T]
    next_cursor: str | None


@dataclass(frozen=True)
class Paging:
    cursor: str | None
    limit: int

    @property
    def rows(self) -> int:
        """How many to fetch: one beyond the page shows whether another follows."""
        return self.limit + 1

    def after(self, key: TypeAdapter[K]) -> K | None:
        if not self.cursor:
            return None
        try:
            return key.validate_json(urlsafe_b64decode(self.cursor + "=="), strict=True)
        except ValueError:
            message = "The cursor is not one of this list. Pass a next_cursor as it was given."
            raise ApiError(422, "invalid_cursor", message) from None

    def page(self, rows: Sequence[T], key_of: Callable[[T], Any]) -> Page[T]:
        items, cursor = list(rows[: self.limit]), None
        if len(rows) > self.limit:
            cursor = urlsafe_b64encode(orjson.dumps(key_of(items[-1]))).decode().rstrip("=")
        return Page(items=items, next_cursor=cursor)


def age(item: Any) -> tuple[Any, str]:
    return item.created_at, item.id


async def _paging(
    cursor: Annotated[str | None, Query(description="An earlier page's next_cursor.")] = None,
    limit: Annotated[int, Query(ge=1, le=MAX_PAGE_SIZE)] = DEFAULT_PAGE_SIZE,
) -> Paging:
    return Paging(cursor, limit)


PagingDep = Annotated[Paging, Depends(_paging)]
