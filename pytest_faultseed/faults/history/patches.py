"""What commits changed, read from `git log`."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from pytest_faultseed.faults.history.repository import Repository
from pytest_faultseed.faults.history.wording import defined_name

_HUNK = re.compile(r"\n@@ -(\d+)(?:,\d+)? \+\d+(?:,\d+)? @@(.*)")
_PATHS = re.compile(r"^--- (.*?)\t?\n\+\+\+ (.*?)\t?$", re.MULTILINE)
# By itself git would head a hunk with the class of its method.
_HEADERS = ("-c", "diff.default.xfuncname=^[ \t]*((class|(async[ \t]+)?def)[ \t].*)$")
# Keeps the user's settings from changing what is printed. A merge is compared with its first parent.
_LOG = (
    "-c", "log.follow=false", "-c", "log.showRoot=true", "-c", "log.diffMerges=separate",
    "log", "--no-show-signature", "--no-color", "--no-ext-diff", "--no-textconv", "--no-notes",
    "--encoding=UTF-8", "--no-walk=unsorted", "--format=commit %H", "-M", "-l1000", "-m", "--first-parent",
)  # fmt: skip
_PATCH = (
    "--patch", "--text", "--unified=0", "--inter-hunk-context=0", "--diff-algorithm=myers",
    "--indent-heuristic", "--src-prefix=a/", "--dst-prefix=b/",
)  # fmt: skip
_BATCH = 400  # commits on one command line, which Windows limits to 32,767 characters


@dataclass(frozen=True, slots=True)
class Hunk:
    at: int  # the first old line, or the line above if none was removed
    block: str  # the function or class that begins last before it
    removed: tuple[str, ...]
    added: tuple[str, ...]

    def added_by_block(self) -> Iterator[tuple[str, str]]:
        block = self.block
        for line in self.added:
            block = defined_name(line) or block
            yield block, line


@dataclass(frozen=True, slots=True)
class Patch:
    """Of one file. Paths are from the top of the repository, and "" on the side where it is absent."""

    old_path: str
    new_path: str
    hunks: tuple[Hunk, ...]

    @property
    def size(self) -> int:
        return sum(len(hunk.removed) + len(hunk.added) for hunk in self.hunks)


def patches_of(repository: Repository, commits: Sequence[str]) -> Iterator[tuple[str, list[Patch]]]:
    """By commit, for Python files only. A commit that changed none is left out."""
    for commit, text in _log(repository, commits, _PATCH, "*.py"):
        yield commit, [patch for file in text.split("\ndiff --git ") if (patch := _patch(file))]


def files_written(repository: Repository, commits: Sequence[str]) -> dict[str, list[str]]:
    """The files of any kind that each commit added or edited. Moving or deleting one is neither."""
    rows = re.compile(r"^(?!R100)[AMR]\d*\t(?:.*\t)?(.+)$", re.MULTILINE)
    return {
        commit: list(map(_unquoted, rows.findall(text)))
        for commit, text in _log(repository, commits, ["--name-status", "-M100%"])  # reads no file
    }


def _log(
    repository: Repository, commits: Sequence[str], options: Sequence[str], *paths: str
) -> Iterator[tuple[str, str]]:
    log = (*repository.no_attributes, *_HEADERS, *_LOG)
    for start in range(0, len(commits), _BATCH):
        batch = commits[start : start + _BATCH]
        text = repository.ask(*log, *options, *batch, "--", *paths)
        parts = re.split(r"\ncommit ([0-9a-f]+)(?=\n)", f"\n{text}")
        yield from zip(parts[1::2], parts[2::2], strict=True)


def _patch(text: str) -> Patch | None:
    head, *rest = _HUNK.split(text)
    paths = _PATHS.search(head)
    if not paths:
        return None
    hunks = []
    for at, header, body in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
        lines = body.split("\n")
        removed, added = (tuple(line[1:] for line in lines if line[:1] == sign) for sign in "-+")
        hunks.append(Hunk(int(at), defined_name(header) or "", removed, added))
    old, new = ("" if path == "/dev/null" else _unquoted(path)[2:] for path in paths.groups())
    return Patch(old, new, tuple(hunks))


def _unquoted(path: str) -> str:
    if not path.startswith('"'):
        return path
    unquoted = codecs.decode(path[1:-1].encode(errors="surrogateescape"), "unicode_escape")
    return unquoted.encode("latin-1").decode(errors="surrogateescape")
