"""Settings that are meant for us, written where nothing reads them. A gate among them would never fail."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from pytest_faultseed.common.errors import InputError
from pytest_faultseed.settings.options import SETTINGS, destination

_OURS = re.compile(r"(tools?)?(pytest)?(inioptions)?faultseeds?")


def remedy(name: str, known: Sequence[str]) -> str:
    close = difflib.get_close_matches(name, known, 1)
    return f"Did you mean {close[0]}?" if close else f"Known: {', '.join(known)}."


def refuse_tables(tables: Mapping[str, object], path: Path) -> None:
    for name in _table_names(tables):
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


def _table_names(tables: Mapping[str, object], prefix: str = "") -> Iterator[str]:
    for key, value in tables.items():
        if isinstance(value, dict):
            yield prefix + key
            if prefix.count(".") < 3:
                yield from _table_names(value, f"{prefix}{key}.")


def _letters(name: str) -> str:
    return re.sub("[^a-z]", "", name.lower())
