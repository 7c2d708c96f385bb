"""Everything that is known about one model. A run stores it, so it never holds a key."""

import re
from typing import Annotated, Any, Literal, NamedTuple, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PositiveFloat,
    PositiveInt,
    ValidationInfo,
    field_validator,
    model_validator,
)

from fanfold.providers.known_models import known_price, known_window
from fanfold.providers.prices import Price

Provider = Literal["openai", "anthropic", "gemini", "ollama", "local"]

OPENAI_URL = "https://api.openai.com/v1"
OUTPUT_TOKENS = 1024
CONCURRENT_CALLS = 64
OLLAMA_CONCURRENT_CALLS = 4  # it answers one at a time, and those in its queue would time out
LOCAL_WINDOW_TOKENS = 512
LOCAL_OUTPUT_TOKENS = 128
LOCAL_CONCURRENT_CALLS = 32  # one batch on the processor, and the next one waiting
LOCAL_EMBEDDING_MODEL = "Xenova/all-MiniLM-L6-v2"
# It counts higher than the newer o200k_base, which is the safe way for a guess to be wrong.
GUESSED_VOCABULARY = "cl100k_base"

_THIS_MACHINE = ("127.0.0.1", "localhost", "::1")
_VARIABLE_NAME = re.compile(r"[A-Z_][A-Z0-9_]*|[a-z_][a-z0-9_]*")
_RANDOM_LOOKING = re.compile(r"[^_]{24}")
_FROZEN = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, hide_input_in_errors=True)


class _Service(NamedTuple):
    url: str | None = None
    key_variable: str | None = None
    concurrent_calls: int = CONCURRENT_CALLS
    route: str = ""
    """A pattern of what the adapter adds to base_url, and people paste with it."""


_SERVICES = {
    "openai": _Service(OPENAI_URL, "OPENAI_API_KEY"),
    "anthropic": _Service(
        "https://api.anthropic.com", "ANTHROPIC_API_KEY", route="/v1(/messages)?"
    ),
    "gemini": _Service(
        "https://generativelanguage.googleapis.com", "GEMINI_API_KEY", route="/v1(beta)?"
    ),
    "ollama": _Service(
        "http://127.0.0.1:11434", None, OLLAMA_CONCURRENT_CALLS, route="/v1|/api(/chat)?"
    ),
    "local": _Service(concurrent_calls=LOCAL_CONCURRENT_CALLS),
}


def openai_vocabulary(model: str) -> str | None:
    """The tiktoken vocabulary of one of OpenAI's models; None for anyone else's."""
    import tiktoken

    try:
        return tiktoken.encoding_name_for_model(model.removeprefix("openai/"))
    except KeyError:
        return None


def _is_local(fields: dict[str, Any]) -> bool:
    return fields.get("provider") == "local"


def _service(fields: dict[str, Any]) -> _Service:
    return _SERVICES.get(fields.get("provider", ""), _Service())


def _default_url(fields: dict[str, Any]) -> str | None:
    return _service(fields).url


def _default_key_variable(fields: dict[str, Any]) -> str | None:
    # A vendor's key must not reach another server merely because it is in the environment.
    service = _service(fields)
    return service.key_variable if fields.get("base_url") == service.url else None


def _default_window(fields: dict[str, Any]) -> int | None:
    if _is_local(fields):
        return LOCAL_WINDOW_TOKENS
    return known_window(fields.get("base_url"), fields.get("model", ""))


def _default_price(fields: dict[str, Any]) -> Price | None:
    url, model = fields.get("base_url"), fields.get("model", "")
    is_own = fields.get("provider") == "ollama" and urlsplit(url or "").hostname in _THIS_MACHINE
    if is_own and not model.endswith("cloud"):  # those it passes on to a paid service
        return Price(input=0, output=0)
    return known_price(fields.get("provider", ""), url, model)


