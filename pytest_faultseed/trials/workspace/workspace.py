"""One worker's copy of the project, where a seed is really on disk, and how pytest is led into it."""

from __future__ import annotations

import contextlib
import glob
import marshal
import os
import re
import shutil
import site
import struct
import time
from collections.abc import Iterable, Iterator, Set
from importlib.util import MAGIC_NUMBER, cache_from_source
from pathlib import Path
from stat import S_ISREG
from types import CodeType

from pytest_faultseed.common.files import SITE_FOLDERS
from pytest_faultseed.private.interpreter import portable_bytecode
from pytest_faultseed.trials.runs import marks
from pytest_faultseed.trials.runs.exchange import Layout
from pytest_faultseed.trials.runs.launch import PACKAGE_PARENT, TREE_VARIABLE, WORKER_VARIABLE, Launch
from pytest_faultseed.trials.workspace.cleanup import (
    BYTECODE_FOLDER,
    TreeState,
    make_short_folder,
    remove,
    walk,
)
from pytest_faultseed.trials.workspace.confinement.kernel import Support
from pytest_faultseed.trials.workspace.copying import SITE, TEMP, TREE, Original, place
from pytest_faultseed.trials.workspace.lazy_copies import is_lazy_copy, make_private

BOOT = "pytest_faultseed.trials.inside.boot"
_QUICK_WALK = 0.0005  # seconds; a tree that is this quick to check is checked after every run
_LEAST_ROOM = 1 << 20  # bytes
_LONGEST_SETTINGS = 1 << 20  # bytes, of a file that is searched for the project's path

# A `sitecustomize` module, by which code of ours runs first in each Python that a test starts.
# Any version of Python may read this. It leaves no trace in sys.modules, for tests of lazy imports.
_STARTUP = """\
import sys

def start(path=sys.path[:], modules=set(sys.modules)):
    ours = sys.modules.pop("sitecustomize")
    if sys.version_info >= (3, 10) and {boot!a} not in " ".join(sys.orig_argv):
        sys.path[:] = [entry for entry in path if entry.startswith((sys.base_prefix, sys.base_exec_prefix))]
        sys.path.insert(0, {package!a})
        try:
            if {hooked!a}:
                from pytest_faultseed.trials.inside.redirect import install
                install(*{hooked!a})
            if sys.argv[0].endswith(".py"):
                from pytest_faultseed.trials.inside.scripts import follow
                follow({tree!a}, {marks!a})
            if {guard}:
                from pytest_faultseed.trials.inside.children import main
                main({folder!a})
        finally:
            for name in set(sys.modules) - modules:
                del sys.modules[name]
    sys.path[:] = [entry for entry in path if entry != {startup!a}]
    try:
        import sitecustomize
    except ImportError as error:
        if "sitecustomize" not in str(error):
            raise
    finally:
        sys.modules.setdefault("sitecustomize", ours)

start()
"""


