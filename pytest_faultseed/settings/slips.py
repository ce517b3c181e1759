"""Settings that are meant for us, written where nothing reads them. A gate among them would never fail."""

from __future__ import annotations

import difflib
import re
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from pytest_faultseed.common import InputError
from pytest_faultseed.settings.options import GATES, SETTINGS, destination

_OURS = re.compile(r"(tools?)?(pytest)?(inioptions)?faultseeds?")


def remedy(name: str, known: Sequence[str]) -> str:
    close = difflib.get_close_matches(name, known, 1)
    return f"Did you mean {close[0]}?" if close else f"Known: {', '.join(known)}."


def refuse_tables(tables: Mapping[str, object], path: Path) -> None:
    for name, _ in tables_in(tables):
        if name != "tool.faultseed" and _OURS.fullmatch(_letters(name)):
            raise InputError(f"nothing reads [{name}] in {path}. Name the table [tool.faultseed].")


def refuse_sections(sections: Iterable[str], path: Path) -> None:
    for name in sections:
        if _OURS.fullmatch(_letters(name)):
            raise InputError(
                f"nothing reads [{name}] in {path}. Use keys such as faultseed_fail_under in pytest's "
                "own section, or [tool.faultseed] in pyproject.toml."
            )


def refuse_keys(keys: Iterable[str], where: str) -> None:
    known = [destination(name) for name in SETTINGS]
    for key in keys:
        if _letters(key) == "faultseed":
            raise InputError(f"{key} in {where} is no setting. Pass --faultseed=50, or put that in addopts.")
        if _letters(key).startswith("faultseed") and key not in known:
            close = remedy(_letters(key).removeprefix("faultseed"), list(SETTINGS))
            hint = re.sub(r"(?<=mean )[\w-]+", lambda name: destination(name[0]), close)
            raise InputError(f"{key} in {where} is no setting. {hint}")


def refuse_unread_gates(
    sections: Mapping[str, Iterable[str]], path: Path, given: Container[str], pytest_file: Path | None
) -> None:
    """pytest reads one section of one file, and passes over the rest in silence."""
    unset = {destination(name) for name in GATES if name not in given}
    for section, keys in sections.items():
        for key in unset.intersection(keys):
            where = f"pytest's section of {pytest_file}, or to " if pytest_file else ""
            raise InputError(
                f"{key} has no effect in [{section}] of {path}. "
                f"Move it to {where}[tool.faultseed] in pyproject.toml."
            )


def tables_in(tables: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, Mapping[str, object]]]:
    """Of a TOML file, by their dotted names."""
    for key, value in tables.items():
        if isinstance(value, dict):
            yield prefix + key, value
            if prefix.count(".") < 3:
                yield from tables_in(value, f"{prefix}{key}.")


def _letters(name: str) -> str:
    return re.sub("[^a-z]", "", name.lower())
