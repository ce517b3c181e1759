"""What the settings of other tools say about the code: the packaging's, coverage.py's and mutmut's."""

from __future__ import annotations

import json
import os
import re
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from pytest_faultseed.common.files import is_installed
from pytest_faultseed.seeding.exclusions import OLD_TYPES, operators_named
from pytest_faultseed.seeding.tree import read, real
from pytest_faultseed.settings.loading import tables_of

# In mutmut's lists there is an item on each line. mutmut 2 also parted these on one line.
_SEPARATORS = {
    "paths_to_mutate": r"[,\n]|:(?!\\)",
    "paths_to_exclude": "[,\n]",
    "disable_mutation_types": "[,\n]",
}
_OWN_FILES = (".coveragerc", ".coveragerc.toml")
_SHARED_FILES = ("setup.cfg", "tox.ini", "pyproject.toml")
_SECTION = re.compile(rb"coverage[\"']?\s*(:(run|report)|\.\s*(run|report)|\]|=\s*\{)")
_KEY = re.compile(rb"\b(source\w*|omit|include)[\"']?\s*[=:]", re.IGNORECASE)
_SECONDS = 60
# Prints coverage.py's settings. Each list of globs becomes the regular expression that it matches them with.
_ASK = """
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


@dataclass(frozen=True, slots=True)
class Config:
    """A tool's settings, each a list of strings. Their paths are relative to `folder`."""

    folder: Path
    origin: str = ""  # for a sentence, such as "[mutmut] in setup.cfg"
    settings: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def get(self, *keys: str) -> list[str]:
        return [value for key in keys for value in self.settings.get(key, ())]

    def matches(self, file: Path, *keys: str) -> bool:
        """Whether one of coverage.py's lists of globs has this file."""
        flags = re.IGNORECASE if sys.platform == "win32" else 0
        return any(re.match(pattern, str(file), flags) for pattern in self.get(*keys))


class Packaging(NamedTuple):
    names: set[str]  # of the project, and of its top packages and modules. They may be globs
    folders: list[Path]  # that hold those
    is_built: bool  # if not, it is an application, which lists none of its code
    ships_every_package: bool
    is_pytest_plugin: bool


def packaging_in(folder: Path) -> Packaging:
    project, setup = tables_of(folder / "pyproject.toml"), tables_of(folder / "setup.cfg")
    script = read(folder / "setup.py").decode(errors="replace")
    names = _names(project, setup) + _in_script("name|py_modules|packages|include", script)
    folders = [name.rpartition("=")[2].strip() for name in _folders(project, setup)]
    folders += _in_script("package_dir|where", script)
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


def _names(project: Any, setup: Any) -> list[str]:
    tool = _table(project, "tool")
    scripts = [_table(project, "project", key) for key in ("scripts", "gui-scripts")]
    scripts += _table(project, "project", "entry-points").values()
    return _flat(
        _table(project, "project").get("name"),
        _table(tool, "poetry").get("name"),
        _table(setup, "metadata").get("name"),
        _table(tool, "flit", "module").get("name"),
        _table(tool, "uv", "build-backend").get("module-name"),
        *(_table(tool, "setuptools").get(key) for key in ("py-modules", "packages")),
        _table(tool, "setuptools", "packages", "find").get("include"),
        _table(setup, "options.packages.find").get("include"),
        *(_table(setup, "options").get(key) for key in ("py_modules", "packages")),
        *(package.get("include") for package in _poetry_packages(tool)),
        _wheel_packages(tool),
        *(list(_table(entries).values()) for entries in scripts),
    )


def _folders(project: Any, setup: Any) -> list[str]:
    tool = _table(project, "tool")
    return _flat(
        list(_table(tool, "setuptools", "package-dir").values()),
        _table(tool, "setuptools", "packages", "find").get("where"),
        _table(setup, "options").get("package_dir"),
        _table(setup, "options.packages.find").get("where"),
        *(package.get("from") for package in _poetry_packages(tool)),
        [os.path.dirname(path.rstrip("/")) for path in _wheel_packages(tool)],
        _table(tool, "maturin").get("python-source"),
        _table(tool, "pdm", "build").get("package-dir"),
        _table(tool, "uv", "build-backend").get("module-root"),
    )


