"""Reading other tools' settings files."""

from __future__ import annotations

import configparser
import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib


@dataclass(frozen=True, slots=True)
class Config:
    """A tool's settings, each a list of strings. Their paths are relative to `folder`."""

    folder: Path
    origin: str = ""  # for a sentence, such as "[mutmut] in setup.cfg"
    settings: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def get(self, *keys: str) -> list[str]:
        return [value for key in keys for value in self.settings.get(key, ())]


def load(path: Path) -> dict[str, Any] | None:
    """The tables of a TOML or INI file. A missing file has none, and None is one that cannot be read."""
    try:
        text = path.read_text(encoding="utf-8-sig")
        if path.suffix == ".toml":
            return tomllib.loads(text)
        parser = configparser.ConfigParser(interpolation=None, strict=False)
        parser.read_string(text)
        return {section: dict(parser[section]) for section in parser.sections()}
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except (OSError, ValueError, configparser.Error):
        return None


def table(data: Any, *keys: str) -> dict[str, Any]:
    for key in keys:
        data = data.get(key) if isinstance(data, dict) else None
    return data if isinstance(data, dict) else {}


def items(value: Any, separator: str = "[,\n]") -> list[str]:
    if isinstance(value, str):
        return [item.strip() for item in re.split(separator, value) if item.strip()]
    return [item for item in value if isinstance(item, str)] if isinstance(value, list) else []
