"""Running git."""

from __future__ import annotations

import os
import subprocess
from pathlib import Path

# Git clients set these for their hooks. The first change what a command means, and the others tie it to
# one folder of one repository.
_MEANING = (
    *("GIT_LITERAL_PATHSPECS", "GIT_GLOB_PATHSPECS", "GIT_NOGLOB_PATHSPECS", "GIT_ICASE_PATHSPECS"),
    *("GIT_DIFF_OPTS", "GIT_EXTERNAL_DIFF"),
)
_PLACE = (
    "GIT_DIR",
    "GIT_WORK_TREE",
    "GIT_COMMON_DIR",
    "GIT_INDEX_FILE",
    "GIT_IMPLICIT_WORK_TREE",
    "GIT_PREFIX",
)


class GitError(Exception):
    """git is missing, or refused. The message is git's own last line."""


def git(folder: Path, *arguments: str, timeout: float | None = None, given: bytes = b"") -> bytes:
    command = ["git", "-c", "core.quotePath=false", "--no-optional-locks", "--no-pager", *arguments]
    try:
        done = subprocess.run(
            command,
            cwd=folder,
            env={**_environment(folder), "LC_ALL": "C", "GIT_TERMINAL_PROMPT": "0"},
            input=given,
            capture_output=True,
            timeout=timeout,
        )
    except OSError as error:
        raise GitError(f"git could not be started ({error.strerror})") from error
    except subprocess.TimeoutExpired as error:
        raise GitError(f"git took more than {timeout:g} s") from error
    if done.returncode:
        lines = done.stderr.decode(errors="replace").strip().splitlines()
        raise GitError(lines[-1] if lines else f"git ended with status {done.returncode}")
    return done.stdout


def head(folder: Path) -> str | None:
    try:
        return git(folder, "rev-parse", "--verify", "--quiet", "HEAD", timeout=5).decode().strip()
    except GitError:
        return None


def is_shallow(folder: Path) -> bool:
    return git(folder, "rev-parse", "--is-shallow-repository").strip() == b"true"


def _environment(folder: Path) -> dict[str, str]:
    kept = {name: text for name, text in os.environ.items() if name not in _MEANING}
    if kept.keys().isdisjoint(_PLACE):
        return kept
    real = Path(os.path.realpath(folder))
    top = next((parent for parent in (real, *real.parents) if os.path.exists(parent / ".git")), None)
    work_tree = kept.get("GIT_WORK_TREE", "")
    # A work tree with no .git of its own is known only by these variables.
    if top is None or (os.path.isabs(work_tree) and top in Path(os.path.realpath(work_tree)).parents):
        return kept
    return {name: text for name, text in kept.items() if name not in _PLACE}
