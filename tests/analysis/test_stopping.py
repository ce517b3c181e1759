"""When `--faultseed=auto` stops."""

import pytest

from pytest_faultseed.analysis.overall import Counts, is_settled
from pytest_faultseed.record.run import RunSettings
from tests.benchmarks.stopping import simulate


@pytest.mark.parametrize(
    ("counts", "possible", "settled"),
    [
        (Counts(50, 37, 14), None, False),
        (Counts(500, 370, 14), None, True),
        (Counts(50, 37, 14), 52, True),
        (Counts(50, 50, 14), None, False),  # that may be luck
        (Counts(50, 50, 0), None, True),  # at most one fault either way
        (Counts(500, 0, 14), None, False),
    ],
)
def test_it_stops_when_the_other_seeds_would_hardly_move_the_upper_limit(counts, possible, settled):
    assert is_settled(counts, RunSettings(), possible) == settled


def test_stopping_so_keeps_the_limits_honest():
    result = simulate(0.85, 10, 0.5, RunSettings(), runs=200, possible=800)
    assert result.held >= 0.95 and result.above <= 0.04 and result.within >= 0.8
    assert result.seeds < 400
