"""git gives the same answers, and stays offline, whatever its settings and the project's signal handlers."""

import contextlib
import os
import shutil
import signal
import subprocess
import threading

import pytest

from pytest_faultseed.commands import history as commands
from pytest_faultseed.common import InputError
from pytest_faultseed.common.git import GitError
from pytest_faultseed.common.git import git as ask
from pytest_faultseed.seeding.diffs import changed_lines
from pytest_faultseed.settings.loading import project_settings
from pytest_faultseed.trials.workspace.copying import Copier
from tests.faults.helpers import commit, git

FEES = "def fee(amount, rate):\n    return amount {} rate\n\n\ndef rebate(a, b):\n    return a - b\n"
TEST = "from fees import fee\n\n\ndef test_fee():\n    assert fee(4, 2) == 8\n"


@pytest.fixture
def repo(tmp_path):
    """main ends with a tested fix, and topic adds a function."""
    root = tmp_path / "repo"
    git(tmp_path, "init", "-b", "main", "repo")
    commit(root, "Start", "2020-01-01", {"fees.py": FEES.format("/"), "other.py": "A = 1\n"})
    commit(root, "Fix the fee", "2020-02-01", {"fees.py": FEES.format("*"), "tests/test_fees.py": TEST})
    git(root, "switch", "-c", "topic")
    commit(root, "Add tax", "2020-03-01", {"fees.py": FEES.format("*") + "TAX = 2\n"})
    return root


def history(root):
    return commands.all_fixes(project_settings(root)).history


@pytest.mark.parametrize(
    "settings",
    [
        "diff.orderFile=.git/order",
        "diff.orderFile=missing",
        "diff.noprefix=true diff.relative=true diff.context=9 diff.interHunkContext=9 diff.renames=false",
        "diff.mnemonicPrefix=true diff.srcPrefix=x/ diff.dstPrefix=y/ diff.suppressBlankEmpty=true",
        "color.ui=always color.diff=always core.abbrev=5 format.pretty=oneline log.decorate=full",
        "i18n.logOutputEncoding=UTF-16 log.showRoot=false log.follow=true grep.patternType=fixed",
        "diff.autoRefreshIndex=false diff.external=false core.bigFileThreshold=1",
        "safe.bareRepository=explicit trace2.normalBrief=true",
    ],
)
def test_settings_change_neither_the_history_nor_the_diff(repo, settings):
    (repo / ".git/order").write_text("tests/*\n")
    os.utime(repo / "other.py", (1, 1))
    for setting in settings.split():
        git(repo, "config", *setting.split("="))
    assert [fix.subject for fix in history(repo).fixes] == ["Fix the fee"]
    changes = changed_lines(repo, "main")
    assert (changes.lines, changes.files) == ({"fees.py": {7}}, ("fees.py",))


def test_a_monitor_of_files_is_not_started(repo):
    git(repo, "config", "core.fsmonitor", "touch ../started; false")
    assert changed_lines(repo, "main").lines == {"fees.py": {7}}
    assert not (repo.parent / "started").exists()


def test_a_repository_of_another_owner_is_named_as_the_cause(repo, monkeypatch):
    monkeypatch.setenv("GIT_TEST_ASSUME_DIFFERENT_OWNER", "1")
    monkeypatch.setenv("GIT_CONFIG_GLOBAL", os.devnull)
    monkeypatch.setenv("GIT_CONFIG_NOSYSTEM", "1")
    with pytest.raises(InputError) as refusal:
        changed_lines(repo, "main")
    for message in (str(refusal.value), history(repo).unusable):
        assert "ownership" in message and f"safe.directory {repo}" in message and "\n" not in message


@pytest.mark.parametrize("allowed", ["protocol.file.allow", "protocol.allow"])
def test_a_partial_clone_downloads_nothing(repo, tmp_path, monkeypatch, allowed):
    git(repo, "config", "uploadpack.allowFilter", "true")
    git(tmp_path, "clone", "--filter=blob:none", repo.as_uri(), "partial")
    clone = tmp_path / "partial"
    git(clone, "config", allowed, "always")
    monkeypatch.setenv("GIT_ALLOW_PROTOCOL", "file")
    objects = sorted((clone / ".git/objects").rglob("*"))
    assert "--filter" in history(clone).unusable
    with pytest.raises(InputError, match="partial clone") as refusal:
        changed_lines(clone, "origin/main")
    assert sorted((clone / ".git/objects").rglob("*")) == objects
    git(clone, *str(refusal.value).split("`")[1].split()[1:])
    assert changed_lines(clone, "origin/main").lines == {"fees.py": {7}}


def reap(*_):
    with contextlib.suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass


@pytest.mark.skipif(not hasattr(signal, "SIGCHLD"), reason="no such signal")
@pytest.mark.parametrize("handler", [reap, signal.SIG_IGN])
@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["cat-file", "-s", "HEAD:absent"], "path 'absent' does not exist in 'HEAD'"),
        (["rev-parse", "--verify", "--quiet", "absent"], "git failed, and gave no reason"),
        (["-c", "alias.die=!kill -9 $PPID", "die"], "git failed, and gave no reason"),
        (["cat-file", "blob", "HEAD:other.py"], b"A = 1\n"),
    ],
)
def test_a_failure_shows_when_the_project_takes_the_exit_status(repo, handler, arguments, expected):
    answers = []

    def run():
        try:
            answers.append(ask(repo, *arguments))
        except GitError as error:
            answers.append(str(error))

    before = signal.signal(signal.SIGCHLD, handler)
    try:
        run()
        thread = threading.Thread(target=run)  # which cannot change a handler
        thread.start()
        thread.join()
    finally:
        signal.signal(signal.SIGCHLD, before)
    assert answers == [expected, expected]


def has_reftable():
    if not shutil.which("git"):
        return False
    return b"--ref-format" in subprocess.run(["git", "init", "-h"], capture_output=True).stdout


@pytest.mark.parametrize("options", [[], ["--ref-format=reftable"]])
def test_the_copy_of_a_linked_worktree_has_its_own_head_and_the_shared_refs(tmp_path, options):
    if options and not has_reftable():
        pytest.skip("reftable needs git 2.45")
    main, linked, copy = tmp_path / "main", tmp_path / "linked", tmp_path / "copy"
    git(tmp_path, "init", "-b", "main", *options, "main")
    commit(main, "First", "2020-01-01", {"a.py": "A = 1\n"})
    git(main, "tag", "v1")
    git(main, "worktree", "add", "-b", "topic", linked)
    head = commit(linked, "Second", "2020-01-02", {"b.py": "B = 1\n"})
    git(main, "config", "extensions.worktreeConfig", "true")
    git(linked, "config", "--worktree", "core.worktree", linked)
    before = {path: path.read_bytes() for path in main.rglob("*") if path.is_file()}
    Copier(copy, linked, set(), set()).folder(linked, copy)
    assert git(copy, "rev-parse", "HEAD", "--show-toplevel").split() == [head, str(copy)]
    assert git(copy, "status", "--short", "--branch") == "## topic"
    assert git(copy, "describe", "--tags").startswith("v1-1-")
    commit(copy, "Third", "2020-01-03", {"c.py": "C = 1\n"})
    assert git(copy, "log", "--format=%s", "main..topic").split() == ["Third", "Second"]
    assert {path: path.read_bytes() for path in main.rglob("*") if path.is_file()} == before
