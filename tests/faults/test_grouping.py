import random
from dataclasses import replace

import pytest

from pytest_faultseed.faults.failures import Failure, Frame
from pytest_faultseed.faults.grouping import group_failures, masking_note
from pytest_faultseed.record.run import Fault

SOURCES = ["m.py"]


def failing(index, name, *inner, exception="AssertionError", message="assert 1 == 2", label=None):
    frames = (Frame("t.py", 10 * index, name.partition("[")[0]), *inner)
    return Failure(f"t.py::{name}", index, exception, message, frames, label)


def crash(index, name, line, function="f"):
    return failing(index, name, Frame("m.py", line, function), exception="KeyError", message=f"'{index}'")


def hits(failures, *ran):
    lines = {index: {"m.py": numbers} for index, numbers in enumerate(ran)} if ran else None
    return [fault.hits for fault in group_failures(failures, SOURCES, lines)]


def test_one_place_of_a_crash_is_one_fault_and_two_are_two():
    failures = [crash(0, "a", 5), crash(1, "b", 9), crash(2, "c", 5)]
    assert hits(failures) == hits(failures, [1, 5], [1, 9], [1, 5]) == [(0, 2), (1,)]
    assert [fault.why for fault in group_failures(failures, SOURCES)] == [
        "KeyError at m.py:5",
        "KeyError at m.py:9",
    ]


def other_crash(index, name, line, function="f", start=0):
    return failing(index, name, Frame("m.py", line, function, start), exception="TypeError")


@pytest.mark.parametrize("line", [5, 9])
def test_two_exceptions_of_one_function_are_one_fault(line):
    failures = [crash(0, "a", 5), other_crash(1, "b", line)]
    assert hits(failures) == hits(failures, [2, 5], [2, line], [2], [2]) == [(0, 1)]
    (fault,) = group_failures(failures, SOURCES)
    assert fault.why == "KeyError at m.py:5, and TypeError in the same function"
    assert fault.id == group_failures(failures[:1], SOURCES)[0].id


def test_two_exceptions_are_two_faults_if_the_lines_that_they_share_are_well_tested():
    failures = [crash(0, "a", 5), other_crash(1, "b", 9)]
    assert hits(failures, [2, 5], [2, 9], *[[2]] * 20) == [(0,), (1,)]


def test_exceptions_of_two_functions_are_one_fault_if_only_their_tests_run_a_line():
    failures = [crash(0, "a", 5), other_crash(1, "b", 9, "g")]
    assert hits(failures, [1, 2, 5], [1, 2, 9], [1, *range(100, 1000)]) == [(0, 1)]


def test_exceptions_of_different_functions_are_different_faults_also_under_one_name():
    first = failing(0, "a", Frame("m.py", 5, "f", 3), exception="KeyError")
    for failures in (
        [first, other_crash(1, "b", 9, "g", start=8)],
        [first, other_crash(1, "b", 9, "f", start=8)],
        [crash(0, "a", 5), other_crash(1, "b", 90)],
    ):
        assert hits(failures) == hits(failures, [1, 5], [1, 9, 90], [1]) == [(0,), (1,)]


def test_assertions_that_look_alike_are_not_joined_for_that():
    helper = Frame("helpers.py", 3, "check")
    failures = [failing(0, "a", helper), failing(1, "b", helper)]
    assert hits(failures) == hits(failures, [1], [2]) == [(0,), (1,)]


def test_an_assertion_in_a_callback_is_no_crash_of_the_caller():
    inner = Frame("m.py", 1, "retry"), Frame("t.py", 2, "callback")
    assert hits([failing(0, "a", *inner), failing(1, "b", *inner)]) == [(0,), (1,)]


def test_a_line_that_only_failing_tests_run_joins_them():
    failures = [failing(0, "a"), failing(1, "b"), crash(2, "c", 4)]
    lines = {
        n: {"m.py": ran} for n, ran in enumerate([[1, 2, 7], [1, 3, 7], [1, 4, 7], [1, 2], [1, 3], [1, 4]])
    }
    (fault,) = group_failures(failures, SOURCES, lines)
    assert fault.why == "KeyError at m.py:4; all run m.py:7, and no passing test does"


def test_a_faulty_helper_is_one_fault_though_each_test_has_lines_of_its_own():
    failures = [failing(n, name) for n, name in enumerate("abc")]
    assert hits(failures, [1], [1, 2], [1, 3], [4]) == [(0, 1, 2)]


@pytest.mark.parametrize("passing", [1, 2, 20])
def test_a_line_that_passing_tests_run_too_does_not_join_better_explained_failures(passing):
    assert hits([failing(0, "a"), failing(1, "b")], [1, 2], [1, 3], *[[1]] * passing) == [(0,), (1,)]


