"""What this machine can do to confine a run."""

from __future__ import annotations

import contextlib
import os
import threading
from dataclasses import dataclass

from pytest_faultseed.common.errors import InputError
from pytest_faultseed.record.run import Confinement
from pytest_faultseed.trials.system import linux
from pytest_faultseed.trials.workspace.confinement import landlock, seccomp
from pytest_faultseed.trials.workspace.confinement.rules import Rules


@dataclass(frozen=True, slots=True)
class Support:
    level: Confinement
    seccomp: bool = False  # the guard hears of writes from the kernel, and not from Python


def find_support(wanted: str) -> Support:
    """`wanted` is the setting. Raises InputError if it cannot be met."""
    if wanted == "off":
        return Support("none")
    works: set[str] = set()
    # Both confine only the thread that asks. Trying is the one sure way, under a container's own filters.
    trial = threading.Thread(target=_try, args=(works,))
    if linux.AVAILABLE:
        trial.start()
        trial.join()
    needed = landlock.MOVES if "seccomp" in works else landlock.TRUNCATION
    if "landlock" in works and landlock.version() >= needed:
        return Support("kernel", "seccomp" in works)
    if wanted == "required":
        raise InputError(
            "--faultseed-confine=required needs Landlock, of Linux 6.2 or later, and this system lacks or "
            "forbids it. Run on one that has it, or accept the weaker guard of --faultseed-confine=auto."
        )
    return Support("python", "seccomp" in works)


def _try(works: set[str]) -> None:
    with contextlib.suppress(OSError):
        if seccomp.is_usable():
            os.close(seccomp.install())
            works.add("seccomp")
    with contextlib.suppress(OSError):
        landlock.restrict(Rules("enforce", os.devnull, os.devnull))
        works.add("landlock")
