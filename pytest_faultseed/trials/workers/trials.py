"""The trials of one pool: what is known so far, and each piece of work that a worker can be given."""

from __future__ import annotations

import math
import threading
import time
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace

from pytest_faultseed.record.run import Seed, Trial
from pytest_faultseed.trials.reach import wide
from pytest_faultseed.trials.reach.bytecode import change_of, function_at
from pytest_faultseed.trials.reach.plans import Plan, Planner
from pytest_faultseed.trials.reach.probing import Probing
from pytest_faultseed.trials.reach.survey import Survey, take_survey
from pytest_faultseed.trials.runs.exchange import Habits
from pytest_faultseed.trials.runs.marks import VALUES
from pytest_faultseed.trials.runs.outcome import Execute, Outcome
from pytest_faultseed.trials.runs.run import SHARED_FIXTURE, Change, Run
from pytest_faultseed.trials.verdicts import groups, knowledge, retries, wording
from pytest_faultseed.trials.verdicts.decide import decide
from pytest_faultseed.trials.verdicts.knowledge import Knowledge
from pytest_faultseed.trials.verdicts.review import review, waits_to_be_alone
from pytest_faultseed.trials.verdicts.values import Detected, Question, Verdict
from pytest_faultseed.trials.workers.messages import Begin, Decided, Prepare, Review, Reviewed, Surveyed
from pytest_faultseed.trials.workers.shared_servers import Reset, SharedServers
from pytest_faultseed.trials.workers.timesheet import Timesheet, Work, work_of_trial
from pytest_faultseed.trials.workers.worker import Worker
from pytest_faultseed.trials.workspace.confinement.permissions import Permissions

_SLOW_TEST = 0.05  # seconds
_COSTLY_FIXTURES = 0.03  # seconds, from which a process keeps those of the session from one seed to the next
_TESTS_PER_SET_UP = 10  # but only for tests that take this many times as long: it slows as they pile up
_RELIABLE = 3  # passes under other seeds, besides the visible run and the survey


