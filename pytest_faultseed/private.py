"""Every use of a private name of pytest, coverage or CPython. tests/test_private.py is their contract."""

from __future__ import annotations

import functools
import subprocess
import sys
from collections.abc import Callable
from types import FrameType
from typing import TYPE_CHECKING, cast

if TYPE_CHECKING:
    import coverage
    import pytest

current_frame: Callable[[int], FrameType] = sys._getframe
current_frames: Callable[[], dict[int, FrameType]] = sys._current_frames


def interpreter_flags() -> list[str]:
    """-O, -W, -X and the like, as this interpreter was given them."""
    return list(subprocess._args_from_interpreter_flags())  # type: ignore[attr-defined]


def tear_down_fixtures(session: pytest.Session) -> None:
    session._setupstate.teardown_exact(None)


def skip_tracebacks(node: pytest.Item | pytest.Collector) -> None:
    """Rendering a traceback costs more than most tests do."""

    def brief(excinfo: pytest.ExceptionInfo[BaseException], style: object = None) -> str:
        return excinfo.typename

    vars(node).update(repr_failure=brief, _repr_failure_py=brief)


def remember_hook_proxies(session: pytest.Session) -> None:
    """pytest works out a path's conftest files a dozen times per test. After collection they are fixed."""
    vars(session)["gethookproxy"] = functools.cache(session.gethookproxy)


def share_location(item: pytest.Item, known: dict[object, tuple[str, int | None]]) -> None:
    """The cases of a test have one place in the source, which takes long to look up."""
    import pytest

    if type(item) is pytest.Function and "location" not in vars(item):
        key = (item.parent, item.originalname)
        if key in known:
            vars(item)["location"] = (*known[key], item.getmodpath())
        else:
            known[key] = item.location[:2]


def pass_parameters(item: pytest.Item) -> None:
    """Hand over plain parameters as they are. pytest sets up a fixture for each, which only returns it."""
    import pytest

    if isinstance(item, pytest.Function) and hasattr(item, "callspec") and item.funcargs is not None:
        for name, value in item.callspec.params.items():
            fixtures = item._fixtureinfo.name2fixturedefs.get(name)
            if fixtures and getattr(fixtures[-1].func, "__name__", "") == "get_direct_param_fixture_func":
                item.funcargs[name] = value


def add_junit_property(config: pytest.Config, name: str, value: object) -> None:
    """What the record_testsuite_property fixture does, after the last test."""
    from _pytest.junitxml import xml_key

    if xml_key in config.stash:
        config.stash[xml_key].add_global_property(name, value)


def traced_lines(tracer: coverage.Coverage) -> dict[str, set[int]]:
    """The tracer's live sets. Its contexts go through SQLite, and forget all if os.getpid is patched."""
    return cast("dict[str, set[int]]", tracer._collector.data)  # type: ignore[union-attr]
