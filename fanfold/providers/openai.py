"""The OpenAI-compatible chat protocol, spoken directly: the SDK is several times slower."""

import json
import urllib.request
from typing import Any

import aiohttp
import orjson
from yarl import URL

from fanfold.errors import Fault, ProviderError
from fanfold.providers.chat import Answer, ChatRequest
from fanfold.providers.model_settings import OPENAI_URL, ModelSettings
from fanfold.providers.openai_faults import ServerError, read_error
from fanfold.providers.openai_schemas import response_format
from fanfold.providers.redaction import without_key
from fanfold.providers.retry_after import retry_after_seconds
from fanfold.text import storable_json, storable_text

CONNECT_SECONDS = 30
# Many servers close an idle connection after five, and a call sent just then is lost.
KEEP_ALIVE_SECONDS = 4
QUOTED_CHARACTERS = 500

_ENDED = frozenset({"stop", "eos", "eos_token", "end_turn", "stop_sequence"})
_CUT_OFF = frozenset({"length", "max_tokens", "model_length"})
_BROKEN_OFF = frozenset({"error", "abort", "insufficient_system_resource"})


class OpenAIProvider:
    def __init__(self, model: ModelSettings, key: str) -> None:
        self._model = model
        self._key = key
        self._key_is_usable = key.isascii() and key.isprintable() if key else not model.api_key_env
        self._url = URL(f"{model.base_url or OPENAI_URL}/chat/completions")
        self._fixed_fields = {"model": model.model, **server_options(self._url)}
        self._output_cap = output_cap_name(self._url)
        self._refused_schemas: list[dict[str, Any]] = []
        self._headers = {"Content-Type": "application/json"}
        if key:
            self._headers["Authorization"] = f"Bearer {key}"
        self._session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(limit=0, keepalive_timeout=KEEP_ALIVE_SECONDS),
            timeout=aiohttp.ClientTimeout(
                total=model.timeout_seconds, sock_connect=CONNECT_SECONDS
            ),
            cookie_jar=aiohttp.DummyCookieJar(),
            # Looked up once: with `trust_env`, aiohttp does it in a thread for every call.
            proxy=_proxy_for(self._url),
        )

    async def complete(self, request: ChatRequest) -> Answer:
        if not self._key_is_usable:
            raise self._error(
                Fault.MISCONFIGURED,
                f"has no usable key. Set {self._model.api_key_env} where the workers run.",
            )
        # Each further round drops an option that the server refused, so there are at most three.
        while True:
            body = self._body(request)
            outcome = await self._post(body)
            if isinstance(outcome, Answer):
                return outcome
            if not self._learn_from(outcome, body):
                raise self._refusal(outcome)

    async def close(self) -> None:
        await self._session.close()

    def _body(self, request: ChatRequest) -> dict[str, Any]:
        body = {
            **self._fixed_fields,
            "messages": request.messages,
            self._output_cap: request.max_output_tokens,
        }
        if request.temperature is not None:
            body["temperature"] = request.temperature
        schema = request.output_schema
        if schema is not None and schema not in self._refused_schemas:
            body["response_format"] = response_format(schema)
        return body

    def _learn_from(self, error: ServerError, body: dict[str, Any]) -> bool:
        """Stop sending an option that the server refuses. True if `body` had one."""
        if "max_tokens" in body and error.refuses_max_tokens:
            self._output_cap = "max_completion_tokens"
            return True
        if "response_format" in body and error.refuses_schema:
            # Kept by schema: a server that refuses one may well take another.
            schema = body["response_format"]["json_schema"]["schema"]
            if schema not in self._refused_schemas:
                self._refused_schemas.append(schema)
            return True
        return False

    async def _post(self, body: dict[str, Any]) -> Answer | ServerError:
        try:
            async with self._session.post(
                self._url, data=_encode(body), headers=self._headers, allow_redirects=False
            ) as response:
                reply = _decode(await response.read())
        except (aiohttp.ClientError, OSError) as error:
            # Not chained: aiohttp's errors carry the request's headers, the key among them.
            raise self._unreachable(error) from None
        if response.status != 200 or (isinstance(reply, dict) and reply.get("error")):
            return read_error(response.status, response.headers, reply)
        try:
            choice = reply["choices"][0]
            if choice.get("error"):
                return read_error(response.status, response.headers, choice)
            return self._answer(choice, reply.get("usage"))
        except (LookupError, TypeError, AttributeError):
            raise self._error(
                Fault.TRANSIENT, f"sent something other than an answer: {self._quote(reply)}"
            ) from None

    def _answer(self, choice: dict[str, Any], usage: Any) -> Answer:
        reason = choice.get("finish_reason")
        if not reason or reason in _BROKEN_OFF:
            raise self._error(
                Fault.TRANSIENT, f"broke off its answer (finish reason: {reason or 'none'})."
            )
        if reason not in _ENDED and reason not in _CUT_OFF:
            raise self._error(
                Fault.REJECTED, f"withheld its answer (finish reason: {self._quote(reason)})."
            )
        message = choice["message"]
        if refusal := message.get("refusal"):
            raise self._error(Fault.REJECTED, f"refused: {self._quote(refusal)}")
        content = message.get("content") or ""
        if isinstance(content, list):
            content = "".join(part["text"] for part in content if part["type"] == "text")
        return Answer(
            storable_text(content),
            _token_count(usage, "prompt_tokens"),
            _token_count(usage, "completion_tokens"),
            cut_off=reason in _CUT_OFF,
        )

    def _refusal(self, error: ServerError) -> ProviderError:
        fault = error.fault
        said = self._quote(error.message) or "no reason given."
        may_pass = fault in (Fault.SLOW_DOWN, Fault.TRANSIENT)
        return ProviderError(
            fault,
            f'Model "{self._model.name}" answered {error.status}: {said}{self._advice(error)}',
            {"status": error.status},
            retry_after_seconds=(
                retry_after_seconds(error.headers, error.message) if may_pass else None
            ),
            context_window=error.window if fault is Fault.TOO_LONG else None,
        )

    def _advice(self, error: ServerError) -> str:
        variable = self._model.api_key_env
        if error.status == 401:
            return f" (Check the key in {variable}.)" if variable else " (Give it an api_key_env.)"
        if error.status in (404, 405):
            return f' (Check model "{self._model.model}" and base_url {self._model.base_url}.)'
        if 300 <= error.status < 400:
            return " (Redirects are not followed. Set base_url to the server's final address.)"
        return ""

    def _unreachable(self, error: Exception) -> ProviderError:
        place = f"at {self._model.base_url}"
        if isinstance(error, aiohttp.ClientResponseError):
            # Its own text names the proxy's address, which may hold a password.
            cause = f"{error.status} {error.message}"
        else:
            cause = str(error) or type(error).__name__
        if isinstance(error, TimeoutError) and not isinstance(error, aiohttp.ClientError):
            return self._error(
                Fault.TRANSIENT,
                f"{place} did not answer within timeout_seconds ({self._model.timeout_seconds:g}).",
            )
        lasting = isinstance(error, aiohttp.ClientConnectorCertificateError | aiohttp.InvalidURL)
        if isinstance(error, aiohttp.InvalidURL):
            cause = "its address, or the proxy's, is not valid."
        return self._error(
            Fault.MISCONFIGURED if lasting else Fault.TRANSIENT,
            f"{place} is out of reach: {self._quote(cause)}",
        )

    def _error(self, fault: Fault, what_happened: str) -> ProviderError:
        return ProviderError(fault, f'Model "{self._model.name}" {what_happened}')

    def _quote(self, said: object) -> str:
        """Make a server's words fit to store and to show."""
        # The key goes before the final cut, which could leave a piece too short to recognise.
        text = without_key(str(said)[: QUOTED_CHARACTERS * 20], self._key)
        text = storable_text(" ".join(text.split()))
        return text if len(text) <= QUOTED_CHARACTERS else text[:QUOTED_CHARACTERS] + "…"


