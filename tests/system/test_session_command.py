import json

from tests.recipes import each, overall, recipe


def test_a_session_goes_through_a_process_from_a_file(fanfold, server):
    stages = [
        {"slug": "ideas", "recipe": recipe(each("prompt", samples=2))},
        {"slug": "choice", "recipe": recipe(overall("ideas"))},
    ]
    (fanfold.folder / "pick.json").write_text(json.dumps({"name": "pick", "stages": stages}))
    server.respond = lambda _: f"Answer {len(server.calls)}."
    start = "session", "start", "Name a cat.", "--model", "m", "--process", "pick.json"
    id = fanfold(*start).out.strip()
    assert "not been generated" in fanfold("session", "feedback", id, status=2).err

    ideas = fanfold("session", "generate", id)
    assert "### ideas-2, by m" in ideas.out and f"session feedback {id}" in ideas.err
    assert fanfold("session", "generate", id[:8]).out == ideas.out
    fanfold("session", "feedback", id, "--text", "Short names.", "--on", "ideas-2=Not this=one.")
    assert "Answer 3." in fanfold("session", "generate", id).out

    assert "Short names." in server.calls[-1].prompt and len(server.calls) == 3
    assert "Feedback on ideas-2: Not this=one." in fanfold("session", "show", id).out
    shown = json.loads(fanfold("session", "show", id, "--json").out)
    assert [stage["status"] for stage in shown["stages"]] == ["completed"] * 2
