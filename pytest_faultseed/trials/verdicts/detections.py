"""A failure is a detection only if it comes again with the seed, and goes away without it."""

from __future__ import annotations

import bisect
from collections import Counter
from collections.abc import Container, Mapping, Sequence, Set
from dataclasses import dataclass, replace

from pytest_faultseed.record.run import Cause
from pytest_faultseed.trials.runs.outcome import Outcome
from pytest_faultseed.trials.runs.run import COLLECTION, SHUTDOWN, Isolation, Run, safest
from pytest_faultseed.trials.verdicts.values import Detected, Escalate, Question, Reason, Steps, Unmeasured

_REPEATS = 4  # for a lone failure of a test that little is known of
_FLAKY_REPEATS = 10  # a test that fails half the time by chance gets through once in 2,000
_FLAKY_PASSES = 2
_SLOW = 0.1  # seconds, from which only one of several failures is repeated
_MOST_TRIED = 10  # tests, one by one, for a seed that confinement stopped

_Hits = Mapping[int, Cause]


@dataclass(frozen=True, slots=True)
class _Repeated:
    confirmed: frozenset[int] = frozenset()
    cleared: frozenset[int] = frozenset()  # passed with the seed in place
    fail_without_seed: frozenset[int] = frozenset()
    died_without_seed: bool = False
    stopped: Set[int] = frozenset()  # by our limits, the last time with the seed
    unavailable: bool = False  # the isolation
    refused: str | None = None


def confirm(
    question: Question, search: Run, outcome: Outcome, hits: _Hits
) -> Steps[Detected | Unmeasured | Escalate]:
    steady = {test: cause for test, cause in hits.items() if test not in question.known.flaky}
    if not steady and not question.alone:
        return Unmeasured(f"{question.visible.name(min(hits))} also fails with no seed", retry_alone=True)
    failures = {test: cause for test, cause in steady.items() if test not in outcome.stopped}
    if hangs := steady.keys() - failures.keys():
        if hang := (yield from _wait_out(question, search, min(hangs))):
            if not failures or (yield from _confirm_apart(question, search, outcome, failures)):
                return replace(hang, hits=steady)
        elif search.limits == "provisional":
            return Escalate(Reason.NEEDS_MORE_TIME)
    elif failures and SHUTDOWN not in failures:
        if question.on_server:
            if verdict := (yield from _confirm_on_server(question, search, outcome, failures)):
                return verdict
        elif (yield from _confirmed_by_replay(question, search, outcome, failures)):
            replayed = tuple(sorted(outcome.repeated))
            return Detected(search.isolation, failures, frozenset(replayed[:1]), replayed)
        if detected := (yield from _confirm_apart(question, search, outcome, failures)):
            return detected
    if search.tests != question.visible.tests or (search.limits == "provisional" and outcome.stopped):
        return Escalate(Reason.FAILURE_NOT_CONFIRMED)
    return (yield from _confirm_in_suite(question, search.isolation, hits))


def despite_refusal(
    question: Question, search: Run, hits: _Hits, refused: str
) -> Steps[Detected | Unmeasured]:
    """Confinement stopped something in this search. Only a test that fails without that is a detection."""
    if search.cap and len(hits) >= search.cap:
        later = yield replace(search, cap=_MOST_TRIED, ignored=search.ignored.union(hits), replay=False)
        hits = {**hits, **{test: why for test, why in later.failures.items() if test not in search.ignored}}
    confirmed: dict[int, Cause] = {}
    for test in [test for test in hits if test >= 0 and test not in question.known.flaky][:_MOST_TRIED]:
        found = yield from _repeat(question, search.isolation, (test,), {test}, _REPEATS, reuse=True)
        if found.confirmed:
            confirmed[test] = hits[test]
        if len(confirmed) == question.cap:
            break
    if not confirmed:
        return refusal(question, refused)
    return Detected(search.isolation, confirmed, frozenset({first := min(confirmed)}), (first,))


def refusal(question: Question, refused: str) -> Unmeasured:
    # It may have been another worker's file.
    retry = bool(question.plan.use_shared_resources) and not question.alone
    return Unmeasured(f"it was not allowed to {refused}, and the verdict may depend on that", retry)


def recheck(question: Question, earlier: Detected) -> Steps[Detected | None]:
    """Whether a detection holds up with what is known now."""
    first, among = min(earlier.confirmed), earlier.confirmed_among
    tests = among[: None if first == SHUTDOWN else bisect.bisect(among, first)]
    flaky = first in question.known.flaky
    found = yield from _repeat(question, earlier.isolation, tests, {first}, _FLAKY_REPEATS if flaky else 1)
    return replace(earlier, allows_for_flakiness=flaky) if found.confirmed else None


