"""Curator: one pass of its `LLM` class for each step. It keeps its responses in files."""

import litellm.litellm_core_utils.default_encoding  # noqa: F401 (it spares tiktoken a download)
from bespokelabs import curator
from workload import final_prompt, map_prompt, reduce_prompts

from peers import protocol


class Ask(curator.LLM):
    def prompt(self, input: dict) -> str:
        return input["prompt"]

    def parse(self, input: dict, response: str) -> dict:
        return {"answer": response}


llm = Ask(
    model_name="bench",
    backend="openai",
    backend_params={
        "base_url": f"{protocol.SERVER}/v1",
        "api_key": "unused",
        "max_concurrent_requests": protocol.IN_FLIGHT,
        "max_requests_per_minute": 10**8,
        "max_tokens_per_minute": 10**12,
    },
)


def ask_all(prompts: list[str]) -> list[str]:
    return llm([{"prompt": prompt} for prompt in prompts]).dataset["answer"]


def run(rows: list[dict]) -> str:
    notes = ask_all([map_prompt(row) for row in rows])
    digests = ask_all(reduce_prompts(notes))
    return ask_all([final_prompt(digests)])[0]


protocol.serve(run)
