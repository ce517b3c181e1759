"""Giving the tests the identity of an xdist worker, so that they make a database of their own."""

from __future__ import annotations

import contextlib
from collections.abc import Generator, Iterator
from typing import Any

import pytest

from pytest_faultseed.private.interpreter import current_frame
from pytest_faultseed.trials.inside.process import RunProcess

_NAMING = ("workerid", "testrunuid")


class Identity:
    """Only tests and fixtures see it. To other plugins this is a whole session, with no controller."""

    def __init__(self, process: RunProcess) -> None:
        self._input = _WorkerInput(process.layout.worker_input)
        self._input.process = process

    @contextlib.contextmanager
    def shown(self, config: pytest.Config) -> Iterator[None]:
        if not self._input.process.layout.habits.takes_identity:
            yield
            return
        vars(config)["workerinput"] = self._input
        try:
            yield
        finally:
            vars(config).pop("workerinput", None)

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtest_setup(self, item: pytest.Item) -> Generator[None]:
        with self.shown(item.config):
            return (yield)

    pytest_runtest_call = pytest_runtest_teardown = pytest_runtest_setup


class _WorkerInput(dict[str, Any]):
    """xdist's `config.workerinput`. In the survey, it notes who asks for the worker's name."""

    process: RunProcess

    def __getitem__(self, key: str) -> Any:
        self._note(key)
        return super().__getitem__(key)

    def get(self, key: str, default: Any = None) -> Any:
        self._note(key)
        return super().get(key, default)

    def _note(self, key: str) -> None:
        if self.process.tracer and key in _NAMING:
            module = str(current_frame(2).f_globals.get("__name__"))
            self.process.tracer.trace.identity_readers.add(module.partition(".")[0])
