import json

from tests.recipes import MAP_REDUCE, documents, each, recipe


def test_check_estimates_in_a_new_home_without_starting_anything(cold_fanfold, cold_home, server):
    cold_fanfold.configure("requests_per_minute = 60\nprice_per_million = {input = 1, output = 2}")
    _, *arguments = cold_fanfold.job(MAP_REDUCE, documents(12))

    words = cold_fanfold("check", *arguments).out
    found = json.loads(cold_fanfold("check", *arguments, "--json", "--batch").out)

    assert "In all: 15 calls, $0.0001 to $0.0432, 15 s at the limits" in words
    assert "context_window" in words
    assert (found["calls"], found["input_tokens"]) == (15, 137)
    assert round(found["max_cost"], 3) == 0.031  # the 12 reads cost half
    assert (server.calls, list(cold_home.iterdir())) == ([], [])


def test_check_leaves_out_what_a_run_has_stored(fanfold):
    steps = recipe(each(prompt="{{ params.verb }} {{ doc.text }}"))
    rows = [{"body": text} for text in "abc"]
    options = ["--param", "verb=Read", "--text-field", "body"]
    fanfold(*fanfold.job(steps, rows[:2]), *options)
    _, *arguments = fanfold.job(steps, rows)

    def check(*more):
        found = json.loads(fanfold("check", *arguments, *options, "--json", *more).out)
        return found["calls"], found["max_cost"]

    assert (check(), check("--no-cache")) == ((1, None), (3, None))


def test_without_inputs_there_are_no_figures(cold_fanfold):
    cold_fanfold.job(MAP_REDUCE, [])

    done = cold_fanfold("check", "recipe.json", "--model", "m", "--json")

    assert json.loads(done.out)["calls"] is None
    assert "--input" in done.err
