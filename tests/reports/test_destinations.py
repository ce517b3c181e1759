import os
import subprocess
import sys
from pathlib import Path

import pytest

from pytest_faultseed.common import InputError
from pytest_faultseed.reports import Request, check_destination, deliver, parse_request, render
from tests.reports.helpers import make_run


@pytest.mark.parametrize(
    ("text", "destination"),
    [
        ("term", None),
        ("github", None),
        ("markdown:-", None),
        ("html", "faultseed.html"),
        ("html:out/", "out/faultseed.html"),
        ("json:C:/a b/run.json", "C:/a b/run.json"),
        ("term-missing:~/a.txt", "~/a.txt"),
    ],
)
def test_a_request_is_parsed(text, destination):
    assert parse_request(text) == Request(text.split(":")[0], destination and Path(destination).expanduser())


@pytest.mark.parametrize("text", ["", "xml", "HTML:a", "json:", "json:a\0"])
def test_a_bad_request_is_refused(text):
    with pytest.raises(ValueError, match="expected"):
        parse_request(text)


def test_checking_leaves_nothing_behind(tmp_path):
    check_destination(Request("html", tmp_path / "new" / "folder" / "a.html"))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["", "code.py", "new.PY", "link", "code.py/a.html", "new/" + "x" * 300])
def test_a_place_that_cannot_take_a_report_is_refused(tmp_path, name):
    (tmp_path / "code.py").write_text("kept")
    (tmp_path / "link").symlink_to("code.py")
    with pytest.raises(InputError, match="cannot write the html report"):
        deliver(make_run(), Request("html", tmp_path / name))
    assert sorted(os.listdir(tmp_path)) == ["code.py", "link"]
    assert (tmp_path / "code.py").read_text() == "kept"


def test_a_report_replaces_its_file_in_one_step(tmp_path):
    path = tmp_path / "a.md"
    path.write_text("old")
    with path.open() as reader:
        assert deliver(make_run(), Request("markdown", path)) == f"markdown report written to {path}"
        assert reader.read() == "old"
    assert path.read_text() == render(make_run(), "markdown")
    assert os.listdir(tmp_path) == ["a.md"]


def test_the_step_summary_is_added_to_and_never_overfilled(tmp_path, monkeypatch):
    path, record = tmp_path / "summary", make_run(missed=500)
    monkeypatch.setenv("GITHUB_STEP_SUMMARY", str(path))
    earlier = "x" * (2**20 - 5000)
    path.write_text(earlier)
    deliver(record, parse_request("markdown-append"))
    assert path.read_text().startswith(earlier + "\n\n## faultseed")
    assert path.stat().st_size <= 2**20
    path.write_text("x" * (2**20 - 50))
    with pytest.raises(InputError, match="is full"):
        deliver(record, parse_request("markdown-append"))
    assert path.stat().st_size == 2**20 - 50


def test_outside_github_markdown_is_added_to_a_file(monkeypatch):
    monkeypatch.delenv("GITHUB_STEP_SUMMARY", raising=False)
    assert parse_request("markdown-append").destination == Path("faultseed.md")


def test_an_append_that_runs_out_of_space_is_taken_back(tmp_path):
    pytest.importorskip("resource")
    (tmp_path / "a.md").write_text("kept")
    code = """import pathlib, resource
from pytest_faultseed.reports.destinations import append
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
append(pathlib.Path("a.md"), lambda room: "x" * 500)"""
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert "InputError: cannot add to a.md" in done.stderr
    assert (tmp_path / "a.md").read_text() == "kept"


def test_parsing_options_loads_nothing_heavy():
    code = "import sys, pytest_faultseed.reports; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert not loaded & {"numpy", "scipy", "pytest", "pytest_faultseed.record.run"}
