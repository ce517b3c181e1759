"""A run that was given a gate ends with status 0 only if that gate passed, whatever other hooks say."""

from __future__ import annotations

import sys

import pytest

GATES_PASSED = pytest.StashKey[bool | None]()  # None: asked for, and not decided yet


def unless_a_gate_is_open(config: pytest.Config, success: object) -> object:
    passed = config.stash.get(GATES_PASSED, True)
    if passed:
        return success
    why = "the run ended before the gate was decided" if passed is None else "a gate failed"
    print(f"faultseed: the exit status is 1 and not 0, because {why}.", file=sys.stderr)
    return int(pytest.ExitCode.TESTS_FAILED)
