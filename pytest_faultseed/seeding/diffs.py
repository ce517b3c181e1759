"""The lines and the tests that a branch changes, committed or not.

Seeds as a patch for `git apply`.
"""

from __future__ import annotations

import codecs
import difflib
import functools
import io
import os
import re
import shlex
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher
from itertools import islice
from pathlib import Path

from pytest_faultseed.common import InputError
from pytest_faultseed.common.git import GitError, PartialCloneError, git, is_shallow
from pytest_faultseed.record.edits import seeded_bytes
from pytest_faultseed.record.run import Seed
from pytest_faultseed.seeding.layout import has_test_name
from pytest_faultseed.seeding.sources import Sources
from pytest_faultseed.seeding.tree import is_project, read, relative

# Attributes of a file could name another program or algorithm for its diff, or call it binary.
_DIFF = (
    "diff --no-ext-diff --no-textconv --text --diff-algorithm=myers"
    " -l0 --unified=0 --ignore-cr-at-eol --ignore-submodules"
)
_SETTINGS = ("conftest.py", "pytest.ini", ".pytest.ini", "pytest.toml", ".pytest.toml")
_HUNK = re.compile(rb"@@ -\S+ \+(\d+)")
_LINE = re.compile(rb"[^\n]*\n|[^\n]+")


@dataclass(frozen=True, slots=True)
class Changes:
    lines: dict[str, frozenset[int]]  # added or changed, by path relative to the root
    base: str  # the merge base
    base_time: float  # when that was committed
    files: tuple[str, ...] = ()  # of any kind, added, edited or deleted


def changed_lines(root: Path, ref: str, wanted: Iterable[str] | None = None) -> Changes:
    """Submodules count too: all of them, or those that hold one of the `wanted` files."""
    root = Path(os.path.realpath(root))
    folders = (
        None
        if wanted is None
        else {up for path in wanted for up in Path(os.path.realpath(root / path)).parents}
    )
    try:
        top = top_level(root)
        base = _merge_base(top, ref)
        committed = git(top, "rev-list", "--max-count=1", "--timestamp", base, "--").split()[0]
        found = dict(_changes(top, base, folders))
    except PartialCloneError as error:
        raise InputError(
            f"cannot tell what changed since {ref!r}: {error}. "
            f"Run `git diff --stat --merge-base {shlex.quote(ref)}` to fetch them, or clone without --filter."
        ) from error
    except GitError as error:
        raise InputError(
            f"cannot tell what changed since {ref!r}: {error}. This needs git and a clone with its history."
        ) from error
    lines = {relative(file, root): frozenset(found[file]) for file in sorted(found)}
    return Changes(
        {path: added for path, added in lines.items() if added}, base, float(committed), tuple(lines)
    )


def _changes(top: Path, base: str, folders: set[Path] | None) -> Iterator[tuple[Path, set[int]]]:
    """Each file of a repository that differs from `base`, and its new lines if it is Python."""
    differing = git(top, "diff", "--name-only", "-z", "--no-renames", "--ignore-submodules", base, "--")
    untracked = _names(git(top, "ls-files", "-z", "--others", "--exclude-standard"))
    lines: dict[str, set[int]] = {
        name: set() for name in [*_names(differing), *untracked] if "__pycache__/" not in name
    }
    if any(name.endswith(".py") for name in lines):
        patch = git(top, *_DIFF.split(), base, "--", "*.py")
        lines |= {
            name: _as_python_counts(top / name, added)
            for name, added in _added(patch).items()
            if name != "/dev/null"
        }
        lines.update(_untracked(top, base, [name for name in untracked if name.endswith(".py")]))
    yield from ((top / name, added) for name, added in lines.items())
    for inner in _inner_repositories(top, untracked, folders):
        yield from _changes(inner, _base_within(top, base, inner), folders)


def _inner_repositories(top: Path, untracked: Iterable[str], folders: set[Path] | None) -> list[Path]:
    """Submodules that are checked out, and clones that have not been added yet."""
    if folders is not None and not any(
        top in folder.parents and (folder / ".git").exists() for folder in folders
    ):
        return []
    rows = _names(git(top, "ls-files", "-z", "--stage"))
    names = [row.partition("\t")[2] for row in rows if row.startswith("160000 ")]
    inner = [
        top / name for name in dict.fromkeys([*names, *(name for name in untracked if name.endswith("/"))])
    ]
    return [
        folder for folder in inner if (folder / ".git").exists() and (folders is None or folder in folders)
    ]


def _base_within(top: Path, base: str, inner: Path) -> str:
    """The commit that a submodule was at. For a new one, the empty tree."""
    name = relative(inner, top)
    entry = git(top, "--literal-pathspecs", "ls-tree", base, "--", name).split()
    if entry[1:2] != [b"commit"]:
        return git(inner, "hash-object", "-t", "tree", "--stdin").decode().strip()
    commit = entry[2].decode()
    try:
        git(inner, "cat-file", "-e", f"{commit}^{{commit}}")
    except GitError as error:
        raise InputError(
            f"the submodule {name!r} lacks the commit {commit[:10]} that it was at, so its changes are "
            "not known. Fetch its full history, or leave it out with --faultseed-exclude."
        ) from error
    return commit


def top_level(folder: Path) -> Path:
    top = git(folder, "rev-parse", "--show-toplevel").removesuffix(b"\n")
    return Path(os.path.realpath(os.fsdecode(top)))


