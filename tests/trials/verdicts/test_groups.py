"""Which proposed misses share a plain run, and how the seeds at fault are found."""

from dataclasses import replace
from itertools import combinations

from hypothesis import given
from hypothesis import strategies as st

from pytest_faultseed.analysis.gates import gates
from pytest_faultseed.record.run import Baseline, Retry, RunRecord, Seed, Trial
from pytest_faultseed.trials.runs.run import VisibleRun
from pytest_faultseed.trials.verdicts.misses import Miss, Split, form_groups, try_group
from pytest_faultseed.trials.verdicts.verdict import Detected, Knowledge
from tests.trials.verdicts.simulated import Fault, Habits, Suite
from tests.trials.verdicts.test_decisions import SEEDED


def miss(number, line, column, width=1, may_hide=True):
    """Each function has ten lines."""
    seed = Seed(str(number), "code.py", (line, column), (line, column + width), "", "", "")
    return Miss(seed, ("code.py", line // 10), may_hide)


def suite_of(seconds):
    return VisibleRun(("test",), (seconds,))


@SEEDED
@given(st.lists(st.tuples(st.integers(1, 40), st.integers(0, 9), st.integers(0, 5), st.booleans())))
def test_every_miss_is_in_one_group_and_none_shares_its_place(places):
    misses = {one.seed: one for one in (miss(number, *place) for number, place in enumerate(places))}
    groups = form_groups(list(misses.values()), suite_of(600))
    assert sorted(seed.id for group in groups for seed in group) == sorted(seed.id for seed in misses)
    for one, other in (pair for group in groups for pair in combinations(group, 2)):
        assert one.end < other.start or other.end < one.start
        assert one.start[0] != other.start[0] or not (misses[one].may_hide and misses[other].may_hide)


def test_the_seeds_of_one_function_are_kept_apart_while_the_groups_are_few():
    def count(misses, seconds=600):
        return len(form_groups(misses, suite_of(seconds)))

    assert count([miss(number, 10 * number, 0) for number in range(20)]) == 1
    assert count([miss(number, 1 + number, 0) for number in range(9)]) == 2
    assert count([miss(number, 1 + number, 0) for number in range(9)], seconds=1) == 4
    assert count([miss(number, 1 + number, 0) for number in range(9)], seconds=0) == 9
    assert count([miss(number, 1 + number, 0, may_hide=False) for number in range(9)]) == 1
    assert count([miss(number, 10 + number, 0) for number in range(500)]) == 10


def test_a_false_miss_among_many_is_found_with_few_plain_runs():
    faults = (
        [Fault(("runs", None))] * 20 + [Fault(("marks", None), sees_mark=1)] + [Fault(("runs", None))] * 11
    )
    suite = Suite([Habits(), Habits()], faults)
    assert [number for number, verdict in suite.verdicts().items() if isinstance(verdict, Detected)] == [20]
    assert sum(run.isolation == "plain" for run in suite.runs) == 2  # the group, and the rest


def test_a_miss_that_is_not_confirmed_is_no_lost_seed_and_passes_no_gate():
    def record(confirmed):
        trial = replace(Trial(miss(0, 1, 0).seed, "missed"), confirmed=confirmed)
        return RunRecord(0, baseline=Baseline("", 1, followed=1, retries=(Retry(trial),)))

    assert record(True).lost and record(None).lost and not record(False).lost  # None: an older run file
    (gate,) = gates(record(False))
    assert not gate.passed and "could not tell" in gate.reason


def test_a_seed_may_be_why_a_flaky_test_keeps_failing():
    suite = Suite([Habits(), Habits()], [Fault(("runs", "fails")), Fault(("runs", None))])
    known = Knowledge(flaky=frozenset({1}))
    assert try_group([0, 1], suite.together, suite.visible, known, suite.execute) == Split([[0], [1]])


def test_seeds_that_a_sample_of_the_tests_misses_cost_one_more_plain_run_between_them():
    def sampled(*effects):
        return Fault(effects, subset=False, sample=(0,))

    faults = [sampled("runs", "runs", "runs")] * 4 + [sampled("runs", "fails", "fails")] * 3
    suite = Suite([Habits()] * 3, [*faults, sampled("fails", "runs", "fails")])
    hits = [list(getattr(verdict, "hits", ())) for verdict in suite.verdicts().values()]
    assert hits == [[]] * 4 + [[1, 2]] * 3 + [[0, 2]]
    assert sum(run.isolation == "plain" for run in suite.runs) == 2


def test_seeds_of_one_kind_take_different_groups_if_there_is_a_choice():
    places = [(1, "swap"), (1, "number"), (11, "swap"), (11, "number")]
    misses = [miss(number, line, 0) for number, (line, _) in enumerate(places)]
    misses = [
        replace(one, seed=replace(one.seed, operator=kind))
        for one, (_, kind) in zip(misses, places, strict=True)
    ]
    groups = form_groups(misses, suite_of(600))
    assert [sorted(seed.operator for seed in group) for group in groups] == [["number", "swap"]] * 2
