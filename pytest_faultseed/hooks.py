"""Hooks for other plugins and conftest files. Their values have the shape of the run file."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from typing import Any

    import pytest


def pytest_faultseed_seed(config: pytest.Config, seed: dict[str, Any]) -> None:
    """Called once for each seed, in the order of the draw, when its verdict is final.

    :param seed: an entry of the run file's `seeds`.
    """


def pytest_faultseed_estimate(
    config: pytest.Config, estimate: dict[str, Any] | None, run: dict[str, Any]
) -> None:
    """Called once, after the gates are decided and before the reports are written.

    :param estimate: the run file's `estimate`, which leaves out past fixes; None if there is none.
    :param run: the whole run file. Its `overall` is the headline.
    """
