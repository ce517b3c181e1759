"""One worker's copy of the project, where a seed is really on disk."""

from __future__ import annotations

import contextlib
import glob
import hashlib
import os
import re
import time
from collections.abc import Iterator
from pathlib import Path

from pytest_faultseed.common.files import SITE_FOLDERS
from pytest_faultseed.trials.runs.exchange import Layout
from pytest_faultseed.trials.runs.launch import WORKER_VARIABLE, Launch
from pytest_faultseed.trials.workspace.original import SITE, Original, place, remove
from pytest_faultseed.trials.workspace.tree_state import TreeState, copy_tree

TREE_VARIABLE = "FAULTSEED_WORKSPACE"
_QUICK_WALK = 0.0005  # seconds; a tree that is this quick to check is checked after every run


class Workspace:
    def __init__(self, original: Original, launch: Launch, number: int) -> None:
        self._original = original
        self._launch = launch
        self._number = number
        self.folder = original.scratch / str(number)
        self.tree = self.folder / "w"
        self._temp = self.tree / "_t"
        copy_tree(original.tree, self.tree)
        self._temp.mkdir()
        self._clean = self._current = self._collected = TreeState(self.tree, original.tree)
        self._walk_time = 0.0
        self._clock = int(time.time())
        self._project_path = re.compile(rf"(?<![\w.-]){re.escape(str(original.base))}(?![\w.-])")
        self.cwd = self._moved(launch.cwd, ancestors=True)

    def copies(self, source: str) -> list[Path]:
        """The files here that hold a source: its own, and its installed copy."""
        files = [place(self.tree, self._original.sources[source])]
        if source in self._original.installed and source not in self._original.stale:
            files.append(self.tree / SITE / self._original.installed[source])
        return files

    @contextlib.contextmanager
    def seeded(self, source: str, content: bytes) -> Iterator[None]:
        files = {Path(os.path.realpath(path)) for path in self.copies(source)}
        before = {path: path.stat() for path in files}
        # Bytecode is trusted by its source's size and whole second, so each edit gets a second of its own.
        self._clock += 1
        for path in files:
            self._overwrite(path, content, self._clock * 10**9, before[path].st_mode)
        try:
            yield
        finally:
            for path, status in before.items():
                with contextlib.suppress(OSError):  # a run removed its folder; `tidy` brings both back
                    self._overwrite(path, self._original.read(source), status.st_mtime_ns, status.st_mode)

    def _overwrite(self, path: Path, content: bytes, changed_at: int, mode: int) -> None:
        if not os.path.realpath(path.parent).startswith(str(self.tree) + os.sep):
            raise OSError(f"{path} is reached through a link that leaves the private copy")
        path.unlink(missing_ok=True)
        path.write_bytes(content)
        os.chmod(path, mode)
        os.utime(path, ns=(changed_at, changed_at))
        for bytecode in glob.glob(glob.escape(f"{path.parent}/__pycache__/{path.stem}") + ".*"):
            remove(bytecode)

    def remember_collected(self) -> None:
        """Keep what collection left here, for the runs that fork after it."""
        if not self._clean.changes():
            self._collected = self._clean
            return
        saved = self.folder / "collected"
        remove(saved)
        copy_tree(self.tree, saved)
        self._current = self._collected = TreeState(self.tree, saved)

    def prepare(self, collected: bool) -> None:
        wanted = self._collected if collected else self._clean
        if wanted is not self._current:
            self._current = wanted
            wanted.restore()

    def tidy(self, touched: bool) -> None:
        """Undo what a run did here."""
        if touched or self._walk_time <= _QUICK_WALK:
            began = time.thread_time()
            self._current.restore()
            self._walk_time = time.thread_time() - began

    def is_untouched(self) -> bool:
        return not self._current.changes()

    def files_left(self, shared_fixture: bool) -> dict[str, bytes | None]:
        """Digests of the changed files that another test could find, which leaves out its own `tmp_path`."""
        temp = re.escape(f"{self._temp}{os.sep}")
        own = re.compile(
            rf"\.hypothesis|\.pytest_cache|{temp}tmp\w{{8}}"
            + ("" if shared_fixture else f"|{temp}pytest-of-")
        )
        return {path: _digest(path) for path in self._current.changes() if not own.search(path)}

    def environment(self) -> dict[str, str]:
        environment = {
            name: os.pathsep.join(map(self._moved_text, text.split(os.pathsep)))
            for name, text in self._launch.environment.items()
        }
        if self._redirects():
            entries = [environment.get("PYTHONPATH"), *self._redirects()]
            environment["PYTHONPATH"] = os.pathsep.join(filter(None, entries))
        environment |= dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(self._temp))
        return environment | {
            "PWD": str(self.cwd),
            "GIT_OPTIONAL_LOCKS": "0",  # .git is a link, and `git status` would write the user's index
            WORKER_VARIABLE: str(self._number),
            TREE_VARIABLE: str(self.tree),
        }

    def layout(self) -> Layout:
        original, launch = self._original, self._launch
        sys_path = [str(self._moved(Path(entry))) for entry in launch.sys_path]
        sites = (i for i, entry in enumerate(sys_path) if os.path.basename(entry) in SITE_FOLDERS)
        first_site = next(sites, len(sys_path))
        sys_path[first_site:first_site] = [entry for entry in self._redirects() if entry not in sys_path]
        files = {source: tuple(map(str, self.copies(source))) for source in original.sources}
        unseeded = {str(path): source for source, path in original.sources.items()}
        unseeded |= {str(self.tree / SITE / original.installed[source]): source for source in original.stale}
        return Layout(
            folder=str(self.folder),
            tree=str(self.tree),
            program=launch.program,
            main={
                name: self._moved_text(value) if isinstance(value, str) else value
                for name, value in launch.main.items()
            },
            arguments=tuple(map(self._moved_argument, launch.arguments)),
            sys_path=tuple(sys_path),
            redirects=self._redirects(),
            files=files,
            unseeded=unseeded,
        )

    def _redirects(self) -> tuple[str, ...]:
        """Folders to search first, so that an installed project is imported from here."""
        site = [self.tree / SITE] if self._original.installed else []
        return tuple(map(str, [*site, *map(self._moved, self._original.import_roots)]))

    def _moved(self, path: Path, ancestors: bool = False) -> Path:
        real, base = Path(os.path.realpath(path)), self._original.base
        inside = real.is_relative_to(base) and not any(map(real.is_relative_to, self._original.linked))
        return place(self.tree, real) if inside or (ancestors and base.is_relative_to(real)) else path

    def _moved_text(self, text: str) -> str:
        if os.path.isabs(text) and (moved := self._moved(Path(text))) != Path(text):
            return str(moved) + (os.sep if text.endswith(os.sep) else "")
        if any(str(path) in text for path in self._original.linked):
            return text
        return self._project_path.sub(lambda _: str(place(self.tree, self._original.base)), text)

    def _moved_argument(self, argument: str) -> str:
        option, equals, value = argument.partition("=") if argument.startswith("-") else ("", "", argument)
        path, separator, name = value.partition("::")
        stays = self.cwd == self._launch.cwd  # pytest was started outside the project
        if path and stays and os.path.exists(self.cwd / path):
            absolute = os.path.abspath(self.cwd / path)
            path = absolute if self._moved_text(absolute) != absolute else path
        return option + equals + self._moved_text(path) + separator + name


def _digest(path: str) -> bytes | None:
    with contextlib.suppress(OSError):
        if os.path.isfile(path):
            return hashlib.sha256(Path(path).read_bytes()).digest()
    return b"" if os.path.lexists(path) else None
