"""A slice of `tests.benchmarks.hazards`."""

import tempfile
from pathlib import Path

import pytest

from tests.benchmarks.hazards import check


@pytest.mark.slow
@pytest.mark.parametrize("number", range(6))
def test_every_verdict_on_a_random_project_is_plain_pytests(number):
    pytest.importorskip("freezegun")
    with tempfile.TemporaryDirectory() as folder:  # `tmp_path` leaves no room for the name of a Unix socket
        assert [line for kind, line in check(Path(folder), number, seeds=15) if kind != "right"] == []
