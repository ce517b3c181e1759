"""The overall estimate, and what more seeds or better tests would do to it.

It is the exact method on every real fault that the tests are known to have found. Where the history is too
thin to show those faults, the size of the code stands in for what it lacks.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from pytest_faultseed.estimators import EventLog
from pytest_faultseed.estimators._exact import Unrecorded, chances, exact
from pytest_faultseed.estimators._log import Answer, ThetaRange, tail_of
from pytest_faultseed.record.run import History, Overall, RunRecord, RunSettings, Tally

# These five come from `tests.benchmarks.history`; docs/validation.md has the evidence.
RATE = 0.014  # tested fixes per line of code in a typical project
SPREAD = 0.73  # the standard deviation of that rate's logarithm, between projects
# A history is taken at its word from this share of the typical count. A young project needs more, since
# its tests have met only the first of the faults that they will find.
ENOUGH_WHEN_NEW, ENOUGH_WHEN_GROWN = 1.0, 0.5
GROWN_DAYS = 730

MOST_SEEDS = 100_000
TOLERANCE = 0.15  # a settled upper limit moves by this share at most, or by one fault if that is more
_FIRST_LOOK = 50  # fewer seeds can all be detected by luck, which looks settled
_Z = 1.28  # four times in five
_MORE = 4  # times the seeds, in the advice
_WORTHWHILE = 0.8  # of the present upper limit
_MOST_POINTS = 200  # of a plot


@dataclass(frozen=True, slots=True)
class Counts:
    """The counts that the exact method needs."""

    seeded: int
    detected: int
    found: int
    unrecorded: Unrecorded = field(default_factory=Unrecorded)
    left_out: int = 0  # seeds that have a verdict, and are not among the `seeded`

    @classmethod
    def of(cls, log: EventLog) -> Counts:
        return cls(log.seeded, log.detected, log.found)

    @property
    def tried(self) -> int:
        return self.seeded + self.left_out

    @property
    def log(self) -> EventLog:
        return EventLog.from_counts(seeded=self.seeded, detected=self.detected, found=self.found)

    def answer(self, settings: RunSettings) -> Answer:
        return exact(self.log, tail_of(settings.confidence), ThetaRange.of(settings.theta), self.unrecorded)


def overall(record: RunRecord) -> Overall | None:
    """Return the headline estimate. There is none for a diff, or if the history was not read."""
    history = record.history
    if history is None or record.scope.diff:
        return None
    counts = overall_counts(record)
    answer, assumed = counts.answer(record.settings), counts.unrecorded.median
    why_assumed = history.unusable
    if assumed and not why_assumed:
        why_assumed = _why_thin(history)
    return Overall(
        "exact",
        record.settings.confidence,
        counts.found,
        *as_recorded(answer.remaining, answer.lower, answer.upper),
        answer.std_error,
        answer.notes if counts.seeded else (),
        basis="history" if history.tested_fixes > assumed else "size",
        assumed=assumed,
        why_assumed=why_assumed,
    )


def overall_counts(record: RunRecord) -> Counts:
    """Count what the headline rests on. With no history, that is this run and the ledger, minor edits too."""
    if record.history is None or record.scope.diff:
        tally = Tally.of(trial for trial in record.seeds if trial.left_out != "dismissed")
        return Counts(tally.measured, tally.detected, len(record.faults))
    tally = Tally.of(trial for trial in record.seeds if not trial.left_out)
    left_out = Tally.of(record.seeds).measured - tally.measured
    return Counts(tally.measured, tally.detected, record.found, _unrecorded(record.history), left_out)


def finite(value: float) -> float | None:
    """Return the value as a record holds it, where None is unbounded."""
    return value if math.isfinite(value) else None


def as_recorded(remaining: float, lower: float, upper: float) -> tuple[float | None, int, int | None]:
    """Round the limits outwards, so that what is stored is what is printed and gated."""
    return finite(remaining), math.floor(lower), None if upper == math.inf else math.ceil(upper)


def _unrecorded(history: History) -> Unrecorded:
    """Estimate the tested fixes that git does not show, and the error of reading only a sample."""
    typical = RATE * history.lines
    if history.unusable:
        mean = typical * math.exp(SPREAD**2 / 2)
        return Unrecorded(typical, mean, mean**2 * math.expm1(SPREAD**2))
    # Few fixes may mean few faults, but more often mean that git does not show them. The shortfall gets no
    # spread of its own: that would shrink with each new fix, and take the upper limit down with it.
    youth = max(0.0, 1 - history.days / GROWN_DAYS)
    enough = typical * (ENOUGH_WHEN_GROWN + youth * (ENOUGH_WHEN_NEW - ENOUGH_WHEN_GROWN))
    shortfall = max(0.0, enough - history.tested_fixes)
    sampling = (len(history.fixes) + 1) * (1 - history.sampled) / history.sampled**2
    return Unrecorded(shortfall, shortfall, sampling)


def _why_thin(history: History) -> str:
    if history.days < GROWN_DAYS:
        return (
            "The project is under two years old: commit a test with each fix, and its own count takes over."
        )
    if history.untested > len(history.fixes):
        return "Few of the fixes in git came with a test: commit one with each fix."
    return (
        "Few commits look like fixes: `faultseed history` lists them, and "
        "`--faultseed-history-pattern` takes your own wording."
    )


def plausibility(record: RunRecord) -> list[tuple[int, float]]:
    """Return counts of remaining faults, evenly spaced from 0, each with the chance of that one count."""
    counts = overall_counts(record)
    answer = counts.answer(record.settings)
    reach = answer.upper
    if reach == math.inf:
        reach = 4 * max(answer.lower, answer.remaining, counts.seeded)
    end = max(math.ceil(1.25 * min(reach, 1e14)), 4) + 1
    step = math.ceil(end / _MOST_POINTS)
    edges = range(0, end + step, step)
    between = chances(counts.log, edges, ThetaRange.of(record.settings.theta), counts.unrecorded)
    return [(count, chance / step) for count, chance in zip(edges, between, strict=False)]


def upper_by_theta(record: RunRecord) -> list[tuple[float, float | None]]:
    """Return the upper limit at single values of theta, in and around the run's range."""
    counts, settings = overall_counts(record), record.settings
    thetas = sorted({0.25, 0.3, 0.4, 0.5, 0.6, 0.75, 1.0, 1.25, 1.5, 2.0, *settings.theta})
    return [(theta, finite(counts.answer(replace(settings, theta=(theta, theta))).upper)) for theta in thetas]


