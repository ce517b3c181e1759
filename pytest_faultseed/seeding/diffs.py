"""Diffs in git's terms: the lines and tests that a branch changes, committed or not, and seeds as a patch."""

from __future__ import annotations

import codecs
import difflib
import io
import os
import re
import shlex
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import islice
from pathlib import Path

from pytest_faultseed.common import InputError
from pytest_faultseed.common.git import GitError, PartialCloneError, git, is_shallow
from pytest_faultseed.record.edits import seeded_bytes
from pytest_faultseed.record.run import Seed
from pytest_faultseed.seeding.layout import has_test_name
from pytest_faultseed.seeding.sources import Sources
from pytest_faultseed.seeding.tree import is_project, read, real, relative

# Attributes of a file could name another program or algorithm for its diff, or call it binary.
_DIFF = (
    "diff --no-ext-diff --no-textconv --text --diff-algorithm=myers"
    " -l0 --unified=0 --ignore-cr-at-eol --ignore-submodules"
)
_PYTEST_FILES = ("conftest.py", "pytest.ini", ".pytest.ini", "pytest.toml", ".pytest.toml")
_HUNK = re.compile(rb"@@ -\S+ \+(\d+)")


@dataclass(frozen=True, slots=True)
class BranchChanges:
    """What differs from the merge base. Paths are relative to the root."""

    lines: dict[str, frozenset[int]]  # of Python, added or changed
    base: str  # the merge base
    base_time: float  # when that was committed
    files: tuple[str, ...] = ()  # of any kind, added, edited or deleted


def changed_lines(root: Path, ref: str, wanted: Iterable[str] | None = None) -> BranchChanges:
    """Return what changed since the merge base with `ref`.

    Submodules count too: all of them, or those that hold one of the `wanted` files.
    """
    root = real(root)
    folders = None
    if wanted is not None:
        folders = {up for path in wanted for up in real(root / path).parents}
    try:
        top = _top_level(root)
        base = _merge_base(top, ref)
        committed = git(top, "rev-list", "--max-count=1", "--timestamp", base, "--").split()[0]
        found = _changes(top, base, folders)
    except PartialCloneError as error:
        raise InputError(
            f"cannot tell what changed since {ref!r}: {error}. "
            f"Run `git diff --stat --merge-base {shlex.quote(ref)}` to fetch them, or clone without --filter."
        ) from error
    except GitError as error:
        raise InputError(
            f"cannot tell what changed since {ref!r}: {error}. This needs git and a clone with its history."
        ) from error
    files = {relative(file, root): frozenset(found[file]) for file in sorted(found)}
    lines = {path: added for path, added in files.items() if added}
    return BranchChanges(lines, base, float(committed), tuple(files))


def _top_level(folder: Path) -> Path:
    top = git(folder, "rev-parse", "--show-toplevel").removesuffix(b"\n")
    return real(Path(os.fsdecode(top)))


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


def _changes(top: Path, base: str, folders: set[Path] | None) -> dict[Path, set[int]]:
    """Return each file of a repository that differs from `base`, and its new lines if it is Python."""
    differing = _names(
        git(top, "diff", "--name-only", "-z", "--no-renames", "--ignore-submodules", base, "--")
    )
    untracked = _names(git(top, "ls-files", "-z", "--others", "--exclude-standard"))
    names = [name for name in (*differing, *untracked) if "__pycache__/" not in name]
    lines: dict[Path, set[int]] = {top / name: set() for name in names}
    if any(name.endswith(".py") for name in names):
        for name, added in _added_lines(git(top, *_DIFF.split(), base, "--", "*.py")).items():
            if name != "/dev/null":
                lines[top / name] = _as_python_counts(top / name, added)
        lines.update(_untracked_lines(top, base, [name for name in untracked if name.endswith(".py")]))
    for inner in _inner_repositories(top, untracked, folders):
        lines |= _changes(inner, _base_within(top, base, inner), folders)
    return lines


def _names(listing: bytes) -> list[str]:
    return [os.fsdecode(name) for name in listing.split(b"\0") if name]


