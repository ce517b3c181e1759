"""What the settings of other tools say about the code: the packaging's, mutmut's and coverage.py's."""

from __future__ import annotations

import json
import os
import re
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from pytest_faultseed.common.files import is_installed
from pytest_faultseed.seeding.exclusions import OLD_TYPES, operators_named
from pytest_faultseed.seeding.tree import read, real, relative
from pytest_faultseed.settings.loading import tables_of

# In mutmut's lists there is an item on each line. mutmut 2 also parted these on one line.
_MUTMUT_SEPARATORS = {
    "paths_to_mutate": r"[,\n]|:(?!\\)",
    "paths_to_exclude": "[,\n]",
    "disable_mutation_types": "[,\n]",
}
_COVERAGE_FILES = (".coveragerc", ".coveragerc.toml")
_SHARED_FILES = ("setup.cfg", "tox.ini", "pyproject.toml")
_COVERAGE_SECTION = re.compile(rb"coverage[\"']?\s*(:(run|report)|\.\s*(run|report)|\]|=\s*\{)")
_COVERAGE_KEY = re.compile(rb"\b(source\w*|omit|include)[\"']?\s*[=:]", re.IGNORECASE)
_COVERAGE_SECONDS = 60
# Prints coverage.py's settings. Each list of globs becomes the regular expression that it matches them with.
_ASK_COVERAGE = """
import sys
sys.path[:] = filter(None, sys.path)
import json
paths, file = json.loads(sys.argv[1])
sys.path += paths
import coverage
from coverage.files import GlobMatcher, prep_patterns
found = {}
try:
    reader = coverage.Coverage(config_file=file or True, data_file=None)
    for option in ("run:source", "run:source_pkgs", "run:source_dirs"):
        if hasattr(reader.config, option[4:]):  # older versions lack the last
            found[option] = reader.get_option(option) or []
    for option in ("run:include", "run:omit", "report:include", "report:omit"):
        if globs := reader.get_option(option):
            found[option] = [GlobMatcher(prep_patterns(globs), option).re.pattern]
except Exception as error:
    sys.exit(" ".join(str(error).split()))
print(json.dumps(found))
"""


class Packaging(NamedTuple):
    """What a project's packaging says that it ships."""

    names: set[str]  # of the project, and of its top-level packages and modules. They may be globs
    folders: list[Path]  # that hold those
    is_built: bool  # if not, it is an application, which lists none of its code
    ships_every_package: bool
    is_pytest_plugin: bool


def packaging_in(folder: Path) -> Packaging:
    """Read pyproject.toml, setup.cfg and the text of setup.py, for the usual build tools."""
    project, setup = tables_of(folder / "pyproject.toml"), tables_of(folder / "setup.cfg")
    script = read(folder / "setup.py").decode(errors="replace")
    names, folders = _declared(project, setup)
    names += _strings_in_script("name|py_modules|packages|include", script)
    folders = [name.rpartition("=")[2].strip() for name in folders]
    folders += _strings_in_script("package_dir|where", script)
    search = _table(project, "tool", "setuptools", "packages").get("find")
    if "find" in str(_table(setup, "options").get("packages")):
        search = _table(setup, "options.packages.find")
    finds_all = isinstance(search, dict) and search.keys().isdisjoint({"include", "exclude", "where"})
    return Packaging(
        {re.split("[.:]", name.rsplit("/")[-1])[0].replace("-", "_").lower() for name in names},
        [real(folder / name) for name in dict.fromkeys(folders) if name and os.path.isdir(folder / name)],
        is_built=bool(script or _table(project, "build-system") or _table(setup, "options")),
        ships_every_package=finds_all or "find_packages()" in script,
        is_pytest_plugin="pytest11" in f"{project} {setup} {script}",
    )


