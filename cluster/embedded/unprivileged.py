"""Lets root run Postgres, which refuses to run as root.

Plainly switching user would not do: the home and the programs may lie beneath /root.
"""

import os
import subprocess
from dataclasses import dataclass
from pathlib import Path

from fanfold.errors import ServiceError

NOBODY = 65534


@dataclass(frozen=True)
class Account:
    """A prefix for commands, and the user who must own the files that they work on."""

    prefix: tuple[str, ...]
    uid: int

    def can_run(self, program: Path) -> bool:
        try:
            trial = subprocess.run([*self.prefix, program, "--version"], capture_output=True)
        except FileNotFoundError:
            return False
        return trial.returncode == 0

    def take_over(self, folder: Path) -> None:
        if folder.stat().st_uid != self.uid:
            # The folder goes last, so that an interrupted change is taken up again.
            for path in [*folder.rglob("*"), folder]:
                os.chown(path, self.uid, -1, follow_symlinks=False)


# Root under another number, in a user namespace. Its files stay root's.
IN_USER_NAMESPACE = Account(("unshare", f"--map-user={NOBODY}", f"--map-group={NOBODY}"), uid=0)

# For containers, which mostly forbid that: another user, who keeps root's access to files.
WITH_FILE_ACCESS = Account(
    (
        "setpriv",
        f"--reuid={NOBODY}",
        f"--regid={NOBODY}",
        "--clear-groups",
        "--securebits=+no_setuid_fixup",
        "--inh-caps=+dac_override",
        "--ambient-caps=+dac_override",
    ),
    uid=NOBODY,
)


def account_for(program: Path) -> Account:
    if os.geteuid() != 0:
        return Account((), os.geteuid())
    for account in (IN_USER_NAMESPACE, WITH_FILE_ACCESS):
        if account.can_run(program):
            return account
    raise ServiceError(
        "Postgres does not run as root, and neither `unshare` nor `setpriv` (from util-linux) "
        "works here. Run Fanfold as an ordinary user, or set FANFOLD_DATABASE_URL."
    )