def can_seed_more(record: RunRecord) -> bool:
    """Whether the code has seeds that the run did not try."""
    return not (record.scope.drew_all and record.scope.drawn <= len(record.seeds))


def upper_with(counts: Counts, settings: RunSettings, tried: int, share: float | None = None) -> float:
    """Return the upper limit with this many seeds, of which as large a part is left out as so far.

    Of the others, `share` are detected: by default, the same share as so far.
    """
    if not counts.seeded:
        return math.inf
    if share is None:
        share = counts.detected / counts.seeded
    seeded = round(tried * counts.seeded / counts.tried)
    return replace(counts, seeded=seeded, detected=round(seeded * share)).answer(settings).upper


def advice(counts: Counts, settings: RunSettings, *, more_to_seed: bool = True) -> str:
    """Say whether more seeds would narrow the limits, or only better tests."""
    if not counts.tried:
        return "Seeding faults would narrow the limits."
    if not counts.seeded:
        return "Only seeds that change what the code does would narrow the limits."
    if not more_to_seed:
        return "Every possible seed was tried, so only better tests would narrow the limits."
    if not counts.detected:
        if counts.seeded < 10:
            return "More seeds are needed: so few say little about the tests."
        return "The tests caught no seed, so only better tests would narrow the limits."
    seeds = _MORE * counts.tried
    now, then = upper_with(counts, settings, counts.tried), upper_with(counts, settings, seeds)
    if then < now and then <= _WORTHWHILE * now:
        if settings.method != "exact":
            return "More seeds would narrow the limits."
        return f"More seeds would narrow the limits: with {seeds}, the upper one would be about {then:.0f}."
    if counts.detected == counts.seeded:
        return "The tests caught every seed, and more seeds would hardly narrow the limits."
    return "More seeds would hardly narrow the limits; only better tests would."


def seeds_for(counts: Counts, settings: RunSettings, upper: float) -> int | None:
    """Return about the fewest seeds that bring the upper limit down to `upper` with the same tests."""
    choices = range(counts.tried, max(MOST_SEEDS, counts.tried) + 1)
    return _fewest(choices, lambda tried: upper_with(counts, settings, tried) <= upper)


def detections_for(counts: Counts, settings: RunSettings, upper: float) -> int | None:
    """Return the fewest of the same seeds that the tests must detect to bring it down to `upper`."""
    choices = range(counts.seeded + 1)
    return _fewest(choices, lambda k: upper_with(counts, settings, counts.tried, k / counts.seeded) <= upper)


def _fewest(choices: range, is_enough: Callable[[int], bool]) -> int | None:
    place = bisect_left(choices, True, key=is_enough)
    return choices[place] if place < len(choices) else None


def next_look(tried: int) -> int:
    """Return how many seeds to try before asking `is_settled` again. Fixed steps keep the draw repeatable."""
    return max(_FIRST_LOOK, tried + max(25, tried // 4))


def is_settled(counts: Counts, settings: RunSettings, possible: int | None) -> bool:
    """Whether trying all the `possible` seeds would probably leave the upper limit about where it is.

    This ends `--faultseed=auto`. It goes by precision alone, and never looks at a gate's limit.
    """
    possible = possible or MOST_SEEDS
    now = counts.answer(settings).upper
    if now == math.inf:
        return False
    return all(
        abs(upper_with(counts, settings, possible, share) - now) <= max(TOLERANCE * now, 1)
        for share in _likely_shares(counts, possible)
    )


def _likely_shares(counts: Counts, possible: int) -> tuple[float, float]:
    """Return Wilson's limits on the share of all seeds that are detected, for a draw without replacement."""
    share = counts.detected / counts.seeded
    weight = _Z**2 * max(0.0, 1 - counts.tried / possible) / counts.seeded
    middle = (share + weight / 2) / (1 + weight)
    spread = math.sqrt(weight * share * (1 - share) + weight**2 / 4) / (1 + weight)
    return max(0.0, middle - spread), min(1.0, middle + spread)