def _declared(project: Any, setup: Any) -> tuple[list[str], list[str]]:
    """Return the names of what is shipped, and the folders that hold it, as the tables give them."""
    metadata, tool, options = _table(project, "project"), _table(project, "tool"), _table(setup, "options")
    setuptools, uv = _table(tool, "setuptools"), _table(tool, "uv", "build-backend")
    find, find_in_setup = _table(setuptools, "packages", "find"), _table(setup, "options.packages.find")
    poetry_packages = _table(tool, "poetry").get("packages")
    poetry = list(map(_table, poetry_packages)) if isinstance(poetry_packages, list) else []
    wheel_packages = _all_items(
        _table(tool, "hatch", "build", "targets", "wheel").get("packages"),
        _table(tool, "scikit-build", "wheel").get("packages"),
    )
    scripts = [metadata.get("scripts"), metadata.get("gui-scripts")]
    scripts += _table(metadata, "entry-points").values()
    names = _all_items(
        metadata.get("name"),
        _table(tool, "poetry").get("name"),
        _table(setup, "metadata").get("name"),
        _table(tool, "flit", "module").get("name"),
        uv.get("module-name"),
        setuptools.get("py-modules"),
        setuptools.get("packages"),
        find.get("include"),
        find_in_setup.get("include"),
        options.get("py_modules"),
        options.get("packages"),
        *(package.get("include") for package in poetry),
        wheel_packages,
        *(list(_table(entries).values()) for entries in scripts),
    )
    folders = _all_items(
        list(_table(setuptools, "package-dir").values()),
        find.get("where"),
        options.get("package_dir"),
        find_in_setup.get("where"),
        *(package.get("from") for package in poetry),
        [os.path.dirname(path.rstrip("/")) for path in wheel_packages],
        _table(tool, "maturin").get("python-source"),
        _table(tool, "pdm", "build").get("package-dir"),
        uv.get("module-root"),
    )
    return names, folders


def _strings_in_script(keywords: str, script: str) -> list[str]:
    """Return the strings that `setup.py` gives for these keywords."""
    values = re.findall(rf"""\b(?:{keywords})\s*=\s*(\[[^]]*\]|\{{[^}}]*\}}|["'][^"']*["'])""", script)
    return [text for value in values for text in re.findall(r"""["']([\w./*-]+)["'](?!\s*:)""", value)]


@dataclass(frozen=True)
class _ToolSettings:
    """A tool's settings, each a list of strings. Their paths are relative to `folder`."""

    folder: Path
    origin: str = ""  # for a sentence, such as "mutmut's configuration in setup.cfg"
    settings: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def get(self, *keys: str) -> list[str]:
        return [value for key in keys for value in self.settings.get(key, ())]


class MutmutSettings(_ToolSettings):
    """The settings of mutmut 2 or 3."""

    @property
    def sources(self) -> list[str]:
        return self.get("source_paths") or self.get("paths_to_mutate")

    @property
    def copies(self) -> list[Path]:
        """The folders to which mutmut copies the project."""
        return [real(self.folder / name) for name in self.get("mutants_dir") or ["mutants"]]

    def matches(self, file: Path, key: str) -> bool:
        """Tell whether a list of globs has this file. They cover the whole path, and `*` crosses folders."""
        return any(fnmatchcase(relative(file, self.folder), glob_from(self.folder, p)) for p in self.get(key))

    def omits(self, file: Path) -> bool:
        for pattern in self.get("paths_to_exclude"):  # mutmut 2's: a file's name, or any folder's
            if any(fnmatchcase(name, pattern) for name in relative(file, self.folder).split("/")):
                return True
        return self.matches(file, "do_not_mutate")


def mutmut_settings(folders: Sequence[Path], notes: list[str]) -> MutmutSettings:
    """Read the first that are found. mutmut cannot be asked: it refuses those of its older versions."""
    for folder in folders:
        for name in ("pyproject.toml", "setup.cfg"):
            data, is_toml = tables_of(folder / name), name.endswith(".toml")
            if data is None:
                notes.append(f"{name} cannot be read, so any mutmut settings in it were not used.")
            tools = _table(data, "tool") if is_toml else _table(data)
            if "mutmut" in tools:  # even an empty table hides the next file
                settings = {}
                for key, value in _table(tools, "mutmut").items():
                    if value and not is_toml:
                        value = value.replace("%%", "%")
                    settings[key] = _items(value, _MUTMUT_SEPARATORS.get(key, "\n"))
                return MutmutSettings(folder, f"mutmut's configuration in {name}", settings)
    return MutmutSettings(folders[0])


