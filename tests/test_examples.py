"""The README's commands, the example shop and the manual."""

import re
import shutil
import subprocess
import sys
import zipfile
from dataclasses import replace
from pathlib import Path

import pytest

from pytest_faultseed.analysis.estimates import analyse
from pytest_faultseed.record.run import Scope
from pytest_faultseed.reports import render
from pytest_faultseed.settings.options import SETTINGS
from tests.projects import CALC, CHECKOUT, Project
from tests.reports.helpers import make_history, make_run

README = (CHECKOUT / "README.md").read_text(encoding="utf-8")


@pytest.fixture
def project(tmp_path):
    project = Project(tmp_path)
    project.environment["PATH"] = f"{Path(sys.executable).parent}:{project.environment['PATH']}"
    project.python = "bash"
    return project


def shell(project, command, **variables):
    project.environment |= variables
    return project.pytest(command, prefix=("-ec",))


def test_the_readmes_result_is_what_its_counts_give():
    shown = re.search(r"```text\n(.*?)```", README, re.DOTALL)[1]
    detected, missed, fixes = (
        int(re.search(count, shown)[1]) for count in (r"(\d+) of", r"(\d+) missed", r"found +(\d+)")
    )
    record = make_run(detected, missed, 0, faults=0, history=make_history(fixes))
    # The manual says how many are left without the minor edits.
    manual = (CHECKOUT / "docs/reading-the-result.md").read_text(encoding="utf-8")
    kept_detected, kept = map(int, re.search(r"That leaves (\d+) of (\d+)", manual).groups())
    seeds = sorted(record.seeds, key=lambda trial: trial.status)
    minor = seeds[kept_detected:detected] + seeds[detected + kept - kept_detected :]
    seeds = [replace(trial, left_out="minor" if trial in minor else None) for trial in seeds]
    record = analyse(replace(record, seeds=tuple(seeds)))
    assert shown in render(replace(record, scope=Scope(("tinydb",))), "term")


def test_the_readmes_first_command_finds_the_shops_bugs(project):
    shutil.copytree(CHECKOUT / "examples", project.root / "examples")
    command = re.search(r"\.venv/bin/(pytest examples.*)", README)[1]
    result = shell(project, command)
    assert "real faults found 3 " in result.said
    bugs = (CHECKOUT / "examples/shop/README.md").read_text()
    assert all(test in bugs for test in re.findall(r"FAILED \S+::(\S+)", result.output))
    lower, upper = map(int, re.search(r"limits (\d+) to (\d+)", result.output).groups())
    assert lower <= bugs.count("| no test |") <= upper


def test_the_readmes_commands_for_your_project(project):
    project.write(CALC, {"calc.py": "def add(a, b):\n    return (a + b) * 1 + 0 + 0\n\nis_week = bool\n"})
    for command in ("init -q", "add .", "commit -qm first", "update-ref refs/remotes/origin/main HEAD"):
        project.git(*command.split())
    first_gate = (CHECKOUT / "docs/gate.md").read_text(encoding="utf-8").split("\n## ")[1]
    commands = re.findall(r"^pytest --faultseed.*", README + first_gate, re.MULTILINE)
    assert [shell(project, command).status for command in commands] == [0] * 4
    assert (project.root / "faultseed.html").is_file()


def test_a_wheel_holds_every_file_of_the_package(tmp_path):
    pytest.importorskip("hatchling")
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=CHECKOUT, check=True, capture_output=True)
    files = [path for path in (CHECKOUT / "pytest_faultseed").rglob("*.*") if "__pycache__" not in path.parts]
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {path.relative_to(CHECKOUT).as_posix() for path in files} <= set(wheel.namelist())


def test_the_manual_has_every_option_and_no_dead_link():
    options = (CHECKOUT / "docs/options.md").read_text()
    assert [name for name in SETTINGS if f"`--faultseed-{name}" not in options] == []
    for page in [CHECKOUT / "README.md", *CHECKOUT.glob("docs/*.md")]:
        for path, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name} links to {path}"
            if heading:
                titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
                assert heading in [
                    re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles
                ]