class Workspace:
    """A copy of the `Original`. It is put back to one of two states: clean, or as collection left it."""

    _clean: TreeState
    _collected: TreeState
    _current: TreeState  # one of those two

    def __init__(self, original: Original, number: int) -> None:
        self.original = original
        self.number = number
        self.folder = original.scratch / str(number)  # our own files, out of the tests' reach
        self.folder.mkdir()
        self.root = make_short_folder(original.scratch)
        self.tree, self.temp = self.root / TREE, self.root / TEMP
        _copy_tree(original.root, self.root)
        self.root.chmod(0o700)
        not_tooling = "".join(f"(?!{re.escape(str(folder))})" for folder in original.tooling)
        self._project_path = re.compile(rf"(?<![\w.]){not_tooling}{re.escape(str(original.base))}(?![\w.-])")
        self._saved = original.root
        if self._move_paths_in_files():
            self._saved = self.folder / "clean"
            _copy_tree(self.root, self._saved)
        self._remember_clean()
        self.private: Set[str] = frozenset()  # see `keep_private`
        self._walk_time = 0.0
        self._clock = int(time.time())

    def copies(self, source: str) -> list[Path]:
        """List the files here that hold a source: its own, and its installed copy."""
        files = [place(self.tree, self.original.sources[source])]
        if source in self.original.installed and source not in self.original.stale:
            files.append(self.tree / SITE / self.original.installed[source])
        return files

    @contextlib.contextmanager
    def seeded(self, source: str, content: bytes) -> Iterator[None]:
        """Give a source this content on disk, until the block ends."""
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
                    self._overwrite(path, self.original.read(source), status.st_mtime_ns, status.st_mode)

    @contextlib.contextmanager
    def compiled_as(self, source: str, code: CodeType | None) -> Iterator[None]:
        """Make a source look newly edited, so that no cache answers for it. An import of it finds `code`."""
        with self.seeded(source, self.original.read(source)):
            if code:
                for path in self.copies(source):
                    status, cached = path.stat(), Path(cache_from_source(str(path)))
                    header = MAGIC_NUMBER + struct.pack("<III", 0, int(status.st_mtime), status.st_size)
                    cached.parent.mkdir(exist_ok=True)
                    cached.write_bytes(header + marshal.dumps(code))
            yield

    def prepare(self, collected: bool) -> None:
        """Switch to the state that collection left, or to the clean one."""
        wanted = self._collected if collected else self._clean
        if wanted is not self._current:
            self._current = wanted
            wanted.restore()

    def tidy(self, touched: bool) -> None:
        """Undo what a run did here. If it was not seen to touch anything, look only where that is quick."""
        if touched or self._walk_time <= _QUICK_WALK:
            began = time.thread_time()
            self._current.restore()
            self._walk_time = time.thread_time() - began

    def is_untouched(self) -> bool:
        return self._current.is_intact()

    def is_disk_full(self) -> bool:
        return shutil.disk_usage(self.folder).free < _LEAST_ROOM

    def remember_collected(self) -> None:
        """Keep what collection left here, for the runs that fork after it."""
        if self._clean.is_intact():
            self._collected = self._clean
            return
        saved = self.folder / "collected"
        remove(saved)
        _copy_tree(self.root, saved)
        self._current = self._collected = TreeState(self.root, saved)

    def drop_dead_lazy_copies(self) -> None:
        """Remove the lazy copies of what the visible run has removed."""
        dead = [link for link in self._clean.links() if is_lazy_copy(link) and not os.path.exists(link)]
        for link in dead:
            remove(link)
        if dead:
            self._remember_clean()

    def take_rewritten_tests(self) -> None:
        """Copy the test modules as the visible run has rewritten them. No seed may have run here yet."""
        for folder, _, _ in os.walk(place(self.tree, self.original.base)):
            real = Path(self.original.base.anchor, Path(folder).relative_to(self.tree))
            for cached in portable_bytecode(real / BYTECODE_FOLDER):
                copy = Path(folder, BYTECODE_FOLDER, cached.name)
                with contextlib.suppress(OSError):  # pytest then rewrites it again
                    copy.parent.mkdir(exist_ok=True)
                    if not os.path.lexists(copy):
                        shutil.copyfile(cached, copy)

    def keep_private(self, places: Set[str]) -> None:
        """Have every later run find true copies at these places below the root, and not lazy ones."""
        self._clean.restore()
        for each in sorted(places - self.private):
            with contextlib.suppress(PermissionError):
                make_private(f"{self.root}{each}", True, str(self.root))
        self.private = places
        self._remember_clean()

    def real_paths(self, files: Iterable[str]) -> set[str]:
        """Turn paths in this workspace into the user's. Our own and temporary files are dropped."""
        found = set()
        for file in map(Path, map(os.path.normpath, files)):
            if file.is_relative_to(self.tree):
                found.add(str(Path(self.original.base.anchor, file.relative_to(self.tree))))
            elif not (file.is_relative_to(self.root) or file.is_relative_to(self.original.scratch)):
                found.add(str(file))
        return found

    def move_paths(self, text: str) -> str:
        """Return the text, with each absolute path into the project turned to point here."""
        return self._project_path.sub(lambda _: str(place(self.tree, self.original.base)), text)

    def _move_paths_in_files(self) -> bool:
        """Do the same in text files such as `.env`, and return whether any has changed."""
        base, changed = self.original.base, False
        sources = {str(place(self.tree, source)) for source in self.original.sources.values()}
        for file, status in walk(str(self.tree)):
            if file in sources:  # they stay as they are, since seeds have places in them
                continue
            # A path as short as /app is as likely to be a URL's, unless it is in a variable.
            if len(base.parts) <= 2 and ".env" not in os.path.basename(file):
                continue
            if S_ISREG(status.st_mode) and status.st_size <= _LONGEST_SETTINGS:
                text = Path(file).read_bytes().decode(errors="surrogateescape")
                if str(base) in text and "\0" not in text and ".git" not in Path(file).parts:
                    content = self.move_paths(text).encode(errors="surrogateescape")
                    self._overwrite(Path(file), content, status.st_mtime_ns, status.st_mode)
                    changed = True
        return changed

    def _remember_clean(self) -> None:
        self._clean = self._current = self._collected = TreeState(self.root, self._saved)

    def _overwrite(self, path: Path, content: bytes, changed_at: int, mode: int) -> None:
        """Replace a file of the tree, never through a link that leaves it, and drop its bytecode."""
        if not os.path.realpath(path.parent).startswith(str(self.tree) + os.sep):
            raise OSError(f"{path} is reached through a link that leaves the private copy")
        path.unlink(missing_ok=True)
        path.write_bytes(content)
        os.chmod(path, mode)
        os.utime(path, ns=(changed_at, changed_at))
        for bytecode in glob.glob(glob.escape(f"{path.parent}/__pycache__/{path.stem}") + ".*"):
            remove(bytecode)


def _copy_tree(source: Path, copy: Path) -> None:
    shutil.copytree(source, copy, symlinks=True, dirs_exist_ok=True)