def disabled_types(mutmut: MutmutSettings, notes: list[str]) -> list[str]:
    """Return the mutation types that the settings disable, and note those that do not exist."""
    known = []
    for name in mutmut.get("disable_mutation_types"):
        if name in OLD_TYPES or operators_named([name]):
            known.append(name)
        else:
            notes.append(f"{mutmut.origin} disables {name!r}, which is no mutation type, so it was not used.")
    return known


def glob_from(folder: Path, pattern: str) -> str:
    """Return a glob as it reads from this folder, with `/`."""
    if os.path.isabs(pattern):
        return relative(Path(pattern), folder)
    return str(PurePosixPath(pattern.replace("\\", "/")))


class CoverageSettings(_ToolSettings):
    """The settings of coverage.py, as `_ASK_COVERAGE` prints them."""

    @property
    def sources(self) -> list[str]:
        return self.get("run:source", "run:source_pkgs", "run:source_dirs")

    def matches(self, file: Path, *keys: str) -> bool:
        """Tell whether one of these lists of globs has this file."""
        flags = re.IGNORECASE if sys.platform == "win32" else 0
        return any(re.match(pattern, str(file), flags) for pattern in self.get(*keys))

    def omits(self, file: Path) -> bool:
        return self.matches(file, "run:omit", "report:omit")


def coverage_settings(folders: Sequence[Path], file: str | None, notes: list[str]) -> CoverageSettings:
    """Read them in the first folder where they name any files. `file` is pytest-cov's `--cov-config`."""
    if file == ".coveragerc":  # the default, which coverage.py takes for no choice
        file = None
    for folder in folders:
        if _may_name_files(folder, file):
            try:
                settings = _ask_coverage(folder, file)
            except (OSError, ValueError, subprocess.SubprocessError) as error:
                notes.append(f"coverage.py cannot read its settings, so they were not used: {error}")
                break
            if any(settings.values()):
                return CoverageSettings(folder, "coverage.py's configuration", settings)
    return CoverageSettings(folders[0])


def _may_name_files(folder: Path, file: str | None) -> bool:
    """Tell from the text of the settings whether coverage.py is worth asking. Mostly it is not."""
    if chosen := file or os.environ.get("COVERAGE_RCFILE"):
        return bool(_COVERAGE_KEY.search(read(folder / chosen)))
    texts = [read(folder / name) for name in _COVERAGE_FILES]
    texts += filter(_COVERAGE_SECTION.search, (read(folder / name) for name in _SHARED_FILES))
    return any(map(_COVERAGE_KEY.search, texts))


def _ask_coverage(folder: Path, file: str | None) -> dict[str, list[str]]:
    """Ask in a child process: coverage.py reads from the current folder, and would stay loaded in ours."""
    # Without `site` and PYTHONPATH, and with libraries first, nothing of the project's is run.
    paths = sorted(map(os.path.abspath, sys.path), key=lambda path: not is_installed(Path(path).as_posix()))
    flags = ["-S", "-Wignore"]
    if sys.dont_write_bytecode:
        flags.append("-B")
    done = subprocess.run(
        [sys.executable, *flags, "-c", _ASK_COVERAGE, json.dumps([paths, file])],
        cwd=folder,
        env={name: text for name, text in os.environ.items() if name not in ("PYTHONPATH", "PYTHONINSPECT")},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        timeout=_COVERAGE_SECONDS,
    )
    if done.returncode or not done.stdout:  # the project's SIGCHLD handler may have taken the status
        raise ValueError(done.stderr.decode(errors="replace").strip().rpartition("\n")[2])
    return {key: list(map(str, values)) for key, values in json.loads(done.stdout).items()}


def _table(data: Any, *keys: str) -> dict[str, Any]:
    """Return the table under these keys. It is empty if they lead to anything else, or to nothing."""
    for key in keys:
        data = _table(data).get(key)
    return data if isinstance(data, dict) else {}


def _items(value: Any, separator: str) -> list[str]:
    """Return the strings of a setting, which may be a list or one text."""
    if isinstance(value, str):
        return [item.strip() for item in re.split(separator, value) if item.strip()]
    if isinstance(value, list):
        return [item for item in value if isinstance(item, str)]
    return []


def _all_items(*values: Any) -> list[str]:
    return [item for value in values for item in _items(value, "[,\n]")]
