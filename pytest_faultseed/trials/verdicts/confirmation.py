"""A failure is a detection only if it comes again with the seed, and goes away without it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence, Set
from dataclasses import dataclass

from pytest_faultseed.record.run import Isolation
from pytest_faultseed.trials.workers.bench import Bench, Case

UNSTEADY_ROUNDS = 10  # a test that fails half the time by chance gets through once in 2,000
_UNSTEADY_PASSES = 2


@dataclass(frozen=True, slots=True)
class Confirmation:
    upheld: Set[int]
    cleared: Set[int]  # passed with the seed in place
    muddled: Set[int]  # failed without the seed too
    control_died: bool = False


def confirm(
    bench: Bench,
    case: Case,
    isolation: Isolation,
    tests: Sequence[int],
    suspects: Set[int],
    rounds: int,
    reuse_control: bool = False,
) -> Confirmation:
    """Run `tests` again and follow the `suspects` among them."""
    standing, cleared = set(suspects), set()
    # One after another, not in turn with the controls: a test may fail on every second run.
    for _ in range(rounds):
        again = bench.repeat(case, isolation, tests)
        cleared |= standing & again.passed
        standing &= again.failures.keys()
        if not standing:
            return Confirmation(set(), cleared, set())
    attempts, needed = (rounds, _UNSTEADY_PASSES) if rounds == UNSTEADY_ROUNDS else (1, 1)
    passes: Counter[int] = Counter()
    for _ in range(attempts):
        control = (bench.known_control if reuse_control else bench.control)(isolation, tests)
        passes.update(standing & control.passed)
        upheld = {test for test in standing if passes[test] >= needed}
        died = any(control.failures.get(test) in ("timeout", "crash") for test in standing)
        if upheld == standing or died:
            break
    return Confirmation(upheld, cleared, standing - upheld, died)
