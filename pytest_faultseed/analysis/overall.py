"""What each method makes of an event log.

The counts that the exact method needs, and its answer.

The overall estimate: the exact method on every real fault that the tests are known to have found.

Where the history is too thin to show those faults, the size of the code stands in for what it lacks.
The constants come from `tests.benchmarks.history`; docs/validation.md has the evidence.

What more seeds, or better tests, would do to the upper limit of the exact method.

When `--faultseed=auto` has drawn enough. It goes by precision alone, and never looks at a gate's limit.

The overall estimate as a distribution, and as theta varies.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Container, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

from pytest_faultseed import estimators
from pytest_faultseed.estimators import EventLog, HitRate, NotApplicable
from pytest_faultseed.estimators._exact import Unrecorded, chances, exact
from pytest_faultseed.estimators._log import Answer, ThetaRange, tail_of
from pytest_faultseed.record.run import (
    Figures,
    History,
    Overall,
    Ratio,
    RemainingRate,
    RunRecord,
    RunSettings,
    Trial,
)


def with_figures(record: RunRecord, log: EventLog, *, by_first_hits: Container[str] = ()) -> RunRecord:
    settings = record.settings
    logs = {method: log.first_hits() if method in by_first_hits else log for method in estimators.METHODS}
    methods = {method: _figures(logs[method], method, settings) for method in logs}
    value, lower, upper = estimators.slip_ratio(log, settings.confidence, settings.theta)
    ratio = Ratio(finite(10 * value), min(10 * lower, 1e15), finite(10 * upper))
    record = replace(
        record,
        methods=tuple(methods.values()),
        slip_ratio=ratio if log.seeded else None,
        hit_rates=tuple(_hit_rates(log, settings.confidence)),
    )
    chosen = methods[settings.method]
    if chosen.lower is None:
        reason = chosen.notes[0].replace("It", f"The method {chosen.method} does not apply: it", 1)
        return replace(record, no_estimate=reason)
    # The other cautions stay among the notes of the methods that they affect.
    cautions = estimators.check_assumptions(logs[chosen.method], settings.theta)
    warnings = tuple(caution.message for caution in cautions if chosen.method in caution.methods)
    return replace(record, estimate=chosen, warnings=warnings)


def _hit_rates(log: EventLog, confidence: float) -> Iterator[RemainingRate]:
    for model in ("poisson", "geometric", "log-series"):
        with suppress(NotApplicable):
            yield _hit_rate(estimators.hit_rate(log, model, "moments", confidence))
            try:
                yield _hit_rate(estimators.hit_rate(log, model, "conditional", confidence))
            except NotApplicable:
                yield _hit_rate(estimators.hit_rate(log, model, "likelihood", confidence))


def _hit_rate(fit: HitRate) -> RemainingRate:
    rate, lower = min(fit.rate, 1e300), min(fit.lower, 1e300)
    return RemainingRate(fit.model, fit.fit, rate, lower, finite(fit.upper), finite(fit.until_next))


def _figures(log: EventLog, method: str, settings: RunSettings) -> Figures:
    try:
        result = estimators.estimate(log, method, settings.confidence, settings.theta)
    except NotApplicable as reason:
        return Figures(method, settings.confidence, log.found, None, None, None, notes=(str(reason),))
    lower = math.floor(result.lower)  # outwards: what is stored is what is printed and gated
    upper = None if result.upper == math.inf else math.ceil(result.upper)
    remaining = finite(result.remaining)
    return Figures(
        method, settings.confidence, log.found, remaining, lower, upper, result.std_error, result.notes
    )


def finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


@dataclass(frozen=True, slots=True)
class Counts:
    seeded: int
    detected: int
    found: int
    unrecorded: Unrecorded = field(default_factory=Unrecorded)
    left_out: int = 0  # seeds that have a verdict, and are not among the `seeded`

    @property
    def tried(self) -> int:
        return self.seeded + self.left_out

    @classmethod
    def of(cls, log: EventLog) -> Counts:
        return cls(log.seeded, log.detected, log.found)

    def answer(self, settings: RunSettings) -> Answer:
        return exact(
            self._log(), tail_of(settings.confidence), ThetaRange.of(settings.theta), self.unrecorded
        )

    def chances(self, edges: Sequence[int], settings: RunSettings) -> list[float]:
        """That the remaining faults number from each edge up to the next."""
        return chances(self._log(), edges, ThetaRange.of(settings.theta), self.unrecorded)

    def _log(self) -> EventLog:
        return EventLog.from_counts(seeded=self.seeded, detected=self.detected, found=self.found)


RATE = 0.014  # tested fixes per line of code in a typical project
SPREAD = 0.73  # the standard deviation of that rate's logarithm, between projects
# A history is taken at its word from this share of the typical count. A young project needs more, since
# its tests have met only the first of the faults that they will find.
ENOUGH_WHEN_NEW, ENOUGH_WHEN_GROWN = 1.0, 0.5
GROWN_DAYS = 730


def overall(record: RunRecord) -> Overall | None:
    history, settings = record.history, record.settings
    if history is None or record.scope.diff:
        return None
    counts = overall_counts(record)
    answer, assumed = counts.answer(settings), counts.unrecorded.median
    return Overall(
        "exact",
        settings.confidence,
        counts.found,
        finite(answer.remaining),
        math.floor(answer.lower),
        None if answer.upper == math.inf else math.ceil(answer.upper),
        answer.std_error,
        answer.notes if counts.seeded else (),
        basis="history" if history.tested_fixes > assumed else "size",
        assumed=assumed,
        why_assumed=_why_thin(history) if assumed or history.unusable else None,
    )


def overall_counts(record: RunRecord) -> Counts:
    """With no history, they are those of this run and the ledger, with minor edits too."""
    measured = [trial for trial in record.seeds if trial.status != "unmeasured"]
    history = record.history
    if history is None or record.scope.diff:
        measured = [trial for trial in measured if trial.left_out != "dismissed"]
        return Counts(len(measured), _detected(measured), len(record.faults))
    counted = [trial for trial in measured if not trial.left_out]
    left_out = len(measured) - len(counted)
    return Counts(len(counted), _detected(counted), record.found, _lacking(history), left_out)


def _detected(trials: Sequence[Trial]) -> int:
    return sum(trial.status == "detected" for trial in trials)


def _lacking(history: History) -> Unrecorded:
    """The tested fixes that git does not show, and the error of reading only a sample."""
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
    if history.unusable:
        return history.unusable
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


MOST_SEEDS = 100_000
_MORE = 4  # times the seeds
_WORTHWHILE = 0.8  # of the present upper limit


def can_seed_more(record: RunRecord) -> bool:
    scope = record.scope
    drew_all = scope.requested is None or scope.drawn < scope.requested
    return bool(scope.ended_by) or not (drew_all and 0 < scope.drawn <= len(record.seeds))


def upper_with(counts: Counts, settings: RunSettings, tried: int, share: float | None = None) -> float:
    """With this many seeds, of which as large a part is left out as so far.

    Of the others, `share` are detected: by default, the same share as so far.
    """
    if not counts.seeded:
        return math.inf
    if share is None:
        share = counts.detected / counts.seeded
    seeded = round(tried * counts.seeded / counts.tried)
    return replace(counts, seeded=seeded, detected=round(seeded * share)).answer(settings).upper


def advice(counts: Counts, settings: RunSettings, *, more_to_seed: bool = True) -> str:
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
    if then < math.inf and then <= _WORTHWHILE * now and then < now:
        figure = f": with {seeds}, the upper one would be about {then:.0f}" * (settings.method == "exact")
        return f"More seeds would narrow the limits{figure}."
    if counts.detected == counts.seeded:
        return "The tests caught every seed, and more seeds would hardly narrow the limits."
    return "More seeds would hardly narrow the limits; only better tests would."


def seeds_for(counts: Counts, settings: RunSettings, upper: float) -> int | None:
    """About the fewest seeds that bring the upper limit down to `upper` with the same tests."""
    choices = range(counts.tried, max(MOST_SEEDS, counts.tried) + 1)
    place = bisect_left(choices, True, key=lambda seeded: upper_with(counts, settings, seeded) <= upper)
    return choices[place] if place < len(choices) else None


def detections_for(counts: Counts, settings: RunSettings, upper: float) -> int | None:
    """The fewest of the same seeds that the tests must detect for that."""
    choices = range(counts.seeded + 1)
    place = bisect_left(
        choices, True, key=lambda k: upper_with(counts, settings, counts.tried, k / counts.seeded) <= upper
    )
    return place if place < len(choices) else None


TOLERANCE = 0.15  # of the upper limit, or one fault if that is more
_FIRST = 50  # fewer can all be detected by luck, which looks settled
_Z = 1.28  # four times in five


def next_look(tried: int) -> int:
    """How many seeds to have tried before asking again. Fixed steps keep the draw repeatable."""
    return max(_FIRST, tried + max(25, tried // 4))


def is_settled(counts: Counts, settings: RunSettings, possible: int | None) -> bool:
    """Whether trying all the `possible` seeds would probably leave the upper limit about where it is."""
    possible = possible or MOST_SEEDS
    now = counts.answer(settings).upper
    if now == math.inf:
        return False
    return all(
        abs(upper_with(counts, settings, possible, share) - now) <= max(TOLERANCE * now, 1)
        for share in _likely_shares(counts, possible)
    )


def _likely_shares(counts: Counts, possible: int) -> tuple[float, float]:
    """Wilson's limits on the share of all seeds that the tests detect, for a draw without replacement."""
    share = counts.detected / counts.seeded
    weight = _Z**2 * max(0.0, 1 - counts.tried / possible) / counts.seeded
    middle = (share + weight / 2) / (1 + weight)
    spread = math.sqrt(weight * share * (1 - share) + weight**2 / 4) / (1 + weight)
    return max(0.0, middle - spread), min(1.0, middle + spread)


_MOST_POINTS = 200


def plausibility(record: RunRecord) -> list[tuple[int, float]]:
    """Counts of remaining faults, evenly spaced from 0, each with the probability of that one count."""
    counts = overall_counts(record)
    exact = counts.answer(record.settings)
    reach = exact.upper if exact.upper < math.inf else 4 * max(exact.lower, exact.remaining, counts.seeded)
    end = max(math.ceil(1.25 * min(reach, 1e14)), 4) + 1
    step = math.ceil(end / _MOST_POINTS)
    edges = range(0, end + step, step)
    chances = counts.chances(edges, record.settings)
    return [(count, chance / step) for count, chance in zip(edges, chances, strict=False)]


def upper_by_theta(record: RunRecord) -> list[tuple[float, float | None]]:
    """The upper limit at single values of theta, in and around the run's range."""
    counts, settings = overall_counts(record), record.settings
    thetas = sorted({0.25, 0.3, 0.4, 0.5, 0.6, 0.75, 1.0, 1.25, 1.5, 2.0, *settings.theta})
    return [(theta, finite(counts.answer(replace(settings, theta=(theta, theta))).upper)) for theta in thetas]
