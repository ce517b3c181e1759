"""The trials of one pool: what is known so far, and each piece of work that a worker can be given."""

from __future__ import annotations

import math
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace

from pytest_faultseed.record.run import Seed
from pytest_faultseed.trials.reach.changes import change_of
from pytest_faultseed.trials.reach.plans import Plan, Planner
from pytest_faultseed.trials.reach.probes import Probing
from pytest_faultseed.trials.reach.survey import Survey
from pytest_faultseed.trials.runs.exchange import Habits
from pytest_faultseed.trials.runs.marks import VALUES
from pytest_faultseed.trials.runs.outcome import Execute, Outcome
from pytest_faultseed.trials.runs.run import COLLECTION, SLOW, Run, safest
from pytest_faultseed.trials.verdicts import review
from pytest_faultseed.trials.verdicts.decide import decide, next_step, why_no_miss
from pytest_faultseed.trials.verdicts.verdict import Detected, Knowledge, Question, Unmeasured, Verdict
from pytest_faultseed.trials.workers import surveying
from pytest_faultseed.trials.workers.messages import Begin, Decided, Prepare, Review, Reviewed, Surveyed, Work
from pytest_faultseed.trials.workers.putting_off import PUT_OFF, Done, PutOffTrials
from pytest_faultseed.trials.workers.shared_servers import Reset, SharedServers
from pytest_faultseed.trials.workers.worker import Worker
from pytest_faultseed.trials.workspace.confinement.permissions import Permissions

_RELIABLE = 3  # passes under other seeds, besides the visible run and the survey


class Runs:
    """Hands runs to the workers, and keeps what comes of them: controls, reliable tests and the time."""

    def __init__(self, servers: SharedServers, failed: frozenset[int]) -> None:
        """`failed` are the tests that fail in the visible run."""
        self._servers = servers
        self._failed = failed
        self._controls: dict[Worker | None, dict[Run, Outcome]] = defaultdict(dict)  # None: any worker's
        self._lock = threading.Lock()  # guards the rest
        self._seconds: dict[Work, float] = defaultdict(float)
        self._passes: Counter[int] = Counter()
        self.reliable: frozenset[int] = frozenset()

    def executor(self, work: Work, worker: Worker) -> Execute:
        """Make a function that has this worker carry out runs, and books their time."""

        def execute(run: Run) -> Outcome:
            outcome = self.execute(worker, run)
            self.book(work, outcome.seconds)
            return outcome

        return execute

    def execute(self, worker: Worker, run: Run) -> Outcome:
        """Carry out a run, unless it is a control whose outcome is known."""
        own, shared = self._controls[worker], self._controls[None]
        if run.any_worker and run in shared:
            return replace(shared[run], seconds=0)
        if run in own:
            return replace(own[run], seconds=0)
        outcome = self._servers.run(worker, run)
        if run.reusable and not outcome.servers:
            if run.limits != "unseeded":
                own[run] = outcome
            if outcome.failures.keys() <= self._failed and not (outcome.refused or outcome.unavailable):
                shared[run] = outcome
        if run.change and run.replay and run.limits == "provisional":  # a seed's first search
            with self._lock:
                new = outcome.passed - self.reliable
                self._passes.update(new)
                if earned := [test for test in new if self._passes[test] >= _RELIABLE]:
                    self.reliable = self.reliable.union(earned)
        return outcome

    def forget_controls(self, worker: Worker) -> None:
        self._controls[worker].clear()

    def book(self, work: Work, seconds: float) -> None:
        with self._lock:
            self._seconds[work] += seconds

    def take_seconds(self) -> dict[Work, float]:
        """Return the time that was booked since the last call."""
        with self._lock:
            seconds, self._seconds = dict(self._seconds), defaultdict(float)
        return seconds