class Relocation:
    """The user's command line, environment and import path, turned to point into a workspace."""

    def __init__(self, workspace: Workspace, launch: Launch, support: Support) -> None:
        self._workspace = workspace
        self._original = original = workspace.original
        self._launch = launch
        self._support = support
        self._tree = workspace.tree
        self.cwd = self._moved_path(launch.cwd, ancestors=True)
        is_confined = support.level != "none"
        self._private_homes = original.homes if is_confined else {}
        # Folders to search first, so that an installed project is imported from here.
        self._redirects = [str(self._moved_path(root)) for root in original.import_roots]
        if original.installed:
            self._redirects.insert(0, str(self._tree / SITE))
        self._hooked: tuple[str, ...] = ()
        if original.has_import_hook:
            self._hooked = tuple(map(str, (self._tree, original.base, *original.tooling)))
        guards_children = is_confined and not support.seccomp
        self._startup_folder = self._write_startup(guards_children)
        self._startup = [self._startup_folder] if guards_children or self._hooked else []

    def environment(self) -> dict[str, str]:
        """Return the environment variables of a run."""
        environment = {
            name: os.pathsep.join(map(self._moved_text, text.split(os.pathsep)))
            for name, text in self._launch.environment.items()
        }
        if self._startup or self._redirects:
            entries = [*self._startup, environment.get("PYTHONPATH"), *self._redirects]
            environment["PYTHONPATH"] = os.pathsep.join(filter(None, entries))
        if "HOME" in self._private_homes and os.path.isdir(site.getusersitepackages()):
            environment["PYTHONUSERBASE"] = site.getuserbase()  # or its packages would pass for the project's
        environment |= {name: str(place(self._tree, real)) for name, real in self._private_homes.items()}
        environment |= dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(self._workspace.temp))
        return environment | {
            "PWD": str(self.cwd),
            WORKER_VARIABLE: str(self._workspace.number),
            TREE_VARIABLE: str(self._tree),
        }

    def layout(self) -> Layout:
        """Describe the workspace for the processes in it."""
        original, launch, workspace = self._original, self._launch, self._workspace
        sys_path = [str(self._moved_path(Path(entry))) for entry in launch.sys_path]
        sites = (i for i, entry in enumerate(sys_path) if os.path.basename(entry) in SITE_FOLDERS)
        first_site = next(sites, len(sys_path))
        sys_path[first_site:first_site] = [entry for entry in self._redirects if entry not in sys_path]
        unseeded = {str(path): source for source, path in original.sources.items()}
        unseeded |= {str(self._tree / SITE / original.installed[source]): source for source in original.stale}
        main = dict(launch.main)
        main |= {name: self._moved_text(value) for name, value in main.items() if isinstance(value, str)}
        return Layout(
            folder=str(workspace.folder),
            root=str(workspace.root),
            tree=str(self._tree),
            temp=str(workspace.temp),
            confinement=self._support.level,
            kernel_tells=self._support.seccomp,
            program=launch.program,
            main=main,
            arguments=tuple(map(self._moved_argument, launch.arguments)),
            sys_path=tuple(sys_path),
            python_path=(*self._startup, *self._redirects),
            startup=self._startup_folder,
            redirected=bool(self._redirects or self._hooked),
            hooked=self._hooked,
            files={source: tuple(map(str, workspace.copies(source))) for source in original.sources},
            unseeded=unseeded,
        )

    def _write_startup(self, guard: bool) -> str:
        """Write our `sitecustomize`, and return its folder. The module goes on to the one that it hides."""
        startup = self._workspace.folder / "startup"
        startup.mkdir()
        places = {"folder": str(startup.parent), "startup": str(startup), "tree": str(self._tree)}
        ours = {"package": PACKAGE_PARENT, "boot": BOOT, "marks": marks.NAME}
        text = _STARTUP.format(guard=guard, hooked=self._hooked, **places, **ours)
        (startup / "sitecustomize.py").write_text(text, encoding="ascii")
        return str(startup)

    def _moved_path(self, path: Path, ancestors: bool = False) -> Path:
        """Move a path of the project into the tree, but not a tool's. With `ancestors`, one above it too."""
        real, base = Path(os.path.realpath(path)), self._original.base
        inside = real.is_relative_to(base) and not any(map(real.is_relative_to, self._original.tooling))
        if inside or (ancestors and base.is_relative_to(real)):
            return place(self._tree, real)
        return path

    def _moved_text(self, text: str) -> str:
        """Move a text that is a path, even one that leads through a link, or else the paths in it."""
        if os.path.isabs(text):
            moved = self._moved_path(Path(text))
            if moved != Path(text):
                ending = os.sep if text.endswith(os.sep) else ""
                return str(moved) + ending
        return self._workspace.move_paths(text)

    def _moved_argument(self, argument: str) -> str:
        """Move the path in `path`, `path::test` or `--option=path`."""
        option, equals, value = "", "", argument
        if argument.startswith("-"):
            option, equals, value = argument.partition("=")
        path, separator, name = value.partition("::")
        started_outside = self.cwd == self._launch.cwd  # then a relative path leads to the real project
        if path and started_outside and os.path.exists(self.cwd / path):
            absolute = os.path.abspath(self.cwd / path)
            if self._moved_text(absolute) != absolute:
                path = absolute
        return option + equals + self._moved_text(path) + separator + name
