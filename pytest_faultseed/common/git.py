"""Running git, offline, and with the same answers whatever the user's settings."""

from __future__ import annotations

import os
import re
import subprocess
from pathlib import Path

# Git clients set these for their hooks. The first change what a command means, and the others tie it to
# one folder of one repository.
_MEANING = (
    *("GIT_LITERAL_PATHSPECS", "GIT_GLOB_PATHSPECS", "GIT_NOGLOB_PATHSPECS", "GIT_ICASE_PATHSPECS"),
    *("GIT_DIFF_OPTS", "GIT_EXTERNAL_DIFF"),
)
_PLACE = (
    "GIT_DIR",
    "GIT_WORK_TREE",
    "GIT_COMMON_DIR",
    "GIT_INDEX_FILE",
    "GIT_IMPLICIT_WORK_TREE",
    "GIT_PREFIX",
)
# Settings that change what git prints. The others must stay: they say which files are ignored, how lines
# end, and which repositories are trusted.
_PLAIN_SETTINGS = (
    *("core.quotePath=false", "core.fsmonitor=", "i18n.logOutputEncoding=UTF-8"),
    *("color.ui=false", "color.diff=false", "status.showUntrackedFiles=normal"),
    *("log.follow=false", "log.showRoot=true", "log.showSignature=false", "grep.patternType=basic"),
    *("diff.orderFile=/dev/null", "diff.relative=false", "diff.autoRefreshIndex=true"),
    *("diff.noprefix=false", "diff.mnemonicPrefix=false", "diff.srcPrefix=a/", "diff.dstPrefix=b/"),
    *("diff.algorithm=myers", "diff.indentHeuristic=true", "diff.renames=true", "diff.renameLimit=1000"),
    *("diff.context=3", "diff.interHunkContext=0", "diff.suppressBlankEmpty=false", "diff.submodule=short"),
    *("blame.markIgnoredLines=false", "blame.markUnblamableLines=false"),
)
_VARIABLES = {
    "LC_ALL": "C",
    "GIT_TERMINAL_PROMPT": "0",
    # A partial clone would download what it lacks. Older gits know only the second, which no setting undoes.
    "GIT_NO_LAZY_FETCH": "1",
    "GIT_ALLOW_PROTOCOL": "none",
    # git then logs its start and its exit status to stderr.
    "GIT_TRACE2": "2",
    "GIT_TRACE2_BRIEF": "0",
}
_LOG_LINE = re.compile(r"\d\d:\d\d:\d\d\.\d{6} .*\n?")
_LOGGED_STATUS = re.compile(r" atexit elapsed:\S+ code:(\d+)")


class GitError(Exception):
    """git is missing, or refused. The message is one line, mostly in git's own words."""


class PartialCloneError(GitError):
    """git would have had to download something."""


def git(folder: Path, *arguments: str, timeout: float | None = None, given: bytes = b"") -> bytes:
    """Run git in a folder and return its output, or raise GitError."""
    settings = [word for setting in _PLAIN_SETTINGS for word in ("-c", setting)]
    try:
        done = subprocess.run(
            ["git", *settings, "--no-optional-locks", "--no-pager", *arguments],
            cwd=folder,
            env=_environment(folder) | _VARIABLES,
            input=given,
            capture_output=True,
            timeout=timeout,
        )
    except OSError as error:
        raise GitError(f"git could not be started ({error.strerror})") from error
    except subprocess.TimeoutExpired as error:
        raise GitError(f"git took more than {timeout:g} s") from error
    said = done.stderr.decode(errors="replace")
    if done.returncode or _logged_a_failure(said):
        raise _error(_LOG_LINE.sub("", said))
    return done.stdout


def head(folder: Path) -> str | None:
    """Return the commit that is checked out, if there is one."""
    try:
        return git(folder, "rev-parse", "--verify", "--quiet", "HEAD", timeout=5).decode().strip()
    except GitError:
        return None


def is_shallow(folder: Path) -> bool:
    return git(folder, "rev-parse", "--is-shallow-repository").strip() == b"true"


def _logged_a_failure(said: str) -> bool:
    """Tell whether git's own log shows that it failed, or was killed.

    If the project ignores SIGCHLD or reaps children itself, the exit status is lost and Python reports 0.
    """
    log = _LOG_LINE.findall(said)
    if not log:  # before git 2.22
        return "fatal: " in said
    status = _LOGGED_STATUS.search(log[-1])
    return status is None or status[1] != "0"


def _error(said: str) -> GitError:
    """Return the error for what git wrote to stderr."""
    if "from promisor remote" in said or "lazy fetching disabled" in said:
        return PartialCloneError("this partial clone has left old files on its promisor remote")
    # The lines after the cause often give the remedy.
    _, fatal, cause = said.rpartition("fatal: ")
    if not fatal:
        cause = said.strip().rpartition("\n")[2]
    return GitError(" ".join(cause.split()) or "git failed, and gave no reason")


def _environment(folder: Path) -> dict[str, str]:
    """Return the environment, without what a git client may have set for its hooks."""
    kept = {name: text for name, text in os.environ.items() if name not in _MEANING}
    if kept.keys().isdisjoint(_PLACE):
        return kept
    real = Path(os.path.realpath(folder))
    top = next((parent for parent in (real, *real.parents) if os.path.exists(parent / ".git")), None)
    work_tree = kept.get("GIT_WORK_TREE", "")
    # A work tree with no .git of its own is known only by these variables.
    if top is None or (os.path.isabs(work_tree) and top in Path(os.path.realpath(work_tree)).parents):
        return kept
    return {name: text for name, text in kept.items() if name not in _PLACE}