def _wait_out(question: Question, search: Run, test: int) -> Steps[Detected | None]:
    """Give a test that was stopped the final limits. That is slow, so one hang answers for the others."""
    tests = {COLLECTION: (), SHUTDOWN: search.tests}.get(test, (test,))
    found = yield from _repeat(question, search.isolation, tests, {test}, 1, reuse=True)
    if found.confirmed and test in found.stopped:
        return Detected(search.isolation, {}, found.confirmed, tests)
    return None


def _confirmed_by_replay(question: Question, search: Run, outcome: Outcome, hits: _Hits) -> Steps[bool]:
    if outcome.confirmed and outcome.confirmed <= hits.keys():
        slow = tuple(test for test in hits if test not in outcome.confirmed)
        return (yield from _pass_without_seed(question, search.isolation, slow))
    # An import cannot be undone, so another process must show that the test passes twice with no seed.
    if hits.keys() != outcome.repeated:
        return False
    # The hits have passed in the survey. But in a subset, a test may lack another that cleans up before it.
    if search.tests != question.visible.tests:
        so_far = search.tests[: search.tests.index(max(hits)) + 1]
        if _time_of(question, so_far) > _SLOW:
            return False
        if not (yield from reusable_control(search.isolation, so_far)).clean:
            return False
    return bool((yield from reusable_control(search.isolation, tuple(hits)[:1], twice=True)).confirmed)


def _confirm_on_server(
    question: Question, search: Run, outcome: Outcome, hits: _Hits
) -> Steps[Detected | Unmeasured | None]:
    """The tests must pass with no seed, and right after that one must fail with it, and then pass again."""
    tests = tuple(sorted(hits))
    if COLLECTION in tests:
        return None
    isolation, first = _for_a_few_tests(question, search.isolation, tests), tests[0]
    if outcome.confirmed != hits.keys() and not (yield from reusable_control(isolation, tests)).clean:
        return None
    seeded = Run(isolation, (first,), question.plan.change, replay=True, reliable=question.reliable & {first})
    again = yield seeded
    if again.refused or first not in again.failures or again.passed_on_replay:
        return None
    if not (again.repeated or _seldom_fail_by_chance(question, hits.keys())):
        return None
    if not (again.confirmed or (yield from reusable_control(isolation, (first,))).clean):
        return None
    changes = len(set(again.failure_texts)) > 1 and not question.server_starts_clean
    if changes and (yield from _sees_leftovers(Run(isolation, (first,), question.plan.change))):
        name = question.visible.name(first)
        return Unmeasured(f"{name} sees what the run before it left on a server; give --faultseed-reset")
    return Detected(isolation, hits, frozenset({first}), (first,))


def _sees_leftovers(seeded: Run) -> Steps[bool]:
    """Whether a test fails in one way after each run with no seed, and in another after one with the seed.

    A message that only holds a new id or the time is never the same twice.
    """
    after_unseeded = (yield seeded).failure_texts
    if (yield seeded).failure_texts == after_unseeded:
        return False
    yield replace(seeded, change=None)
    return (yield seeded).failure_texts == after_unseeded


def _for_a_few_tests(question: Question, isolation: Isolation, tests: Container[int]) -> Isolation:
    if isolation == "plain":  # it has had its say, and cannot run a few tests
        return safest("import", question.known.isolation_for(tests))
    return isolation


def _confirm_apart(question: Question, search: Run, outcome: Outcome, hits: _Hits) -> Steps[Detected | None]:
    """Run only the tests that failed. Most failures need nothing else."""
    suspects = frozenset(hits)
    isolation = _for_a_few_tests(question, search.isolation, suspects)
    likely_real = _seldom_fail_by_chance(question, suspects) and not outcome.passed_on_replay
    once = COLLECTION in suspects or likely_real
    tests = tuple(sorted(suspects - {COLLECTION}))
    if once and len(tests) > 1 and (outcome.spawned or _time_of(question, tests) > _SLOW):
        quickest = _first_quick(question, tests)
        one = yield from _repeat(question, isolation, (quickest,), {quickest}, 1, reuse=True)
        as_in_survey = search.tests == question.visible.tests  # where the others have passed
        if one.confirmed and (as_in_survey or (yield from _pass_without_seed(question, isolation, tests))):
            return Detected(isolation, hits, one.confirmed, (quickest,))
    found = yield from _repeat(question, isolation, tests, suspects, 1 if once else _REPEATS, reuse=True)
    return Detected(isolation, hits, suspects, tests) if found.confirmed == suspects else None


def _first_quick(question: Question, tests: Sequence[int]) -> int:
    return min(tests, key=lambda test: max(_time_of(question, [test]), _SLOW / 2))


def _pass_without_seed(question: Question, isolation: Isolation, tests: Sequence[int]) -> Steps[bool]:
    """Each slow one on its own, since that outcome serves for other seeds too. Failing that, all together."""
    slow = [(test,) for test in tests if _time_of(question, [test]) > _SLOW / 2]
    quick = tuple(test for test in tests if (test,) not in slow)
    for part in filter(None, [quick, *slow]):
        if not (yield from reusable_control(isolation, part, any_worker=True)).clean:
            return (yield from reusable_control(isolation, tests)).clean
    return True


