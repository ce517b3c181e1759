"""A false miss that was found leads to those that their group has hidden."""

import pytest

from pytest_faultseed.record.run import Seed, Trial, to_spans
from pytest_faultseed.session import hidden_seeds
from pytest_faultseed.trials.runs.run import VisibleRun

HIDDEN = {
    "by its mirror image": """
        LEVEL = [8]  # pragma: no mutate

        def enter():
            LEVEL[0] += 4  # caught

        def leave():
            LEVEL[0] -= 4  # caught

        def use():
            enter()
            leave()
    """,
    "by a guard in its caller": """
        LEVEL = [8]  # pragma: no mutate

        def is_on():
            return True  # missed

        def reset():
            LEVEL[0] = 8  # caught

        def use():
            if is_on():
                reset()
    """,
}


@pytest.mark.parametrize("options", [(), ("-p", "xdist", "-n2")], ids=["alone", "xdist"])
@pytest.mark.parametrize("how", HIDDEN)
def test_a_seed_of_another_function_does_not_hide_one(project, how, options):
    tests = """
        import indent

        def test_uses():
            indent.use()

        def test_is_back_at_the_margin():
            assert indent.LEVEL == [8]
    """
    project.write({"indent.py": HIDDEN[how], "test_indent.py": tests})
    result = project.check_marks(*options, *(["--dist=loadfile"] if options else []))
    assert all(seed["confirmed"] for seed in result.run["seeds"] if seed["status"] != "detected")


def trial(name, reached_by, hit=None, path="code.py"):
    seed = Seed(name, path, (1, 0), (1, 1), "", "", "")
    if hit is None:
        return Trial(seed, "missed", reached_by=to_spans(reached_by))
    return Trial(seed, "detected", hits=(hit,), reached_by=to_spans(reached_by))


def chosen(false_miss, misses, seconds=0.0):
    visible = VisibleRun(tuple("abcd"), (0.0, 0.0, 0.0, seconds))
    return {
        seed.id: tests for seed, tests in hidden_seeds.tests_to_try([false_miss], misses, visible).items()
    }


def test_only_misses_that_share_a_test_with_a_false_one_run_again():
    misses = [trial("near", [0, 2]), trial("far", [2]), trial("unreached", [])]
    assert chosen(trial("false", [0, 1], hit=3), misses) == {"near": (0, 3)}


def test_a_false_miss_that_its_own_tests_detect_costs_nothing_more():
    assert chosen(trial("false", [0, 3], hit=3), [trial("near", [0])]) == {}


def test_a_slow_test_is_spent_on_the_same_file_first():
    misses = [trial("a", [0], path="other.py"), trial("b", [0]), trial("c", [0])]
    assert chosen(trial("false", [0], hit=3), misses, seconds=9) == {"b": (0, 3), "c": (0, 3)}
