"""Running the user's command that puts the tests' servers back."""

from __future__ import annotations

import subprocess
import tempfile
from subprocess import DEVNULL, STDOUT

from pytest_faultseed.trials.runs.launch import Launch

_LONGEST = 600  # seconds


def reset(command: str, launch: Launch) -> str | None:
    """Run it in the real project, unconfined, and say what went wrong, if anything."""
    subject = "the command of --faultseed-reset"
    try:
        with tempfile.TemporaryFile() as output:  # a server that it starts would hold a pipe open
            status = subprocess.call(
                command,
                shell=True,
                cwd=launch.root,
                env=launch.environment,
                stdin=DEVNULL,
                stdout=output,
                stderr=STDOUT,
                timeout=_LONGEST,
            )
            output.seek(0)
            lines = output.read().decode(errors="replace").strip().splitlines()
    except subprocess.TimeoutExpired:
        return f"{subject} did not end in {_LONGEST} seconds"
    except OSError as error:
        return f"{subject} could not be started ({error.strerror})"
    if not status:
        return None
    last_words = f" ({lines[-1][:200]})" if lines else ""
    return f"{subject} ended with status {status}{last_words}"
