"""What a project's packaging says about its code."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from pytest_faultseed.seeding.configs import items, load, table
from pytest_faultseed.seeding.tree import read, real


class Declared(NamedTuple):
    names: set[str]  # of the project, and of its top packages and modules
    folders: list[Path]  # that hold those


def declared_in(folder: Path) -> Declared:
    project, setup = load(folder / "pyproject.toml"), load(folder / "setup.cfg")
    script = read(folder / "setup.py").decode(errors="replace")
    names = _names(project, setup) + _in_script("name|py_modules|packages", script)
    folders = [name.rpartition("=")[2].strip() for name in _folders(project, setup)]
    folders += _in_script("package_dir|where", script)
    return Declared(
        {re.split("[.:]", name.rsplit("/")[-1])[0].replace("-", "_").lower() for name in names},
        [real(folder / name) for name in dict.fromkeys(folders) if name and os.path.isdir(folder / name)],
    )


def _names(project: Any, setup: Any) -> list[str]:
    tool = table(project, "tool")
    scripts = [table(project, "project", key) for key in ("scripts", "gui-scripts")]
    scripts += table(project, "project", "entry-points").values()
    return _flat(
        table(project, "project").get("name"),
        table(tool, "poetry").get("name"),
        table(setup, "metadata").get("name"),
        table(tool, "flit", "module").get("name"),
        table(tool, "uv", "build-backend").get("module-name"),
        *(table(tool, "setuptools").get(key) for key in ("py-modules", "packages")),
        *(table(setup, "options").get(key) for key in ("py_modules", "packages")),
        *(package.get("include") for package in _poetry_packages(tool)),
        _wheel_packages(tool),
        *(list(table(entries).values()) for entries in scripts),
    )


def _folders(project: Any, setup: Any) -> list[str]:
    tool = table(project, "tool")
    return _flat(
        list(table(tool, "setuptools", "package-dir").values()),
        table(tool, "setuptools", "packages", "find").get("where"),
        table(setup, "options").get("package_dir"),
        table(setup, "options.packages.find").get("where"),
        *(package.get("from") for package in _poetry_packages(tool)),
        [os.path.dirname(path.rstrip("/")) for path in _wheel_packages(tool)],
        table(tool, "maturin").get("python-source"),
        table(tool, "pdm", "build").get("package-dir"),
        table(tool, "uv", "build-backend").get("module-root"),
    )


def _poetry_packages(tool: Any) -> list[dict[str, Any]]:
    packages = table(tool, "poetry").get("packages")
    return list(map(table, packages)) if isinstance(packages, list) else []


def _wheel_packages(tool: Any) -> list[str]:
    wheels = table(tool, "hatch", "build", "targets", "wheel"), table(tool, "scikit-build", "wheel")
    return _flat(*(wheel.get("packages") for wheel in wheels))


def _in_script(keywords: str, script: str) -> list[str]:
    """The strings that `setup.py` gives for these keywords."""
    values: Iterable[str] = re.findall(
        rf"""\b(?:{keywords})\s*=\s*(\[[^]]*\]|\{{[^}}]*\}}|["'][^"']*["'])""", script
    )
    return [text for value in values for text in re.findall(r"""["']([\w./-]+)["'](?!\s*:)""", value)]


def _flat(*values: Any) -> list[str]:
    return [item for value in values for item in items(value)]
