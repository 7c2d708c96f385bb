"""How many planted facts reach the prompt, from real prose twenty times as long as the window."""

import argparse
import asyncio
import random
import re
import tempfile
import textwrap
from bisect import bisect_left
from collections import Counter
from pathlib import Path
from pydoc_data.topics import topics

from retrieval_facts import HELD_OUT, QUESTIONS, TUNING

from cluster.services import Services
from context_tiers.retrieval import Library, retrieve
from context_tiers.retrieval.chunking import Shelf, query_parts
from context_tiers.retrieval.library import search
from context_tiers.retrieval.packing import pack
from context_tiers.retrieval.ranking import word_scores
from fanfold.artifacts import Artifact
from fanfold.config import EmbeddingSettings
from fanfold.ids import new_run_id
from fanfold.providers import open_embedder
from fanfold.providers.hub import model_file
from fanfold.providers.tokenizing import PlainTokenizer
from fanfold.settings import Settings
from fanfold.store.database import Database
from fanfold.store.schema import migrate

TIMES_THE_WINDOW = 20
OUTPUT_TOKENS = 128
PROMPT = "Answer from this text.\n\n{text}\n\nQuestion: {question}"
LICENCES = Path("/usr/share/common-licenses")
SENTENCE_END = re.compile(r"(?<=[a-z)]\.) (?=[A-Z])")

count = PlainTokenizer(model_file(EmbeddingSettings().model, "tokenizer.json")).count


def corpora() -> list[list[str]]:
    """The paragraphs of Python's reference, and of Debian's licence texts where they are."""
    licences = [path.read_text() for path in sorted(LICENCES.glob("*"))]
    books = ("\n\n".join(texts) for texts in (topics.values(), licences) if texts)
    return [list(dict.fromkeys(re.split(r"\n\s*\n", book))) for book in books]


def planted(corpus: list[str], tokens: int, seed: int) -> str:
    """Each fact goes between two sentences of a paragraph, which is then wrapped anew."""
    chance = random.Random(seed)
    place = chance.randrange(len(corpus))
    paragraphs, length = [], sum(map(count, QUESTIONS))
    while length < tokens:
        paragraphs.append(corpus[(place + len(paragraphs)) % len(corpus)])
        length += count(paragraphs[-1])
    sentences = [SENTENCE_END.split(flat(paragraph)) for paragraph in paragraphs]
    gaps = [(p, gap) for p, parts in enumerate(sentences) for gap in range(1, len(parts))]
    for fact in QUESTIONS:
        p, gap = chance.choice(gaps)
        sentences[p][gap] = f"{fact} {sentences[p][gap]}"
        paragraphs[p] = textwrap.fill(" ".join(sentences[p]), 72, break_on_hyphens=False)
    return "\n\n".join(paragraphs)


def flat(text: str) -> str:
    return " ".join(text.split())


def cut(text: str, room: int, head_share: float) -> str:
    """As much of the start and the end as fits."""

    def kept(length: int) -> str:
        head = round(length * head_share)
        return f"{text[:head]}\n{text[len(text) - length + head :]}"

    return kept(bisect_left(range(room * 20), True, key=lambda n: count(kept(n)) > room) - 1)


async def attempts(library: Library, text: str, question: str, window: int) -> dict[str, str]:
    """What each method puts into the prompt."""

    def spare(docs: list[Artifact]) -> int:
        return window - OUTPUT_TOKENS - count(PROMPT.format(text=docs[0].text, question=question))

    sources, room = [Artifact("prose", text=text)], spare([Artifact("", text="")])
    found = {"Retrieval": await retrieve(library, sources, question, count, spare, room)}
    shelf = Shelf(sources, count, room)
    matches = await search(library, map(shelf.sentences, shelf.chunks), query_parts(question))
    for method, scores in (
        ("Vectors alone", [match.similarity for match in matches]),
        ("Full text alone", word_scores(matches)),
    ):
        ranked = sorted(shelf.chunks, key=lambda chunk: -scores[chunk.number - 1])
        found[method] = pack(shelf, ranked, count, spare, room)
    assert all(spare(docs) >= 0 for docs in found.values())
    return {
        **{method: docs[0].text for method, docs in found.items()},
        "Cutting the tail": cut(text, room, 1.0),
        "Cutting the middle": cut(text, room, 0.5),
    }


async def measure(library: Library, window: int, seeds: range, facts: dict[str, str]) -> None:
    texts = [planted(c, window * TIMES_THE_WINDOW, seed) for c in corpora() for seed in seeds]
    reached, held_out = Counter(), 0
    for text in texts:
        for fact, question in facts.items():
            prompts = await attempts(library, text, question, window)
            reached.update({method: int(fact in flat(kept)) for method, kept in prompts.items()})
            held_out += fact in HELD_OUT and fact in flat(prompts["Retrieval"])
    trials = len(texts) * len(facts)
    print(f"Window of {window:,} tokens: {len(facts)} questions on each of {len(texts)} texts")
    for method, hits in reached.items():
        print(f"  {method}: {hits / trials:.1%} ({hits} of {trials})")
    if facts is not TUNING:
        print(f"  Retrieval, held-out facts: {held_out / len(texts) / len(HELD_OUT):.1%}")


async def run(url: str, options: argparse.Namespace) -> None:
    db, embedder = Database(url), open_embedder(EmbeddingSettings())
    library = Library(db, embedder, "default", new_run_id(), "benchmark")
    try:
        await migrate(db)
        await db.query(
            """
            INSERT INTO runs (id, project_id, name, fingerprint, spec, month, writers)
            VALUES (:id, 'default', '', '', '{}', now(), '{"benchmark": 0}')
            """,
            id=library.run_id,
        )
        first = 100 if options.tuning else 0
        seeds = range(first, first + options.seeds)
        for window in options.windows:
            await measure(library, window, seeds, TUNING if options.tuning else QUESTIONS)
    finally:
        await embedder.close()
        await db.close()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--windows", type=int, nargs="+", default=[512, 1000, 4000])
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--tuning", action="store_true", help="other seeds, no held-out facts")
    options = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as home,
        Services(Settings(home=Path(home), database_url=None)) as services,
    ):
        asyncio.run(run(services.database_url(), options))


if __name__ == "__main__":
    main()
