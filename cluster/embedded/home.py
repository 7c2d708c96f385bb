"""The private folders that embedded services keep their state and sockets in."""

import os
import re
import shutil
import stat
import tempfile
from pathlib import Path

from fanfold.errors import ConfigError

PRIVATE = 0o700

# A socket's whole path has room for about 100 bytes, and it goes into URLs and
# comma-separated settings, so its folder must be short and plainly spelled.
_FIT_FOR_SOCKETS = re.compile(r"[A-Za-z0-9_./-]{1,85}")


def make_home(home: Path) -> None:
    try:
        home.mkdir(PRIVATE, parents=True, exist_ok=True)
        status = home.stat()
        # A home that others own or share, such as /tmp, is not ours to close.
        if status.st_uid == os.geteuid() and not status.st_mode & stat.S_ISVTX:
            home.chmod(PRIVATE)
    except OSError as error:
        raise unusable_home(home, error) from error


def unusable_home(home: Path, error: OSError) -> ConfigError:
    return ConfigError(
        f"Cannot use {home}: {error.strerror}. Set FANFOLD_HOME to a folder of your own."
    )


def make_service_folder(folder: Path) -> None:
    """Create a folder directly beneath the home, and the home if need be."""
    make_home(folder.parent)
    try:
        folder.mkdir(PRIVATE, exist_ok=True)
    except OSError as error:
        raise unusable_home(folder.parent, error) from error
    if folder.stat().st_uid != os.geteuid():
        raise ConfigError(
            f"{folder} belongs to another user. Set FANFOLD_HOME to a folder of your own."
        )
    folder.chmod(PRIVATE)


class SocketFolder:
    """A private folder for Unix sockets: `place` itself, or a temporary one linked from there."""

    def __init__(self, place: Path) -> None:
        self._place = place

    @property
    def path(self) -> Path:
        return self._place.readlink() if self._place.is_symlink() else self._place

    def prepare(self) -> None:
        """Make it empty. It keeps its path if it can, since others may hold URLs into it."""
        if _is_private_folder(self.path):
            for leftover in self.path.iterdir():
                leftover.unlink()
            return
        self.remove()
        if _FIT_FOR_SOCKETS.fullmatch(str(self._place)):
            self._place.mkdir(PRIVATE)
        else:
            # Not TMPDIR, which may be as long as the home.
            self._place.symlink_to(tempfile.mkdtemp(prefix="fanfold-", dir="/tmp"))

    def remove(self) -> None:
        if _is_private_folder(self.path):
            shutil.rmtree(self.path)
        self._place.unlink(missing_ok=True)


def _is_private_folder(path: Path) -> bool:
    # After a reboot, anyone may have taken the name that we once had in /tmp.
    try:
        status = path.lstat()
    except FileNotFoundError:
        return False
    return stat.S_ISDIR(status.st_mode) and status.st_uid == os.geteuid()
