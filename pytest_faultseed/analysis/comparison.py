"""How one run differs from an earlier one, and whether chance explains that."""

from __future__ import annotations

import math
from collections.abc import Sequence

from pytest_faultseed.analysis.places import with_minor_left_out
from pytest_faultseed.record.run import Changes, RunRecord, Standing, Trial


def compare(old: RunRecord, new: RunRecord) -> Changes:
    old, new = with_minor_left_out(old), with_minor_left_out(new)
    now = verdicts_by_id(new)
    pairs = [(trial, now[name]) for name, trial in verdicts_by_id(old).items() if name in now]
    gained = [after for before, after in pairs if before.undetected and after.status == "detected"]
    lost = [after for before, after in pairs if before.status == "detected" and after.is_gap]
    still_open = {after.seed.id for before, after in pairs if before.is_gap and after.is_gap}
    dismissed = {after.seed.id for before, after in pairs if before.is_gap and after.left_out == "dismissed"}
    settled = {name for name, trial in now.items() if trial.status != "unmeasured" or trial.is_set_aside}
    same_seeds = {trial.seed.id for trial in old.seeds} == {trial.seed.id for trial in new.seeds}
    before, after = _standing(old), _standing(new)
    beyond_chance: bool | None
    if old.scope.rerun or new.scope.rerun or not (before.measured and after.measured):
        beyond_chance = None
    elif same_seeds or (_has_every_seed(old) and _has_every_seed(new)):
        # No draw stands between the two, so any difference is real, unless a dismissal made it.
        beyond_chance = _shares_differ(old, new)
    else:
        beyond_chance = _fisher(before, after) < 1 - new.settings.confidence
    return Changes(
        before,
        after,
        same_seeds,
        beyond_chance,
        gained=tuple(dict.fromkeys(trial.seed.id for trial in gained)),
        lost=tuple(dict.fromkeys(trial.seed.id for trial in lost)),
        still_open=len(still_open),
        dismissed=len(dismissed),
        untried=len(set(old.shown) - settled),
    )


def verdicts_by_id(record: RunRecord) -> dict[str, Trial]:
    """Every verdict of a run. A seed that was followed from an earlier run also goes by its id there."""
    retries = (*record.retries, *record.kept_gaps)
    verdicts = {retry.trial.seed.id: retry.trial for retry in retries}
    verdicts |= {trial.seed.id: trial for trial in record.seeds}
    return verdicts | {retry.baseline_id: verdicts[retry.trial.seed.id] for retry in retries}


def _counted(record: RunRecord) -> list[Trial]:
    return [trial for trial in record.seeds if trial.status != "unmeasured" and not trial.left_out]


def _detected(trials: Sequence[Trial]) -> int:
    return sum(trial.status == "detected" for trial in trials)


def _standing(record: RunRecord) -> Standing:
    counted, overall = _counted(record), record.overall
    remaining = overall.remaining if overall else None
    return Standing(
        _detected(counted), len(counted), len(record.tests), record.found, remaining, record.scope.started
    )


def _has_every_seed(record: RunRecord) -> bool:
    scope = record.scope
    drew_all = scope.requested is None or scope.drawn < scope.requested
    return drew_all and not scope.ended_by and 0 < scope.drawn == len(record.seeds)


def _shares_differ(old: RunRecord, new: RunRecord) -> bool:
    """Judge both runs without the seeds that either of them leaves out."""
    seeds = (*old.seeds, *new.seeds)
    left_out = {trial.seed.id for trial in seeds if trial.left_out or trial.status == "unmeasured"}
    before, after = ([trial for trial in run.seeds if trial.seed.id not in left_out] for run in (old, new))
    return _detected(before) * len(after) != _detected(after) * len(before)


def _fisher(before: Standing, after: Standing) -> float:
    """The two-sided p-value of Fisher's exact test. scipy.stats would take a second to load."""
    detected = before.detected + after.detected

    def chance(in_first: int) -> float:
        ways = _log_choose(before.measured, in_first) + _log_choose(after.measured, detected - in_first)
        return math.exp(ways - _log_choose(before.measured + after.measured, detected))

    possible = range(max(0, detected - after.measured), min(detected, before.measured) + 1)
    as_seen = chance(before.detected) * (1 + 1e-7)  # a tie must not fall to rounding
    return sum(one for one in map(chance, possible) if one <= as_seen)


def _log_choose(total: int, chosen: int) -> float:
    return math.lgamma(total + 1) - math.lgamma(chosen + 1) - math.lgamma(total - chosen + 1)
