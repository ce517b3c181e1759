"""From the verdicts of a run to its estimates, advice and gates."""

from __future__ import annotations

from dataclasses import replace

from pytest_faultseed.analysis import outlook
from pytest_faultseed.analysis.counts import Counts
from pytest_faultseed.analysis.events import BY_FIRST_HITS, event_log
from pytest_faultseed.analysis.figures import with_figures
from pytest_faultseed.analysis.gates import gates
from pytest_faultseed.analysis.minor_edits import with_minor_left_out
from pytest_faultseed.analysis.obstacles import without_estimate
from pytest_faultseed.analysis.overall import overall, overall_counts
from pytest_faultseed.analysis.past_sample import past_sample
from pytest_faultseed.estimators import EventLog
from pytest_faultseed.record.run import RunRecord, RunSettings


def analyse(record: RunRecord) -> RunRecord:
    """Fill in the fields that follow from the rest, replacing what they held."""
    record = replace(record, overall=None, estimate=None, slip_ratio=None, advice=None)
    record = replace(record, methods=(), hit_rates=(), warnings=(), no_estimate=None)
    record = replace(with_minor_left_out(record), past_sample=past_sample(record))
    if finished := without_estimate(record):
        return finished
    record = with_figures(record, event_log(record), by_first_hits=BY_FIRST_HITS)
    if not record.many_unmeasured:
        record = _advised(replace(record, overall=overall(record)), overall_counts(record))
    return replace(record, gates=gates(record))


def analyse_log(log: EventLog, settings: RunSettings) -> RunRecord:
    """The same for a log that no run of ours made. The record has only its settings and what follows."""
    record = _advised(with_figures(RunRecord(random_state=0, settings=settings), log), Counts.of(log))
    return replace(record, gates=gates(record, (log.detected, log.seeded)))


def _advised(record: RunRecord, counts: Counts) -> RunRecord:
    headline = record.overall or record.estimate
    if headline is None:
        return record
    settings = replace(record.settings, method=headline.method)
    advice = outlook.advice(counts, settings, more_to_seed=outlook.can_seed_more(record))
    return replace(record, advice=advice)
