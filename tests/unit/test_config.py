import pytest

from fanfold.config import Config, ModelSettings, load_config
from fanfold.errors import ConfigError
from fanfold.providers import missing_key
from fanfold.settings import Settings

FAST = '[models.fast]\nprovider = "openai"\nmodel = "small"\n'
SERVED = FAST + 'base_url = "http://127.0.0.1:8000/v1/"\n'


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def load(text):
        (tmp_path / "fanfold.toml").write_text(text, encoding="utf-8")
        return load_config(Settings(config=None))

    return load


def test_local_needs_no_configuration(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = load_config(Settings(config=None)).model("local")
    assert (model.model, model.tokenizer) == ("google/flan-t5-base", "hf:google/flan-t5-base")
    assert (model.context_window, model.output_shares_window) == (512, False)
    assert model.cost(1000, 1000) == 0.0
    assert missing_key(model) is None


def test_provider_and_model_are_enough():
    model = Config().model("openai/gpt-4o-mini")
    assert (model.name, model.model) == ("openai/gpt-4o-mini", "gpt-4o-mini")
    assert (model.api_key_env, model.tokenizer) == ("OPENAI_API_KEY", "tiktoken:o200k_base")
    assert (model.max_output_tokens, model.max_concurrency) == (1024, 64)
    assert Config().model("openai/no-such-model").cost(1, 1) is None
    assert Config().model("local/google/flan-t5-small").model == "google/flan-t5-small"


def test_another_server_does_not_get_openais_key_variable(load):
    model = load(SERVED).model("fast")
    assert (model.base_url, model.api_key_env) == ("http://127.0.0.1:8000/v1", None)


def test_an_unset_or_blank_key_is_missing(load, monkeypatch):
    model = load(SERVED + 'api_key_env = "FAST_KEY"').model("fast")
    monkeypatch.setenv("FAST_KEY", " ")
    assert missing_key(model) == "FAST_KEY"
    monkeypatch.setenv("FAST_KEY", "secret")
    assert missing_key(model) is None


def test_a_small_window_keeps_most_of_its_room_for_the_prompt(load):
    assert load(FAST + "context_window = 1000").model("fast").max_output_tokens == 250


def test_cost_follows_the_price(load):
    model = load(FAST + "price_per_million = { input = 0.5, output = 2 }").model("fast")
    assert model.cost(2_000_000, 500_000) == 2.0


@pytest.mark.parametrize("name", ["fast", "local", "openai/gpt-4o"])
def test_settings_survive_being_stored(load, name):
    model = load(SERVED + "price_per_million = { input = 1, output = 2 }").model(name)
    assert ModelSettings.model_validate_json(model.model_dump_json()) == model
    assert ModelSettings.model_validate(model.model_dump(mode="json")) == model


def test_a_folder_is_found_beside_the_file_that_names_it(tmp_path):
    (tmp_path / "weights").mkdir()
    path = tmp_path / "other.toml"
    path.write_text('\ufeff[models.own]\nprovider = "local"\nmodel = "weights"', encoding="utf-8")
    model = load_config(Settings(config=path)).model("own")
    assert model.model == str(tmp_path.resolve() / "weights")


def test_a_named_file_must_exist(tmp_path):
    with pytest.raises(ConfigError, match=r"gone\.toml: no such file.*FANFOLD_CONFIG"):
        load_config(Settings(config=tmp_path / "gone.toml"))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (FAST + "context_windw = 9", 'no field "context_windw". Did you mean "context_window"?'),
        (FAST.replace("openai", "opnai"), 'no provider "opnai". Did you mean "openai"?'),
        ('[models.fast]\nmodel = "x"', "provider is needed"),
        ('[models.fast]\nprovider = "openai"', "model is needed"),
        (FAST + "max_concurrency = 0", "max_concurrency should be greater than 0"),
        (FAST + "context_window = true", "context_window should be a valid integer"),
        (FAST + "timeout_seconds = inf", "timeout_seconds should be a finite number"),
        (FAST + "context_window = 99\nmax_output_tokens = 99", "max_output_tokens (99) leaves"),
        (FAST + 'base_url = "localhost:8000"', "base_url should be an address"),
        (FAST + 'base_url = "http://127.0.0.1:/v1"', "base_url should be an address"),
        (FAST + 'tokenizer = "words"', "tokenizer should be"),
        (FAST + "price_per_million = 3", "price_per_million should be a table. Write it as"),
        (FAST + "price_per_million = { input = 1 }", "price_per_million.output is needed"),
        (SERVED.replace("openai", "local"), 'provider "local" runs inside Fanfold'),
        (FAST.replace("fast", "fast.1"), 'a name with a dot needs quotes. Write [models."fast.1"]'),
    ],
)
def test_a_mistake_is_one_line_naming_file_model_and_field(load, text, said):
    with pytest.raises(ConfigError) as raised:
        load(text)
    (line,) = str(raised.value).splitlines()
    assert line.startswith(f'fanfold.toml, model "fast": {said}')


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("[models.fast", "not valid TOML"),
        ("[model.fast]", 'Did you mean "models"'),
        ('[models]\nprovider = "openai"', "a model has no name"),
    ],
)
def test_a_misshapen_file_is_explained(load, text, said):
    with pytest.raises(ConfigError, match=said):
        load(text)


def test_the_mistakes_of_all_models_are_reported_together(load):
    with pytest.raises(ConfigError, match=r'(?s)"a".*"b"'):
        load("[models.a]\n[models.b]")


@pytest.mark.parametrize(
    "line",
    [
        'api_key = "sk-s3cret"',
        'api_key_env = "sk-s3cret"',
        'api_key_env = "gsk_s3cretAbCd"',
        'api_key_env = "s3cret0123456789abcdef0123456789"',
        'base_url = "http://me:s3cret@127.0.0.1/v1"',
        'base_url = "http://127.0.0.1/v1?key=s3cret"',
    ],
)
def test_a_pasted_key_is_refused_and_not_repeated(load, line):
    with pytest.raises(ConfigError, match="environment variable") as raised:
        load(FAST + line)
    assert "s3cret" not in str(raised.value)


def test_an_unknown_name_suggests_the_nearest(load):
    config = load(FAST)
    with pytest.raises(ConfigError, match='Did you mean "fast"'):
        config.model("fsat")
    with pytest.raises(ConfigError, match='Did you mean "openai"'):
        config.model("opnai/gpt-4o")
    with pytest.raises(ConfigError, match="cannot be a URL"):
        config.model("http://127.0.0.1/v1")
