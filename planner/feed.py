"""Reads a run's inputs from the store into its graph, a page at a time."""

from collections import deque
from functools import partial

from fanfold.store import artifacts
from fanfold.store.database import Database, patiently
from fanfold.store.leases import Lease
from planner.graph.graph import Census, Graph
from planner.graph.items import Item, Tracked, input_item

ROWS_PER_PAGE = 1024


class Feed:
    def __init__(self, db: Database, lease: Lease, tracked: Tracked) -> None:
        self._db = db
        self._run_id = lease.run_id
        self._columns = tracked.columns
        self._unread: dict[str, range] = {}
        self._page: deque[tuple[str, Item]] = deque()
        first = 0
        for name, rows in lease.spec.inputs.items():
            self._unread[name] = range(first, first + rows)
            first += rows

    @property
    def has_more(self) -> bool:
        return bool(self._page or self._unread)

    async def census(self) -> dict[str, Census]:
        count = partial(artifacts.count_values, self._db, self._run_id)
        return {
            name: Census(
                len(numbers),
                {
                    column: await patiently(partial(count, numbers, column))
                    for column in self._columns
                },
            )
            for name, numbers in self._unread.items()
        }

    async def next_row(self, graph: Graph) -> None:
        if not self._page:
            await self._read_page()
        graph.feed(*self._page.popleft())

    async def _read_page(self) -> None:
        name, unread = next(iter(self._unread.items()))
        numbers, self._unread[name] = unread[:ROWS_PER_PAGE], unread[ROWS_PER_PAGE:]
        if not self._unread[name]:
            del self._unread[name]
        read = partial(artifacts.outline_inputs, self._db, self._run_id, numbers, self._columns)
        for number, (id, key, size, values) in zip(numbers, await patiently(read), strict=True):
            columns = dict(zip(self._columns, values, strict=True))
            self._page.append((name, input_item(id, name, number, key, columns, size)))
