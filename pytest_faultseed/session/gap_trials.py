"""What is done for the gaps, beside the draw: keeping those shown before, and examining the misses."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

import pytest

from pytest_faultseed.analysis.places import Syntaxes
from pytest_faultseed.analysis.ranking import Gap, NearestTests, ranked, unguarded
from pytest_faultseed.record.edits import decode
from pytest_faultseed.record.run import Retry, RunRecord, Seed, Spans, SuiteTest, Trial
from pytest_faultseed.reports.destinations import gaps_listed
from pytest_faultseed.session.examining import Explainer, Inquiry, with_repairs, with_tests_on_its_lines
from pytest_faultseed.session.observer import now
from pytest_faultseed.session.remembered import Followed
from pytest_faultseed.session.request import RunRequest, asked_for_more
from pytest_faultseed.trials.runs.run import VisibleRun
from pytest_faultseed.trials.workers.dispatch import Answers, Dispatcher

MOST_KEPT = 50  # gaps; each is tried again in every run
_SHARE_OF_TIME = 0.1  # of the run so far, for examining misses
_LEAST_SECONDS = 1.0  # or a very quick run could explain none


class GapTrials:
    """Tries again the gaps that the last run showed, and has this run's misses examined."""

    def __init__(
        self,
        config: pytest.Config,
        request: RunRequest,
        trials: Answers,
        read: Callable[[str], bytes],
    ) -> None:
        """`trials` are the run's verdicts, as they come in. `read` gives a source."""
        self._began = now()
        self._listed = gaps_listed(request.reports, verbose=asked_for_more(config))
        self._is_shard = request.settings.shard is not None
        self._trials = trials
        self._read = read
        self._fix_runners: dict[str, Spans] = {}  # by commit, the tests that run an unguarded fix's main edit
        self._found = Followed()
        self._had_their_turn: Collection[Seed] = ()  # to be explained
        self.seeds: list[Seed] = []  # the gaps that the last run showed, and that are not dismissed

    def take(self, found: Followed) -> None:
        self._found = found
        self.seeds = [seed for seed in found.gaps.values() if seed.id not in found.dismissed]

    def take_hints(self, hints: Mapping[Seed, Trial]) -> None:
        """Note the trials of an earlier run with the same inputs. It has explained what it had time for."""
        if any(trial.survival for trial in hints.values()):
            self._had_their_turn = hints.keys()

    def untried(self) -> list[Seed]:
        return [seed for seed in self.seeds if seed not in self._trials]

    def tried(self) -> list[Trial]:
        return [trial for seed in self.seeds if (trial := self._trials.get(seed))]

    def examine(self, record: RunRecord, visible: VisibleRun, dispatcher: Dispatcher) -> None:
        """Find the misses that repair a failing test, and why the first of the others were missed."""
        deadline = now() + _SHARE_OF_TIME * (sum(visible.durations) + now() - self._began)
        tests = tuple(
            SuiteTest(test, "failed" if index in visible.failed else "passed", visible.durations[index])
            for index, test in enumerate(visible.ids)
        )
        record = replace(record, tests=tests)
        misses = [trial for trial in record.trials if trial.status == "missed"]
        misses = dispatcher.examine(misses, with_tests_on_its_lines)
        if visible.failed:
            misses = dispatcher.examine(misses, with_repairs)
        self._trials.update((trial.seed, trial) for trial in misses)
        fixes = [
            Trial(replace(fix.main_edit, id=fix.fault.commit), "missed")
            for fix in unguarded(record)
            if fix.main_edit
        ]
        for trial in dispatcher.examine(fixes, with_tests_on_its_lines):
            self._fix_runners[trial.seed.id] = trial.reached_by
        if not self._is_shard:  # a shard's gaps are not those that the merged run shows
            self._explain(self.added_to(record), dispatcher, max(deadline - now(), _LEAST_SECONDS))

    def _explain(self, record: RunRecord, dispatcher: Dispatcher, seconds: float) -> None:
        syntaxes, nearest = Syntaxes(record.sources), NearestTests(record)
        inquiries, trials = {}, []
        for gap in self._shown(record):
            if (seed := gap.trial.seed) in self._had_their_turn:
                continue
            function = syntaxes[seed.path].function_of(seed)
            if function and (running := nearest.in_order(gap.part, gap.trial.reached_by)):
                inquiries[seed.id] = Inquiry(*function, running)
                trials.append(gap.trial)
        for trial in dispatcher.examine(trials, Explainer(inquiries, seconds)):
            self._trials[trial.seed] = trial

    def added_to(self, record: RunRecord) -> RunRecord:
        """Give the record its kept gaps, its dismissals, and the gaps that the next run is to keep."""
        kept = []
        for earlier_id, seed in self._found.gaps.items():
            trial = self._trials.get(seed) or Trial(seed, "unmeasured", reason="it was not tried again")
            kept.append(Retry(self._marked(trial), earlier_id))
        paths = sorted({gap.trial.seed.path for gap in kept})
        record = replace(
            record,
            seeds=tuple(self._marked(self._trials.get(trial.seed) or trial) for trial in record.seeds),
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
