"""`--faultseed=auto`: trying more of the draw, a batch at a time, until the upper limit is settled."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from pytest_faultseed.analysis import overall
from pytest_faultseed.analysis.overall import overall_counts
from pytest_faultseed.analysis.places import with_minor_left_out
from pytest_faultseed.record.run import RunRecord, Trial, many_unmeasured

_ENOUGH_TO_GIVE_UP = 100  # seeds


class End(NamedTuple):
    kept: int  # of the draw. If more than were tried, the budget has ended.
    settled: bool = False
    note: str | None = None


def settle(counted: RunRecord, drawn: int, try_up_to: Callable[[int], Sequence[Trial]]) -> End:
    """`counted` has the faults and sources. `try_up_to` gives the verdicts on that many `drawn` seeds."""
    possible = None if drawn == counted.scope.requested else drawn
    wanted = 0
    while wanted < drawn:
        wanted = min(overall.next_look(wanted), drawn)
        trials = tuple(try_up_to(wanted))
        if len(trials) < wanted:
            return End(drawn)
        if wanted == possible:
            return End(drawn, note="Every possible seed was tried.")
        if wanted >= _ENOUGH_TO_GIVE_UP and many_unmeasured(trials):  # more would give no estimate either
            return End(wanted)
        counts = overall_counts(with_minor_left_out(replace(counted, seeds=trials)))
        if overall.is_settled(counts, counted.settings, possible):
            note = f"The upper limit was settled to about {overall.TOLERANCE:.0%} after {wanted} seeds."
            return End(wanted, True, note)
    return End(drawn, note=f"The upper limit is not settled after {drawn} seeds, the most that auto draws.")