def _time_of(question: Question, tests: Sequence[int]) -> float:
    return sum(question.visible.durations[test] for test in tests)


def _confirm_in_suite(
    question: Question, isolation: Isolation, hits: _Hits
) -> Steps[Detected | Unmeasured | Escalate]:
    """Run the suite up to the last failure, for tests that depend on earlier ones or on chance."""
    flaky = question.known.flaky
    tests = question.visible.tests if SHUTDOWN in hits else range(max(hits) + 1)
    all_flaky = hits.keys() <= flaky
    found = _Repeated()
    if len(hits.keys() - flaky) > 1:  # chance seldom fails the same tests twice
        found = yield from _repeat(question, isolation, tests, hits.keys(), 1)
    if found.confirmed != hits.keys():
        cleared, times = found.cleared, _FLAKY_REPEATS if all_flaky else _REPEATS
        found = yield from _repeat(question, isolation, tests, hits.keys() - cleared, times)
        found = replace(found, cleared=found.cleared | cleared)
    if confirmed := found.confirmed if all_flaky else found.confirmed - flaky:
        causes = {test: hits[test] for test in sorted(confirmed)}
        return Detected(isolation, causes, confirmed, tests, all_flaky, flaky=found.cleared)
    if found.refused:
        return refusal(question, found.refused)
    if found.unavailable:
        return Escalate(Reason.ISOLATION_UNAVAILABLE)
    if found.died_without_seed and isolation == "swap":  # not chance: a fork has lost something
        return Escalate(Reason.FAILS_WITHOUT_SEED, fail_without_seed=found.fail_without_seed)
    by_chance = found.cleared | found.fail_without_seed
    if all_flaky and found.fail_without_seed:
        return Escalate(Reason.FAILS_WITHOUT_SEED, flaky=by_chance, fail_without_seed=found.fail_without_seed)
    return Escalate(Reason.FAILURE_NOT_CONFIRMED, cleared=found.cleared, flaky=by_chance)


def _repeat(
    question: Question,
    isolation: Isolation,
    tests: Sequence[int],
    suspects: Set[int],
    times: int,
    reuse: bool = False,
) -> Steps[_Repeated]:
    """Run `tests` again, with the seed and then without, and follow the `suspects` among them."""
    failing = frozenset(suspects)
    cleared: frozenset[int] = frozenset()
    if question.on_server:  # they must have passed there just before
        before = yield Run(isolation, tests, ignored=question.known.flaky)
        if before.unavailable:
            return _Repeated(unavailable=True)
        if not (failing := failing & before.passed):
            return _Repeated(fail_without_seed=frozenset(suspects))
    # One after another, not in turn with the controls: a test may fail on every second run.
    for _ in range(times):
        again = yield Run(isolation, tests, question.plan.change, ignored=question.known.flaky)
        if again.refused or again.unavailable:  # plain pytest might have passed
            return _Repeated(unavailable=bool(again.unavailable), refused=again.refused)
        cleared |= failing & (again.passed - again.skipped)
        failing = failing.intersection(again.failures)
        if not failing:
            return _Repeated(cleared=cleared)
    controls, needed = (times, _FLAKY_PASSES) if times == _FLAKY_REPEATS else (1, 1)
    passes: Counter[int] = Counter()
    for _ in range(controls):
        if reuse:
            control = yield from reusable_control(isolation, tests)
        else:
            control = yield Run(isolation, tests, ignored=question.known.flaky)
        if control.unavailable:
            return _Repeated(unavailable=True)
        passes.update(failing & control.passed)
        confirmed = frozenset(test for test in failing if passes[test] >= needed)
        died = any(control.failures.get(test) in ("timeout", "crash") for test in failing)
        if confirmed == failing or died:
            break
    return _Repeated(confirmed, cleared, failing - confirmed, died, again.stopped)


def reusable_control(
    isolation: Isolation, tests: Sequence[int], twice: bool = False, any_worker: bool = False
) -> Steps[Outcome]:
    """With no tests, collection itself is tested. Otherwise a swap serves for an import, if it passes.

    A verdict needs its own worker's control: a test may fail in one interpreter only, by its hash seed.
    """
    if isolation == "import" and tests:
        quick = yield Run("swap", tests, reusable=True, any_worker=any_worker, replay=twice)
        if quick.clean:
            return quick
    return (yield Run(isolation, tests, reusable=True, any_worker=any_worker, replay=twice))


def _seldom_fail_by_chance(question: Question, tests: Set[int]) -> bool:
    """Chance seldom fails two tests, or one that has often passed."""
    return len(tests) > 1 or min(tests) in question.reliable