def _poetry_packages(tool: Any) -> list[dict[str, Any]]:
    packages = _table(tool, "poetry").get("packages")
    return list(map(_table, packages)) if isinstance(packages, list) else []


def _wheel_packages(tool: Any) -> list[str]:
    wheels = _table(tool, "hatch", "build", "targets", "wheel"), _table(tool, "scikit-build", "wheel")
    return _flat(*(wheel.get("packages") for wheel in wheels))


def _in_script(keywords: str, script: str) -> list[str]:
    """The strings that `setup.py` gives for these keywords."""
    values = re.findall(rf"""\b(?:{keywords})\s*=\s*(\[[^]]*\]|\{{[^}}]*\}}|["'][^"']*["'])""", script)
    return [text for value in values for text in re.findall(r"""["']([\w./*-]+)["'](?!\s*:)""", value)]


def mutmut_config(folders: Sequence[Path], notes: list[str]) -> Config:
    """As mutmut reads them. It cannot be asked: it refuses the settings of its older versions."""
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
                    settings[key] = _items(value, _SEPARATORS.get(key, "\n"))
                return Config(folder, f"mutmut's configuration in {name}", settings)
    return Config(folders[0])


def disabled_types(mutmut: Config, notes: list[str]) -> list[str]:
    known = []
    for name in mutmut.get("disable_mutation_types"):
        if name in OLD_TYPES or operators_named([name]):
            known.append(name)
        else:
            notes.append(f"{mutmut.origin} disables {name!r}, which is no mutation type, so it was not used.")
    return known


def coverage_config(folders: Sequence[Path], file: str | None, notes: list[str]) -> Config:
    """From the first folder where it names any files. `file` is pytest-cov's `--cov-config`.

    coverage.py is asked in a child process: it reads from the current folder, and would stay loaded in ours.
    """
    file = None if file == ".coveragerc" else file  # the default, which coverage.py takes for no choice
    for folder in folders:
        if _may_name_files(folder, file):
            try:
                settings = _ask_coverage(folder, file)
            except (OSError, ValueError, subprocess.SubprocessError) as error:
                notes.append(f"coverage.py cannot read its settings, so they were not used: {error}")
                break
            if any(settings.values()):
                return Config(folder, "coverage.py's configuration", settings)
    return Config(folders[0])


def _may_name_files(folder: Path, file: str | None) -> bool:
    """Most projects can be spared the child process."""
    chosen = file or os.environ.get("COVERAGE_RCFILE")
    own = [read(folder / name) for name in ([chosen] if chosen else _OWN_FILES)]
    shared = [] if chosen else [read(folder / name) for name in _SHARED_FILES]
    return any(map(_KEY.search, [*own, *filter(_SECTION.search, shared)]))


def _ask_coverage(folder: Path, file: str | None) -> dict[str, list[str]]:
    # Without `site` and PYTHONPATH, and with libraries first, nothing of the project's is run.
    paths = sorted(map(os.path.abspath, sys.path), key=lambda path: not is_installed(Path(path).as_posix()))
    flags = ["-S", "-Wignore"]
    if sys.dont_write_bytecode:
        flags.append("-B")
    done = subprocess.run(
        [sys.executable, *flags, "-c", _ASK, json.dumps([paths, file])],
        cwd=folder,
        env={name: text for name, text in os.environ.items() if name not in ("PYTHONPATH", "PYTHONINSPECT")},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        timeout=_SECONDS,
    )
    if done.returncode or not done.stdout:  # the project's SIGCHLD handler may have taken the status
        raise ValueError(done.stderr.decode(errors="replace").strip().rpartition("\n")[2])
    return {key: list(map(str, values)) for key, values in json.loads(done.stdout).items()}


def _table(data: Any, *keys: str) -> dict[str, Any]:
    for key in keys:
        data = data.get(key) if isinstance(data, dict) else None
    return data if isinstance(data, dict) else {}


def _items(value: Any, separator: str = "[,\n]") -> list[str]:
    if isinstance(value, str):
        return [item.strip() for item in re.split(separator, value) if item.strip()]
    return [item for item in value if isinstance(item, str)] if isinstance(value, list) else []


def _flat(*values: Any) -> list[str]:
    return [item for value in values for item in _items(value)]
