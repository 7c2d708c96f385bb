"""A map over one-kilobyte documents, a reduce for every 20, and a final reduce."""

import math
import random
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path

import orjson

IN_FLIGHT = 256
WARM_UP_DOCUMENTS = 300
GROUP_SIZE = 20
DOCUMENT_CHARACTERS = 1024

_LIST = "{% for d in docs %}{{ d.text }}\n{% endfor %}"

RECIPE = {
    "steps": [
        {
            "step_name": "Map",
            "granularity_strategy": "per_source_document",
            "inputs_required": [{"type": "document"}],
            "output_type": "note",
            "prompt": "Summarise:\n{{ doc.text }}",
        },
        {
            "step_name": "Reduce",
            "granularity_strategy": "per_source_group",
            "group_by": "batch",
            "inputs_required": [{"type": "note"}],
            "output_type": "digest",
            "prompt": f"Merge:\n{_LIST}",
        },
        {
            "step_name": "Final",
            "granularity_strategy": "all_to_one",
            "inputs_required": [{"type": "digest"}],
            "output_type": "report",
            "prompt": f"Conclude:\n{_LIST}",
        },
    ]
}


def write_documents(path: Path, count: int, seed: int) -> None:
    """Made-up text. Another seed gives other documents, so that no run reuses answers."""
    chance = random.Random(seed)
    with path.open("wb") as file:
        for number in range(count):
            text = chance.randbytes(DOCUMENT_CHARACTERS).hex(" ", 3)[:DOCUMENT_CHARACTERS]
            row = {"id": number, "batch": number // GROUP_SIZE, "text": text}
            file.write(orjson.dumps(row) + b"\n")


def read_documents(path: Path) -> Iterator[dict]:
    with path.open("rb") as file:
        yield from map(orjson.loads, file)


def calls_for(documents: int) -> int:
    return documents + math.ceil(documents / GROUP_SIZE) + 1


def map_prompt(row: dict) -> str:
    return f"Summarise:\n{row['text']}"


def in_groups(items: list) -> list[list]:
    return [items[start : start + GROUP_SIZE] for start in range(0, len(items), GROUP_SIZE)]


def reduce_prompt(notes: list[str]) -> str:
    return "Merge:\n" + "".join(f"{note}\n" for note in notes)


def reduce_prompts(notes: list[str]) -> list[str]:
    return [reduce_prompt(group) for group in in_groups(notes)]


def final_prompt(digests: list[str]) -> str:
    return "Conclude:\n" + "".join(f"{digest}\n" for digest in digests)


def solve(
    documents: Path, answer_to: Callable[[str], str], delay_of: Callable[[str], float]
) -> tuple[str, int, float]:
    """The final answer, the number of calls, and the seconds of the slowest chain of calls."""
    rows, digests, maps, slowest = read_documents(documents), [], 0, 0.0
    while prompts := [map_prompt(row) for row in islice(rows, GROUP_SIZE)]:
        maps += len(prompts)
        merge = reduce_prompt([answer_to(prompt) for prompt in prompts])
        digests.append(answer_to(merge))
        slowest = max(slowest, max(map(delay_of, prompts)) + delay_of(merge))
    final = final_prompt(digests)
    return answer_to(final), calls_for(maps), slowest + delay_of(final)
