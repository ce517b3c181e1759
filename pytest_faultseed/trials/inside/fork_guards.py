"""Code that keeps its process id, or resets itself in a child, would take a swap for a fork of its own.

These calls have no audit event, so they get stand-ins while the swap server collects.
"""

from __future__ import annotations

import os
from collections.abc import Callable

from pytest_faultseed.private.interpreter import current_frame


class ForkGuards:
    def __init__(self, tree: str, refuse: Callable[[str], None]) -> None:
        self._tree = tree
        self._refuse = refuse
        self._getpid, self._register = os.getpid, os.register_at_fork
        self._knows_id = self._serving = False
        self._run = 0  # the process that carries it out
        self._stand_ins = {"getpid": self._asked_for_id, "register_at_fork": self._asked_to_hear}
        vars(os).update(self._stand_ins)

    def serve(self) -> None:
        """The forks from here on are ours."""
        self._serving = True
        self._put_back("register_at_fork", self._register)
        if not self._knows_id:
            self._put_back("getpid", self._getpid)

    def begin_run(self) -> None:
        self._serving, self._run = False, self._getpid()

    def _put_back(self, name: str, original: object) -> None:
        if getattr(os, name) is self._stand_ins[name]:
            setattr(os, name, original)

    def _asked_for_id(self) -> int:
        process = self._getpid()
        if current_frame(1).f_code.co_filename.startswith(self._tree):
            if self._knows_id and process == self._run:
                self._refuse("the code asks for its process id, before the first test and again")
            self._knows_id |= not self._run
        return process

    def _asked_to_hear(self, **hooks: Callable[[], object]) -> None:
        def unless_ours(hook: Callable[[], object]) -> Callable[[], object]:
            return lambda: self._serving or hook()

        if current_frame(1).f_code.co_filename.startswith(self._tree):
            hooks = {when: unless_ours(hook) for when, hook in hooks.items()}
        self._register(**hooks)
