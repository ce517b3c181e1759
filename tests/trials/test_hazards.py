"""A slice of `tests.benchmarks.hazards`."""

import pytest

from tests.benchmarks.hazards import check


@pytest.mark.slow
@pytest.mark.parametrize("number", range(6))
def test_every_verdict_on_a_random_project_is_plain_pytests(tmp_path, number):
    pytest.importorskip("freezegun")
    assert [line for kind, line in check(tmp_path, number, seeds=15) if kind != "right"] == []
