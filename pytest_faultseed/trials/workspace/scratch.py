"""The temporary folders of one supervisor, and their removal."""

from __future__ import annotations

import contextlib
import os
import secrets
import shutil
import tempfile
from pathlib import Path

_RECORD = "workspace-*"


def new_name() -> Path:
    """The name comes before the folder, so that whoever removes it knows of it from the start."""
    return Path(os.path.realpath(tempfile.gettempdir()), f"faultseed-{secrets.token_hex(6)}")


def short_folder(scratch: Path) -> Path:
    """A new folder beside `scratch`, to be removed with it. A Unix socket's path may have only 104 bytes."""
    while True:
        folder = scratch.with_name("f" + secrets.token_urlsafe(2))
        with contextlib.suppress(FileExistsError):
            folder.mkdir(0o700)
            try:
                (scratch / _RECORD.replace("*", folder.name)).touch()
            except OSError:  # the run is over
                folder.rmdir()
                raise
            return folder


def remove_all(scratch: Path) -> None:
    for _ in range(3):  # a worker may be putting a file back
        with contextlib.suppress(OSError):
            for record in scratch.glob(_RECORD):
                remove(scratch.with_name(record.name.partition("-")[2]))
    remove(scratch)


def remove(path: Path | str) -> None:
    """Remove a file or a tree, though a test may have made it read-only. Links are not followed."""
    if os.path.islink(path) or not os.path.isdir(path):
        with contextlib.suppress(OSError):
            os.unlink(path)
        return
    shutil.rmtree(path, ignore_errors=True)
    if os.path.lexists(path):
        with contextlib.suppress(OSError):
            os.chmod(path, 0o700)
            for name in os.listdir(path):
                remove(os.path.join(path, name))
            os.rmdir(path)
