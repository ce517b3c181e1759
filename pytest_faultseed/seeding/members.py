"""In a workspace of several projects, the code that the tests of this run are for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

from pytest_faultseed.seeding.discovery import discover, grouped
from pytest_faultseed.seeding.layout import Layout


def of_tested_members(layout: Layout, files: Sequence[Path]) -> list[Path]:
    """A member's tests are for that member. Tests that belong to none are for the members they import."""
    suite, imports = layout.suite, layout.imports
    tests = [file for file in layout.test_files if suite.is_test_file(file) and file.name != "conftest.py"]
    running = [*filter(suite.covers, tests)] or [*filter(suite.covers, files)]  # the latter for doctests
    if not running or (set(running) >= set(tests) and (tests or len(running) == len(files))):
        return list(files)

    @cache
    def member_of(folder: Path) -> Path:
        if layout.base not in folder.parents:
            return layout.base
        return folder if layout.is_member(folder) else member_of(folder.parent)

    def owner(file: Path) -> Path:
        return member_of(file.parent)

    def uses(some: Sequence[Path], code: Sequence[Path]) -> bool:
        names = imports.of_tests(some)
        return not (set(some).isdisjoint(code) and names.isdisjoint(imports.names_for(code)))

    code, tested = grouped(files, owner), grouped(running, owner)
    if code.keys() <= {layout.base} and tested.keys() <= {layout.base}:
        return list(files)
    if code.keys().isdisjoint(tested) and layout.base not in tested:  # passed over, as those in examples/ are
        for inner in (replace(layout, base=folder, outer=layout) for folder in tested):
            if inner.declared.names or not uses(running, files):  # if not, it is only a test bed
                code[inner.base] = discover(inner) or _in_src(inner)
    chosen: set[Path] = set()
    shared: list[Path] = []
    for member, its_tests in tested.items():
        own = code.get(member, [])
        if own and (member == layout.base or uses(its_tests, own) or not uses(its_tests, files)):
            chosen.add(member)
        if member == layout.base or member not in chosen:
            shared += its_tests
    chosen |= {member for member in code if uses(shared, code[member])} if shared else set()
    kept = [file for member in chosen for file in code[member]]
    untested = code.keys() - chosen - set(map(owner, tests)) if shared else set()
    return imports.reached(set(), kept, {member: code[member] for member in untested}) or list(files)


def _in_src(member: Layout) -> list[Path]:
    """A library of test helpers has names that pass for tests."""
    files = member.tree.everything(member.base / "src")
    return [file for file in files if not member.suite.is_test_file(file)]
