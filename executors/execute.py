"""The job type `execute`: render the prompt, reuse an answer or pay for one."""

from executors.calling import call
from executors.reuse import request_hash
from executors.tasks import Outcome
from executors.work import Work
from fanfold.errors import JobError
from fanfold.providers.chat import ChatRequest


async def execute(work: Work) -> Outcome:
    bench, step, row = work.bench, work.step, work.row
    model = bench.models[work.task.model]
    messages = await work.compute(
        bench.prompt(work.task.step).render, work.sources, work.task.group
    )
    output_tokens = step.max_output_tokens or model.settings.max_output_tokens
    request = ChatRequest(messages, output_tokens, step.temperature, step.output_schema)
    row.tier, row.prompt = 1, messages
    row.request_hash = request_hash(bench.brief.project_id, model.settings, request)
    if step.cache and (stored := await bench.finder.find(row.id, row.request_hash)):
        row.answer_id, row.cached = stored.answer_id, stored.answer_id != row.id
        return work.complete(stored.text, stored.data, work.sources)
    if not model.window.surely_fits(messages, output_tokens):
        tokens = await work.compute(model.window.measure, messages)
        budget = model.window.budget(output_tokens, len(messages))
        if tokens > budget:
            row.tier, row.prompt = 4, None
            message = f"The prompt has {tokens} tokens, and there is room for {budget}."
            raise JobError("context_exceeded", message)
    answer = await call(work, model, request)
    if answer.cut_off:
        raise JobError("truncated", "The answer was cut off at the output limit.")
    if not answer.text.strip():
        raise JobError("empty_answer", "The model's answer was empty.")
    row.answer_id = row.id
    return work.complete(answer.text, None, work.sources)
