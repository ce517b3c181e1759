"""Links that stand in for real files and folders, and become private copies when something writes there.

This also runs beside the user's tests, which may patch `os` and `open`, so its names are bound early.
"""

from __future__ import annotations

import os
import sys
from io import FileIO
from os import chmod, getpid, listdir, mkdir, readlink, rename, sep, stat, symlink, unlink, utime
from os.path import dirname, join, lexists, realpath, split
from stat import S_IMODE, S_ISDIR, S_ISREG

_MARK = f"{sep}.{sep}"  # a stand-in's target starts so, which tells it from the project's own links
_MOST_HOPS = 40


def stand_in(link: str | os.PathLike[str], real: str | os.PathLike[str]) -> bool:
    """Make a stand-in, unless something is there already. False if this system allows none."""
    if sys.platform == "win32":  # most users may make no link, and it would not keep our mark
        return False
    try:
        symlink(_MARK + os.fspath(real).lstrip(sep), link)
    except OSError:
        return lexists(link)
    return True


def stand_ins_for(folder: str, real: str) -> None:
    """For each entry of `real` that `folder` lacks."""
    for name in listdir(real):
        stand_in(join(folder, name), join(real, name))


def is_stand_in(path: str) -> bool:
    try:
        return readlink(path).startswith(_MARK)
    except OSError:
        return False


def resolve(path: str, follow: bool, pid: int | None = None) -> tuple[str, str | None]:
    """Where an absolute path leads, for the process `pid`, and the first stand-in on the way."""
    if sys.platform == "win32":  # no stand-ins, but short names, either case and a prefix for long ones
        folder, name = (path, "") if follow else split(path)
        return os.path.normpath(join(realpath(folder), name)).removeprefix("\\\\?\\"), None
    parts = [part for part in reversed(path.split(sep)) if part]
    place, first, hops = sep, None, 0
    while parts:
        part = parts.pop()
        if pid and place == "/proc" and part in ("self", "thread-self"):
            part = str(pid)
        if part in (".", ".."):
            place = dirname(place) if part == ".." else place
            continue
        folder, place = place, join(place, part)
        if (parts or follow) and hops < _MOST_HOPS:
            try:
                target = readlink(place)
            except OSError:
                continue
            first = first or (place if target.startswith(_MARK) else None)
            parts += [part for part in reversed(join(folder, target).split(sep)) if part]
            place, hops = sep, hops + 1
    return place, first


def make_private(link: str) -> bool:
    """Replace a stand-in by a copy of its file, or by a folder of stand-ins. False if it is neither."""
    real, draft = readlink(link).replace(_MARK, sep, 1), f"{dirname(link)}{sep}.copy-{getpid()}"
    try:
        status = stat(real)
    except FileNotFoundError:
        unlink(link)
        return True
    if S_ISDIR(status.st_mode):
        mkdir(draft)
        stand_ins_for(draft, real)
    elif S_ISREG(status.st_mode):
        with FileIO(real) as source, FileIO(draft, "w") as copy:
            while chunk := source.read(1 << 20):
                while chunk := chunk[copy.write(chunk) :]:
                    pass
    else:
        return False
    chmod(draft, S_IMODE(status.st_mode))
    utime(draft, ns=(status.st_atime_ns, status.st_mtime_ns))
    unlink(link)
    rename(draft, link)
    return True


def make_way_private(path: str, follow: bool, root: str, pid: int | None = None) -> list[str]:
    """Replace each stand-in below `root` through which the path leads, and list them."""
    replaced = []
    while (link := resolve(path, follow, pid)[1]) and link.startswith(root + sep) and make_private(link):
        replaced.append(link)
    return replaced
