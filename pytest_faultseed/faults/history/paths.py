"""Which files of past commits are the code under test."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Sequence
from dataclasses import dataclass

from pytest_faultseed.faults.failures import is_test_path
from pytest_faultseed.faults.history.repository import PLAIN_LOG, OutOfTimeError, Repository

_AROUND_THE_CODE = re.compile(
    r"^(\.[^/]*|docs?|examples?|demos?|samples?|scripts?|tools?|bench(marks?)?|testing|ci|build)/"
    r"|^(setup|noxfile|tasks|fabfile|versioneer)\.py$|(^|/)(testsuite|site-packages)/"
)
_MOST_MOVES = 4
_MOST_ARGUMENTS = 200


def is_around_the_code(path: str) -> bool:
    """Docs, examples and scripts, by their path within a project."""
    return _AROUND_THE_CODE.search(path) is not None


@dataclass(frozen=True, slots=True)
class CodePaths:
    """Paths are from the top of the repository, and "" is the top itself."""

    places: frozenset[str]  # folders and files that hold the code, or once did
    guessed: frozenset[str]  # those among them that hold a whole project, with its docs and scripts
    born: float | None = None  # when the first file came, if known
    complete: bool = True  # False if there was no time to look for moves

    def __contains__(self, path: str) -> bool:
        place = path
        while place and place not in self.places:
            place = posixpath.dirname(place)
        inside = path[len(place) :].lstrip("/")
        if place not in self.places or not path.endswith(".py") or is_test_path(inside):
            return False
        return not (place in self.guessed and is_around_the_code(inside))


def find_code(repository: Repository, head: str, sources: Sequence[str] | None) -> CodePaths:
    guessed = frozenset({repository.from_top(".")})
    places = frozenset(map(repository.from_top, sources)) if sources else guessed
    places = frozenset(place for place in places if not place.startswith(("../", "/"))) or guessed
    if "" in places:
        return CodePaths(places, guessed)
    try:
        former, born = repository.remembered(
            "moves", (head, sorted(places)), lambda: _former_places(repository, head, places)
        )
    except OutOfTimeError:
        return CodePaths(places | {place.removeprefix("src/") for place in places}, guessed, complete=False)
    return CodePaths(places | set(former), guessed, born)


def _former_places(
    repository: Repository, head: str, places: frozenset[str]
) -> tuple[list[str], float | None]:
    """Follows the commits that added a file to the code, and looks where each file came from."""
    known, latest = set(places), set(places)
    times: list[float] = []
    for _ in range(_MOST_MOVES):
        if not latest:
            break
        patterns = [f":(literal){place}" for place in sorted(latest)[:_MOST_ARGUMENTS]]
        listing = ("--no-renames", "--diff-filter=A", "--format=%H %at", "--no-patch", head, "--", *patterns)
        words = repository.ask(*PLAIN_LOG, *listing, share=0.4).split()
        times += map(float, words[1::2])
        code = CodePaths(frozenset(known), frozenset())
        moves = [
            (old, new) for old, new in _renames(repository, words[::2]) if new in code and old not in code
        ]
        latest = {old for old, _ in moves if old.endswith(".py") and not is_test_path(old)}
        # A folder that moved as a whole also stands for the files that it lost before the move.
        for folder in {_former_folder(old, new, known) for old, new in moves if old in latest} - {""}:
            if not repository.ask("ls-tree", head, "--", folder):
                latest = {folder, *(path for path in latest if not path.startswith(folder + "/"))}
        known |= latest
    return sorted(known - places), min(times, default=None)


def _renames(repository: Repository, commits: list[str]) -> list[tuple[str, str]]:
    renames: list[tuple[str, str]] = []
    for start in range(0, len(commits), _MOST_ARGUMENTS):
        options = ("--no-walk", "-M", "-l2000", "--diff-filter=R", "--name-status", "-z", "--format=")
        batch = commits[start : start + _MOST_ARGUMENTS]
        fields = repository.ask(*PLAIN_LOG, *options, *batch, "--", "*.py", share=0.4).split("\0")
        renames += zip(fields[1::3], fields[2::3], strict=True)
    return renames


def _former_folder(old: str, new: str, places: set[str]) -> str:
    for place in places:
        if new.startswith(place + "/") and old.endswith(new[len(place) :]):
            return old[: len(place) - len(new)]
    return ""
