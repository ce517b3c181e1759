"""mutmut's settings, as mutmut reads them. It cannot be asked: it refuses those of its older versions."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from pytest_faultseed.seeding.configs import Config, items, load, table
from pytest_faultseed.seeding.operators import OLD_TYPES, operators_named

# A list has an item on each line. mutmut 2 also parted these on one line.
_SEPARATORS = {
    "paths_to_mutate": r"[,\n]|:(?!\\)",
    "paths_to_exclude": "[,\n]",
    "disable_mutation_types": "[,\n]",
}


def mutmut_config(folders: Sequence[Path], notes: list[str]) -> Config:
    for folder in folders:
        for name in ("pyproject.toml", "setup.cfg"):
            data, is_toml = load(folder / name), name.endswith(".toml")
            if data is None:
                notes.append(f"{name} cannot be read, so any mutmut settings in it were not used.")
            tools = table(data, "tool") if is_toml else table(data)
            if "mutmut" in tools:  # even an empty table hides the next file
                settings = {
                    key: items(value if is_toml else value.replace("%%", "%"), _SEPARATORS.get(key, "\n"))
                    for key, value in table(tools, "mutmut").items()
                }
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
