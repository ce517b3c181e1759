"""What a project's configuration for coverage.py, mutmut and packaging says about its sources.

Importing either tool to ask it would cost more than the rest of finding the sources.
"""

from __future__ import annotations

import configparser
import os
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

_VARIABLE = re.compile(r"\$(?:\$|(\w+)|\{(\w+)(?:\?|-([^}]*))?\})")


@dataclass(frozen=True, slots=True)
class Config:
    """A tool's settings, each a list of strings. Their paths are relative to `folder`."""

    folder: Path
    file: str = ""
    settings: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def get(self, *keys: str) -> list[str]:
        return [value for key in keys for value in self.settings.get(key, ())]


def coverage_config(folders: Sequence[Path], notes: list[str]) -> Config:
    """As coverage.py does, take the first file that has its settings. Keys are like `run.omit`."""
    own = [*filter(None, [os.environ.get("COVERAGE_RCFILE")]), ".coveragerc", ".coveragerc.toml"]
    for folder in folders:
        for name in (*own, "setup.cfg", "tox.ini", "pyproject.toml"):
            data = _read(folder / name, notes)
            sections = {key[9:]: value for key, value in data.items() if key.startswith("coverage:")}
            sections = sections or _table(data, "tool", "coverage") or (data if name in own else {})
            if sections or (name in own and (folder / name).is_file()):
                settings = {
                    f"{section}.{key}": [_VARIABLE.sub(_expand, item) for item in _items(value, "[,\n]")]
                    for section in ("run", "report")
                    for key, value in _table(sections, section).items()
                }
                return Config(folder, name, settings)
    return Config(folders[0])


def mutmut_config(folders: Sequence[Path], notes: list[str]) -> Config:
    for folder in folders:
        for name, keys in (("pyproject.toml", ("tool", "mutmut")), ("setup.cfg", ("mutmut",))):
            if table := _table(_read(folder / name, notes), *keys):
                settings = {
                    key: _items(value, "\n" if key.endswith("patterns") else "[,\n]")
                    for key, value in table.items()
                }
                return Config(folder, name, settings)
    return Config(folders[0])


def declared_names(folder: Path) -> set[str]:
    """The names that the project gives to itself and to its top packages and modules."""
    project, setup = _read(folder / "pyproject.toml", []), _read(folder / "setup.cfg", [])
    tool = _table(project, "tool")
    declared = [
        *(table.get("name") for table in (_table(project, "project"), _table(tool, "poetry"))),
        _table(setup, "metadata").get("name"),
        _table(tool, "flit", "module").get("name"),
        *(_table(tool, "setuptools").get(key) for key in ("py-modules", "packages")),
        *(_table(setup, "options").get(key) for key in ("py_modules", "packages")),
        _table(tool, "hatch", "build", "targets", "wheel").get("packages"),
        *(list(_table(project, "project", key).values()) for key in ("scripts", "gui-scripts")),
    ]
    names = [item for value in declared for item in _items(value, "[,\n]")]
    names += _setup_py_names(folder / "setup.py")
    return {re.split("[.:]", name.rsplit("/")[-1])[0].replace("-", "_").lower() for name in names}


def _setup_py_names(path: Path) -> Iterator[str]:
    try:
        text = path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return
    for value in re.findall(r"""\b(?:name|py_modules|packages)\s*=\s*(\[[^]]*\]|["'][^"']*["'])""", text):
        yield from re.findall(r"""["']([\w.-]+)["']""", value)


def _read(path: Path, notes: list[str]) -> dict[str, Any]:
    try:
        text = path.read_text(encoding="utf-8-sig")
        if path.suffix == ".toml":
            return tomllib.loads(text)
        parser = configparser.ConfigParser(interpolation=None, strict=False)
        parser.read_string(text)
        return {section: dict(parser[section]) for section in parser.sections()}
    except FileNotFoundError:
        return {}
    except (OSError, ValueError, configparser.Error):
        notes.append(f"{path.name} cannot be read, so any coverage or mutmut settings in it were not used.")
        return {}


def _table(data: Any, *keys: str) -> dict[str, Any]:
    for key in keys:
        data = data.get(key) if isinstance(data, dict) else None
    return data if isinstance(data, dict) else {}


def _items(value: Any, separator: str) -> list[str]:
    if isinstance(value, str):
        return [item.strip() for item in re.split(separator, value) if item.strip()]
    return [item for item in value if isinstance(item, str)] if isinstance(value, list) else []


def _expand(variable: re.Match[str]) -> str:
    name = variable[1] or variable[2]
    return os.environ.get(name, variable[3] or "") if name else "$"
