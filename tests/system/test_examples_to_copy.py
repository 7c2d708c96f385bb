"""The commands of examples/README.md, on a server that plays a capable model."""

import json
import shlex
import shutil
from pathlib import Path

import pytest

from tests.image_server import ImageServer

EXAMPLES = Path(__file__).parents[2] / "examples"


def command_for(example):
    lines = (EXAMPLES / "README.md").read_text().splitlines()
    [line] = [line for line in lines if line.startswith(f"fanfold run {example}/")]
    return shlex.split(line)[1:]


def play_along(call):
    if call.prompt.startswith("List each"):
        area = "export" if "export" in call.prompt else "other"
        return json.dumps({"problems": [{"area": area, "summary": "It fails."}]})
    if "response_format" in call.body:
        return json.dumps({"reason": "Clearer.", "winner": "fast"})
    return "An answer."


@pytest.fixture(autouse=True)
def in_examples(fanfold, server):
    shutil.copytree(EXAMPLES, fanfold.folder, dirs_exist_ok=True)
    server.respond = play_along
    model = f"{fanfold.config}context_window = 1500\nmax_output_tokens = 100\n"
    names = ("fast", "other", "judge")
    fanfold.configure("".join(model.replace("models.m", f"models.{name}") for name in names))


def test_open_tickets_are_briefed_by_area(fanfold, server):
    rows = fanfold(*command_for("tickets")).rows

    assert [(row["group"], len(row["source_ids"])) for row in rows] == [("other", 4), ("export", 2)]
    assert any("- T-104 It fails.\n- T-108 It fails." in call.prompt for call in server.calls)


def test_a_question_is_put_to_the_passages_of_documents_that_are_too_long(fanfold, server):
    fanfold.configure(
        fanfold.config.replace("models.m", "models.fast")
        + "context_window = 800\nmax_output_tokens = 100"
    )

    done = fanfold(*command_for("questions"))

    assert 0 < done.rows[0]["context"]["coverage"] < 1
    assert "1 result saw only part of the sources" in done.err
    assert any("cost of the first loss" in call.prompt for call in server.calls)


def test_a_judge_sees_every_models_samples(fanfold, server):
    [row] = fanfold(*command_for("judged")).rows

    rulings = [call.prompt for call in server.calls if "response_format" in call.body]
    assert [(p.count("by fast"), p.count("by other")) for p in rulings] == [(2, 2)] * 3
    assert (row["model"], len(server.calls)) == ("judge", 12 + 3 + 1)


def test_fables_become_image_files(fanfold):
    with ImageServer() as images:
        media = f'[media.art]\nprovider = "openai"\nbase_url = "{images.url("openai")}"\n'
        fanfold.configure(fanfold.config.replace("models.m", "models.fast") + media)
        rows = fanfold(*command_for("illustrations")).rows

    paths = fanfold("images", rows[0]["id"][:16], "out/pictures").out.splitlines()

    assert sorted(paths) == sorted(f"out/pictures/{r['key']}-picture-{r['id']}-1.png" for r in rows)
    files = {(fanfold.folder / path).read_bytes() for path in paths}
    assert len(files) == 6 and files == {order.content() for order in images.orders}
