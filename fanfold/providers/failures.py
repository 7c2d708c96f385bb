"""Words a model's failures: each names the model, says what to do, and never holds the key."""

from fanfold.errors import Fault, ProviderError
from fanfold.providers.model_settings import EmbeddingSettings, ModelSettings
from fanfold.providers.redaction import without_key
from fanfold.providers.retry_after import retry_after_seconds
from fanfold.providers.server_errors import ServerError
from fanfold.text import storable_text

QUOTED_CHARACTERS = 500


class Failures:
    def __init__(self, model: ModelSettings | EmbeddingSettings, key: str) -> None:
        self._model = model
        self._key = key
        self._key_is_usable = key.isascii() and key.isprintable() if key else not model.api_key_env

    def require_key(self) -> None:
        if not self._key_is_usable:
            raise self.error(
                Fault.MISCONFIGURED,
                f"has no usable key. Set {self._model.api_key_env} where the workers run.",
                unbilled=True,
            )

    def refusal(self, error: ServerError) -> ProviderError:
        fault = error.fault
        said = self.quote(error.message) or "no reason given."
        may_pass = fault in (Fault.SLOW_DOWN, Fault.TRANSIENT)
        return ProviderError(
            fault,
            f'Model "{self._model.name}" answered {error.status}: {said}{self._advice(error)}',
            {"status": error.status},
            retry_after_seconds=(
                retry_after_seconds(error.headers, error.text) if may_pass else None
            ),
            context_window=error.window if fault is Fault.TOO_LONG else None,
            unbilled=error.is_unbilled,
            headers=error.headers,
        )

    def broken_off(self, finish_reason: object) -> ProviderError:
        reason = self.quote(finish_reason or "none")
        return self.error(Fault.TRANSIENT, f"broke off its answer (finish reason: {reason}).")

    def withheld(self, finish_reason: object) -> ProviderError:
        reason = self.quote(finish_reason)
        return self.error(Fault.REJECTED, f"withheld its answer (finish reason: {reason}).")

    def not_an_answer(self, body: object) -> ProviderError:
        said = self.quote(body)
        return self.error(Fault.TRANSIENT, f"sent something other than an answer: {said}")

    def connection_lost(self) -> ProviderError:
        return self.error(Fault.TRANSIENT, "broke off its answer (connection lost).")

    def timed_out(self) -> ProviderError:
        model = self._model
        return self.error(
            Fault.TRANSIENT,
            f"at {model.base_url} did not answer within timeout_seconds "
            f"({model.timeout_seconds:g}).",
        )

    def unreachable(self, cause: str, *, is_lasting: bool, never_sent: bool) -> ProviderError:
        return self.error(
            Fault.MISCONFIGURED if is_lasting else Fault.TRANSIENT,
            f"at {self._model.base_url} is out of reach: {self.quote(cause)}",
            unbilled=never_sent,
        )

    def error(self, fault: Fault, what_happened: str, *, unbilled: bool = False) -> ProviderError:
        return ProviderError(
            fault, f'Model "{self._model.name}" {what_happened}', unbilled=unbilled
        )

    def quote(self, said: object) -> str:
        """Make a server's words fit to store and to show."""
        # The key goes before the final cut, which could leave a piece too short to recognise.
        text = without_key(str(said)[: QUOTED_CHARACTERS * 20], self._key)
        text = storable_text(" ".join(text.split()))
        return text if len(text) <= QUOTED_CHARACTERS else text[:QUOTED_CHARACTERS] + "…"

    def _advice(self, error: ServerError) -> str:
        variable = self._model.api_key_env
        if error.is_about_the_key:
            return f" (Check the key in {variable}.)" if variable else " (Give it an api_key_env.)"
        if error.status in (404, 405):
            return f' (Check model "{self._model.model}" and base_url {self._model.base_url}.)'
        if 300 <= error.status < 400:
            return " (Redirects are not followed. Set base_url to the server's final address.)"
        return ""
