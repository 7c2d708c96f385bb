"""The life of a server that every command on one home shares.

There is no supervisor. Commands agree through files in the server's folder:

    turn.lock     held by the one command that is starting, joining or stopping it
    users.lock    shared by every command that uses it
    alive.lock    inherited by the server, and so held while it runs
    leader.pid    its first process
"""

import hashlib
import os
import subprocess
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import BinaryIO, ClassVar

import psutil

from cluster.embedded import locks, processes
from cluster.embedded.home import SocketFolder, make_service_folder
from fanfold.errors import ServiceError

START_SECONDS = 120  # Postgres may have a long log to replay after a crash
LEFTOVER_SECONDS = 30
LOG_TAIL_LINES = 15


class SharedServer(ABC):
    """Started by its first user and stopped by its last."""

    name: ClassVar[str]

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.log = folder / "server.log"
        self.sockets = SocketFolder(folder / "sockets")
        self._turn_lock = folder / "turn.lock"
        self._users_lock = folder / "users.lock"
        self._alive_lock = folder / "alive.lock"
        self._leader_file = folder / "leader.pid"
        self._membership: BinaryIO | None = None
        self._child: subprocess.Popen[bytes] | None = None

    @abstractmethod
    def launch(self) -> subprocess.Popen[bytes]:
        """Start the server with `spawn`. Nothing of an earlier one is running."""

    @abstractmethod
    def answers(self) -> bool:
        """Whether it is ready for clients."""

    @abstractmethod
    def owns(self, process: psutil.Process) -> bool:
        """Whether the process is part of this server, judged by the `mark` that it carries."""

    def shut_down(self, leader: psutil.Process) -> None:
        """End the leader. Whatever outlives it is killed."""
        leader.kill()

    @cached_property
    def mark(self) -> str:
        """A word that no other server has: not a copy of the home's, nor a container's."""
        status = self.folder.stat()
        identity = repr((self.folder, status.st_dev, status.st_ino))
        return f"fanfold-{hashlib.sha256(identity.encode()).hexdigest()[:16]}"

    def join(self) -> None:
        """Become a user, starting the server if need be, without waiting for it to be ready."""
        with self._explaining_os_errors():
            make_service_folder(self.folder)
            with locks.exclusive(self._turn_lock):
                abandoned = not locks.is_held(self._users_lock)
                self._membership = self._membership or locks.share(self._users_lock)
                # One that does not answer yet is given time only if someone is waiting for it.
                if self._leader() is None or (abandoned and not self.answers()):
                    self._start()

    def revive(self) -> bool:
        """Start it again if this command uses it and it has died. Returns whether it had."""
        has_died = self._membership is not None and self._leader() is None
        if has_died:
            self.join()
        return has_died

    def wait_until_ready(self) -> None:
        with self._explaining_os_errors():
            if not processes.wait_until(self._is_ready, START_SECONDS):
                raise self.failure(f"was not ready after {START_SECONDS} seconds")

    def leave(self) -> None:
        """Stop the server if nobody else uses it, whether or not this command ever did."""
        membership, self._membership = self._membership, None
        if membership is not None:
            membership.close()
        if not os.access(self._turn_lock, os.W_OK):
            return  # never started, or another user's
        with self._explaining_os_errors(), locks.exclusive(self._turn_lock):
            if not locks.is_held(self._users_lock):
                self._stop()
                self.sockets.remove()

    def spawn(
        self, command: Sequence[str | Path], environment: Mapping[str, str]
    ) -> subprocess.Popen[bytes]:
        with self.log.open("ab") as log, locks.exclusive(self._alive_lock) as alive:
            return subprocess.Popen(
                command,
                env=environment,
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                pass_fds=[alive.fileno()],
                start_new_session=True,  # out of reach of the terminal's Ctrl-C
            )

    def failure(self, what_happened: str) -> ServiceError:
        tail = self.log.read_text(errors="replace").splitlines()[-LOG_TAIL_LINES:]
        headline = f"The embedded {self.name} {what_happened}. The end of {self.log}:"
        return ServiceError("\n  ".join([headline, *tail]))

    def _is_ready(self) -> bool:
        if self._leader() is None:
            if self._child is not None:
                raise self.failure("stopped while starting")
            self.join()  # it was another command's, and died after we joined
        return self.answers()

    def _leader(self) -> psutil.Process | None:
        try:
            return processes.find(int(self._leader_file.read_text()), self.owns)
        except (FileNotFoundError, ValueError):
            return None

    def _start(self) -> None:
        self._stop()
        if not processes.wait_until(lambda: not locks.is_held(self._alive_lock), LEFTOVER_SECONDS):
            raise ServiceError(
                f"{self.folder} is in use by a process that cannot be seen from here, perhaps in "
                "another container. Stop that one, or set FANFOLD_HOME to another folder."
            )
        self.sockets.prepare()
        if self.log.exists():
            self.log.replace(self.folder / "previous.log")
        child = self._child = self.launch()
        self._leader_file.write_text(str(child.pid))
        # Until it has finished loading its program, the next command would take it for dead.
        processes.wait_until(
            lambda: self._leader() is not None or child.poll() is not None, START_SECONDS
        )

    def _stop(self) -> None:
        leader = self._leader()
        # First, so that nobody joins a half-stopped server if this command is killed.
        self._leader_file.unlink(missing_ok=True)
        if leader is not None:
            with suppress(psutil.NoSuchProcess):
                self.shut_down(leader)
        processes.kill_all(self.owns)
        if self._child is not None:
            self._child.kill()
            self._child.wait()
            self._child = None

    @contextmanager
    def _explaining_os_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise ServiceError(
                f"The embedded {self.name} cannot run in {self.folder.parent}: {error}. "
                "FANFOLD_HOME must name a folder that you can write to."
            ) from error
