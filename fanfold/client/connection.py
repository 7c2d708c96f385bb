"""Where the server is, and the token to show it."""

import os
import re
from ipaddress import ip_address
from typing import Any

import httpx2

from fanfold.client.errors import ClientError
from fanfold.errors import ConfigError
from fanfold.settings import load_settings
from fanfold.tokens import TOKEN_VARIABLE, api_token

URL_VARIABLE = "FANFOLD_API_URL"
DEFAULT_URL = "http://127.0.0.1:8080"


def connection_options(url: str | None, token: str | None) -> dict[str, Any]:
    """The arguments of an HTTP client."""
    address = _address(os.environ.get(URL_VARIABLE) or DEFAULT_URL if url is None else url)
    is_local = _is_loopback(address.host)
    return {
        "base_url": address,
        "headers": {"Authorization": f"Bearer {_token(token, is_local)}"},
        # A proxy from the environment would carry a local token off this machine.
        "trust_env": not is_local,
        # Each stream holds a connection, and must not keep a request waiting for one.
        "limits": httpx2.Limits(max_connections=None, max_keepalive_connections=20),
    }


def _address(url: str) -> httpx2.URL:
    try:
        address = httpx2.URL(url)
    except httpx2.InvalidURL:
        address = httpx2.URL()
    is_plain = not (address.userinfo or address.query) and (address.port or 0) in range(2**16)
    if address.scheme in ("http", "https") and address.host and is_plain:
        return address
    message = f"The address ({URL_VARIABLE}) should look like {DEFAULT_URL}, with no password."
    raise ClientError("bad_address", message)


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _token(given: str | None, is_local: bool) -> str:
    if given is not None:
        # Checked here, because the HTTP library's complaint would quote it.
        if not re.fullmatch(r"[!-~]+", given.strip()):
            raise ClientError("bad_token", "A token is ASCII text without spaces.")
        return given.strip()
    if not is_local and not os.environ.get(TOKEN_VARIABLE):
        message = f"The home's token is for this machine alone. Set {TOKEN_VARIABLE} or pass token."
        raise ClientError("bad_token", message)
    try:
        return api_token(load_settings(), create=False)
    except ConfigError as error:
        raise ClientError("bad_token", str(error)) from None
