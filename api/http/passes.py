"""What a browser holds in place of a token: a statement, signed with the operator's token."""

import hmac
import time
from typing import Literal, NamedTuple

from starlette.requests import HTTPConnection

Purpose = Literal["link", "cookie"]

SECONDS: dict[Purpose, int] = {"link": 3600, "cookie": 7 * 24 * 3600}


class Holder(NamedTuple):
    key_digest: bytes | None
    """None for the operator."""


def issue(token: str, purpose: Purpose, holder: Holder) -> str:
    statement = f"{int(time.time()) + SECONDS[purpose]}.{(holder.key_digest or b'').hex()}"
    return f"{statement}.{_signature(token, purpose, statement)}"


def holder_of(token: str, purpose: Purpose, given: str) -> Holder | None:
    statement, _, signature = given.rpartition(".")
    if not given.isascii() or not hmac.compare_digest(
        signature, _signature(token, purpose, statement)
    ):
        return None
    expiry, _, key = statement.partition(".")
    return Holder(bytes.fromhex(key) or None) if int(expiry) > time.time() else None


def cookie_name(token: str) -> str:
    """Browsers share cookies between the ports of a host, so each installation has its own."""
    return f"fanfold-{_signature(token, 'cookie', 'name')[:8]}"


def is_from_own_page(connection: HTTPConnection) -> bool:
    """SameSite is not enough: to a browser, another port or subdomain is the same site."""
    headers = connection.headers
    if site := headers.get("sec-fetch-site"):
        return site in ("same-origin", "none")
    if origin := headers.get("origin"):
        return origin.partition("://")[2] == headers.get("host")
    return connection.scope.get("method") == "GET"  # browsers name the origin of all others


def _signature(token: str, purpose: Purpose, statement: str) -> str:
    return hmac.new(token.encode(), f"{purpose} {statement}".encode(), "sha256").hexdigest()
