from contextlib import ExitStack

from tests.providers.servers import SERVERS
from tests.recipes import each, recipe


def test_one_run_reaches_every_protocol_and_warns_once_of_an_unknown_window(fanfold):
    arguments = fanfold.job(recipe(each()), [{"text": "Ada"}, {"text": "Bo"}])
    with ExitStack() as servers:
        tables = "context_window = 1000\n"
        for name in ("anthropic", "gemini", "ollama"):
            server = servers.enter_context(SERVERS[name](lambda call: call.model))
            tables += (
                f'[models.{name}]\nprovider = "{name}"\nmodel = "of-{name}"\n'
                f'base_url = "{server.url}"\ntokenizer = "bytes"\n'
            )
            arguments += ["--model", name]
        fanfold.configure(tables)
        finished = fanfold(*arguments)
    for name in ("anthropic", "gemini", "ollama"):
        assert [row["text"] for row in finished.rows if row["model"] == name] == [f"of-{name}"] * 2
        assert finished.err.count(f'The context window of model "{name}" is unknown') == 1
    assert 'window of model "m"' not in finished.err
