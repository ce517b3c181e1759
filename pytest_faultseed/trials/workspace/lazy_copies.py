"""Lazy copies: links to real files and folders, which become private copies before anything writes there.

This also runs beside the user's tests, which may patch `os` and `open`, so its names are bound early.
"""

from __future__ import annotations

import os
import sys
from io import FileIO
from os import chmod, getpid, listdir, mkdir, readlink, rename, sep, stat, symlink, unlink, utime
from os.path import dirname, join, lexists, realpath, split
from stat import S_IMODE, S_ISDIR, S_ISREG
from typing import NamedTuple

_MARK = f"{sep}.{sep}"  # a lazy copy's target starts so, which tells it from the project's own links
_MOST_HOPS = 40


class Resolved(NamedTuple):
    """Where a path leads."""

    path: str
    lazy_copy: str | None  # the first on the way


def make_lazy_copy(link: str | os.PathLike[str], real: str | os.PathLike[str]) -> bool:
    """Make a lazy copy, unless something is there already. Return False if this system allows none."""
    if sys.platform == "win32":  # most users may make no link, and it would not keep our mark
        return False
    try:
        symlink(_MARK + os.fspath(real).lstrip(sep), link)
    except OSError:
        return lexists(link)
    return True


def fill_with_lazy_copies(folder: str, real: str) -> None:
    """Give `folder` a lazy copy of each entry of `real` that it lacks."""
    for name in listdir(real):
        make_lazy_copy(join(folder, name), join(real, name))


def is_lazy_copy(path: str) -> bool:
    try:
        return readlink(path).startswith(_MARK)
    except OSError:
        return False


def resolve(path: str, follow: bool, pid: int | None = None) -> Resolved:
    """Resolve an absolute path as the process `pid` would. `follow` concerns a link at its end."""
    if sys.platform == "win32":  # no lazy copies, but short names, either case and a prefix for long ones
        folder, name = (path, "") if follow else split(path)
        return Resolved(os.path.normpath(join(realpath(folder), name)).removeprefix("\\\\?\\"), None)
    parts = _last_part_first(path)
    place, lazy_copy, hops = sep, None, 0
    while parts:
        part = parts.pop()
        if pid and place == "/proc" and part in ("self", "thread-self"):
            part = str(pid)
        if part == "..":
            place = dirname(place)
            continue
        if part == ".":
            continue
        folder, place = place, join(place, part)
        if (parts or follow) and hops < _MOST_HOPS:
            try:
                target = readlink(place)
            except OSError:  # it is no link
                continue
            if not lazy_copy and target.startswith(_MARK):
                lazy_copy = place
            parts += _last_part_first(join(folder, target))
            place, hops = sep, hops + 1
    return Resolved(place, lazy_copy)


def make_private(path: str, follow: bool, root: str, pid: int | None = None) -> list[str]:
    """Turn each lazy copy below `root` through which the path leads into a true copy, and list them."""
    copied: list[str] = []
    while True:
        link = resolve(path, follow, pid).lazy_copy
        if not (link and link.startswith(root + sep) and _replace_by_copy(link)):
            return copied
        copied.append(link)


def _replace_by_copy(link: str) -> bool:
    """Replace a lazy copy by its file, or by a folder of lazy copies. Return False if it is neither."""
    real = readlink(link).replace(_MARK, sep, 1)
    draft = f"{dirname(link)}{sep}.copy-{getpid()}"
    try:
        status = stat(real)
    except FileNotFoundError:
        unlink(link)
        return True
    if S_ISDIR(status.st_mode):
        mkdir(draft)
        fill_with_lazy_copies(draft, real)
    elif S_ISREG(status.st_mode):
        with FileIO(real) as source, FileIO(draft, "w") as copy:
            while chunk := source.read(1 << 20):
                while chunk:  # one write may take only a part
                    chunk = chunk[copy.write(chunk) :]
    else:
        return False
    chmod(draft, S_IMODE(status.st_mode))
    utime(draft, ns=(status.st_atime_ns, status.st_mtime_ns))
    unlink(link)
    rename(draft, link)
    return True


def _last_part_first(path: str) -> list[str]:
    return [part for part in reversed(path.split(sep)) if part]