def _default_output_tokens(fields: dict[str, Any]) -> int:
    if _is_local(fields):
        return LOCAL_OUTPUT_TOKENS
    window: int | None = fields.get("context_window")
    return max(1, min(OUTPUT_TOKENS, window // 4)) if window else OUTPUT_TOKENS


def _default_tokenizer(fields: dict[str, Any]) -> str:
    model = fields.get("model", "")
    if _is_local(fields):
        return f"hf:{model}"
    return f"tiktoken:{openai_vocabulary(model) or GUESSED_VOCABULARY}"


def _plain_address(url: str | None) -> str | None:
    if url is None:
        return None
    if re.search("[@?#]", url):
        raise ValueError(
            "base_url cannot hold a user, a password or a query, since runs store it. Put the "
            "key in an environment variable, and give that variable's name as api_key_env."
        )
    if not _is_web_address(url):
        raise ValueError('base_url should be an address such as "http://127.0.0.1:8000/v1".')
    return url.rstrip("/").removesuffix("/chat/completions").removesuffix("/embeddings")


def _name_not_key(name: str | None) -> str | None:
    if name is None or (_VARIABLE_NAME.fullmatch(name) and not _RANDOM_LOOKING.search(name)):
        return name
    raise ValueError(
        'api_key_env should be the name of an environment variable, such as "OPENAI_API_KEY". '
        "Put the key itself in that variable."
    )


def _refuse_server_fields(model: "ModelSettings | EmbeddingSettings") -> None:
    if model.provider == "local" and (model.base_url or model.api_key_env):
        raise ValueError(
            'provider "local" runs inside Fanfold, and takes no base_url or api_key_env. '
            'For a server on this machine, use provider = "openai".'
        )


BaseUrl = Annotated[str | None, AfterValidator(_plain_address)]
KeyVariable = Annotated[str | None, AfterValidator(_name_not_key)]


class ModelSettings(BaseModel):
    """docs/models.md says what each field means. A default may depend on the fields above it."""

    model_config = _FROZEN

    name: str
    provider: Provider
    model: Annotated[str, Field(min_length=1)]
    base_url: BaseUrl = Field(default_factory=_default_url)
    api_key_env: KeyVariable = Field(default_factory=_default_key_variable)
    context_window: PositiveInt | None = Field(default_factory=_default_window)
    """None if it is unknown."""
    max_output_tokens: PositiveInt = Field(default_factory=_default_output_tokens)
    tokenizer: str = Field(default_factory=_default_tokenizer)
    max_concurrency: PositiveInt = Field(default_factory=lambda f: _service(f).concurrent_calls)
    requests_per_minute: PositiveFloat | None = None
    tokens_per_minute: PositiveFloat | None = None
    price_per_million: Price | None = Field(default_factory=_default_price)
    timeout_seconds: PositiveFloat = 600.0

    @property
    def output_shares_window(self) -> bool:
        """False for an encoder-decoder, whose window limits the prompt alone."""
        return self.provider != "local"

    @property
    def window_warning(self) -> str | None:
        """What to tell the person, once, if the window is unknown."""
        if self.context_window is not None:
            return None
        return (
            f'The context window of model "{self.name}" is unknown, so prompts are sent whole '
            "until it refuses one. Give it a context_window in fanfold.toml."
        )

    def cost(self, input_tokens: int, output_tokens: int) -> float | None:
        """In US dollars; None if the price is not known."""
        price = self.price_per_million
        if price is None:
            return 0.0 if self.provider == "local" else None
        return price.of_call(input_tokens, output_tokens)

    @field_validator("base_url")
    @classmethod
    def _without_route(cls, url: str | None, info: ValidationInfo) -> str | None:
        return url and re.sub(f"(?<!/)({_service(info.data).route})$", "", url)

    @field_validator("tokenizer")
    @classmethod
    def _known_kind(cls, tokenizer: str) -> str:
        if not re.fullmatch(r"bytes|(tiktoken|hf):.+", tokenizer):
            raise ValueError('tokenizer should be "tiktoken:NAME", "hf:REPO" or "bytes".')
        return tokenizer

    @model_validator(mode="after")
    def _fields_agree(self) -> Self:
        _refuse_server_fields(self)
        window = self.context_window
        if self.output_shares_window and window and self.max_output_tokens >= window:
            raise ValueError(
                f"max_output_tokens ({self.max_output_tokens}) leaves no room for a prompt in "
                f"context_window ({window}). Lower it."
            )
        return self


class EmbeddingSettings(BaseModel):
    """The model that turns text into vectors, for retrieval."""

    model_config = _FROZEN

    provider: Literal["openai", "local"] = "local"
    model: Annotated[str, Field(min_length=1)] = LOCAL_EMBEDDING_MODEL
    base_url: BaseUrl = Field(default_factory=_default_url)
    api_key_env: KeyVariable = Field(default_factory=_default_key_variable)
    timeout_seconds: PositiveFloat = 120.0

    @property
    def name(self) -> str:
        """What messages call it."""
        return self.model

    @model_validator(mode="after")
    def _fields_agree(self) -> Self:
        _refuse_server_fields(self)
        if self.provider != "local" and "model" not in self.model_fields_set:
            raise ValueError(
                "model is needed. Give the name that the provider knows, such as "
                'model = "text-embedding-3-small".'
            )
        return self


def _is_web_address(url: str) -> bool:
    try:
        parts = urlsplit(url)
        # An empty port, as an unset variable leaves it, would send the key to whatever has port 80.
        reachable = bool(parts.hostname) and parts.port != 0 and not parts.netloc.endswith(":")
    except ValueError:
        return False
    return reachable and parts.scheme in ("http", "https") and not re.search(r"\s", url)
