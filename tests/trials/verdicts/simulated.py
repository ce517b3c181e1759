"""A suite whose truth is known, which carries out runs as a worker does but starts no process."""

from collections import Counter
from dataclasses import dataclass, field, replace

from pytest_faultseed.trials.reach.plans import Plan
from pytest_faultseed.trials.reach.survey import take_survey
from pytest_faultseed.trials.runs.outcome import Event, Outcome
from pytest_faultseed.trials.runs.run import COLLECTION, ISOLATIONS, SHUTDOWN, Change
from pytest_faultseed.trials.runs.trace import Trace
from pytest_faultseed.trials.runs.visible_run import VisibleRun
from pytest_faultseed.trials.verdicts import knowledge
from pytest_faultseed.trials.verdicts.decide import decide
from pytest_faultseed.trials.verdicts.review import review
from pytest_faultseed.trials.verdicts.values import Earlier, Question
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
    cheap_suite: bool = False
    swap_can_prove_miss: bool = True
    earlier: Earlier | None = None  # how a baseline detected it, which may no longer hold


@dataclass
class Suite:
    habits: list[Habits]
    faults: list[Fault]
    others_hold: tuple[bool, ...] = (False,)  # whether another worker holds the resource, run by run
    cap: int | None = 5
    reliable: frozenset[int] = frozenset()
    runs: list = field(default_factory=list)
    _times: Counter = field(default_factory=Counter)
    _alone: bool = True

    @property
    def visible(self):
        red = frozenset(test for test, habit in enumerate(self.habits) if habit.red)
        count = len(self.habits)
        return VisibleRun(tuple(f"test_{test}" for test in range(count)), (0.1,) * count, red)

    def is_detected(self, number):
        """By plain pytest, on a quiet machine and with luck."""
        fault = self.faults[number]
        red = self.visible.failed
        return (
            fault.breaks == COLLECTION
            or (fault.breaks == SHUTDOWN and not red)  # or the session fails anyway
            or not {"hangs", "crashes"}.isdisjoint(fault.effects)
            or any(
                effect == "fails" or (test == fault.sees_mark and "marks" in fault.effects[:test])
                for test, effect in enumerate(fault.effects)
                if test not in red
            )
        )

    def verdicts(self):
        """The survey, each seed's decision and the review, as a pool takes them."""
        visible, shared = self.visible, self._shared()
        self._alone = alone = not any(self.others_hold)
        survey = take_survey(visible, ["code.py"], None, False, self.execute)
        self._alone = True
        known = knowledge.from_survey(survey) | knowledge.from_second_chances(survey, visible, self.execute)
        self._alone, verdicts = alone, {}
        for number in range(len(self.faults)):
            decision = decide(replace(self.question(number), known=known, alone=alone), self.execute)
            verdicts[number], known = decision.verdict, decision.known
        self._alone = True
        return review(verdicts, known, set() if alone else shared, self.question, self.execute).verdicts

    def question(self, number):
        fault, visible = self.faults[number], self.visible
        reaching = {test for test, effect in enumerate(fault.effects) if effect}
        subset = fault.subset and fault.breaks is None and not reaching & visible.failed
        plan = Plan(
            Change("code.py", str(number).encode(), 1, None),
            "import" if fault.breaks is not None else "swap",
            tuple(sorted(reaching)) if subset else None,
            fault.cheap_suite,
            fault.swap_can_prove_miss,
            use_shared_resources=self._shared(),
        )
        return Question(plan, visible, reliable=self.reliable, cap=self.cap, earlier=fault.earlier)

    def execute(self, run):
        self.runs.append(run)
        assert len(self.runs) < 2000, "the decisions do not end"
        return run_to_end(run, self._in_one_process)

    def _shared(self):
        return {test for test, habit in enumerate(self.habits) if habit.collides}

    def _in_one_process(self, run):
        fault = self.faults[int(run.change.content)] if run.change else None
        if fault and run.isolation == "swap" and not fault.swappable:
            return Outcome(unavailable="the seed changes a live closure")
        outcome, memory, failures = Outcome(trace=Trace() if run.traced else None), set(), []
        if fault and fault.breaks == COLLECTION:
            outcome.take(Event.FINISHED, 2)
            outcome.close(None)
            return outcome
        for test in run.tests:
            outcome.take(Event.STARTED, test)
            event = self._test(run, test, fault, memory)
            if fault and str(fault.effects[test]).startswith("strays"):
                outcome.refused = "write to /elsewhere"
            if not isinstance(event, Event):
                outcome.close("timeout" if event == "stopped" else None)
                return outcome
            outcome.take(event, test)
            if event is Event.FAILED and test not in run.ignored:
                failures.append(test)
            if len(failures) == run.cap:
                break
            if test in run.checkpoints and not failures:
                outcome.take(Event.STATE, b"marked" if "marked" in memory else b"")
        outcome.take(Event.STARTED, SHUTDOWN)
        if excused := not (failures or self.visible.failed):
            outcome.take(Event.EXCUSED, None)
        if run.replay and failures and fault and fault.spawns:
            outcome.take(Event.SPAWNED, None)
        elif run.replay and bool(failures) == bool(fault):
            self._replay(run, outcome, fault, failures, memory)
        failed = (outcome.failures and not excused) or (fault and fault.breaks == SHUTDOWN)
        outcome.take(Event.FINISHED, int(bool(failed)))
        outcome.close(None)
        return outcome

    def _replay(self, run, outcome, fault, failures, memory):
        outcome.take(Event.REPLAYING, None)
        if fault:
            if self._test(run, failures[0], fault, memory) is not Event.FAILED:
                outcome.take(Event.PASSED_ON_REPLAY, None)
                return
            outcome.take(Event.REPEATED, failures)
            if run.isolation != "swap":
                return
        tests = failures or run.tests[:1]
        if all(self._test(run, test, None, memory) is Event.PASSED for test in tests):
            outcome.take(Event.CONFIRMED, tests)

    def _test(self, run, test, fault, memory):
        habit, effect = self.habits[test], fault and fault.effects[test]
        collides = habit.collides and not self._alone and _turn(self.others_hold, len(self.runs))
        if collides and habit.collides == "skips":
            return Event.SKIPPED
        if effect == "hangs" or (effect == "slows" and run.limits == "provisional"):
            return "stopped"
        if effect == "crashes":
            return "crashed"
        self._times[test] += 1
        fails = (
            habit.red
            or collides
            or effect in ("fails", "strays and fails")
            or _turn(habit.flaky, self._times[test])
            or (habit.needs is not None and habit.needs not in memory)
            or (habit.minds_pollution and "polluted" in memory)
            or ISOLATIONS.index(run.isolation) < habit.works_from
            or (fault and test == fault.sees_mark and "marked" in memory)
        )
        memory.add(test)
        if effect == "marks" and test < (fault.sees_mark or 0):
            memory.add("marked")
        memory.update(["polluted"] * habit.pollutes)
        memory.difference_update(["polluted"] * habit.cleans)
        return Event.FAILED if fails else Event.PASSED


def _turn(pattern, count):
    return pattern[count % len(pattern)]
