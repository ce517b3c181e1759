"""Running tests with and without a seed on one lane, and what all the lanes learn from it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from pytest_faultseed.record.run import Isolation, Seed
from pytest_faultseed.trials.reach.bytecode import Change
from pytest_faultseed.trials.reach.constants import Constant
from pytest_faultseed.trials.runs.launch import VisibleRun
from pytest_faultseed.trials.runs.orders import Order
from pytest_faultseed.trials.runs.outcome import Outcome
from pytest_faultseed.trials.workers.limits import PATIENT, Patience
from pytest_faultseed.trials.workers.worker import Lane

ISOLATIONS: tuple[Isolation, ...] = ("swap", "import", "fresh")
"""From the quickest to the safest."""

_CHECKPOINTS = 3
_PROVEN = 3  # passes under other seeds, besides the visible run and the survey


@dataclass(frozen=True, slots=True)
class Case:
    seed: Seed
    change: Change
    constant: Constant | None  # if it is watched

    @property
    def unseen(self) -> str | None:
        return self.constant.name if self.constant else None


@dataclass(slots=True)
class Experience:
    """Shared by the lanes of one machine."""

    baseline: VisibleRun
    cap: int | None
    passes: Counter[int] = field(default_factory=Counter)
    unsteady: set[int] = field(default_factory=set)  # tests seen to both pass and fail on the same code
    controls: dict[Sequence[int], Outcome] = field(default_factory=dict)

    def is_proven(self, test: int) -> bool:
        return self.passes[test] >= _PROVEN


class Bench:
    def __init__(self, lane: Lane, experience: Experience) -> None:
        self.lane = lane
        self._experience = experience
        self._references: dict[tuple[Isolation, str, str | None, tuple[int, ...]], Outcome] = {}

    def search(
        self,
        case: Case,
        isolation: Isolation,
        subset: tuple[int, ...] | None,
        ignored: frozenset[int],
        patience: Patience,
        replay: bool = False,
        digests: bool = False,
    ) -> Outcome:
        """Look for failing tests, up to the cap."""
        tests = range(len(self._experience.baseline.ids)) if subset is None else subset
        checkpoints = _checkpoints(subset if subset and digests else ())
        proven = frozenset(filter(self._experience.is_proven, subset or ()))
        order = Order(tests, self._experience.cap, ignored, proven=proven, checkpoints=checkpoints)
        outcome = self._seeded(case, isolation, replace(order, replay=replay, unseen=case.unseen), patience)
        self._experience.passes.update(outcome.passed)
        return outcome

    def repeat(self, case: Case, isolation: Isolation, tests: Sequence[int]) -> Outcome:
        return self._seeded(case, isolation, Order(tests, collect_all=isinstance(tests, range)), PATIENT)

    def control(self, isolation: Isolation, tests: Sequence[int]) -> Outcome:
        return self.lane.run(isolation, Order(tests), None, PATIENT)

    def known_control(self, isolation: Isolation, tests: Sequence[int]) -> Outcome:
        """An earlier control of these tests, or else the quickest, with a replay if it can."""
        controls = self._experience.controls
        if tests not in controls:
            # With no tests, collection is on trial, and a swap does not collect.
            swap = isolation == "import" and tests
            quick = self.lane.run("swap", Order(tests, replay=True), None, PATIENT) if swap else None
            controls[tests] = quick if quick and quick.clean else self.control(isolation, tests)
        return controls[tests]

    def reference(self, case: Case, isolation: Isolation, subset: tuple[int, ...]) -> Outcome:
        """The lines and the state of a subset with no seed. State compares within one lane only."""
        key = (isolation, case.seed.path, case.unseen, subset)
        if key not in self._references:
            order = Order(
                subset, traced=(case.seed.path,), unseen=case.unseen, checkpoints=_checkpoints(subset)
            )
            self._references[key] = self.lane.run(isolation, order, None, PATIENT)
        return self._references[key]

    def _seeded(self, case: Case, isolation: Isolation, order: Order, patience: Patience) -> Outcome:
        swap = case.change.swap if isolation == "swap" else None
        order = replace(order, source=case.seed.path, swap=swap)
        return self.lane.run(isolation, order, case.change.content, patience)


def _checkpoints(subset: tuple[int, ...]) -> frozenset[int]:
    """A few of the places where the suite goes on to a test that the subset leaves out, the last too."""
    gaps = [
        test for test, following in zip(subset, (*subset[1:], None), strict=False) if following != test + 1
    ]
    return frozenset([*gaps[:: len(gaps) // _CHECKPOINTS + 1], *gaps[-1:]])
