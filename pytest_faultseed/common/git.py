"""Running git."""

from __future__ import annotations

import os
import subprocess
from pathlib import Path


class GitError(Exception):
    """git is missing, or refused. The message is git's own last line."""


def git(folder: Path, *arguments: str, timeout: float | None = None, given: bytes = b"") -> bytes:
    command = ["git", "-c", "core.quotePath=false", "--no-optional-locks", "--no-pager", *arguments]
    try:
        done = subprocess.run(
            command,
            cwd=folder,
            env={**os.environ, "LC_ALL": "C", "GIT_TERMINAL_PROMPT": "0"},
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


def is_shallow(folder: Path) -> bool:
    return git(folder, "rev-parse", "--is-shallow-repository").strip() == b"true"
