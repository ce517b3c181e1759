"""The paths and node ids of this project, from the names in a report made elsewhere."""

from __future__ import annotations

import os
import re
from functools import lru_cache
from pathlib import Path

from pytest_faultseed.common.files import is_installed
from pytest_faultseed.faults.suffixes import whole_test


def node_id(root: Path, classname: str, name: str, file: str) -> str:
    """Of the whole test, with no subtest and no xdist group."""
    # nose2 cuts the id at its last dot, and pytest at its last ::, even inside what was added to the name.
    dotted = f"{classname}.{name}"
    whole = whole_test(dotted)
    if len(whole) > len(classname):
        name = whole[len(classname) + 1 :]
    else:
        classname, _, name = whole.rpartition(".")
    return "::".join((*_address(root, classname, file.replace("\\", "/")), name))


@lru_cache(maxsize=4096)
def _address(root: Path, classname: str, file: str) -> tuple[str, ...]:
    parts = classname.split(".")
    for start in range(len(parts)):  # --junit-prefix puts words in front
        if found := _file_among(root, parts[start:]):
            return found
        if os.path.isdir(root / parts[start]):
            parts = parts[start:]
            break
    # The file is gone. `file` is where the test is defined, which is elsewhere if it is inherited.
    module = file.removesuffix(".py").replace("/", ".")
    if module and (match := re.search(rf"(^|\.){re.escape(module)}(\.|$)", classname)):
        return (file, *filter(None, classname[match.end() :].split(".")))
    end = next((at for at in range(1, len(parts)) if parts[at][:1].isupper()), len(parts))
    return ("/".join(parts[:end]) + ".py", *parts[end:])


def _file_among(folder: Path, parts: list[str]) -> tuple[str, ...] | None:
    """The file that the first parts name, then the other parts. Names may have dots of their own."""
    for end in range(1, min(len(parts), 5) + 1):
        name = ".".join(parts[:end])
        if not name.strip(".") or "/" in name:
            continue
        if os.path.isdir(folder / name) and (inner := _file_among(folder / name, parts[end:])):
            return (f"{name}/{inner[0]}", *inner[1:])
        for file in (f"{name}.py", name):
            if "." in file and os.path.isfile(folder / file):
                return (file, *parts[end:])
    return None


@lru_cache(maxsize=4096)
def project_path(root: Path, printed: str) -> str | None:
    """The project's file for a path in a traceback, or None if it is a library's."""
    path = printed.replace("\\", "/")
    if path.startswith("<"):
        return None
    if is_installed(path):  # as under tox, which tests an installed copy
        tails = [path.rpartition("-packages/")[2]]
    elif re.search(r"(^|/)(lib(64)?/(python|pypy)3[^/]*|Lib)/", path):
        return None
    elif re.match(r"/|\.\./|[A-Za-z]:/", path):
        parts = path.split("/")
        tails = ["/".join(parts[start:]) for start in range(1, len(parts)) if parts[start] not in ("", "..")]
    else:
        return path
    found = (file for tail in tails for file in (tail, f"src/{tail}") if os.path.isfile(root / file))
    return next(found, None)
