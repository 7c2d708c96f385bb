import psycopg
import pytest

from fanfold.store.schema import VERSION_TABLE, known_revisions
from tests.http.service import expect
from tests.upgrades.dumping import (
    DUMPS,
    MAKE_DUMP,
    MODEL_URL,
    dumped_revisions,
    empty_site,
    migration_digests,
    notes_of,
    run_postgres_tool,
)

# A dump grows older, and its finished runs' events would go as soon as the API started.
KEEP_EVENTS = {"FANFOLD_EVENT_RETENTION_DAYS": 36_500}


@pytest.fixture
def site(tmp_path, server):
    with empty_site(tmp_path, server.url) as site:
        yield site


def restore(site, revision, model_url):
    sql = (DUMPS / f"{revision}.sql").read_text().replace(MODEL_URL, model_url)
    options = ["--no-psqlrc", "--single-transaction", "--set=ON_ERROR_STOP=1", "--file=-"]
    run_postgres_tool("psql", *options, site.database_url, input=sql)


def stored_revision(site):
    with psycopg.connect(site.database_url) as connection:
        return connection.execute(f"SELECT version_num FROM {VERSION_TABLE}").fetchone()[0]


def without_additions(now, then):
    """A later version may show more fields."""
    if isinstance(now, dict) and isinstance(then, dict):
        return {name: without_additions(now[name], then[name]) for name in now if name in then}
    if isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        return list(map(without_additions, now, then))
    return now


def assert_run_is_finished_with_the_missing_calls(client, notes, server):
    path = f"/api/runs/{notes['run']}"
    assert client.finished(notes["run"])["status"] == "completed"
    prompts = sorted(call.prompt for call in server.calls)
    assert [prompt.partition("\n")[0] for prompt in prompts] == ["Merge s1", "Read <6>", "Read <7>"]
    assert not set(prompts) & set(notes["stored_prompts"])

    results = client.read_all(f"{path}/results", all_steps=True)
    assert [result["status"] for result in results] == ["completed"] * 10
    # The new digest is made of two notes from before the dump and two from after it.
    assert prompts[0].split("\n")[1:5] == [result["text"] for result in results[4:8]]

    events = client.read_all(f"{path}/events")
    assert [event["seq"] for event in events] == list(range(1, len(events) + 1))
    completed = [event["job_id"] for event in events if event["type"] == "job_completed"]
    assert len(completed) == len(set(completed)) == 11


def assert_job_goes_on_from_its_checkpoint(client, notes):
    client.finished(notes["job"])
    job = client.read(f"/api/jobs/{notes['job']}")
    assert job["result"] == {"first_half": "kept", "second_half": "done"}
    assert job["outputs"] == {"draft": "KEPT"}


def assert_session_goes_on_with_its_feedback(client, notes, server):
    server.reset()
    stage = expect(202, client.post(f"/api/sessions/{notes['session']}/generate-contributions"))
    assert client.finished(stage["id"])["status"] == "completed"
    assert server.calls
    assert all("Assume rain." in call.prompt for call in server.calls)


@pytest.mark.parametrize("revision", dumped_revisions())
def test_a_released_database_is_opened_whole_and_its_work_finished(site, server, revision):
    notes = notes_of(revision)
    restore(site, revision, server.url)

    api = site.serve("--no-worker", **KEEP_EVENTS)
    assert stored_revision(site) == known_revisions()[-1]
    with api.client() as operator:
        for path, then in notes["views"].items():
            assert without_additions(expect(200, operator.get(path)), then) == then

    with api.client(notes["key"]) as client:
        [project] = client.read_all("/api/projects")
        assert (project["id"], project["max_cost"]) == (notes["project"], notes["max_cost"])
        assert client.read(f"/api/runs/{notes['run']}")["finished_at"] is None

        site.start("worker", **KEEP_EVENTS)
        assert_run_is_finished_with_the_missing_calls(client, notes, server)
        assert_job_goes_on_from_its_checkpoint(client, notes)
        assert_session_goes_on_with_its_feedback(client, notes, server)


def test_commands_refuse_a_newer_database_and_leave_it_alone(site, server):
    restore(site, dumped_revisions()[-1], server.url)
    with psycopg.connect(site.database_url) as connection:
        connection.execute(f"UPDATE {VERSION_TABLE} SET version_num = '9999'")
    dump = ["pg_dump", "--restrict-key=same", site.database_url]
    before = run_postgres_tool(*dump)

    for process in [site.start("runs"), site.start("worker"), site.start("serve", "--port", "0")]:
        assert process.wait() == 2
        assert "schema 9999, from a newer Fanfold" in " ".join(process.output.split())
        assert "Traceback" not in process.output
    assert run_postgres_tool(*dump) == before


def test_the_newest_schema_has_a_dump():
    newest = known_revisions()[-1]
    assert newest in dumped_revisions(), f"Schema {newest} has no dump. Make one: {MAKE_DUMP}"


@pytest.mark.parametrize("revision", dumped_revisions())
def test_released_migrations_are_unchanged(revision):
    now = migration_digests()
    changed = [
        name for name, then in notes_of(revision)["migrations"].items() if now.get(name) != then
    ]
    assert not changed, (
        f"Databases of schema {revision} have already run {', '.join(changed)}. Undo the change "
        f"and add a migration. If {revision} was never released: {MAKE_DUMP} --replace"
    )
