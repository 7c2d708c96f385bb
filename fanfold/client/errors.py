"""The client's one error, and the reading of a server's refusal."""

from typing import Any

import httpx2

from fanfold.errors import FanfoldError


class ClientError(FanfoldError):
    """`code` is the server's, or the client's own; `status` is None where no server answered."""

    def __init__(
        self,
        code: str,
        message: str,
        status: int | None = None,
        details: dict[str, Any] | None = None,
    ) -> None:
        Exception.__init__(self, code, message, status, details)
        self.code = code
        self.message = message
        self.status = status
        self.details = details or {}

    def __str__(self) -> str:
        return self.message


class WaitTimeoutError(ClientError, TimeoutError):
    pass


def refusal(response: httpx2.Response) -> ClientError:
    try:
        error = response.json()["error"]
        return ClientError(error["code"], error["message"], response.status_code, error["details"])
    except (ValueError, KeyError, TypeError):  # a proxy's page, say
        return strange_answer(response)


def strange_answer(response: httpx2.Response) -> ClientError:
    message = (
        f"{response.url.copy_with(query=None)} answered {response.status_code}, and not as "
        "Fanfold does. Check the address."
    )
    return ClientError("unexpected_answer", message, response.status_code)


def unreachable(url: httpx2.URL, cause: Exception | str) -> ClientError:
    reason = (str(cause) or type(cause).__name__).rstrip(".")
    message = f"No answer from {url.scheme}://{url.netloc.decode()}: {reason}."
    return ClientError("unreachable", f"{message} Is `fanfold serve` running there?")
