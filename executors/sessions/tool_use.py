"""One tool call of an agent. Its entry in the transcript is the proof that it was made."""

import asyncio
import inspect
from dataclasses import replace
from functools import partial
from typing import Any

import orjson
from pydantic import ValidationError
from pydantic_core import to_jsonable_python

from executors.sessions import reading_tools, recipe_tool, writing_tools
from executors.sessions.desk import Desk
from executors.sessions.helpers import queue_explanation
from executors.sessions.writing_tools import Change
from executors.work import Work
from fanfold import ids
from fanfold.errors import FanfoldError, ServiceError
from fanfold.job_types.tools import ToolContext, tools
from fanfold.jobs import Status
from fanfold.providers.chat import Tool, ToolCall, tool_result
from fanfold.store.sessions import documents
from fanfold.store.sessions.transcript import NewEntry, Position
from fanfold.text import storable_json, storable_text

__all__ = ["ToolUse", "offered_tools", "reading_tools", "recipe_tool", "writing_tools"]

MAX_RESULT_CHARACTERS = 1_000_000


def offered_tools(root: Work) -> list[Tool]:
    spec = root.bench.brief.spec
    if spec.models[spec.selected_models[0]].provider == "local":
        return []  # it cannot call any
    return [
        Tool(name=name, description=tool.description, parameters=_lean(tool.schema))
        for name, tool in sorted(tools().items())
    ]


class ToolUse:
    def __init__(self, desk: Desk, call: ToolCall, turn_id: str, position: Position) -> None:
        self._desk = desk
        self._call = call
        self._position = position
        self._turn_id = turn_id
        self._id = ids.id_beneath(turn_id, "tool", str(position[-1]))
        self._change_id = ids.id_beneath(self._id, "change")

    async def carry_out(self, explain_changes: bool) -> str:
        earlier = await self._desk.entry(self._id)
        result = earlier.text if earlier else await self._make()
        if explain_changes and (change := await self._desk.entry(self._change_id)):
            await queue_explanation(self._desk, change)
        return result

    async def refuse(self, reason: str) -> str:
        return await self._record(f"Error: not run, because {reason}.", Status.SKIPPED)

    async def _make(self) -> str:
        try:
            returned = await self._invoke()
            result = "" if isinstance(returned, Change) else _as_text(returned)
        except ServiceError:
            raise
        except Exception as error:  # noqa: BLE001 - the model is told, and may try another way
            return await self._record(f"Error: {_cause(error)}", Status.FAILED)
        if isinstance(returned, Change):
            return await self._record_change(returned)
        return await self._record(result, Status.COMPLETED)

    async def _invoke(self) -> Any:
        desk, name = self._desk, self._call["name"]
        if (tool := tools().get(name)) is None:
            raise FanfoldError(f"There is no such tool. Use {', '.join(sorted(tools()))}.")
        arguments = tool.arguments.model_validate_json(self._call["arguments"] or "{}")
        brief = desk.brief
        context = ToolContext(self._id, brief.run_id, desk.session_id, brief.project_id, desk)
        if inspect.iscoroutinefunction(tool.function):
            return await tool.function(context, arguments)
        return await asyncio.to_thread(tool.function, context, arguments)

    async def _record(self, result: str, status: Status) -> str:
        entry = self._entry(result, status)
        await self._desk.record([entry])
        return entry.text

    async def _record_change(self, change: Change) -> str:
        desk, document = self._desk, change.document
        made = self._entry(
            f'Wrote "{document.name}", version {document.version}.', Status.COMPLETED
        )
        position, about = (*self._position, 1), document.model_dump()
        shown = NewEntry(
            position, self._change_id, made.job_id, "tool", "file_change", change.diff, about
        )
        content = replace(change.content, source_ids=[*change.content.source_ids, self._turn_id])
        add = partial(documents.add_version, desk.session_id, desk.exchange, document, content)
        await desk.record([made, shown], add)
        return made.text

    def _entry(self, result: str, status: Status) -> NewEntry:
        text, call = storable_text(result), self._call
        return NewEntry(
            self._position,
            self._id,
            self._desk.brief.run_id,
            "tool",
            "tool_call",
            text,
            {"name": call["name"], "arguments": call["arguments"]},
            tool_result(call, text),
            status,
        )


def _as_text(returned: Any) -> str:
    if not isinstance(returned, str):
        returned = orjson.dumps(to_jsonable_python(storable_json(returned))).decode()
    if len(returned) > MAX_RESULT_CHARACTERS:
        raise FanfoldError(f"The result is over {MAX_RESULT_CHARACTERS:,} characters.")
    return str(returned)


def _cause(error: Exception) -> str:
    if isinstance(error, ValidationError):
        faults = (
            f"{'.'.join(map(str, e['loc'])) or 'arguments'}: {e['msg']}" for e in error.errors()
        )
        return "; ".join(faults)
    return str(error) if isinstance(error, FanfoldError) else f"{type(error).__name__}: {error}"


def _lean(schema: dict[str, Any]) -> dict[str, Any]:
    """Without the titles that Pydantic adds, which would be paid for in every turn."""

    def untitled(part: dict[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in part.items() if key != "title"}

    properties = {name: untitled(part) for name, part in schema.get("properties", {}).items()}
    return untitled(schema) | {"properties": properties}
