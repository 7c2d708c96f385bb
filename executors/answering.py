"""Gets a job one whole, valid answer to one prompt: a stored one, or else a paid one."""

from dataclasses import replace
from typing import Any, NamedTuple

from context_tiers.tiers import Tier
from executors.calling import call
from executors.models import Model
from executors.reuse import request_hash
from executors.structured import OutputSchema, SchemaFaultError
from executors.work import Work
from fanfold.errors import Fault, JobError, ProviderError
from fanfold.jobs import JobType
from fanfold.providers.chat import Answer, ChatRequest, Delta, Message

MOST_CONTINUATIONS = 5
SHOWN_CHARACTERS = 2000

_GO_ON = "Your reply was cut off. Continue from exactly where it stopped, repeating nothing."
_RAISE_THE_LIMIT = "Raise max_output_tokens, or ask for a shorter answer."


class Reply(NamedTuple):
    text: str
    data: Any


class TooLongError(Exception):
    """The prompt does not fit, by our count or by the provider's."""

    def __init__(self, tokens: int, budget: float) -> None:
        self.tokens = tokens
        self.budget = budget


async def answer(
    work: Work, model: Model, request: ChatRequest, schema: OutputSchema | None = None
) -> Reply:
    row = work.row
    digest = request_hash(work.bench.brief.project_id, model.settings, request)
    stored = await work.bench.finder.find(row.id, digest) if work.step.cache else None
    row.prompt = request.messages
    if stored:
        row.request_hash, row.answer_id = digest, stored.answer_id
        row.cached = stored.answer_id != row.id
        work.narrator.started()
        work.narrator.stream(Delta(stored.text))
        return Reply(stored.text, stored.data)
    try:
        text = await _whole_text(work, model, request)
    except TooLongError:
        row.prompt = None
        raise
    reply = await _valid(work, model, request, schema, text) if schema else Reply(text, None)
    row.request_hash, row.answer_id = digest, row.id
    return reply


async def _call_if_it_fits(
    work: Work, model: Model, request: ChatRequest, said: str = ""
) -> Answer:
    window, messages, output_tokens = model.window, request.countable, request.max_output_tokens
    if not window.surely_fits(messages, output_tokens):
        tokens = await work.compute(window.measure, messages)
        if tokens > (budget := window.budget(output_tokens, len(messages))):
            raise TooLongError(tokens, budget)
    try:
        return await call(work, model, request, said)
    except ProviderError as error:
        if error.fault is not Fault.TOO_LONG:
            raise
        tokens = await work.compute(window.measure, messages)
        window.note_refusal(tokens, output_tokens, len(messages), error.context_window)
        raise TooLongError(tokens, window.budget(output_tokens, len(messages))) from error


async def _whole_text(work: Work, model: Model, request: ChatRequest) -> str:
    text = (await whole_answer(work, model, request)).text
    if not text.strip():
        raise JobError("empty_answer", "The model's answer was empty.")
    return text


async def whole_answer(work: Work, model: Model, request: ChatRequest) -> Answer:
    """Continued for as long as it is cut off."""
    part = await _call_if_it_fits(work, model, request)
    text = part.text
    for continuations in range(MOST_CONTINUATIONS + 1):
        if not part.cut_off:
            break
        # The local model holds no conversation: asked to go on, it would say something else.
        if continuations == MOST_CONTINUATIONS or not text or model.settings.provider == "local":
            raise _truncated(request, text, f"after {continuations} continuations")
        # Without the schema, or the server would make the model start a new JSON document.
        more = replace(request, messages=_followed(request, text, _GO_ON), output_schema=None)
        try:
            part = await _call_if_it_fits(work, model, more, text)
        except TooLongError:
            circumstance = "and the window has no room to continue it"
            raise _truncated(request, text, circumstance, _advice_without_room(work)) from None
        if not part.text.strip() and not part.tool_calls:
            raise _truncated(request, text, "and the model added nothing when asked to go on")
        text += part.text
    part.text = text
    return part


async def _valid(
    work: Work, model: Model, request: ChatRequest, schema: OutputSchema, text: str
) -> Reply:
    retries_left = work.retry.max_retries
    while True:
        try:
            return Reply(text, schema.parse(text))
        except SchemaFaultError as fault:
            message = f"The answer does not follow output_schema: {fault}."
            error = JobError("invalid_output", message, {"answer": text[:SHOWN_CHARACTERS]})
            correction = f"That reply was refused: {fault}. Reply again, with valid JSON alone."
        if not retries_left:
            raise error
        retries_left -= 1
        work.narrator.retrying(error, 0)
        # If there is no room to show the model its answer, it still gets to see the fault.
        for shown in (text, "(a faulty reply)"):
            try:
                again = replace(request, messages=_followed(request, shown, correction))
                text = await _whole_text(work, model, again)
                break
            except TooLongError:
                continue
        else:
            raise error


def _followed(request: ChatRequest, said: str, reply: str) -> list[Message]:
    return [
        *request.messages,
        {"role": "assistant", "content": said},
        {"role": "user", "content": reply},
    ]


def _advice_without_room(work: Work) -> str:
    if work.task.type == JobType.FOLD or work.row.tier == Tier.REDUCE:
        # In a larger window the prompt would only be larger.
        return (
            "A folded or retrieved prompt fills the window, so its answer must fit the limit: ask "
            "for a shorter one, or raise max_output_tokens, which makes each prompt smaller."
        )
    return "Ask for a shorter answer, raise max_output_tokens, or use a model with a larger window."


def _truncated(
    request: ChatRequest, text: str, circumstance: str, advice: str = _RAISE_THE_LIMIT
) -> JobError:
    message = (
        f"The answer was still cut off at its limit of {request.max_output_tokens:,} tokens "
        f"{circumstance}. {advice}"
    )
    return JobError("truncated", message, {"answer": text[:SHOWN_CHARACTERS]})
