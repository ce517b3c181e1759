"""What the way in which pytest was run does to the estimate, a sentence each."""

from __future__ import annotations

import os
from pathlib import Path

import pytest

from pytest_faultseed.seeding.sources import Sources
from pytest_faultseed.session.observer import Observer

_RUNS_NO_TEST = {
    "collectonly": "--collect-only",
    "setupplan": "--setup-plan",
    "setuponly": "--setup-only",
    "showfixtures": "--fixtures",
    "show_fixtures_per_test": "--fixtures-per-test",
}


def runs_no_test(config: pytest.Config) -> str | None:
    """The flag that has that effect."""
    return next((flag for option, flag in _RUNS_NO_TEST.items() if config.getoption(option, False)), None)


def obstacle(config: pytest.Config, observer: Observer, sources: Sources) -> str | None:
    """Why no seed can be tried."""
    if flag := runs_no_test(config):
        return f"No test runs with {flag}, so no seed was tried."
    if observer.collection_errors:
        return "Collection failed, so no seed was tried. Fix the errors above."
    if not observer.collected:
        return "No test was collected or selected, so no seed was tried."
    if observer.not_run:
        how = " by -x or --maxfail" if config.getoption("maxfail") and observer.failures() else ""
        return (
            f"The run was stopped{how} with {observer.not_run} of {len(observer.collected)} tests not run, "
            "so its real faults are not all known and no seed was tried. Let it run to the end."
        )
    if not sources.files:
        return "No source code was found to seed. Name it with --faultseed-source=PATH."
    if all(test.outcome in ("failed", "skipped") for test in observer.tests()):
        return "No test passed, and a test that fails or is skipped detects no seed."
    return None


def notes(config: pytest.Config, observer: Observer, sources: Sources) -> list[str]:
    found = []
    filtered = any(config.getoption(option, None) for option in ("keyword", "markexpr", "deselect"))
    if observer.deselected or filtered or observer.visible_run().picked or _names_a_part(config, sources):
        found.append(
            f"Only a selection of the tests ran ({len(observer.collected)}). The estimate is for those."
        )
    if config.getoption("maxfail"):
        found.append("-x and --maxfail apply to the visible run only, so the estimate is unaffected.")
    if config.getoption("usepdb", False) or config.getoption("trace", False):
        found.append("The debugger (--pdb, --trace) is off while seeds run, so the estimate is unaffected.")
    return found


def _names_a_part(config: pytest.Config, sources: Sources) -> bool:
    if config.args_source is not pytest.Config.ArgsSource.ARGS or config.getoption("pyargs"):
        return False
    if any("::" in argument for argument in config.args):
        return True
    named = [config.invocation_params.dir / argument for argument in config.args]
    tests = [Path(os.path.normpath(config.rootpath / path)) for path in sources.test_files]
    return any(
        any(map(test.match, config.getini("python_files")))
        and not any(test.is_relative_to(os.path.abspath(place)) for place in named)
        for test in tests
    )
