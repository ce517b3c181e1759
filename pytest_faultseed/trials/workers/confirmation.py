"""The jobs that confirm verdicts: plain runs for the misses, and the suite's order for the detections."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from pytest_faultseed.record.run import Seed, Trial
from pytest_faultseed.trials.reach.changes import function_of, together
from pytest_faultseed.trials.runs.run import name_of
from pytest_faultseed.trials.verdicts import misses, order
from pytest_faultseed.trials.verdicts.order import Detection
from pytest_faultseed.trials.workers.messages import Confirm, Decided, Work
from pytest_faultseed.trials.workers.surveying import HeadStart
from pytest_faultseed.trials.workers.trials import Trials
from pytest_faultseed.trials.workers.worker import Worker

Job = Callable[[Worker], Sequence["Job"]]
"""Does some work, and returns the jobs that follow from it."""


class Confirmation:
    """Answers each seed of the request with one `Decided`."""

    def __init__(self, request: Confirm, trials: Trials, send: Callable[[object], None]) -> None:
        self._proposed = {seed: request.proposed[seed] for seed in request.seeds}
        self._unproven = set(request.reused)  # their detection cannot stand without a check
        self._trials = trials
        self._send = send
        self._together = partial(together, read=trials.read)
        self._lock = threading.Lock()  # guards the rest
        self._have_checks_begun = False
        self._detected: list[Trial] = []  # whose check of the order is not planned yet

    def first_job(self, head_start: HeadStart, worker: Worker) -> list[Job]:
        """Share out the seeds among the runs that are needed. The plain runs take longest, and go first."""
        trials, proposed_misses = self._trials, []
        jobs: list[Job] = []
        for seed, trial in sorted(self._proposed.items(), key=lambda item: item[0].id):
            if trial.undetected and seed in head_start.confirmed:
                self._answer(replace(trial, confirmed=True))
            elif trial.undetected:
                may_hide = trial.status == "missed" and not trial.confirmed
                proposed_misses.append(misses.Miss(seed, function_of(seed, trials.read), may_hide))
            elif trial.status == "detected":
                self._detected.append(trial)
            else:
                jobs.append(partial(self._finish, seed))
        groups = misses.form_groups(proposed_misses, trials.visible)
        return [*(partial(self._try_group, group) for group in groups), *jobs, self._plan_order_checks]

    def _finish(self, seed: Seed, worker: Worker) -> list[Job]:
        """Finish a trial that was put off. If it is in time, it shares the others' check of the order."""
        decided = self._trials.finish(worker, seed)
        if not (decided.trial and decided.trial.status == "detected"):
            self._send(decided)
            return []
        with self._lock:
            self._detected.append(decided.trial)
            return [self._plan_order_checks] if self._have_checks_begun else []

    def _plan_order_checks(self, worker: Worker) -> list[Job]:
        """Answer the detections so far that need no check, and make the jobs for the others."""
        trials = self._trials
        with self._lock:
            detected, self._detected = self._detected, []
            self._have_checks_begun = True
        to_swap, on_disk = [], []
        for trial in detected:
            starts_children = trial.hits[0] in trials.survey.trace.with_children
            detection = Detection(trial, trials.plan(trial.seed), starts_children)
            if trial.seed not in self._unproven and not order.needs_check(detection, trials.visible):
                self._answer(trial)
            elif order.can_swap(detection, trials.known):
                to_swap.append(detection)
            else:
                on_disk.append(detection)
        return [partial(self._check_by_swapping, to_swap), *self._jobs_on_disk(on_disk)]

    def _try_group(self, group: misses.Group, worker: Worker) -> list[Job]:
        trials = self._trials
        result: misses.Confirmed | misses.Split | misses.Unconfirmed
        if trials.is_past_budget():
            result = misses.Unconfirmed("the time budget had ended")
        else:
            execute = trials.runs.executor(Work.CONFIRMATION, worker)
            result = misses.try_group(group, self._together, trials.visible, trials.known, execute)
        if isinstance(result, misses.Split):
            return [
                *(partial(self._try_group, part) for part in result.parts if len(part) > 1),
                *(partial(self._try_alone, part[0]) for part in result.parts if len(part) == 1),
                *(partial(self._try_suspect, seed, result.failed) for seed in result.suspects),
            ]
        jobs: list[Job] = []
        for seed in group:
            if isinstance(result, misses.Confirmed):
                self._answer(replace(self._proposed[seed], confirmed=True))
            elif trials.servers.spoilt and name_of(seed) in trials.servers.suspects:
                self._answer(replace(self._proposed[seed], status="unmeasured", reason=trials.servers.spoilt))
            elif trials.plan(seed).is_guess:
                jobs.append(partial(self._try_whole_suite, seed, result.reason))
            else:
                self._answer(replace(self._proposed[seed], confirmed=False, reason=result.reason))
        return jobs

    def _try_whole_suite(self, seed: Seed, why_unconfirmed: str, worker: Worker) -> list[Job]:
        """Judge a seed whose miss rests on a guess, when plain pytest cannot correct that."""
        trial = self._trials.decide_by(worker, seed, None).trial
        assert trial
        self._answer(replace(trial, reason=why_unconfirmed) if trial.unconfirmed else trial)
        return []

    def _try_alone(self, seed: Seed, worker: Worker) -> list[Job]:
        self._send(self._trials.decide(worker, seed, plain=True))
        return []

    def _try_suspect(self, seed: Seed, failed: tuple[int, ...], worker: Worker) -> list[Job]:
        """Spare a seed its own plain runs, if it fails those tests alone and in the order of the suite."""
        trial = self._trials.decide_by(worker, seed, failed).trial
        if not (trial and trial.status == "detected"):
            return [partial(self._try_alone, seed)]
        self._unproven.add(seed)
        detection = Detection(trial, self._trials.plan(seed), after_slow_tests_too=True)
        return [partial(self._check_on_disk, [detection])]

    def _check_by_swapping(self, detections: Sequence[Detection], worker: Worker) -> list[Job]:
        trials, held = self._trials, []
        if wanted := self._still_wanted(detections):
            held = order.check_by_swapping(wanted, trials.visible, trials.runs.executor(Work.ORDER, worker))
        return self._jobs_on_disk(self._answer_all_but_open(detections, wanted, held))

    def _jobs_on_disk(self, detections: Sequence[Detection]) -> list[Job]:
        batches = order.form_batches(detections, self._trials.visible)
        return [partial(self._check_on_disk, batch) for batch in batches]

    def _check_on_disk(self, batch: Sequence[Detection], worker: Worker) -> list[Job]:
        """Check a batch. A seed that does not hold in a run of its own gets its verdict from plain runs."""
        trials, held = self._trials, []
        if wanted := self._still_wanted(batch):
            execute = trials.runs.executor(Work.ORDER, worker)
            held = order.check_on_disk(wanted, self._together, trials.visible, trials.known, execute)
        still_open = self._answer_all_but_open(batch, wanted, held)
        if len(wanted) == 1:
            return [partial(self._try_alone, one.seed) for one in still_open]
        if held:
            return self._jobs_on_disk(still_open)
        return [partial(self._check_on_disk, [one]) for one in still_open]

    def _still_wanted(self, detections: Sequence[Detection]) -> list[Detection]:
        """Pick those to check. Without time or a sound server, most stand as they are."""
        can_check = not (self._trials.is_past_budget() or self._trials.servers.spoilt)
        return [one for one in detections if can_check or one.seed in self._unproven]

    def _answer_all_but_open(
        self, detections: Sequence[Detection], checked: Sequence[Detection], held: Sequence[Detection]
    ) -> list[Detection]:
        """Answer those that stand, and return the others."""
        open_seeds = {one.seed for one in checked} - {one.seed for one in held}
        if self._trials.servers.spoilt:  # then a check proves nothing
            open_seeds &= self._unproven
        self._unproven |= open_seeds
        for detection in detections:
            if detection.seed not in open_seeds:
                self._answer(detection.trial)
        return [one for one in detections if one.seed in open_seeds]

    def _answer(self, trial: Trial) -> None:
        self._send(Decided(trial.seed, trial))