class Trials:
    """Takes the survey, decides on each seed and reviews the verdicts, in the threads of the workers."""

    survey: Survey  # these two are there after `take_survey`
    _planner: Planner

    def __init__(
        self, prepare: Prepare, begin: Begin, permissions: Permissions, alone: bool, reset: Reset | None
    ) -> None:
        """`alone`: there is only one worker, here or elsewhere."""
        self._prepare = prepare
        self._begin = begin
        self._permissions = permissions
        self._alone = alone
        self._deadline = time.monotonic() + (begin.budget or math.inf)
        self.read = prepare.original.read
        self.visible = begin.visible
        self.servers = SharedServers(begin.visible, permissions, reset, lambda: self.known)
        self.runs = Runs(self.servers, begin.visible.failed)
        self._put_off = PutOffTrials(begin.visible, prepare.settings.jobs)
        self._habits = Habits()
        self._self_contained = False  # the kernel saw the tests use nothing that a seed could spoil
        self._lock = threading.Lock()  # guards the rest
        self.known = Knowledge()
        self._plain: set[Seed] = set()  # that plain pytest is to judge, each on its own
        self._beside_others: set[int] = set()  # tests that detected a seed while workers ran at once
        self._verdicts: dict[Seed, Verdict] = {}  # since the last review

    def retry(self, worker: Worker, seed: Seed) -> Decided | None:
        """Try a seed with no survey, by the tests that detected it in an earlier run."""
        change, earlier = change_of(self.read(seed.path), seed), self._begin.retries[seed]
        isolation = safest(earlier.isolation, "swap" if change.swap else "import")
        question = Question(Plan(change, isolation, subset=()), self.visible, cap=1, earlier=earlier)
        verdict = decide(question, self.runs.executor(Work.DETECTED, worker)).verdict
        if not isinstance(verdict, Detected):
            return None
        return Decided(seed, review.trial_of(seed, question, verdict))

    def take_survey(
        self, worker: Worker, probing: Probing | None, done_ahead: Mapping[Run, Outcome]
    ) -> Surveyed:
        """Take the survey. `done_ahead` has its first run, if that went on beside the visible run."""
        prepare, visible, settings = self._prepare, self.visible, self._prepare.settings
        probing = probing or Probing(self.read, prepare.original.sources, self._begin.seeds)
        execute = self.runs.executor(Work.SURVEY, worker)
        self.runs.book(Work.SURVEY, sum(outcome.seconds for outcome in done_ahead.values()))
        if done_ahead and not surveying.fail_again(visible, execute):
            done_ahead = {}
        self._self_contained = bool(done_ahead) and not settings.writable
        self.servers.needs_reset = not done_ahead
        self.survey = survey = surveying.survey_in(worker, execute, prepare, visible, probing, done_ahead)
        self.known = review.known_from(survey)
        addresses = self._permissions.servers.union(settings.addresses)
        self._habits = surveying.habits_from(survey, prepare, worker.habits.takes_identity, addresses)
        self.servers.adopt(self._habits, addresses)
        self._planner = Planner(
            survey,
            prepare.original,
            visible,
            probing.values,
            self._begin.seeds,
            may_guess=not self._begin.budget,  # which may end before plain pytest can correct a guess
            may_skip_hits=settings.cap is not None,
        )
        self.brief(worker)
        if self._begin.only_pool:
            self.known |= self._second_chances(worker)
        trace, lines, read = survey.trace, None, None
        if survey.complete and visible.failed:
            lines = {source: by_test for source, by_test in trace.lines.items() if source != VALUES}
        if survey.complete and (trace.opened_by_children_too or not trace.with_children):
            read = trace.opened
        servers = tuple(sorted(self._permissions.servers))
        doubt = None
        if COLLECTION not in self.known.broken:  # then no seed runs, and the summary comes at once
            doubt = why_no_miss(self.known, visible, self._habits.on_server)
        return Surveyed(survey.recovered, lines, read, servers, self.servers.side_by_side, doubt)

    def brief(self, worker: Worker) -> None:
        """Tell a worker what the survey has shown."""
        worker.adopt(self._habits)
        worker.late_fork = self.survey.trace.late_fork
        if self.survey.trace.server_before_tests:
            worker.unavailable["swap"] = "the tests use a server before the first of them"

    def plan(self, seed: Seed) -> Plan:
        plan = self._planner.plan(seed)
        if seed in self._plain:
            return replace(plan, isolation="plain", subset=None)
        if self._prepare.settings.fresh:
            return replace(plan, subset=None)
        return plan

    def may_be_long(self, seed: Seed) -> bool:
        """Say whether a seed should go out of turn. Under a budget, that could bias the sample."""
        return not self._begin.budget and seed not in self._begin.retries and self._planner.may_be_long(seed)

    def is_past_budget(self) -> bool:
        """Say whether the time is up. It never is with a baseline, whose losses must all be confirmed."""
        return time.monotonic() > self._deadline and not self._begin.retries

    def decide(self, worker: Worker, seed: Seed, plain: bool, may_put_off: bool = False) -> Decided:
        """Get a seed's verdict. With `plain`, only plain runs judge it, now and in the review."""
        if plain:
            self._plain.add(seed)
        elif seed not in self._begin.retries and time.monotonic() > self._deadline:
            return Decided(seed, None)
        may_put_off = may_put_off and seed not in self._begin.retries  # whose detections no `Confirm` gets
        return self._decide(worker, seed, self._question(seed), [], may_put_off)

    def finish(self, worker: Worker, seed: Seed) -> Decided:
        """Go on with a trial that was put off. After a collision on a server, it starts anew."""
        question, done = self._put_off.take_back(seed) or (self._question(seed), [])
        return self._decide(worker, seed, question, done)

    def decide_by(self, worker: Worker, seed: Seed, tests: tuple[int, ...] | None) -> Decided:
        """Try a proposed miss again, with these tests or the whole suite."""
        self._plain.add(seed)  # if the review should doubt this verdict
        question = self._question(seed)
        plan = replace(question.plan, isolation="import", subset=tests, sample=())
        return self._decide(worker, seed, replace(question, plan=plan), [])

    def _decide(
        self, worker: Worker, seed: Seed, question: Question, done: Done, may_put_off: bool = False
    ) -> Decided:
        """Carry out the runs that follow those `done`, up to a verdict or to a run that is put off."""
        while isinstance(step := next_step(question, [outcome for _, outcome in done]), Run):
            if may_put_off and self._put_off.offer(seed, question, done, step):
                return Decided(seed, review.trial_of(seed, question, Unmeasured(PUT_OFF)))
            done.append((step, self.runs.execute(worker, step)))
        decision = step
        if done:
            self.runs.book(_kind_of_work(done, decision.verdict), sum(one.seconds for _, one in done))
        with self._lock:
            self.known |= decision.known
            self._verdicts[seed] = decision.verdict
            if isinstance(decision.verdict, Detected) and not question.alone:
                self._beside_others |= decision.verdict.confirmed
        return Decided(seed, review.trial_of(seed, question, decision.verdict), self.known.flaky)

    def check_servers(self, worker: Worker, is_last: bool = False) -> None:
        """See that the tests still pass on their servers."""
        began = time.monotonic()
        if is_last:
            self.servers.check_at_the_end(worker)
        else:
            self.servers.take_turn(worker, self.servers.check)
        self.runs.book(Work.SERVERS, time.monotonic() - began)

    def review(self, worker: Worker, wanted: Review, why_no_swap: str | None) -> Reviewed:
        """Look again at the verdicts since the last review. No other worker may run meanwhile."""
        before = self._verdicts
        known = self.known | Knowledge(flaky=wanted.flaky)
        if not self._begin.only_pool and any(map(review.waits_to_be_alone, before.values())):
            known |= self._second_chances(worker)
        self.runs.forget_controls(worker)
        collided = self._beside_others
        if not self.servers.have_collided:
            collided = collided & self.survey.trace.use_shared_resources
        spared: set[int] = set()
        if self._habits.on_server:  # the whole suite runs again instead
            spared = set(self.visible.tests)
        elif self._self_contained:
            spared = {test for test in self.visible.tests if self.visible.durations[test] > SLOW / 2}
        execute = self.runs.executor(Work.REVIEW, worker)
        after = review.review(before, known, collided, self._question, execute, spared)
        self.known = after.known
        if wanted.is_last:
            self.check_servers(worker, is_last=True)
        self._verdicts = {}  # no sooner: after a collision on a server, the review starts again
        revised = tuple(
            review.trial_of(seed, self._question(seed), verdict)
            for seed, verdict in after.verdicts.items()
            if verdict != before[seed]
        )
        notes = review.notes_on(after, self.survey, self.visible, why_no_swap)
        return replace(
            self.nothing_revised(),
            revised=revised,
            notes=(*notes, *self._permissions.notes(), *self.servers.notes),
        )

    def nothing_revised(self) -> Reviewed:
        return Reviewed((), self.known.flaky, (), self._prepare.support.level, self.runs.take_seconds())

    def _second_chances(self, worker: Worker) -> Knowledge:
        return review.second_chances(self.survey, self.visible, self.runs.executor(Work.REVIEW, worker))

    def _question(self, seed: Seed) -> Question:
        earlier, servers = self._begin.retries.get(seed), self.servers
        # After a collision under xdist, the other pools still run.
        takes_turns = not servers.side_by_side and (self._begin.only_pool or not servers.have_collided)
        return Question(
            self.plan(seed),
            self.visible,
            self.known,
            self.runs.reliable,
            cap=1 if earlier else self._prepare.settings.cap,
            alone=self._alone or takes_turns,
            earlier=earlier,
            on_server=self._habits.on_server,
            server_starts_clean=self._prepare.settings.resets or servers.made_anew,
        )


def _kind_of_work(done: Done, verdict: Verdict) -> Work:
    """Say what took the time of one seed's runs."""
    first, outcomes = done[0][0], [outcome for _, outcome in done]
    if sum(one.seconds for one in outcomes if one.stopped) > sum(one.seconds for one in outcomes) / 2:
        return Work.HANGS
    if first.isolation != "swap" and isinstance(first.tests, range):
        return Work.IMPORTS
    return Work.DETECTED if isinstance(verdict, Detected) else Work.UNDETECTED
