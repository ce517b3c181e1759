"""Which detections share a run of the suite's start, and that a hidden seed is found among them."""

from pytest_faultseed.trials.verdicts.verdict import Detected, Missed
from tests.trials.verdicts.simulated import Fault, Habits, Suite

TESTS = 40


def at_import(effects, **more):
    return Fault(tuple(effects.get(test) for test in range(TESTS)), swappable=False, **more)


def judged(*faults, seconds=0.06):
    """The kinds of verdict, and the seeds of each run that checked the order with them on disk."""
    suite = Suite([Habits()] * TESTS, list(faults), seconds=seconds)
    kinds = [type(verdict) for verdict in suite.verdicts().values()]
    return kinds, [sorted(run.change.content) for run in suite.runs if run.one_process and run.change]


def test_seeds_that_reach_few_tests_share_one_run():
    kinds, runs = judged(at_import({39: "fails"}), at_import({20: "fails"}), at_import({30: "fails"}))
    assert kinds == [Detected] * 3 and runs == [[0, 1, 2]]


def test_a_hidden_seed_in_a_shared_run_is_missed():
    kinds, runs = judged(at_import({39: "fails"}, hidden_by=5), at_import({20: "fails"}))
    assert kinds == [Missed, Detected] and runs == [[0, 1], [0]]


def test_a_seed_does_not_join_one_whose_hit_it_can_fail():
    kinds, runs = judged(at_import({39: "fails"}, hidden_by=5), at_import({20: "fails", 39: "fails"}))
    assert kinds == [Missed, Detected] and runs == [[0], [1]]


def test_a_seed_that_reaches_many_tests_runs_alone():
    assert judged(at_import({39: "fails"}), at_import(dict.fromkeys(range(5, 25), "fails")))[1] == [[0], [1]]


def test_only_the_last_seed_of_a_run_may_hang():
    assert judged(at_import({39: "hangs"}), at_import({20: "fails"})) == ([Detected] * 2, [[0, 1]])
    assert judged(at_import({39: "fails"}), at_import({20: "hangs"})) == ([Detected] * 2, [[0], [1]])


def test_after_a_quick_start_of_the_suite_each_seed_runs_alone():
    assert judged(at_import({39: "fails"}), at_import({20: "fails"}), seconds=0.001)[1] == [[0], [1]]
