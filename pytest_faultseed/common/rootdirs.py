"""The rootdirs of the runs that were started in a folder. The last run is kept by its rootdir."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path

from pytest_faultseed.common.errors import InputError
from pytest_faultseed.common.files import cache_folder, write_atomically

_MOST = 50


def remember(started_in: Path, root: Path) -> None:
    if started_in != root:
        roots = list(dict.fromkeys([root, *remembered(started_in)]))[:_MOST]
        with suppress(InputError):  # only `show` misses it, and that can still search
            write_atomically(_file(started_in), b"\0".join(map(os.fsencode, roots)))


def remembered(started_in: Path) -> list[Path]:
    """The latest first."""
    try:
        return [Path(os.fsdecode(name)) for name in _file(started_in).read_bytes().split(b"\0") if name]
    except OSError:
        return []


def _file(started_in: Path) -> Path:
    return cache_folder(started_in) / "rootdirs"
