"""How one run differs from an earlier one, and whether chance explains that."""

from __future__ import annotations

import math

from pytest_faultseed.analysis.places import with_minor_left_out
from pytest_faultseed.record.run import Changes, RunRecord, Standing, Tally, Trial


def compare(old: RunRecord, new: RunRecord) -> Changes:
    """Return what became of the old run's seeds in the new one, and how the figures moved."""
    old, new = with_minor_left_out(old), with_minor_left_out(new)
    now = verdicts_by_id(new)
    pairs = [(trial, now[name]) for name, trial in verdicts_by_id(old).items() if name in now]
    gained = [after.seed.id for before, after in pairs if before.undetected and after.status == "detected"]
    lost = [after.seed.id for before, after in pairs if before.status == "detected" and after.is_gap]
    still_open = {after.seed.id for before, after in pairs if before.is_gap and after.is_gap}
    dismissed = {after.seed.id for before, after in pairs if before.is_gap and after.left_out == "dismissed"}
    settled = {name for name, trial in now.items() if trial.status != "unmeasured" or trial.is_set_aside}
    same_seeds = {trial.seed.id for trial in old.seeds} == {trial.seed.id for trial in new.seeds}
    before, after = _standing(old), _standing(new)
    if old.scope.rerun or new.scope.rerun or not (before.measured and after.measured):
        beyond_chance = None
    elif same_seeds or all(run.scope.drew_all and run.scope.drawn == len(run.seeds) for run in (old, new)):
        # No draw stands between the two, so any difference is real, unless a dismissal made it.
        beyond_chance = _shares_differ(old, new)
    else:
        beyond_chance = _fisher(before, after) < 1 - new.settings.confidence
    return Changes(
        before,
        after,
        same_seeds,
        beyond_chance,
        gained=tuple(dict.fromkeys(gained)),
        lost=tuple(dict.fromkeys(lost)),
        still_open=len(still_open),
        dismissed=len(dismissed),
        untried=len(set(old.shown) - settled),
    )


def verdicts_by_id(record: RunRecord) -> dict[str, Trial]:
    """Return every verdict of a run. A seed that was followed from an earlier run also has its id there."""
    retries = (*record.retries, *record.kept_gaps)
    verdicts = {retry.trial.seed.id: retry.trial for retry in retries}
    verdicts |= {trial.seed.id: trial for trial in record.seeds}
    return verdicts | {retry.baseline_id: verdicts[retry.trial.seed.id] for retry in retries}


def _standing(record: RunRecord) -> Standing:
    tally = Tally.of(trial for trial in record.seeds if not trial.left_out)
    remaining = record.overall.remaining if record.overall else None
    started = record.scope.started
    return Standing(tally.detected, tally.measured, len(record.tests), record.found, remaining, started)


def _shares_differ(old: RunRecord, new: RunRecord) -> bool:
    """Whether the shares detected differ, without the seeds that either run leaves out."""
    seeds = (*old.seeds, *new.seeds)
    left_out = {trial.seed.id for trial in seeds if trial.left_out or trial.status == "unmeasured"}
    before = Tally.of(trial for trial in old.seeds if trial.seed.id not in left_out)
    after = Tally.of(trial for trial in new.seeds if trial.seed.id not in left_out)
    return before.detected * after.measured != after.detected * before.measured


def _fisher(before: Standing, after: Standing) -> float:
    """Return the two-sided p-value of Fisher's exact test. scipy.stats would take a second to load."""
    detected = before.detected + after.detected

    def chance(in_first: int) -> float:
        ways = _log_choose(before.measured, in_first) + _log_choose(after.measured, detected - in_first)
        return math.exp(ways - _log_choose(before.measured + after.measured, detected))

    possible = range(max(0, detected - after.measured), min(detected, before.measured) + 1)
    as_seen = chance(before.detected) * (1 + 1e-7)  # a tie must not fall to rounding
    return sum(one for one in map(chance, possible) if one <= as_seen)


def _log_choose(total: int, chosen: int) -> float:
    return math.lgamma(total + 1) - math.lgamma(chosen + 1) - math.lgamma(total - chosen + 1)
