"""Retrieval on real Postgres, with the real embedding model."""

import asyncio
import secrets
from dataclasses import replace

import pytest

from cluster.services import Services
from context_tiers.retrieval import Library, retrieve
from fanfold.artifacts import Artifact
from fanfold.config import EmbeddingSettings
from fanfold.errors import Fault, JobError, ProviderError
from fanfold.ids import new_run_id
from fanfold.providers import open_embedder
from fanfold.settings import Settings
from fanfold.store import runs
from fanfold.store.commits import FencedError
from fanfold.store.database import Database
from fanfold.store.schema import migrate

FACT = "The physician prescribed tablets for her migraine."
QUESTION = "Which medicine did a doctor give against headaches?"


class Watched:
    """The real embedder, with a ledger. `before` runs ahead of each batch."""

    def __init__(self):
        self._embedder = open_embedder(EmbeddingSettings())
        self.settings = self._embedder.settings
        self.close = self._embedder.close
        self.texts = []
        self.before = None

    async def embed(self, texts):
        if self.before:
            await self.before()
        self.texts += texts
        return await self._embedder.embed(texts)


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    with Services(Settings(home=tmp_path_factory.mktemp("chunks"), database_url=None)) as services:
        yield services.database_url()


@pytest.fixture
async def db(url):
    db = Database(url)
    await migrate(db)
    yield db
    await db.close()


@pytest.fixture
async def library(db):
    embedder = Watched()
    yield await new_run(db, embedder)
    await embedder.close()


async def new_run(db, embedder, project=None):
    library = Library(db, embedder, project or secrets.token_hex(4), new_run_id(), "writer")
    await db.query(
        """
        WITH project AS (INSERT INTO projects VALUES (:project, '') ON CONFLICT DO NOTHING)
        INSERT INTO runs (id, project_id, name, fingerprint, spec, month, writers)
        VALUES (:run, :project, '', '', '{}', now(), '{"writer": 0}')
        """,
        project=library.project_id,
        run=library.run_id,
    )
    return library


async def stored(library):
    sql = "SELECT count(*) FROM chunks WHERE run_id = :run"
    return (await library.db.query(sql, run=library.run_id))[0][0]


