"""A suite whose truth is known, which carries out runs as a worker does but starts no process."""

from collections import Counter
from dataclasses import dataclass, field, replace

from pytest_faultseed.record.run import Seed
from pytest_faultseed.trials.reach.plans import Plan
from pytest_faultseed.trials.reach.survey import take_survey
from pytest_faultseed.trials.runs.outcome import Event, Outcome
from pytest_faultseed.trials.runs.run import COLLECTION, ISOLATIONS, SHUTDOWN, Change, VisibleRun
from pytest_faultseed.trials.runs.trace import Trace
from pytest_faultseed.trials.verdicts import misses, order
from pytest_faultseed.trials.verdicts.decide import decide
from pytest_faultseed.trials.verdicts.review import known_from, review, second_chances, trial_of
from pytest_faultseed.trials.verdicts.verdict import Detected, Earlier, Missed, Question
from pytest_faultseed.trials.workers.worker import run_to_end


@dataclass(frozen=True)
class Habits:
    """How a test behaves, whatever the seed."""

    red: bool = False  # fails in the visible run too
    flaky: tuple[bool, ...] = (False,)  # whether it fails, each time in turn
    needs: int | None = None  # an earlier test in the same process
    pollutes: bool = False
    cleans: bool = False
    minds_pollution: bool = False
    collides: str | None = None  # "fails" or "skips" when another worker holds its resource
    works_from: int = 0  # the first of ISOLATIONS in which it passes; 3 is none


@dataclass(frozen=True)
class Fault:
    """What a seed does."""

    effects: tuple[str | None, ...]  # by test: "runs", "fails", "hangs", "crashes", "slows", "marks",
    # or "strays" and "strays and fails": it tries a write that is refused, and with no confinement it passes
    sees_mark: int | None = None  # fails after a test that "marks", without running the seeded line
    breaks: int | None = None  # COLLECTION or SHUTDOWN
    swappable: bool = True
    spawns: bool = False  # its tests start processes
    subset: bool = True  # the plan leaves out the tests that do not run the seeded line
    sample: tuple[int, ...] = ()  # the tests to try first, if there is no subset
    hidden_by: int | None = None  # a test that does not reach it, and after which it fails no test
    earlier: Earlier | None = None  # how a baseline detected it, which may no longer hold

    def is_hidden(self, after):
        return self.hidden_by in after and not self.effects[self.hidden_by]


