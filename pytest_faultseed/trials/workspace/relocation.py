"""The user's command line, environment and import path, turned to point into a workspace."""

from __future__ import annotations

import os
import site
from pathlib import Path

from pytest_faultseed.common.files import SITE_FOLDERS
from pytest_faultseed.trials.runs.exchange import Layout
from pytest_faultseed.trials.runs.launch import TREE_VARIABLE, WORKER_VARIABLE, Launch
from pytest_faultseed.trials.workspace.confinement.support import Support
from pytest_faultseed.trials.workspace.original import SITE, place
from pytest_faultseed.trials.workspace.startup import write_startup
from pytest_faultseed.trials.workspace.workspace import Workspace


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
        self._startup_folder = str(write_startup(workspace.folder, self.tree, guards_children, self._hooked))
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