def _inner_repositories(top: Path, untracked: Iterable[str], folders: set[Path] | None) -> list[Path]:
    """Return the checked-out submodules and the clones that have not been added yet, among `folders`."""
    if folders is not None and not any(top in up.parents and (up / ".git").exists() for up in folders):
        return []
    rows = _names(git(top, "ls-files", "-z", "--stage"))
    names = [row.partition("\t")[2] for row in rows if row.startswith("160000 ")]
    names += [name for name in untracked if name.endswith("/")]
    inner = [top / name for name in dict.fromkeys(names) if (top / name / ".git").exists()]
    return [folder for folder in inner if folders is None or folder in folders]


def _base_within(top: Path, base: str, inner: Path) -> str:
    """Return the commit that a submodule was at. For a new one, the empty tree."""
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


def _added_lines(patch: bytes) -> dict[str, set[int]]:
    """Return the numbers of the lines that a patch adds, by file."""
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


def _as_python_counts(file: Path, numbers: set[int]) -> set[int]:
    """Renumber git's lines as Python's, for which a lone carriage return ends a line too."""
    content = read(file)
    if not re.search(rb"\r(?!\n)", content):
        return numbers
    by_git = (number for number, line in enumerate(io.BytesIO(content), 1) for _ in line.splitlines())
    return {by_python for by_python, number in enumerate(by_git, 1) if number in numbers}


def _untracked_lines(top: Path, base: str, new: Sequence[str]) -> Iterator[tuple[Path, set[int]]]:
    """Yield all lines of each new file, or only the edited ones if it was moved without telling git."""
    if not new:
        return
    deleted = _names(git(top, "diff", "--name-only", "-z", "--diff-filter=D", base, "--", "*.py"))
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
        added: set[int] = set()
        for change, _, _, start, stop in difflib.SequenceMatcher(None, old, lines).get_opcodes():
            if change != "equal":
                added.update(range(start + 1, stop + 1))
        yield top / name, added


def changed_tests(
    root: Path, files: Iterable[str], sources: Sources, patterns: Sequence[str]
) -> tuple[str, ...]:
    """Return those of `files` that belong to the suite, or did. `patterns` are pytest's `python_files`."""
    tests, code = set(sources.test_files), set(sources.files)
    with_code = {up for path in code for up in Path(path).parents}
    test_folders = {up for path in tests for up in Path(path).parents if has_test_name(up)} - with_code

    @cache
    def is_another_project(folder: Path) -> bool:  # a vendored one, or a neighbour in a monorepo
        return folder not in with_code and not has_test_name(folder) and is_project(root / folder)

    def belongs(name: str) -> bool:
        path = Path(name)
        if any(map(is_another_project, path.parents[:-1])):
            return False
        by_name = path.name in _PYTEST_FILES or any(map(path.match, patterns))
        by_folder = not test_folders.isdisjoint(path.parents)
        return name in tests or (name not in code and (by_name or by_folder))

    return tuple(filter(belongs, files))


def patch_for(seeds: Sequence[Seed], root: Path, here: Path | None = None) -> bytes:
    """Return a patch for `git apply` that puts seeds into one file.

    The path is from the top of the repository, so git takes it in any folder. With no repository it is from
    the rootdir, or from `here` if that lies above.
    """
    file = real(root / seeds[0].path)
    try:
        top = _top_level(file.parent)
    except GitError:
        top = Path(os.path.commonpath([real(root), file]))
        if here and here in top.parents:
            top = here
    content = file.read_bytes()
    old, new = (io.BytesIO(data).readlines() for data in (content, seeded_bytes(content, *seeds)))
    a, b = (_quoted(f"{side}/{relative(file, top)}") for side in "ab")
    tab = b"\t" if b" " in a else b""  # marks the end of a name with spaces
    lines = [b"diff --git %s %s\n--- %s\n+++ %s\n" % (a, b, a + tab, b + tab)]
    for line in islice(difflib.diff_bytes(difflib.unified_diff, old, new), 2, None):  # after its own header
        lines.append(line)
        if not line.endswith(b"\n"):
            lines.append(b"\n\\ No newline at end of file\n")
    return b"".join(lines)


def _quoted(name: str) -> bytes:
    """Write a file's name as git does in a patch."""
    plain = os.fsencode(name)
    escaped = re.sub(rb'[^ -~]|["\\]', lambda byte: b"\\%03o" % ord(byte[0]), plain)
    return plain if escaped == plain else b'"%s"' % escaped


def _unquoted(name: bytes) -> str:
    if name.startswith(b'"'):
        name = codecs.decode(name[1:-1], "unicode_escape").encode("latin-1")
    return os.fsdecode(name)