@dataclass
class Suite:
    habits: list[Habits]
    faults: list[Fault]
    others_hold: tuple[bool, ...] = (False,)  # whether another worker holds the resource, run by run
    cap: int | None = 5
    reliable: frozenset[int] = frozenset()
    seconds: float = 0.06  # that each test takes
    runs: list = field(default_factory=list)
    _times: Counter = field(default_factory=Counter)
    _alone: bool = True

    @property
    def visible(self):
        red = frozenset(test for test, habit in enumerate(self.habits) if habit.red)
        count = len(self.habits)
        return VisibleRun(tuple(f"test_{test}" for test in range(count)), (self.seconds,) * count, red)

    def is_detected(self, number):
        """By plain pytest, on a quiet machine and with luck."""
        fault = self.faults[number]
        red = self.visible.failed
        return (
            fault.breaks == COLLECTION
            or (fault.breaks == SHUTDOWN and not red)  # or the session fails anyway
            or not {"hangs", "crashes"}.isdisjoint(fault.effects)
            or any(
                (effect == "fails" and not fault.is_hidden(range(test)))
                or (test == fault.sees_mark and "marks" in fault.effects[:test])
                for test, effect in enumerate(fault.effects)
                if test not in red
            )
        )

    def verdicts(self):
        """The survey, each seed's decision, the review and the confirmation, as a pool takes them."""
        visible, shared = self.visible, self._shared()
        self._alone = alone = not any(self.others_hold)
        survey = take_survey(visible, ["code.py"], None, False, self.execute)
        self._alone = True
        known = known_from(survey) | second_chances(survey, visible, self.execute)
        self._alone, verdicts = alone, {}
        for number in range(len(self.faults)):
            decision = decide(replace(self.question(number), known=known, alone=alone), self.execute)
            verdicts[number], known = decision.verdict, decision.known
        self._alone = True
        reviewed = review(verdicts, known, set() if alone else shared, self.question, self.execute)
        return self._confirmed(dict(reviewed.verdicts), reviewed.known)

    def _confirmed(self, verdicts, known):
        """A miss that plain pytest has not confirmed keeps the isolation of its shortcut."""
        alone, detections = [], {}
        waiting = [[number for number, verdict in verdicts.items() if isinstance(verdict, Missed)]]
        for number, verdict in verdicts.items():
            if isinstance(verdict, Detected):
                detection = self._detection(number, verdict)
                if order.needs_check(detection, self.visible):
                    detections[number] = detection
        to_swap = [one for one in detections.values() if order.can_swap(one, known)]
        held = order.check_by_swapping(to_swap, self.visible, self.execute) if to_swap else []
        batches = order.form_batches([one for one in detections.values() if one not in held], self.visible)
        for batch in batches:
            held = order.check_on_disk(batch, self._seeds_together, self.visible, known, self.execute)
            if len(batch) > 1:
                batches += [[one] for one in batch if one not in held]
            elif not held:
                alone.append(batch[0].seed.id)
        for group in filter(None, waiting):
            result = misses.try_group(group, self.together, self.visible, known, self.execute)
            if isinstance(result, misses.Confirmed):
                verdicts.update(dict.fromkeys(group, Missed("plain")))
            elif isinstance(result, misses.Split):
                waiting += [part for part in result.parts if len(part) > 1]
                alone += [part[0] for part in result.parts if len(part) == 1]
                for number in result.suspects:
                    question = self.question(number)
                    plan = replace(question.plan, isolation="import", subset=result.failed, sample=())
                    decision = decide(replace(question, plan=plan, known=known), self.execute)
                    verdicts[number], known = decision.verdict, decision.known
                    if not (isinstance(decision.verdict, Detected) and self._holds(number, decision, known)):
                        alone.append(number)
        for number in alone:
            question = self.question(number)
            plan = replace(question.plan, isolation="plain", subset=None)
            decision = decide(replace(question, plan=plan, known=known), self.execute)
            verdicts[number], known = decision.verdict, decision.known
        return verdicts

    def _holds(self, number, decision, known):
        batch = [replace(self._detection(number, decision.verdict), after_slow_tests_too=True)]
        return order.check_on_disk(batch, self._seeds_together, self.visible, known, self.execute)

    def _detection(self, number, verdict):
        seed, question = Seed(number, "", (number, 0), (number, 0), "", "", ""), self.question(number)
        return order.Detection(trial_of(seed, question, verdict), question.plan)

    def together(self, numbers):
        return Change("code.py", bytes(numbers), 1, None)

    def _seeds_together(self, seeds):
        return self.together([seed.id for seed in seeds])

    def question(self, number):
        fault, visible = self.faults[number], self.visible
        reaching = {test for test, effect in enumerate(fault.effects) if effect}
        subset = fault.subset and fault.breaks != COLLECTION and not reaching & visible.failed
        plan = Plan(
            self.together([number]),
            "import" if fault.breaks == COLLECTION else "swap",
            tuple(sorted(reaching)) if subset else None,
            use_shared_resources=self._shared(),
            sample=() if subset else tuple(test for test in fault.sample if test not in visible.failed),
        )
        return Question(plan, visible, reliable=self.reliable, cap=self.cap, earlier=fault.earlier)

    def execute(self, run):
        self.runs.append(run)
        assert len(self.runs) < 2000, "the decisions do not end"
        return run_to_end(run, self._in_one_process)

    def _shared(self):
        return {test for test, habit in enumerate(self.habits) if habit.collides}

    def _in_one_process(self, run):
        faults = [self.faults[number] for number in run.change.content] if run.change else []
        if run.isolation == "swap" and not all(fault.swappable for fault in faults):
            return Outcome(unavailable="the seed changes a live closure")
        outcome, memory, failures = Outcome(trace=Trace() if run.traced else None), set(), []
        if any(fault.breaks == COLLECTION for fault in faults):
            outcome.take(Event.FINISHED, 2)
            outcome.close(None)
            return outcome
        plain = run.isolation == "plain"
        for test in self.visible.tests if plain else run.tests:
            outcome.take(Event.STARTED, test)
            shown = [
                number
                for number, (checked, change) in enumerate(run.spot_checks)
                if checked == test
                and self._test(run, test, [self.faults[change.content[0]]], memory) is Event.FAILED
            ]
            event = self._test(run, test, faults, memory)
            if any(str(fault.effects[test]).startswith("strays") for fault in faults):
                outcome.refused = "write to /elsewhere"
            if not isinstance(event, Event):
                outcome.close("timeout" if event == "stopped" else None)
                return outcome
            outcome.take(event, test)
            if event is Event.PASSED:
                outcome.take(Event.SHOWN, shown)
            if event is Event.FAILED and test not in run.ignored:
                failures.append(test)
            if len(failures) == run.cap and not plain:
                break
        if run.replay and failures and faults and faults[0].spawns:
            outcome.take(Event.SPAWNED, None)
        elif run.replay and bool(failures) == bool(faults):
            self._replay(run, outcome, faults, failures, memory)
        outcome.take(Event.STARTED, SHUTDOWN)
        ends_badly = run.isolation != "swap" and any(fault.breaks == SHUTDOWN for fault in faults)
        outcome.take(Event.FINISHED, int(bool(outcome.failures or ends_badly)))
        outcome.close(None)
        return outcome

    def _replay(self, run, outcome, faults, failures, memory):
        outcome.take(Event.REPLAYING, None)
        if faults:
            if self._test(run, failures[0], faults, memory) is not Event.FAILED:
                outcome.take(Event.PASSED_ON_REPLAY, None)
                return
            outcome.take(Event.REPEATED, failures)
            if run.isolation != "swap":
                return
        tests = failures or run.tests[:1]
        if all(self._test(run, test, [], memory) is Event.PASSED for test in tests):
            outcome.take(Event.CONFIRMED, tests)

    def _test(self, run, test, faults, memory):
        habit = self.habits[test]
        effects = {
            fault.effects[test]
            for fault in faults
            if fault.effects[test] != "fails" or not fault.is_hidden(memory)
        }
        collides = habit.collides and not self._alone and _turn(self.others_hold, len(self.runs))
        if collides and habit.collides == "skips":
            return Event.SKIPPED
        if "hangs" in effects or ("slows" in effects and run.limits == "provisional"):
            return "stopped"
        if "crashes" in effects:
            return "crashed"
        self._times[test] += 1
        fails = (
            habit.red
            or collides
            or effects & {"fails", "strays and fails"}
            or _turn(habit.flaky, self._times[test])
            or (habit.needs is not None and habit.needs not in memory)
            or (habit.minds_pollution and "polluted" in memory)
            or min(2, ISOLATIONS.index(run.isolation)) < habit.works_from
            or any(test == fault.sees_mark and fault in memory for fault in faults)
        )
        memory.add(test)
        memory.update(
            fault for fault in faults if fault.effects[test] == "marks" and test < (fault.sees_mark or 0)
        )
        memory.update(["polluted"] * habit.pollutes)
        memory.difference_update(["polluted"] * habit.cleans)
        return Event.FAILED if fails else Event.PASSED


def _turn(pattern, count):
    return pattern[count % len(pattern)]
