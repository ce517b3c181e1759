"""Large files are refused before they are read, and small ones need little memory."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from pytest_faultseed.common import InputError
from pytest_faultseed.common.files import read_within
from pytest_faultseed.faults.ledger import record_run, storage
from tests.faults.helpers import fault

RUN = Path(__file__).parents[1] / "record" / "run-version-1.json"
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on address space, and /dev/zero")


def capped(folder, *arguments):
    script = "import resource, sys; resource.setrlimit(resource.RLIMIT_AS, (500 * 10**6,) * 2); "
    script += "from pytest_faultseed.cli import main; sys.exit(main())"
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}  # it reserves memory for each core
    command = [sys.executable, "-c", script, *arguments]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


@linux
@pytest.mark.slow
@pytest.mark.parametrize("command", ["report", "estimate"])
def test_a_small_run_file_needs_little_memory(tmp_path, command):
    done = capped(tmp_path, command, RUN)
    assert ("remaining" in done.stdout, done.stderr) == (True, "")


@linux
@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["ledger", "import", "huge"], "a JUnit file has at most 256 MiB"),
        (["ledger", "list", "--ledger", "huge"], "a ledger has at most 256 MiB"),
        (["ledger", "dismiss", "abcd", "--ledger", "huge"], "a ledger has at most 256 MiB"),
        (["report", "huge"], "a run file has at most 512 MiB"),
        (["estimate", "huge"], "a workbook has at most 32 MiB"),
        (["estimate", "/dev/zero"], "a workbook has at most 32 MiB"),
        (["report", "/dev/zero"], "not enough memory"),
    ],
)
def test_a_huge_file_is_refused(tmp_path, arguments, message):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(2**32)
    done = capped(tmp_path, *arguments)
    assert (done.returncode, message in done.stderr) == (2, True), done.stderr
    assert (tmp_path / "huge").stat().st_size == 2**32


@pytest.mark.parametrize(
    ("arguments", "line", "message"),
    [
        (["list", "--ledger"], "a line of some log", "more than 100,000 lines that are no entries"),
        (["import"], "<testsuite>", "nested more than 1000 deep"),
    ],
    ids=["ledger", "junit"],
)
def test_a_long_file_of_another_kind_is_given_up_early(faultseed, arguments, line, message):
    Path("other").write_text(f"{line}\n" * 200_000, encoding="utf-8")
    status, _, errors = faultseed("ledger", *arguments, "other")
    assert (status, message in errors) == (2, True)


def test_a_file_of_just_the_limit_is_read_whole(tmp_path):
    (tmp_path / "file").write_bytes(content := os.urandom(2**21 + 1))
    with (tmp_path / "file").open("rb") as file:
        assert read_within(file, len(content), "too large") == content
    with (tmp_path / "file").open("rb") as file, pytest.raises(InputError, match="too large"):
        read_within(file, len(content) - 1, "too large")


def test_a_ledger_never_grows_past_what_can_be_read(tmp_path, monkeypatch):
    record_run(ledger := tmp_path / "ledger", [fault("a")], [], tmp_path)
    before = ledger.read_bytes()
    monkeypatch.setattr(storage, "MAX_BYTES", len(before) + 10)
    with pytest.raises(InputError, match="past the limit"):
        record_run(ledger, [fault("b")], [], tmp_path)
    assert ledger.read_bytes() == before
