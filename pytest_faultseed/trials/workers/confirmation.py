"""The jobs that confirm verdicts: plain runs for the misses, and the suite's order for the detections."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from pytest_faultseed.record.run import Seed, Trial
from pytest_faultseed.trials.runs.run import name_of
from pytest_faultseed.trials.verdicts import groups, order
from pytest_faultseed.trials.workers.messages import Confirm, Decided, Examine
from pytest_faultseed.trials.workers.timesheet import Work
from pytest_faultseed.trials.workers.trials import Trials
from pytest_faultseed.trials.workers.worker import Worker

Job = Callable[[Worker], Sequence["Job"]]
"""Does some work, and returns the jobs that follow from it."""


class Confirmation:
    """Answers each seed of the request with one `Decided`."""

    def __init__(self, request: Confirm, trials: Trials, send: Callable[[object], None]) -> None:
        self._proposed = {seed: request.proposed[seed.id] for seed in request.seeds}
        self._request = request
        self._trials = trials
        self._send = send

    def first_job(self, worker: Worker) -> list[Job]:
        trials, detections = self._trials, []
        if isinstance(self._request, Examine):
            return [partial(self._examine, self._request, trial) for trial in self._proposed.values()]
        for seed, trial in self._proposed.items():
            if trial.status == "detected":
                detection = order.Detection(
                    trial, trials.plan(seed), trial.hits[0] in trials.survey.trace.with_children
                )
                if seed in self._request.reused or order.needs_check(detection, trials.visible):
                    detections.append(detection)
                else:
                    self._answer(trial)
        misses = [trial for trial in self._proposed.values() if trial.undetected]
        plain_runs = [partial(self._try_group, group) for group in trials.groups_of(misses)]
        return [*plain_runs, partial(self._spot_check, detections)]  # the long ones first

    def _try_group(self, group: groups.Group, worker: Worker) -> list[Job]:
        trials = self._trials
        result: groups.Confirmed | groups.Split | groups.Unconfirmed
        if trials.is_past_budget():
            result = groups.Unconfirmed("the time budget had ended")
        else:
            execute = trials.executor(Work.CONFIRMATION, worker)
            result = groups.try_group(group, trials.together, trials.visible, trials.known, execute)
        if isinstance(result, groups.Split):
            lone = [partial(self._try_alone, part[0]) for part in result.parts if len(part) == 1]
            return [*(partial(self._try_group, part) for part in result.parts if len(part) > 1), *lone]
        for seed in group:
            if isinstance(result, groups.Confirmed):
                self._answer(replace(self._proposed[seed], confirmed=True))
            elif trials.servers.spoilt and name_of(seed) in trials.servers.suspects:
                self._answer(replace(self._proposed[seed], status="unmeasured", reason=trials.servers.spoilt))
            else:
                self._answer(replace(self._proposed[seed], confirmed=False, reason=result.reason))
        return []

    def _try_alone(self, seed: Seed, worker: Worker) -> list[Job]:
        self._send(self._trials.decide(worker, seed, plain=True))
        return []

    def _spot_check(self, detections: Sequence[order.Detection], worker: Worker) -> list[Job]:
        trials = self._trials
        wanted = [
            one for one in detections if one.trial.seed in self._request.reused or not trials.is_past_budget()
        ]
        still_open = order.spot_check(
            wanted, trials.visible, trials.known, trials.executor(Work.ORDER, worker)
        )
        if trials.servers.spoilt:  # each was confirmed while its tests still passed
            still_open = [one for one in still_open if one.trial.seed in self._request.reused]
        open_seeds = {detection.trial.seed for detection in still_open}
        for detection in detections:
            if detection.trial.seed not in open_seeds:
                self._answer(detection.trial)
        return [partial(self._check_order, detection) for detection in still_open]

    def _check_order(self, detection: order.Detection, worker: Worker) -> list[Job]:
        trials = self._trials
        holds = order.holds(detection, trials.visible, trials.known, trials.executor(Work.ORDER, worker))
        if not holds and (not trials.servers.spoilt or detection.trial.seed in self._request.reused):
            return [partial(self._try_alone, detection.trial.seed)]
        self._answer(detection.trial)
        return []

    def _examine(self, request: Examine, trial: Trial, worker: Worker) -> list[Job]:
        self._answer(request.examine(trial, self._trials, self._trials.executor(Work.GAPS, worker)))
        return []

    def _answer(self, trial: Trial) -> None:
        self._send(Decided(trial.seed, trial))