def test_a_fault_that_fails_only_some_inputs_is_one_fault():
    assert hits([failing(n, name) for n, name in enumerate("abc")], *[[1, 2]] * 6) == [(0, 1, 2)]


def test_cases_of_a_test_are_one_fault_unless_they_run_different_code():
    failures = [failing(0, "a[x]"), failing(1, "a[y]")]
    assert hits(failures) == hits(failures, [1, 2], [1, 3], [1]) == hits(failures, [], []) == [(0, 1)]
    assert hits(failures, [1], [2]) == [(0,), (1,)]


@pytest.mark.parametrize(("bodies", "expected"), [((7, 7), [(0, 1)]), ((7, 20), [(0,), (1,)])])
def test_a_method_that_classes_inherit_is_one_test_and_its_namesake_another(bodies, expected):
    failures = [
        Failure(f"t.py::Test{n}::test_a", n, "AssertionError", "", (Frame("t.py", line, "test_a"),))
        for n, line in enumerate(bodies)
    ]
    assert hits(failures) == hits(failures, [1, 2], [1, 3], [1]) == expected


def test_tests_that_alone_run_the_same_code_are_one_fault_however_little_else_fails():
    function, elsewhere = range(1, 9), range(100, 1100)
    assert hits([failing(0, "a"), failing(1, "b")], [*function, 20], [*function, 21], elsewhere) == [(0, 1)]


def test_code_that_failing_tests_do_not_share_parts_them_though_passing_tests_run_it():
    shared, one, other = [1, 2, 3], range(100, 400), range(400, 700)
    passing = [[*shared[: n + 1], *one, *other] for n in range(3)] + [[*one, *other]]
    failures = [failing(0, "a"), failing(1, "b")]
    assert hits(failures, [*shared, *one], [*shared, *other], *passing) == [(0,), (1,)]


def test_subtests_are_one_hit_for_each_cause():
    summary = Failure("t.py::a", 0, "Failed", "")
    assert hits([failing(0, "a"), failing(0, "a"), summary]) == [(0,)]
    two_causes = [crash(0, "a", 5), crash(0, "a", 9, "g"), summary]
    assert hits(two_causes) == hits(two_causes, [5, 9]) == [(0,), (0,)]


@pytest.mark.parametrize(
    ("exception", "message", "faults"),
    [
        ("AttributeError", "module 'm' has no attribute 'total'", 1),
        ("TypeError", "total() takes 1 positional argument but 2 were given", 1),
        ("AttributeError", "'NoneType' object has no attribute 'name'", 2),
        ("Failed", "DID NOT RAISE <class 'ValueError'>", 2),
    ],
)
def test_a_message_joins_failures_if_it_names_the_culprit(exception, message, faults):
    assert (
        len(hits([failing(n, name, exception=exception, message=message) for n, name in enumerate("ab")]))
        == faults
    )


@pytest.mark.parametrize("exception", ["OSError", "AssertionError"])
def test_a_broken_fixture_is_one_fault(exception):
    frames = Frame("conftest.py", 4, "database"), Frame("helpers.py", 9, "connect")
    failures = [Failure(f"t.py::{name}", n, exception, "", frames) for n, name in enumerate("ab")]
    assert hits(failures) == hits(failures, [], []) == [(0, 1)]


def test_markers_join_and_part():
    failures = [crash(0, "a", 5), crash(1, "b", 5), failing(2, "c"), crash(3, "d", 5)]
    labelled = [replace(one, label=label) for one, label in zip(failures, ["x", "y", "x", None], strict=True)]
    assert hits(labelled) == hits(labelled, *[[5]] * 4) == [(0, 2), (1,), (3,)]


def test_ids_survive_another_order_and_moved_lines():
    before = group_failures([crash(0, "a", 5), failing(1, "b[x]"), failing(2, "b[y]")], SOURCES)
    after = group_failures([failing(0, "b[y]"), crash(1, "c", 8)], SOURCES)
    assert {fault.id for fault in before} == {fault.id for fault in after}


def test_thousands_of_failures_fall_into_their_faults():
    generator = random.Random(0)
    faults = [generator.randrange(12) for _ in range(1500)]
    ran = [[0, 100 + fault, generator.randrange(1, 50)] for fault in faults]
    passing = [[0, n % 50] for n in range(500)]
    found = hits([failing(n, f"test_{n}") for n in range(1500)], *ran, *passing)
    assert sorted(found) == sorted(tuple(n for n in range(1500) if faults[n] == fault) for fault in range(12))


@pytest.mark.parametrize(
    ("failed", "tests", "warned"), [(1, 1, False), (4, 5, True), (20, 500, False), (150, 500, True)]
)
def test_a_fault_that_breaks_much_of_the_suite_is_pointed_out(failed, tests, warned):
    note = masking_note([Fault("id", (), tuple(range(failed)))], tests)
    assert (f"fails {failed} of {tests} tests" in (note or "")) is warned
