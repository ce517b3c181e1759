"""The decisions, driven by simulated suites. They may say "unmeasured", and never say the wrong thing."""

import ast
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pytest_faultseed.trials import verdicts
from pytest_faultseed.trials.runs.run import COLLECTION, SHUTDOWN
from pytest_faultseed.trials.verdicts.decide import next_step
from pytest_faultseed.trials.verdicts.verdict import Decision, Detected, Missed, Unmeasured
from tests.trials.verdicts.simulated import Fault, Habits, Suite

SEEDED = settings(max_examples=250, derandomize=True, database=None, deadline=None)
EFFECTS = [None, None, "runs", "runs", "runs", "fails", "hangs", "crashes", "slows", "marks"]
# No number of repeats tells a seed from any run of bad luck. These never fail twice in a row by chance.
NOW_AND_THEN = [(True, False), (False, True), (False, False, True), (False, False, False, True, False)]


def claim(verdict):
    """Whether the seed is said to be detected. None if it is unmeasured, or a miss that is not confirmed."""
    if isinstance(verdict, Detected):
        return True
    return False if verdict == Missed("plain") else None


@st.composite
def habits(draw, hazards):
    """Tests that pass in suite order, but for those that are red."""
    found, polluted = [], False
    for test in range(draw(st.integers(1, 6))):
        kinds = [Habits()]
        if "red" in hazards and test:
            kinds += [Habits(red=True)]
        if "flaky" in hazards:
            kinds += [Habits(flaky=draw(st.sampled_from(NOW_AND_THEN)))]
        if "order" in hazards:
            kinds += [Habits(pollutes=True), Habits(cleans=True), Habits(minds_pollution=not polluted)]
            kinds += [Habits(needs=draw(st.integers(0, test - 1)))] if test else []
        if "collision" in hazards:
            kinds += [Habits(collides="fails"), Habits(collides="skips")]
        if "fork" in hazards:
            kinds += [Habits(works_from=draw(st.integers(1, 3)))]
        found.append(draw(st.sampled_from(kinds)))
        polluted = (polluted or found[-1].pollutes) and not found[-1].cleans
    return found


@st.composite
def suites(draw, *hazards):
    tests = draw(habits(hazards))
    faults = st.builds(
        Fault,
        st.tuples(
            *[st.sampled_from(EFFECTS + ["strays", "strays and fails"] * ("refusal" in hazards))] * len(tests)
        ),
        sees_mark=st.none() | st.integers(0, len(tests) - 1),
        breaks=st.sampled_from([None] * 8 + [COLLECTION, SHUTDOWN]),
        sample=st.sampled_from([(), (0,)]),
        hidden_by=st.none() | st.integers(0, len(tests) - 1),
        **dict.fromkeys(("swappable", "spawns", "subset"), st.booleans()),
    )
    return Suite(
        tests,
        draw(st.lists(faults, min_size=1, max_size=3)),
        others_hold=draw(st.lists(st.booleans(), min_size=1, max_size=7)),
        cap=draw(st.sampled_from([1, 2, 5, None])),
        reliable=draw(st.frozensets(st.integers(0, len(tests) - 1))),
    )


@pytest.mark.parametrize("hazard", ["none", "order", "flaky", "collision"])
@SEEDED
@given(st.data())
def test_with_one_hazard_every_seed_gets_its_true_verdict(hazard, data):
    suite = data.draw(suites(hazard))
    for number, verdict in suite.verdicts().items():
        if hazard == "flaky" and claim(verdict) is None:
            continue  # plain pytest may keep failing by chance
        assert claim(verdict) == suite.is_detected(number), verdict


@settings(SEEDED, max_examples=500)
@given(suites("red", "flaky", "order", "collision", "fork", "refusal"))
def test_with_all_hazards_no_verdict_is_wrong(suite):
    for number, verdict in suite.verdicts().items():
        assert claim(verdict) in (None, suite.is_detected(number))


@pytest.mark.parametrize("times", range(2, 10))
def test_a_test_known_to_be_flaky_may_fail_many_times_in_a_row(times):
    flaky = Habits(flaky=(False, *[True] * times, False, False))  # from the survey on
    (verdict,) = Suite([flaky], [Fault(("runs",))]).verdicts().values()
    assert not isinstance(verdict, Detected)


def test_a_test_that_lacks_its_cleaner_in_a_subset_detects_nothing():
    tests = [Habits(pollutes=True), Habits(cleans=True), Habits(minds_pollution=True)]
    suite = Suite(tests, [Fault(("runs", None, "runs"), swappable=False)], reliable=frozenset({2}))
    assert suite.verdicts() == {0: Missed("plain")}


@pytest.mark.parametrize("cap", [1, 5])
def test_a_refused_write_is_no_detection_and_hides_none(cap):
    faults = [
        Fault(effects)
        for effects in [("strays and fails", "runs"), ("strays", "runs"), ("strays and fails", "fails")]
    ]
    failed, swallowed, caught = Suite([Habits(), Habits()], faults, cap=cap).verdicts().values()
    assert "/elsewhere" in failed.reason and "/elsewhere" in swallowed.reason
    assert list(caught.hits) == [1]


def test_a_test_that_never_passes_in_a_workspace_is_named():
    (verdict,) = Suite([Habits(), Habits(works_from=3)], [Fault(("runs", "fails"))]).verdicts().values()
    assert isinstance(verdict, Unmeasured) and "test_1" in verdict.reason


@pytest.mark.parametrize(("effect", "runs"), [("fails", 1), ("runs", 1), (None, 0)])
def test_the_usual_seeds_take_few_runs_and_the_same_outcomes_give_the_same_step(effect, runs):
    suite = Suite([Habits(), Habits()], [Fault((effect, None))])
    question, outcomes = suite.question(0), []
    while not isinstance(step := next_step(question, outcomes), Decision):
        assert step == next_step(replace(question), list(outcomes)) and step.tests == (0,)
        outcomes.append(suite.execute(step))
    assert len(outcomes) == runs


def test_deciding_imports_nothing_that_has_processes_files_or_a_clock():
    allowed = (
        "__future__",
        "bisect",
        "collections",
        "dataclasses",
        "enum",
        "math",
        "typing",
        "pytest_faultseed",
    )
    for file in Path(verdicts.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                name = getattr(node, "module", node.names[0].name)
                assert name.startswith(allowed), (file.name, name)
                assert not {"workers", "workspace", "inside", "processes", "exchange"} & set(name.split("."))