def _merge_base(top: Path, ref: str) -> str:
    if not ref or ref.startswith(("-", "^")) or "\0" in ref:
        raise InputError(f"{ref!r} is not a branch, tag or commit. Name one, such as origin/main.")
    if is_shallow(top):
        raise InputError(
            f"this is a shallow clone, so its merge base with {ref!r} is not known. "
            "Run `git fetch --unshallow`, or set `fetch-depth: 0` on GitHub or `GIT_DEPTH: 0` on GitLab."
        )
    try:
        commit = git(top, "rev-parse", "--verify", "--quiet", f"{ref}^{{commit}}").decode().strip()
    except GitError as error:
        raise InputError(
            f"git knows no branch, tag or commit {ref!r}. Check the name, or fetch it first. "
            "In CI a branch usually goes by its remote name, such as origin/main."
        ) from error
    try:
        return git(top, "merge-base", commit, "HEAD").decode().strip()
    except GitError as error:
        raise InputError(
            f"{ref!r} and HEAD have no commit in common. Name the branch that this one was started from."
        ) from error


def _added(patch: bytes) -> dict[str, set[int]]:
    added: dict[str, set[int]] = {}
    lines: set[int] = set()
    number = None  # None in a file's header, where a line that starts with +++ is not content
    for line in patch.split(b"\n"):
        if line.startswith(b"diff "):
            number = None
        elif hunk := _HUNK.match(line):
            number = int(hunk[1])
        elif number is None:
            if line.startswith(b"+++ "):
                lines = added.setdefault(_unquoted(line[4:].removesuffix(b"\t")).removeprefix("b/"), set())
        elif not line.startswith((b"-", b"\\")):
            if line.startswith(b"+"):
                lines.add(number)
            number += 1
    return added


def _unquoted(name: bytes) -> str:
    if name.startswith(b'"'):
        name = codecs.decode(name[1:-1], "unicode_escape").encode("latin-1")
    return os.fsdecode(name)


def _as_python_counts(file: Path, numbers: set[int]) -> set[int]:
    """A lone carriage return ends a line for Python, but not for git."""
    if not numbers or not re.search(rb"\r(?!\n)", content := read(file)):
        return numbers
    by_git = (number for number, line in enumerate(_LINE.findall(content), 1) for _ in line.splitlines())
    return {by_python for by_python, number in enumerate(by_git, 1) if number in numbers}


def _untracked(top: Path, base: str, new: Sequence[str]) -> Iterator[tuple[str, set[int]]]:
    """All lines of a new file, unless it is a deleted one that was moved without telling git."""
    listing = ("diff", "--name-only", "-z", "--diff-filter=D", base, "--", "*.py")
    deleted = _names(git(top, *listing)) if new else []
    olds = [git(top, "cat-file", "blob", f"{base}:{name}").splitlines() for name in deleted]
    distinct = [set(old) for old in olds]
    for name in new:
        lines = read(top / name).splitlines()
        own = set(lines)
        likeness = [len(own & old) / max(len(own), len(old), 1) for old in distinct]
        old = []
        if likeness and max(likeness) >= 0.5:  # git's own threshold for a rename
            best = likeness.index(max(likeness))
            old, distinct[best] = olds[best], set()
        yield name, set(_differing(old, lines))


def _differing(old: list[bytes], new: list[bytes]) -> Iterable[int]:
    for change, _, _, start, stop in SequenceMatcher(None, old, new).get_opcodes():
        if change != "equal":
            yield from range(start + 1, stop + 1)


def _names(listing: bytes) -> list[str]:
    return [os.fsdecode(name) for name in listing.split(b"\0") if name]


def changed_tests(
    root: Path, files: Iterable[str], sources: Sources, patterns: Sequence[str]
) -> tuple[str, ...]:
    """Those of `files` that belong to the suite, or did. `patterns` are pytest's `python_files`."""
    tests, code = set(sources.test_files), set(sources.files)
    with_code = {up for path in code for up in Path(path).parents}
    homes = {up for path in tests for up in Path(path).parents if has_test_name(up)} - with_code

    @functools.cache
    def is_another_project(folder: Path) -> bool:
        """Such as a vendored one, or a neighbour in a monorepo."""
        return folder not in with_code and not has_test_name(folder) and is_project(root / folder)

    def belongs(name: str) -> bool:
        path = Path(name)
        if any(map(is_another_project, path.parents[:-1])):
            return False
        by_name = path.name in _SETTINGS or any(map(path.match, patterns))
        return name in tests or (name not in code and (by_name or not homes.isdisjoint(path.parents)))

    return tuple(filter(belongs, files))


def patch_for(seeds: Sequence[Seed], root: Path, here: Path | None = None) -> bytes:
    """For seeds in one file. The path is from the top of the repository, so git takes it in any folder.

    With no repository it is from the rootdir, or from `here` if that lies above.
    """
    file = Path(os.path.realpath(root / seeds[0].path))
    try:
        top = top_level(file.parent)
    except GitError:
        top = Path(os.path.commonpath([os.path.realpath(root), file]))
        top = here if here and here in top.parents else top
    content = file.read_bytes()
    old, new = (io.BytesIO(data).readlines() for data in (content, seeded_bytes(content, *seeds)))
    a, b = (_quoted(f"{side}/{relative(file, top)}") for side in "ab")
    tab = b"\t" if b" " in a else b""  # marks the end of a name with spaces
    header = b"diff --git %s %s\n--- %s\n+++ %s\n" % (a, b, a + tab, b + tab)
    hunks = islice(difflib.diff_bytes(difflib.unified_diff, old, new), 2, None)  # after its own header
    return header + b"".join(
        line if line.endswith(b"\n") else line + b"\n\\ No newline at end of file\n" for line in hunks
    )


def _quoted(name: str) -> bytes:
    plain = os.fsencode(name)
    escaped = re.sub(rb'[^ -~]|["\\]', lambda byte: b"\\%03o" % ord(byte[0]), plain)
    return plain if escaped == plain else b'"%s"' % escaped