class Trials:
    def __init__(
        self,
        prepare: Prepare,
        begin: Begin,
        permissions: Permissions,
        probing: Probing | None,
        alone: bool,
        reset: Reset | None,
    ) -> None:
        """`alone`: there is only one worker, here or elsewhere."""
        self._prepare = prepare
        self._begin = begin
        self._permissions = permissions
        self._alone = alone
        self._deadline = time.monotonic() + (begin.budget or math.inf)
        original = prepare.original
        self.visible = begin.visible
        self._probing = probing or Probing(original.read, original.sources, begin.seeds)
        self._planner = Planner(original, begin.visible, self._probing.values, prepare.settings.cap is None)
        # Telling real faults apart takes the lines of every file; the seeds need only their own.
        self._traced = tuple(sorted(original.sources)) if begin.visible.failed else self._probing.sources
        self._timesheet = Timesheet()
        self._workers: list[Worker] = []
        self._plain: set[Seed] = set()  # that plain pytest is to judge, each on its own
        self._self_contained = False  # the kernel saw the tests use nothing that a seed could spoil
        self._habits = Habits()
        self.servers = SharedServers(begin.visible, permissions, reset, lambda: self.known)
        self._beside_others: set[int] = set()  # tests that detected a seed while workers ran at once
        self._passed: dict[Run, Outcome] = {}  # controls, for the runs that any worker may carry out
        self._lock = threading.Lock()  # guards the rest
        self.known = Knowledge()
        self._passes: Counter[int] = Counter()
        self._reliable: frozenset[int] = frozenset()
        self._verdicts: dict[Seed, Verdict] = {}

    @property
    def survey(self) -> Survey:
        return self._planner.survey

    def enlist(self, worker: Worker) -> None:
        self._workers.append(worker)
        worker.begin(self.visible)

    def retry(self, worker: Worker, seed: Seed) -> Decided | None:
        """By the tests that detected it in an earlier run, with no survey."""
        change = change_of(self._prepare.original.read(seed.path), seed)
        question = retries.unsurveyed(change, self.visible, self._begin.retries[seed])
        verdict = decide(question, self.executor(Work.DETECTED, worker)).verdict
        if not isinstance(verdict, Detected):
            return None
        return Decided(seed, wording.trial_of(seed, question, verdict))

    def take_survey(self, worker: Worker, done_ahead: Mapping[Run, Outcome]) -> Surveyed:
        """`done_ahead` has the survey's first run, if that went on beside the visible run."""
        visible, settings = self.visible, self._prepare.settings
        self._timesheet.add(Work.SURVEY, list(done_ahead.values()))
        if done_ahead and not self._fail_again(worker):
            done_ahead = {}
        self._self_contained = bool(done_ahead) and not settings.writable
        self.servers.needs_reset = not done_ahead
        survey = self._survey(worker, done_ahead)
        if survey.failed and (survey.trace.identity_readers or self._prepare.names_xdist):
            survey = self._survey_without_identity(worker, survey)
        self.known = knowledge.from_survey(survey)
        self._planner.survey = survey
        self._learn_habits(survey, worker.habits.takes_identity)
        self.brief(worker)
        if self._begin.only_pool:
            self.known |= self._second_chances(worker)
        trace = survey.trace
        knows_reads = survey.complete and (trace.opened_by_children_too or not trace.with_children)
        lines = None
        if survey.complete and visible.failed:
            lines = {source: by_test for source, by_test in trace.lines.items() if source != VALUES}
        read = trace.opened if knows_reads else None
        servers = tuple(sorted(self._permissions.servers))
        return Surveyed(survey.recovered, lines, read, servers, self.servers.side_by_side)

    def _fail_again(self, worker: Worker) -> bool:
        """The visible run and the survey may have failed only because they ran at once."""
        if not (failed := self.visible.failed):
            return True
        outcome = self.executor(Work.SURVEY, worker)(Run("swap", tuple(sorted(failed))))
        return outcome.failures.keys() == failed

    def _survey(self, worker: Worker, done_ahead: Mapping[Run, Outcome]) -> Survey:
        execute = self.executor(Work.SURVEY, worker)
        probed = next(iter(done_ahead), None) or self._probed_run()
        fresh = not self._prepare.forks
        return take_survey(
            self.visible, self._traced, probed, fresh, lambda run: done_ahead.get(run) or execute(run)
        )

    def _survey_without_identity(self, worker: Worker, first: Survey) -> Survey:
        """The tests may be unfit for xdist, as when they may not make a database. Keep the better survey."""
        worker.adopt(Habits(takes_identity=False))
        second = self._survey(worker, {})
        if second.failed < first.failed:
            return second
        worker.adopt(Habits())
        return first

    def _learn_habits(self, survey: Survey, takes_identity: bool) -> None:
        settings, trace = self._prepare.settings, survey.trace
        servers = self._permissions.servers.union(settings.addresses)
        reads_identity = takes_identity and bool(trace.identity_readers or self._prepare.names_xdist)
        is_reset = bool(servers) and settings.resets  # which would undo what the fixtures have set up
        is_worth_keeping = trace.session_fixture_time > _COSTLY_FIXTURES and not is_reset
        self._habits = Habits(
            takes_identity,
            reads_identity,
            django_names_databases="pytest_django" in trace.identity_readers,
            on_server=bool(servers),
            time_to_keep_fixtures=_TESTS_PER_SET_UP * trace.session_fixture_time if is_worth_keeping else 0,
        )
        # With several servers, there is no telling which of them keep the workers apart.
        ports = {address.rpartition(":")[2] for address in servers}
        has_own_databases = reads_identity and len(ports) == 1 and not is_reset
        self.servers.side_by_side = has_own_databases or (takes_identity and not servers)
        self.servers.needs_reset = is_reset
        drops_databases = self._habits.django_names_databases and not self.visible.distributed
        self.servers.made_anew = has_own_databases and drops_databases

    def brief(self, worker: Worker) -> None:
        """Tell a worker what the survey has shown."""
        worker.adopt(self._habits)
        worker.late_fork = self.survey.trace.late_fork
        if self.survey.trace.server_before_tests:
            worker.unavailable["swap"] = "the tests use a server before the first of them"

    def allows_plain_runs_at_once(self) -> bool:
        """A plain run that collides with another over a port or a file would only be split in vain."""
        return not self.survey.trace.use_shared_resources

    def check_servers(self, worker: Worker) -> None:
        began = time.monotonic()
        self.servers.take_turn(worker, self.servers.check)
        self._timesheet.add(Work.SERVERS, [Outcome(seconds=time.monotonic() - began)])

    def decide(self, worker: Worker, seed: Seed, plain: bool) -> Decided:
        if plain:
            self._plain.add(seed)
        elif seed not in self._begin.retries and time.monotonic() > self._deadline:
            return Decided(seed, None)
        question = self._question(seed)
        done: list[tuple[Run, Outcome]] = []

        def execute(run: Run) -> Outcome:
            done.append((run, self._execute(worker, run)))
            return done[-1][1]

        decision = decide(question, execute)
        if done:
            runs, outcomes = zip(*done, strict=True)
            self._timesheet.add(work_of_trial(runs[0], outcomes, decision.verdict), outcomes)
        with self._lock:
            self.known |= decision.known
            self._verdicts[seed] = decision.verdict
            if isinstance(decision.verdict, Detected) and not question.alone:
                self._beside_others |= decision.verdict.confirmed
        return Decided(seed, wording.trial_of(seed, question, decision.verdict), self.known.flaky)

    def plan(self, seed: Seed) -> Plan:
        plan = self._planner.plan(seed)
        if seed in self._plain:
            return replace(plan, isolation="plain", subset=None)
        return replace(plan, subset=None) if self._prepare.settings.fresh else plan

    def is_past_budget(self) -> bool:
        """Never with a baseline, whose losses must all be confirmed."""
        return time.monotonic() > self._deadline and not self._begin.retries

    def together(self, seeds: groups.Group) -> Change:
        return wide.together(seeds, self._prepare.original.read)

    def groups_of(self, misses: Iterable[Trial]) -> list[list[Seed]]:
        found = []
        for trial in sorted(misses, key=lambda trial: trial.seed.id):
            seed = trial.seed
            function = seed.path, function_at(self._prepare.original.read(seed.path), seed.start[0])
            may_hide = trial.status == "missed" and not trial.confirmed
            found.append(groups.Miss(seed, wide.edits_of(seed), function, may_hide))
        return groups.form_groups(found)

    def may_be_long(self, seed: Seed) -> bool:
        """Never under a budget, where a seed that goes out of turn could bias the sample."""
        return not self._begin.budget and seed not in self._begin.retries and self._planner.may_be_long(seed)

    def review(self, worker: Worker, wanted: Review) -> Reviewed:
        before = self._verdicts
        known = self.known | Knowledge(flaky=wanted.flaky)
        if not self._begin.only_pool and any(map(waits_to_be_alone, before.values())):
            known |= self._second_chances(worker)
        worker.forget_outcomes()
        shared = self._beside_others
        if not self.servers.have_collided:
            shared = shared & self.survey.trace.use_shared_resources
        durations = self.visible.durations if self._self_contained else ()
        spared = {test for test, seconds in enumerate(durations) if seconds > _SLOW_TEST}
        if self._habits.on_server:  # the whole suite runs again instead
            spared = set(self.visible.tests)
        after = review(before, known, shared, self._question, self.executor(Work.REVIEW, worker), spared)
        self.known = after.known
        if wanted.is_last:
            began = time.monotonic()
            self.servers.check_at_the_end(worker)
            self._timesheet.add(Work.SERVERS, [Outcome(seconds=time.monotonic() - began)])
        self._verdicts = {}
        revised = tuple(
            wording.trial_of(seed, self._question(seed), verdict)
            for seed, verdict in after.verdicts.items()
            if verdict != before[seed]
        )
        no_swap = next(filter(None, (each.unavailable.get("swap") for each in self._workers)), None)
        notes = wording.notes_on(after, self.survey, self.visible, no_swap)
        return self.reviewed(revised, (*notes, *self._permissions.notes(), *self.servers.notes))

    def reviewed(self, revised: tuple[Trial, ...] = (), notes: tuple[str, ...] = ()) -> Reviewed:
        level = self._prepare.support.level
        return Reviewed(revised, self.known.flaky, notes, level, self._timesheet.hand_in())

    def _probed_run(self) -> Run | None:
        if self.visible.failed and not self._probing.has_all_sources:
            return None
        run = self._probing.run(self.visible.tests)
        return run and replace(run, watches=run.watches and self._prepare.forks)

    def _second_chances(self, worker: Worker) -> Knowledge:
        return knowledge.from_second_chances(self.survey, self.visible, self.executor(Work.REVIEW, worker))

    def _question(self, seed: Seed) -> Question:
        plan = self.plan(seed)
        earlier = self._begin.retries.get(seed)
        cap = 1 if earlier else self._prepare.settings.cap
        # After a collision under xdist, the other pools still run.
        takes_turns = not self.servers.side_by_side and (
            self._begin.only_pool or not self.servers.have_collided
        )
        return Question(
            plan,
            self.visible,
            self.known,
            self._reliable,
            cap,
            alone=self._alone or takes_turns,
            earlier=earlier,
            on_server=self._habits.on_server,
            server_starts_clean=self._prepare.settings.resets or self.servers.made_anew,
        )

    def _may_keep_fixtures(self, run: Run) -> bool:
        """Only where no seed can affect them, and a failure is tried again with no seed in that process."""
        if not self._habits.time_to_keep_fixtures or run.isolation != "swap" or run.spot_checks or run.plugin:
            return False
        if not run.change:
            return run.limits != "unseeded"
        return run.replay and SHARED_FIXTURE not in self.survey.trace.running(
            run.change.source, run.change.lines
        )

    def _execute(self, worker: Worker, run: Run) -> Outcome:
        if run.any_worker and (passed := self._passed.get(run)):
            return replace(passed, seconds=0)
        outcome = self.servers.run(worker, replace(run, keeps_fixtures=self._may_keep_fixtures(run)))
        as_visible = outcome.failures.keys() <= self.visible.failed
        if run.reusable and as_visible and not (outcome.refused or outcome.unavailable or outcome.servers):
            self._passed[run] = outcome
        if run.change and run.replay and run.limits == "provisional":  # a seed's first search
            with self._lock:
                new = outcome.passed - self._reliable
                self._passes.update(new)
                if earned := [test for test in new if self._passes[test] >= _RELIABLE]:
                    self._reliable = self._reliable.union(earned)
        return outcome

    def executor(self, work: Work, worker: Worker) -> Execute:
        def execute(run: Run) -> Outcome:
            outcome = self._execute(worker, run)
            self._timesheet.add(work, [outcome])
            return outcome

        return execute
