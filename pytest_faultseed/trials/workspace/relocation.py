"""The user's command line, environment and import path, turned to point into a workspace."""

from __future__ import annotations

import os
import site
from pathlib import Path

from pytest_faultseed.common.files import SITE_FOLDERS
from pytest_faultseed.trials.runs import marks
from pytest_faultseed.trials.runs.exchange import Layout
from pytest_faultseed.trials.runs.launch import PACKAGE_PARENT, TREE_VARIABLE, WORKER_VARIABLE, Launch
from pytest_faultseed.trials.workspace.confinement.support import Support
from pytest_faultseed.trials.workspace.original import SITE, place
from pytest_faultseed.trials.workspace.workspace import Workspace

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
BOOT = "pytest_faultseed.trials.inside.boot"


class Relocation:
    def __init__(self, workspace: Workspace, launch: Launch, support: Support) -> None:
        self._workspace = workspace
        self._original = original = workspace.original
        self._launch = launch
        self._support = support
        self.tree = workspace.tree
        self.cwd = self._moved(launch.cwd, ancestors=True)
        self.private_homes = original.homes if support.level != "none" else {}
        # Folders to search first, so that an installed project is imported from here.
        installed = [self.tree / SITE] if original.installed else []
        self._redirects = tuple(map(str, [*installed, *map(self._moved, original.import_roots)]))
        guards_children = support.level != "none" and not support.seccomp
        places = (self.tree, original.base, *original.tooling)
        self._hooked = tuple(map(str, places)) if original.has_import_hook else ()
        self._startup_folder = self._write_startup(guards_children)
        self._startup = (self._startup_folder,) if guards_children or self._hooked else ()

    def environment(self) -> dict[str, str]:
        environment = {
            name: os.pathsep.join(map(self._moved_text, text.split(os.pathsep)))
            for name, text in self._launch.environment.items()
        }
        if self._startup or self._redirects:
            entries = [*self._startup, environment.get("PYTHONPATH"), *self._redirects]
            environment["PYTHONPATH"] = os.pathsep.join(filter(None, entries))
        if "HOME" in self.private_homes and os.path.isdir(site.getusersitepackages()):
            environment["PYTHONUSERBASE"] = site.getuserbase()  # or its packages would pass for the project's
        environment |= {name: str(place(self.tree, real)) for name, real in self.private_homes.items()}
        environment |= dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(self._workspace.temp))
        return environment | {
            "PWD": str(self.cwd),
            WORKER_VARIABLE: str(self._workspace.number),
            TREE_VARIABLE: str(self.tree),
        }

    def layout(self) -> Layout:
        original, launch, workspace = self._original, self._launch, self._workspace
        sys_path = [str(self._moved(Path(entry))) for entry in launch.sys_path]
        sites = (i for i, entry in enumerate(sys_path) if os.path.basename(entry) in SITE_FOLDERS)
        first_site = next(sites, len(sys_path))
        sys_path[first_site:first_site] = [entry for entry in self._redirects if entry not in sys_path]
        unseeded = {str(path): source for source, path in original.sources.items()}
        unseeded |= {str(self.tree / SITE / original.installed[source]): source for source in original.stale}
        return Layout(
            folder=str(workspace.folder),
            root=str(workspace.root),
            tree=str(self.tree),
            temp=str(workspace.temp),
            confinement=self._support.level,
            kernel_tells=self._support.seccomp,
            program=launch.program,
            main={
                name: self._moved_text(value) if isinstance(value, str) else value
                for name, value in launch.main.items()
            },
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
        """Returns the folder to put first on PYTHONPATH. The module goes on to the one that it hides."""
        startup = self._workspace.folder / "startup"
        startup.mkdir()
        places = {"folder": str(startup.parent), "startup": str(startup), "tree": str(self.tree)}
        ours = {"package": PACKAGE_PARENT, "boot": BOOT, "marks": marks.NAME}
        text = _STARTUP.format(guard=guard, hooked=self._hooked, **places, **ours)
        (startup / "sitecustomize.py").write_text(text, encoding="ascii")
        return str(startup)

    def _moved(self, path: Path, ancestors: bool = False) -> Path:
        real, base = Path(os.path.realpath(path)), self._original.base
        inside = real.is_relative_to(base) and not any(map(real.is_relative_to, self._original.tooling))
        return place(self.tree, real) if inside or (ancestors and base.is_relative_to(real)) else path

    def _moved_text(self, text: str) -> str:
        if os.path.isabs(text) and (moved := self._moved(Path(text))) != Path(text):
            return str(moved) + (os.sep if text.endswith(os.sep) else "")
        return self._workspace.moved(text)

    def _moved_argument(self, argument: str) -> str:
        option, equals, value = argument.partition("=") if argument.startswith("-") else ("", "", argument)
        path, separator, name = value.partition("::")
        stays = self.cwd == self._launch.cwd  # pytest was started outside the project
        if path and stays and os.path.exists(self.cwd / path):
            absolute = os.path.abspath(self.cwd / path)
            path = absolute if self._moved_text(absolute) != absolute else path
        return option + equals + self._moved_text(path) + separator + name