def paragraph(sentence):
    """One long sentence, which is a chunk of its own and has one vector."""
    return " ".join([sentence.replace(".", ",")] * (170 // len(sentence) + 1))


def report(id, length=12, fact=None, **fields):
    paragraphs = [paragraph(f"Crate {n} of {id} left the harbour by barge.") for n in range(length)]
    if fact:
        paragraphs[length // 2] = paragraph(fact)
    return Artifact(id, text="\n\n".join(paragraphs), **fields)


def plain(doc):
    return f"{doc.text}\n"


async def ask(library, sources, query=QUESTION, budget=900, template=plain):
    """A token is a character."""

    def spare(docs):
        assert docs
        return budget - sum(len(template(doc)) for doc in docs)

    docs = await retrieve(library, sources, query, len, spare, budget)
    assert not docs or spare(docs) >= 0
    return docs


async def test_a_fact_is_found_by_its_meaning_and_labelled_with_its_place(library):
    source = report("a", fact=FACT, key="k", fields={"year": 1999}, coverage=0.5)
    [doc] = await ask(library, [source], template=lambda doc: doc.text + " " * 660)
    share = len(paragraph(FACT)) / len(source.text)
    assert doc.coverage == pytest.approx(0.5 * share)
    assert doc == replace(source, text=f"[part 7 of 12] {paragraph(FACT)}", coverage=doc.coverage)


async def test_a_rare_word_is_found_where_the_meaning_is_elsewhere(library):
    lookalikes = [paragraph(f"Somebody approved payment {n} last week.") for n in range(20)]
    sources = [Artifact("a", text="\n\n".join([*lookalikes, paragraph("Moss hides kx4471 now.")]))]
    [doc] = await ask(library, sources, "Who approved the payment last week, for kx4471?")
    assert "kx4471" in doc.text


async def test_chunks_keep_their_order_and_neighbours_share_a_label(library):
    parts = report("a").text.split("\n\n")
    parts[2], parts[3] = paragraph("Aspirin eases pain."), paragraph("A nurse brought pills.")
    parts[9] = paragraph(FACT)
    source = Artifact("a", text="\n\n".join(parts))
    [doc] = await ask(library, [source], template=lambda doc: doc.text + " " * 220)
    assert doc.text == f"[parts 3-4 of 12] {parts[2]}\n\n{parts[3]}\n[part 10 of 12] {parts[9]}"


async def test_a_sentence_is_not_cut_where_its_line_was_wrapped(library):
    wrapped = "The physician prescribed tablets\nfor her migraine."
    text = "Barges leave the harbour. " * 11 + wrapped + " Barges leave the harbour." * 60
    [doc] = await ask(
        library, [Artifact("a", text=text)], budget=800, template=lambda d: d.text * 2
    )
    assert wrapped in doc.text


async def test_a_chunk_is_as_good_as_its_best_sentence(library):
    vague = [paragraph(f"The hospital pharmacy opens at {n}.") for n in range(9)]
    buried = f"Barges carry gravel and sand down from the quarry to the harbour. {FACT} "
    buried += "Cranes unload the crates onto the northern quay when the tide is high."
    sources = [Artifact("a", text="\n\n".join([*vague[:5], buried, *vague[5:]]))]
    [doc] = await ask(library, sources, template=lambda doc: doc.text + " " * 660)
    assert doc.text == f"[part 6 of 10] {buried}"


async def test_every_source_is_heard_if_there_is_room(library):
    huge = Artifact("huge", text="\n\n".join(paragraph(f"{FACT} Day {n}.") for n in range(30)))
    note = Artifact("note", text="Rain is due.")
    docs = await ask(library, [report("a"), huge, note, report("b")], budget=1200)
    assert [doc.id for doc in docs] == ["a", "huge", "note", "b"]
    assert docs[2] is note
    assert docs[1].coverage * len(huge.text) > 400


async def test_among_thousands_of_sources_most_room_goes_to_what_matters(library):
    huge = Artifact("huge", text="\n\n".join(paragraph(f"{FACT} Day {n}.") for n in range(30)))
    others = [Artifact(str(n), text=paragraph(f"Barge {n % 9} is late.")) for n in range(2000)]
    *rest, last = await ask(library, [*others, huge], budget=3000)
    assert last.id == "huge" and len(last.text) > 1800
    assert len(rest) >= 4


@pytest.mark.parametrize(
    "template",
    [
        plain,
        lambda doc: f"{doc.text}\n{doc.text}",
        lambda doc: f"{'=' * 700}{doc.text}",
        lambda doc: f"{'=' * 9000 * (doc.id == '0')}{doc.text}",
    ],
)
async def test_the_budget_is_filled_in_few_renderings_whatever_the_template(library, template):
    sources = [report(str(n), 8, FACT if n == 0 else None) for n in range(8)]
    left = []

    def spare(docs):
        left.append(6000 - sum(len(template(doc)) for doc in docs))
        return left[-1]

    docs = await retrieve(library, sources, QUESTION, len, spare, 6000)
    assert len(left) <= 20
    assert 0 <= spare(docs) < 600


async def test_a_tiny_room_gets_smaller_chunks_and_no_room_gets_nothing(library):
    sources = [report("a", fact=FACT)]
    [doc] = await ask(library, sources, budget=200)
    assert FACT[:-1] in doc.text
    assert await ask(library, sources, budget=10) == []


async def test_a_row_without_text_is_ranked_by_its_columns_and_kept_whole(library):
    rows = [Artifact(str(n), fields={"event": f"Barge {n} is late."}) for n in range(20)]
    rows[13].fields = {"cargo": paragraph("Sand.") * 3, "event": FACT}
    rows.append(Artifact("empty", text=" "))
    assert await ask(library, rows, template=lambda doc: " " * 900) == [rows[13]]


@pytest.mark.parametrize("query", ["", "the", "a & !(b | ':* \\ %s :x", "nul \0 \ud800"])
async def test_any_query_is_plain_text(library, query):
    assert await ask(library, [report("a")], query)


async def test_the_end_of_a_long_query_counts(library):
    query = "\n\n".join([paragraph("Be brief, and polite.") * 2] * 8 + [QUESTION * 3])
    [doc] = await ask(library, [report("a", fact=FACT)], query)
    assert FACT[:-1] in doc.text


async def test_only_the_jobs_own_sources_are_retrieved(library):
    await ask(library, [report("a", fact=FACT)])
    [doc] = await ask(library, [report("a")])
    assert FACT[:-1] not in doc.text


async def test_jobs_and_later_runs_of_a_project_embed_each_chunk_once(library):
    sources, embedder = [report("a", fact=FACT)], library.embedder
    later = await new_run(library.db, embedder, library.project_id)
    answers = await asyncio.gather(*(ask(run, sources) for run in [library, later] * 3))
    assert all(answer == answers[0] for answer in answers)
    assert len(embedder.texts) == 12 + 1

    stranger = await new_run(library.db, embedder)
    assert await ask(stranger, sources) == answers[0]
    assert len(embedder.texts) == 2 * (12 + 1)


async def test_a_failure_keeps_what_was_embedded_and_holds_up_no_other_job(library):
    sources, embedder = [report("a", 40)], library.embedder

    async def fail_once():
        if len(embedder.texts) > 1:
            embedder.before = None
            raise ProviderError(Fault.TRANSIENT, "Down.")

    embedder.before = fail_once
    jobs = [ask(library, sources), ask(library, sources)]
    outcomes = await asyncio.gather(*jobs, return_exceptions=True)
    assert {type(outcome) for outcome in outcomes} == {ProviderError, list}
    assert len(embedder.texts) == await stored(library) == 40 + 1


async def test_a_writer_that_is_struck_out_while_it_embeds_stores_nothing(library):
    sql = "UPDATE runs SET writers = '{}' WHERE id = :run"
    library.embedder.before = lambda: library.db.query(sql, run=library.run_id)
    with pytest.raises(FencedError):
        await ask(library, [report("a")])
    assert await stored(library) == 0


async def test_deleting_a_run_removes_its_vectors_and_no_others(library):
    later = await new_run(library.db, library.embedder, library.project_id)
    for run in (library, later):
        await ask(run, [report("a")])
    await runs.delete(library.db, library.run_id)
    assert (await stored(library), await stored(later)) == (0, 12 + 1)


async def test_a_user_who_may_not_add_pgvector_loses_only_retrieval(url, library):
    await library.db.query("CREATE ROLE modest LOGIN")
    await library.db.query("CREATE DATABASE modest OWNER modest")
    owner = Database(f"{url}&dbname=modest&user=modest")
    administrator = Database(f"{url}&dbname=modest")
    try:
        await migrate(owner)
        await runs.delete(owner, (await new_run(owner, library.embedder)).run_id)
        run = await new_run(owner, library.embedder)
        with pytest.raises(JobError, match=r"needs pgvector.*permission denied.*CREATE EXTENSION"):
            await ask(run, [report("a")])
        await administrator.query("CREATE EXTENSION vector")
        assert await ask(run, [report("a")])
    finally:
        await owner.close()
        await administrator.close()
