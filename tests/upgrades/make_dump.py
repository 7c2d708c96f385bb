"""Fills a database of the newest schema through the API, and dumps it with work under way."""

import argparse
import json
import re
import sys
import tempfile
from pathlib import Path

from fanfold.store.schema import known_revisions
from tests.http.service import expect
from tests.http.sessions import Session
from tests.model_server import ModelServer, digest
from tests.recipes import MAP_REDUCE, documents
from tests.upgrades.dumping import (
    DUMPS,
    MODEL_URL,
    empty_site,
    migration_digests,
    run_postgres_tool,
)
from tests.waiting import Latch, until

HELD_BACK = ("Read <6>", "Read <7>")
STORED_CALLS = 7  # six notes, and the digest of the one shelf that is whole
PAGE = "limit=100"


def fill(operator, server, latch):
    async def respond(call):
        if call.prompt in HELD_BACK:
            await latch.wait()
        return digest(call)

    server.respond = respond
    project = expect(201, operator.post("/api/projects", json={"name": "Shop", "max_cost": 5}))
    key = expect(201, operator.post(f"/api/projects/{project['id']}/keys", json={}))["key"]
    place = {"project_id": project["id"]}

    rows = [{"id": "a", "shelf": "s", "text": "Crème brûlée\n\t'\\ 🍮"}]
    finished = operator.finished(operator.start_run(rows, MAP_REDUCE, **place))["id"]

    session = Session(operator, project["id"])
    session.generate()
    session.feed_back("Assume rain.")

    job = operator.start_job("two_halves", {"text": "kept"}, **place)
    until(lambda: operator.read(f"/api/jobs/{job}")["progress"])

    server.reset()
    run = operator.start_run(documents(8), MAP_REDUCE, **place)
    stored = f"/api/runs/{run}/jobs?status=completed&{PAGE}"
    until(lambda: len(expect(200, operator.get(stored))["items"]) == STORED_CALLS)

    settled = [
        f"/api/runs/{finished}",
        f"/api/runs/{finished}/results?all_steps=true",
        f"/api/runs/{finished}/events",
        session.path,
        stored,
    ]
    return {
        "project": project["id"],
        "key": key,
        "max_cost": project["max_cost"],
        "session": session.id,
        "job": job,
        "run": run,
        "stored_prompts": sorted(c.prompt for c in server.calls if c.prompt not in HELD_BACK),
        "views": {path: expect(200, operator.get(path)) for path in settled},
    }


def dump(database_url):
    options = ["--no-owner", "--no-privileges", "--restrict-key=fanfold"]
    sql = run_postgres_tool("pg_dump", *options, database_url)
    return re.sub(r"^(--( .*)?)?\n", "", sql, flags=re.MULTILINE)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replace", action="store_true", help="only for an unreleased schema")
    target = DUMPS / known_revisions()[-1]
    if not parser.parse_args().replace and target.with_suffix(".sql").exists():
        sys.exit(f"Schema {target.name} has a dump. If it was never released, pass --replace.")
    latch = Latch()
    with (
        tempfile.TemporaryDirectory() as folder,
        ModelServer() as server,
        empty_site(Path(folder), server.url) as site,
        site.serve(FANFOLD_DRAIN_SECONDS=0.1).client() as operator,
    ):
        notes = fill(operator, server, latch) | {"migrations": migration_digests()}
        texts = {".sql": dump(site.database_url), ".json": json.dumps(notes, indent=1) + "\n"}
        latch.open()
    for suffix, text in texts.items():
        assert folder not in text and sys.prefix not in text, "a dump must hold no local path"
        target.with_suffix(suffix).write_text(text.replace(server.url, MODEL_URL))
        print(f"Wrote {target.with_suffix(suffix)}")


if __name__ == "__main__":
    main()