def output_cap_name(url: URL) -> str:
    """OpenAI's newer models refuse the old name; Ollama ignores the new one without a word."""
    is_openai = (url.host or "").endswith((".openai.com", ".openai.azure.com"))
    return "max_completion_tokens" if is_openai else "max_tokens"


def server_options(url: URL) -> dict[str, Any]:
    if f".{url.host}".endswith(".openrouter.ai"):
        # Otherwise it cuts the middle out of a prompt that is too long.
        return {"plugins": [{"id": "context-compression", "enabled": False}]}
    return {}


def _proxy_for(url: URL) -> str | None:
    proxies = urllib.request.getproxies()
    proxy = proxies.get(url.scheme)
    if not proxy or urllib.request.proxy_bypass(url.host_port_subcomponent or ""):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"


def _encode(body: dict[str, Any]) -> bytes:
    try:
        return orjson.dumps(body)
    except orjson.JSONEncodeError:  # half of a surrogate pair, or a huge number in a schema
        return json.dumps(storable_json(body)).encode()


def _decode(content: bytes) -> Any:
    """The parsed body, or its text if it is not JSON."""
    try:
        return orjson.loads(content)
    except orjson.JSONDecodeError:
        # A token boundary can split a character, and orjson refuses the halves.
        text = content.decode(errors="replace")
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


def _token_count(usage: Any, name: str) -> int | None:
    count = usage.get(name) if isinstance(usage, dict) else None
    return count if type(count) is int and 0 <= count < 2**31 else None
