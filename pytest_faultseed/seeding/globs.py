"""Path patterns. Each tool reads its own a little differently."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase, translate
from pathlib import Path, PurePosixPath

Filter = Callable[[Path], bool]

_COVERAGE_TOKEN = re.compile(r"^\*+/|\*\*/|/\*+$|\*+|\[[^]]+\]|.", re.DOTALL)


def relative(path: Path, folder: Path) -> str:
    try:
        return os.path.relpath(path, folder).replace(os.sep, "/")
    except ValueError:  # on another drive
        return path.as_posix()


def shell_globs(patterns: Sequence[str], folder: Path) -> Filter:
    """mutmut's: `*` also crosses folders, and the pattern covers the whole path."""
    wanted = [_from_folder(pattern, folder) for pattern in patterns]
    return lambda path: any(fnmatchcase(relative(path, folder), pattern) for pattern in wanted)


def name_globs(patterns: Sequence[str], folder: Path) -> Filter:
    """mutmut 2's: each is for the name of a file, or of a folder at any depth."""
    return lambda path: any(
        fnmatchcase(name, pattern) for pattern in patterns for name in relative(path, folder).split("/")
    )


def exclusion_globs(patterns: Sequence[str], folder: Path) -> Filter:
    """Ours: as mutmut's, but a folder covers its files, and a pattern with no `/` is a name at any depth."""
    wanted = [_from_folder(pattern, folder).replace("**/", "*/") for pattern in patterns]
    wanted += [pattern.replace("/*/", "/") for pattern in wanted]
    wanted = [
        pattern if pattern.startswith("*") else f"{'/' if '/' in pattern else '*/'}{pattern}"
        for pattern in wanted
    ]
    regexes = [re.compile(translate(pattern + below)) for pattern in wanted for below in ("", "/*")]
    return lambda path: any(regex.match(f"/{relative(path, folder)}") for regex in regexes)


def coverage_globs(patterns: Sequence[str], folder: Path) -> Filter:
    """coverage.py's: `*` stays within a name, except as the pattern's first or last part."""
    regexes = []
    for pattern in (pattern.replace("\\", "/") for pattern in patterns):
        regexes.append(_coverage_regex(pattern if "/" in pattern else f"**/{pattern}"))
        if not pattern.startswith(("*", "?")):
            anchor, rest = folder, _from_folder(pattern, folder)
            while rest.startswith("../"):
                anchor, rest = anchor.parent, rest.removeprefix("../")
            regexes.append(re.escape(anchor.as_posix().rstrip("/")) + _coverage_regex(f"/{rest}"))
    compiled = [re.compile(regex) for regex in regexes]
    return lambda path: any(regex.fullmatch(path.as_posix()) for regex in compiled)


def _coverage_regex(pattern: str) -> str:
    def convert(token: re.Match[str]) -> str:
        text = token[0]
        if "*" in text and not text.startswith("["):
            return "(?:.*/)?" if text.endswith("/") else "/.*" if text.startswith("/") else "[^/]*"
        return "[^/]" if text == "?" else translate(text).removesuffix(r"\Z").removesuffix(r"\z")

    return _COVERAGE_TOKEN.sub(convert, pattern)


def _from_folder(pattern: str, folder: Path) -> str:
    if os.path.isabs(pattern):
        return relative(Path(pattern), folder)
    return str(PurePosixPath(pattern.replace("\\", "/")))
