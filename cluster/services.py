"""Postgres, Valkey and Ray for one command: the configured ones, or else the embedded ones."""

import asyncio
import os
import threading
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from cluster import ray_driver
from cluster.embedded.postgres import Postgres
from cluster.embedded.ray_head import RayHead
from cluster.embedded.server import SharedServer
from cluster.embedded.valkey import Valkey
from fanfold.errors import ConfigError, ServiceError
from fanfold.logs import log
from fanfold.settings import Settings

REVIVE_SECONDS = 2


class Services:
    """Starts each embedded service when first asked for it. Any thread may ask."""

    def __init__(self, settings: Settings, *, dashboard: bool = False) -> None:
        self._settings = settings
        self._ray_address = os.environ.get("RAY_ADDRESS", "")
        # To Ray, "local" means a new cluster with its defaults, which listen on the network.
        self.ray_is_embedded = self._ray_address in ("", "local")
        self._postgres = Postgres(settings.home)
        self._valkey = Valkey(settings.home)
        self._ray_head = RayHead.for_this_python(settings.home, dashboard)
        self._dashboard_url: str | None = None
        self._ray_connection: ExitStack | None = None
        self._connecting = threading.Lock()
        self._closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        # Last in, first out: actors must be gone before their database is.
        with self._connecting, ExitStack() as steps:
            self._closed = True
            steps.callback(self._postgres.leave)
            steps.callback(self._valkey.leave)
            for head in RayHead.all_in(self._settings.home):
                if head.folder != self._ray_head.folder:
                    steps.callback(head.leave)
            steps.callback(self._ray_head.leave)
            if self._ray_connection is not None:
                steps.push(self._ray_connection)

    @property
    def has_database(self) -> bool:
        """False in a home that has never stored anything."""
        return self._settings.database_url is not None or self._postgres.has_data

    @property
    def unset_variables(self) -> list[str]:
        """Those that would replace an embedded Postgres or Valkey."""
        urls = {
            "FANFOLD_DATABASE_URL": self._settings.database_url,
            "FANFOLD_REDIS_URL": self._settings.redis_url,
        }
        return [name for name, url in urls.items() if url is None]

    @property
    def ray_token_file(self) -> Path | None:
        """The embedded Ray's."""
        return self._ray_head.token_file if self.ray_is_embedded else None

    def dashboard_url(self) -> str | None:
        """Ray's dashboard. Unless it is configured, it is known once Ray is connected."""
        return self._settings.ray_dashboard_url or self._dashboard_url

    def database_url(self) -> str:
        if self._settings.database_url is not None:
            return self._settings.database_url.get_secret_value()
        self._join(self._postgres)
        self._postgres.wait_until_ready()
        return self._postgres.url

    def redis_url(self) -> str:
        if self._settings.redis_url is not None:
            return self._settings.redis_url.get_secret_value()
        self._join(self._valkey)
        self._valkey.wait_until_ready()
        return self._valkey.url

    def start_ray(self) -> None:
        """Let the embedded Ray start while the caller does other things."""
        if self.ray_is_embedded:
            self._join(self._ray_head)

    def connect_ray(self) -> None:
        with self._connecting:
            if self._ray_connection is not None:
                return
            if self.ray_is_embedded:
                self._join(self._ray_head)
                connection = ray_driver.embedded_connection(self._ray_head)
            else:
                connection = ray_driver.external_connection(self._ray_address)
            with ExitStack() as stack:
                self._dashboard_url = stack.enter_context(connection)
                if not self.ray_is_embedded:
                    self._refuse_embedded_stores_on_several_machines()
                self._ray_connection = stack.pop_all()

    async def keep_reviving(self) -> None:
        """Until cancelled, restart the embedded Postgres or Valkey whenever it has died."""
        while True:
            await asyncio.sleep(REVIVE_SECONDS)
            for server in (self._postgres, self._valkey):
                try:
                    if await asyncio.to_thread(server.revive):
                        log.warning("service_restarted", service=server.name)
                except ServiceError as error:
                    log.error("service_down", service=server.name, message=str(error))

    def _refuse_embedded_stores_on_several_machines(self) -> None:
        is_remote = self._ray_address.startswith("ray://")
        if self.unset_variables and (is_remote or ray_driver.spans_machines()):
            raise ConfigError(
                "This Ray cluster has or may get nodes on other machines, and the embedded "
                "Postgres and Valkey listen only on this one. Set "
                f"{' and '.join(self.unset_variables)} to servers that every node can reach."
            )

    def _join(self, server: SharedServer) -> None:
        # A thread that an interrupted command left behind must not start what nobody will stop.
        if self._closed:
            raise ServiceError(f"{server.name} was asked for after the services had closed.")
        server.join()
