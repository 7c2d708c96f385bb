"""The rows of a run that is only estimated. They wait on disk, as a real run's do in Postgres."""

import os
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Self

import orjson

from fanfold import ids
from fanfold.artifacts import Artifact
from fanfold.inputs import Row
from fanfold.runs import RunSpec
from fanfold.store.scratch import Scratch
from fanfold.store.spool import Spool
from planner.graph.graph import Census
from planner.graph.items import Item, Tracked, input_item

RUN_ID = "0" * ids.RUN_ID_LENGTH


class Inputs:
    """Give `add` to `specify`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._count = 0
        self._open = ExitStack()

    def __enter__(self) -> Self:
        self._rows = self._open.enter_context(Scratch(self.folder))
        self._spool = Spool(self._open.enter_context(Path(os.devnull).open("wb")))  # for `digest`
        return self

    def __exit__(self, *_: object) -> None:
        self._open.close()

    @property
    def digest(self) -> str:
        return self._spool.digest

    def add(self, name: str, row: Row) -> None:
        id = ids.input_id(RUN_ID, self._count)
        self._rows.put(id, (id, name, row.key, row.text, row.fields, row.text_field))
        self._spool.add(name, row)
        self._count += 1

    def get(self, id: str) -> Artifact:
        _, name, key, text, fields, text_field = self._rows.get(id)
        return Artifact(id, key, text, fields=fields, text_field=text_field, type=name)

    def census(self, spec: RunSpec, tracked: Tracked) -> dict[str, Census]:
        counts = {name: {c: Counter[bytes]() for c in tracked.columns} for name in spec.inputs}
        for _, name, _, _, fields, _ in self._rows.values() if tracked.columns else ():
            for column, values in counts[name].items():
                values[orjson.dumps(fields.get(column))] += 1
        return {
            name: Census(
                spec.inputs[name],
                {c: [(orjson.loads(v), n) for v, n in seen.items()] for c, seen in columns.items()},
            )
            for name, columns in counts.items()
        }

    def items(self, tracked: Tracked) -> Iterator[tuple[str, Item]]:
        for number, (id, name, key, text, fields, _) in enumerate(self._rows.values()):
            columns = {column: fields.get(column) for column in tracked.columns}
            size = Artifact(id, key, text, fields=fields).size
            yield name, input_item(id, name, number, key, columns, size)
