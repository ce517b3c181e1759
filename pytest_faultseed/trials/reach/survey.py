"""A run with no seed in a workspace: which tests reach which lines, and whether they behave as they did."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from pytest_faultseed.record.run import Isolation
from pytest_faultseed.trials.reach.constants import Constant
from pytest_faultseed.trials.runs.launch import VisibleRun
from pytest_faultseed.trials.runs.orders import COLLECTION, SHUTDOWN, Looks, Order, Sightings
from pytest_faultseed.trials.runs.outcome import Outcome
from pytest_faultseed.trials.workers.bench import ISOLATIONS
from pytest_faultseed.trials.workers.limits import UNSEEDED
from pytest_faultseed.trials.workers.worker import Lane

_SECOND_CHANCES = 3


@dataclass(slots=True)
class Survey:
    sightings: Sightings = field(default_factory=Sightings)
    mapped: bool = False  # if not, any test may reach any line
    runs_at_exit: bool = False  # some of the code runs after the last test, which a swap never sees
    floor: Isolation = "swap"  # the quickest way of running that can be trusted
    recovered: set[int] = field(default_factory=set)  # failed in the visible run and passed here: flaky
    doubtful: set[int] = field(default_factory=set)  # passed there and failed here
    broken: set[int] = field(default_factory=set)  # the doubtful ones that never passed here
    problem: str | None = None  # why no seed can be measured
    notes: list[str] = field(default_factory=list)

    def raise_floor(self, floor: Isolation, why: str) -> None:
        if ISOLATIONS.index(floor) > ISOLATIONS.index(self.floor):
            self.floor = floor
            self.notes.append(slower_way(floor, why))

    def distrust_below(self, floor: Isolation, test: str) -> None:
        self.raise_floor(floor, f"{test} fails in a fork even with no seed")


def slower_way(isolation: Isolation, why: str, which: str = "Seeds") -> str:
    way = "a new interpreter" if isolation == "fresh" else "a new import"
    return f"{which} ran the slower way, each with {way}, because {why}."


def take_survey(lane: Lane, baseline: VisibleRun, sources: Sequence[str], fresh: bool) -> Survey:
    survey = Survey(floor="fresh" if fresh else "swap")
    order = Order(range(len(baseline.ids)), traced=tuple(sources))
    outcome = lane.run("fresh" if fresh else "import", order, None, UNSEEDED)
    if not fresh and COLLECTION not in outcome.passed:
        if outcome.refused and "import" not in lane.refusals:  # swaps still work
            survey.notes.append(slower_way("fresh", outcome.refused, "Some seeds"))
        else:
            survey.raise_floor("fresh", outcome.refused or "the tests could not be collected in a fork")
        outcome = lane.run("fresh", order, None, UNSEEDED)
    if outcome.sightings:
        survey.sightings, survey.mapped = outcome.sightings, True
    survey.recovered = set(baseline.failed & (outcome.passed - outcome.skipped))
    survey.doubtful = _misbehaved(baseline, outcome)
    seen = survey.sightings
    survey.runs_at_exit = SHUTDOWN in seen.untraced.union(*seen.lines.values(), *seen.readers.values())
    seen.late_fork &= not (survey.runs_at_exit or seen.minds_forks)
    if seen.minds_forks:
        survey.raise_floor("import", f"the code calls os.{seen.minds_forks} before the first test")
    survey.sightings.untraced |= {test for test in survey.doubtful if test >= 0}
    return survey


def watch_constants(lane: Lane, baseline: VisibleRun, constants: Iterable[tuple[str, Constant]]) -> Looks:
    """A second run with no seed, to see who looks at these names."""
    watched: dict[str, dict[str, frozenset[object]]] = {}
    for source, constant in constants:
        names = watched.setdefault(source, {})
        names[constant.name] = names.get(constant.name, frozenset()).union(constant.keys or ())
    outcome = lane.run("import", Order(range(len(baseline.ids)), watched=watched), None, UNSEEDED)
    return outcome.sightings.looks if outcome.sightings and not _misbehaved(baseline, outcome) else {}


def settle_doubts(survey: Survey, lane: Lane, baseline: VisibleRun) -> None:
    """Give the doubtful tests more chances, with no tracer and no other worker running."""
    failing, error = survey.doubtful, None
    for isolation in ISOLATIONS[max(1, ISOLATIONS.index(survey.floor)) :]:
        for _ in range(_SECOND_CHANCES):
            last = len(baseline.ids) if SHUTDOWN in failing else max(failing) + 1
            outcome = lane.run(isolation, Order(range(last)), None, UNSEEDED)
            still = failing & _misbehaved(baseline, outcome)
            if still != failing and isolation == "fresh":
                survey.distrust_below("fresh", baseline.name(min(failing - still)))
            failing, error = still, outcome.error
            if not failing:
                return
    survey.broken = failing
    if COLLECTION in failing:
        survey.problem = "the tests cannot be collected in a copy of the project" + (
            f" ({error})" if error else ""
        )


def _misbehaved(baseline: VisibleRun, outcome: Outcome) -> set[int]:
    expected = {COLLECTION, *range(len(baseline.ids))} - baseline.failed - baseline.skipped
    return (expected - (outcome.passed - outcome.skipped)) | (outcome.failures.keys() - baseline.failed)
