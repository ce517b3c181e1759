"""What is done for the gaps, beside the draw: keeping those shown before, and examining the misses."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import pytest

from pytest_faultseed.analysis.places import Syntaxes
from pytest_faultseed.analysis.ranking import Gap, NearestTests, ranked, unguarded
from pytest_faultseed.record.edits import decode
from pytest_faultseed.record.run import Retry, RunRecord, Seed, Spans, SuiteTest, Trial
from pytest_faultseed.reports.destinations import gaps_listed
from pytest_faultseed.session.examining import Explainer, Inquiry, with_repairs, with_tests_on
from pytest_faultseed.session.remembered import Found
from pytest_faultseed.session.request import Request, asked_for_more
from pytest_faultseed.session.stopwatch import now
from pytest_faultseed.trials.reach.changes import statement_lines
from pytest_faultseed.trials.runs.outcome import Execute
from pytest_faultseed.trials.runs.run import VisibleRun
from pytest_faultseed.trials.runs.trace import line_bits
from pytest_faultseed.trials.workers.dispatch import Dispatcher
from pytest_faultseed.trials.workers.messages import Examine
from pytest_faultseed.trials.workers.trials import Trials

MOST_KEPT = 50  # gaps; each is tried again in every run
_SHARE_OF_TIME = 0.1  # of the run so far, for examining misses
_LEAST_SECONDS = 1.0  # or a very quick run could explain none


class GapTrials:
    def __init__(
        self,
        config: pytest.Config,
        request: Request,
        trials: dict[str, Trial | None],
        read: Callable[[str], bytes],
    ) -> None:
        """`trials` are the run's verdicts by id, as they come in. `read` gives a source."""
        self._began = now()
        self._listed = gaps_listed(request.reports, verbose=asked_for_more(config))
        self._is_shard = request.settings.shard is not None
        self._trials = trials
        self._read = read
        self._fix_runners: dict[str, Spans] = {}  # by commit, the tests that run an unguarded fix's main edit
        self._found = Found()
        self.seeds: list[Seed] = []  # the gaps that the last run showed, and that are not dismissed

    def take(self, found: Found) -> None:
        self._found = found
        self.seeds = [seed for seed in found.gaps.values() if seed.id not in found.dismissed]

    def untried(self) -> list[Seed]:
        return [seed for seed in self.seeds if seed.id not in self._trials]

    def tried(self) -> list[Trial]:
        return [trial for seed in self.seeds if (trial := self._trials.get(seed.id))]

    def examine(self, record: RunRecord, visible: VisibleRun, dispatcher: Dispatcher) -> None:
        """Find the misses that repair a failing test, and why the first of the others were missed."""
        deadline = now() + _SHARE_OF_TIME * (sum(visible.durations) + now() - self._began)
        tests = tuple(
            SuiteTest(test, "failed" if index in visible.failed else "passed", visible.durations[index])
            for index, test in enumerate(visible.ids)
        )
        record = replace(record, tests=tests)
        misses = self._with_their_tests([one for one in record.trials if one.status == "missed"], dispatcher)
        if visible.failed:
            misses = _ask(dispatcher, misses, with_repairs)
        self._trials.update((trial.seed.id, trial) for trial in misses)
        fixes = [
            Trial(replace(fix.main_edit, id=fix.fault.commit), "missed")
            for fix in unguarded(record)
            if fix.main_edit
        ]
        self._fix_runners = {one.seed.id: one.reached_by for one in self._with_their_tests(fixes, dispatcher)}
        if not self._is_shard:  # a shard's gaps are not those that the merged run shows
            self._explain(self.added_to(record), dispatcher, max(deadline - now(), _LEAST_SECONDS))

    def _with_their_tests(self, trials: Sequence[Trial], dispatcher: Dispatcher) -> list[Trial]:
        lines = {}
        for seed in (trial.seed for trial in trials):
            last = seed.end[0] if seed.end[1] else seed.end[0] - 1  # an edit of whole lines ends on the next
            lines[seed.id] = line_bits(statement_lines(self._read(seed.path), min(seed.start[0], last), last))
        return _ask(dispatcher, trials, partial(with_tests_on, lines))

    def _explain(self, record: RunRecord, dispatcher: Dispatcher, seconds: float) -> None:
        syntaxes, nearest = Syntaxes(record.sources), NearestTests(record)
        inquiries, trials = {}, []
        for gap in self._shown(record):
            if gap.trial.survival:  # from an earlier run with the same inputs
                continue
            seed = gap.trial.seed
            function = syntaxes[seed.path].function_of(seed)
            if function and (running := nearest.in_order(gap.part, gap.trial.reached_by)):
                inquiries[seed.id] = Inquiry(*function, running)
                trials.append(gap.trial)
        for trial in _ask(dispatcher, trials, Explainer(inquiries, seconds)):
            self._trials[trial.seed.id] = trial

    def added_to(self, record: RunRecord) -> RunRecord:
        """Give the record its kept gaps, its dismissals, and the gaps that the next run is to keep."""
        kept = []
        for earlier_id, seed in self._found.gaps.items():
            trial = self._trials.get(seed.id) or Trial(seed, "unmeasured", reason="it was not tried again")
            kept.append(Retry(self._marked(trial), earlier_id))
        paths = sorted({gap.trial.seed.path for gap in kept})
        record = replace(
            record,
            seeds=tuple(self._marked(self._trials.get(trial.seed.id) or trial) for trial in record.seeds),
            kept_gaps=tuple(kept),
            sources={**record.sources, **{path: decode(self._read(path)) for path in paths}},
            past_faults=tuple(
                replace(fault, reached_by=self._fix_runners.get(fault.commit, fault.reached_by))
                for fault in record.past_faults
            ),
        )
        still_kept = [gap.trial for gap in kept if gap.trial.status != "detected"]
        shown = [*still_kept, *(gap.trial for gap in self._shown(record))]
        ids = dict.fromkeys(trial.seed.id for trial in shown if not trial.is_set_aside)
        return replace(record, shown=tuple(ids)[:MOST_KEPT])

    def _shown(self, record: RunRecord) -> list[Gap]:
        return [gap for gap in ranked(record) if not gap.minor][: self._listed or MOST_KEPT]

    def _marked(self, trial: Trial) -> Trial:
        if trial.seed.id in self._found.dismissed:
            return replace(trial, left_out="dismissed", dismissal=self._found.dismissed[trial.seed.id])
        return trial


def _ask(
    dispatcher: Dispatcher, trials: Sequence[Trial], examine: Callable[[Trial, Trials, Execute], Trial]
) -> list[Trial]:
    """Have a pool examine each of these, in this order."""
    by_id = {trial.seed.id: trial for trial in trials}
    answers: dict[str, Trial | None] = {}
    request = Examine(tuple(trial.seed for trial in trials), by_id, examine=examine)
    dispatcher.run(request, answers, lambda: None)
    return [answers[name] or trial for name, trial in by_id.items()]
