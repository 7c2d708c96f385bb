"""Ray's Jobs API, over HTTP.

Not Ray's own client: it has no timeouts, and lets `RAY_ADDRESS` overrule the address it is given.
"""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import httpx2

from fanfold.errors import ConfigError, ServiceError

TIMEOUT_SECONDS = 60
DEFAULT_TOKEN_FILE = "~/.ray/auth_token"


class RayJob(NamedTuple):
    id: str
    status: str
    message: str = ""
    exit_status: int | None = None

    @property
    def is_active(self) -> bool:
        return self.status in ("PENDING", "RUNNING")


class JobsApi:
    def __init__(self, address: str | None) -> None:
        self.url = _url(address)
        token = _token()
        self._http = httpx2.AsyncClient(
            base_url=self.url,
            headers={"Authorization": f"Bearer {token}"} if token else {},
            timeout=TIMEOUT_SECONDS,
            trust_env=False,  # a proxy would see the token
        )

    async def close(self) -> None:
        await self._http.aclose()

    async def check(self) -> None:
        """Fail unless Ray answers, and takes the token. It tells its version to anyone."""
        try:
            about = self._json(await self._request("GET", "/api/version"))
        except ServiceError as error:
            raise ConfigError(
                f"{error}\nIs that the dashboard's port? It is 8265 by default."
            ) from None
        if "ray_version" not in about:
            raise ConfigError(f"{self.url} is not a Ray dashboard.")
        await self.find("fanfold")

    async def find(self, job_id: str) -> RayJob | None:
        response = await self._request("GET", f"/api/jobs/{job_id}")
        if response.status_code == httpx2.codes.NOT_FOUND:
            return None
        job = self._json(response)
        return RayJob(job_id, job["status"], job.get("message") or "", job.get("driver_exit_code"))

    async def submit(
        self, job_id: str, command: str, metadata: Mapping[str, str], variables: Mapping[str, str]
    ) -> None:
        job = {
            "submission_id": job_id,
            "entrypoint": command,
            "metadata": metadata,
            "runtime_env": {"env_vars": variables},
        }
        response = await self._request("POST", "/api/jobs/", json=job)
        # Somebody else may have submitted the same job just now, which serves as well.
        if response.is_success or not await self.find(job_id):
            self._json(response)

    async def _request(self, method: str, path: str, **options: Any) -> httpx2.Response:
        try:
            response = await self._http.request(method, path, **options)
        except httpx2.HTTPError as error:
            cause = str(error) or type(error).__name__
            raise ServiceError(f"Could not reach Ray's Jobs API at {self.url}: {cause}") from error
        if response.status_code in (httpx2.codes.UNAUTHORIZED, httpx2.codes.FORBIDDEN):
            raise ConfigError(
                f"The Ray at {self.url} wants its token. "
                "Set RAY_AUTH_TOKEN to it, or RAY_AUTH_TOKEN_PATH to a file that holds it."
            )
        return response

    def _json(self, response: httpx2.Response) -> dict[str, Any]:
        try:
            return dict(response.raise_for_status().json())
        except (httpx2.HTTPError, ValueError, TypeError):
            raise ServiceError(
                f"{self.url} did not answer as Ray's Jobs API does. "
                f"Status {response.status_code}: {' '.join(response.text.split())[:300]}"
            ) from None


def _url(address: str | None) -> str:
    ray_address = os.environ.get("RAY_ADDRESS", "")
    fallback = ray_address if ray_address.startswith(("http://", "https://")) else ""
    url = address or os.environ.get("RAY_API_SERVER_ADDRESS") or fallback
    try:
        parts = urlsplit(url)
        is_fit = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_fit = False
    if not is_fit or "@" in url or not url.isprintable():
        raise ConfigError(
            f"{'That is no http:// address. ' if url else ''}"
            "Give the address of the cluster's dashboard, such as http://127.0.0.1:8265, "
            "with --address or in RAY_API_SERVER_ADDRESS."
        )
    return url.partition("#")[0].rstrip("/")


def _token() -> str:
    """From where Ray's own commands take it."""
    token, named = os.environ.get("RAY_AUTH_TOKEN"), os.environ.get("RAY_AUTH_TOKEN_PATH")
    file = Path(named or DEFAULT_TOKEN_FILE).expanduser()
    try:
        if not token and (named or file.exists()):
            token = file.read_text(errors="replace")
    except OSError as error:
        raise ConfigError(f"Cannot read Ray's token from {file}: {error.strerror}.") from error
    token = (token or "").strip()
    if not (token.isascii() and token.isprintable()):
        raise ConfigError("Ray's token must be one line of ASCII.")
    return token
