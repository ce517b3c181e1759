import os
from pathlib import Path

import pytest

from pytest_faultseed import cli
from tests.projects import CALC, Project

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(autouse=True, scope="session")
def _private_cache(tmp_path_factory):
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(autouse=True, scope="session")
def _no_git_maintenance():
    """Stop git from working on after a commit, in a repository that a test then reads or removes."""
    os.environ.update(GIT_CONFIG_COUNT="1", GIT_CONFIG_KEY_0="maintenance.auto", GIT_CONFIG_VALUE_0="false")


@pytest.fixture
def shared():
    if not (SHARED / "data").is_dir():
        pytest.skip("the reference data beside the checkout is absent")
    return SHARED


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


@pytest.fixture
def calc(project):
    return project.write(CALC)


@pytest.fixture
def faultseed(tmp_path, monkeypatch, capsys):
    """Runs the command in an empty folder, and returns its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        return cli.main(arguments), *capsys.readouterr()

    return run


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if {"project", "browser"} & set(item.fixturenames) and not item.get_closest_marker("smoke"):
            item.add_marker("slow")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    may_skip = "shared" in item.fixturenames or item.get_closest_marker("skipif")
    if report.skipped and os.environ.get("FAULTSEED_REQUIRE_TOOLS") and not may_skip:
        report.outcome, report.longrepr = "failed", f"a tool is missing: {report.longrepr[2]}"
    return report
