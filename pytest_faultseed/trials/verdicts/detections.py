"""Confirming a failure. It is a detection only if it comes again with the seed, and goes away without it."""

from __future__ import annotations

import bisect
from collections import Counter
from collections.abc import Container, Mapping, Sequence, Set
from dataclasses import dataclass, replace

from pytest_faultseed.record.run import Cause
from pytest_faultseed.trials.runs.outcome import Outcome
from pytest_faultseed.trials.runs.run import COLLECTION, SHUTDOWN, SLOW, Isolation, Run, safest
from pytest_faultseed.trials.verdicts.verdict import (
    Detected,
    Earlier,
    Escalate,
    Question,
    Reason,
    Steps,
    Unmeasured,
)

_REPEATS = 4  # for a lone failure of a test that little is known of
_FLAKY_REPEATS = 10  # a test that fails half the time by chance gets through once in 2,000
_FLAKY_PASSES = 2
_MOST_TRIED = 10  # tests, one by one, for a seed that confinement stopped
_LAST_CHANCES = 4  # before a loss is reported, for a test that draws random numbers

_Hits = Mapping[int, Cause]


@dataclass(frozen=True, slots=True)
class _Repeated:
    """How some failing tests did when they ran again."""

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
    """Confirm the hits of a search: on their own if that will do, and else in the order of the suite."""
    steady = {test: cause for test, cause in hits.items() if test not in question.known.flaky}
    if not steady and not question.alone:
        return Unmeasured(f"{question.visible.name(min(hits))} also fails with no seed", retry_alone=True)
    failures = {test: cause for test, cause in steady.items() if test not in outcome.stopped}
    if hangs := steady.keys() - failures.keys():
        hang = yield from _wait_out(question, search, min(hangs))
        if hang and (not failures or (yield from _confirm_apart(question, search, outcome, failures))):
            return replace(hang, hits=steady)
        if not hang and search.limits == "provisional":
            return Escalate(Reason.NEEDS_MORE_TIME)
    elif failures and SHUTDOWN not in failures:
        verdict: Detected | Unmeasured | None
        if question.on_server:
            verdict = yield from _confirm_on_server(question, search, outcome, failures)
        else:
            verdict = yield from _confirm_by_replay(question, search, outcome, failures)
        verdict = verdict or (yield from _confirm_apart(question, search, outcome, failures))
        if verdict:
            return verdict
    if search.tests != question.visible.tests or (search.limits == "provisional" and outcome.stopped):
        return Escalate(Reason.FAILURE_NOT_CONFIRMED)
    return (yield from _confirm_in_suite(question, search.isolation, hits))


def despite_refusal(
    question: Question, search: Run, hits: _Hits, refused: str
) -> Steps[Detected | Unmeasured]:
    """Judge a search in which confinement stopped something. Only a test that fails without that counts."""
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
        return _refusal(question, refused)
    return _detected_by(min(confirmed), search.isolation, confirmed)


def recheck(question: Question, earlier: Detected) -> Steps[Detected | None]:
    """Keep a detection, if it holds up with what is known now."""
    first, tests = min(earlier.confirmed), earlier.confirmed_among
    if first != SHUTDOWN:
        tests = tests[: bisect.bisect(tests, first)]
    flaky = first in question.known.flaky
    found = yield from _repeat(question, earlier.isolation, tests, {first}, _FLAKY_REPEATS if flaky else 1)
    return replace(earlier, allows_for_flakiness=flaky) if found.confirmed else None


def by_known_tests(question: Question, earlier: Earlier) -> Steps[Detected | None]:
    """Try a seed that an earlier run detected with the tests that failed then.

    That run has shown that the failure comes again, so here it need only come once, and go away without
    the seed. This can only find a detection: anything else is left to the usual steps.
    """
    plan, known = question.plan, question.known
    unfit = question.visible.failed | known.flaky | known.broken
    tests = tuple(test for test in earlier.tests if test not in unfit)
    if not tests or question.on_server:  # where a detection needs more
        return None
    isolation, tries = safest(plan.isolation, known.isolation_for(earlier.tests)), 1
    if plan.isolation == "plain":  # which cannot run a few tests
        isolation, tries = "fresh", _LAST_CHANCES
    elif isolation == "plain":
        isolation = "fresh"
    search = Run(isolation, tests, plan.change, "provisional", cap=1, replay=isolation == "swap")
    for _ in range(tries):
        outcome = yield search
        if not outcome.clean:
            break
    test = next(iter(outcome.failures), SHUTDOWN)
    if outcome.unavailable or outcome.refused or test == SHUTDOWN:
        return None
    among = () if test == COLLECTION else tests[: tests.index(test) + 1]
    if test in outcome.stopped:
        # The same limits, or a test that is only slow when it runs first would seem to hang.
        control = replace(search, tests=among, change=None, replay=False, reusable=True)
        confirmed = earlier.was_stopped and (yield control).clean
    else:
        confirmed = test in outcome.confirmed or (yield from _control(isolation, among)).clean
    if not confirmed:
        return None
    return Detected(isolation, {test: outcome.failures[test]}, frozenset({test}), among)


def _wait_out(question: Question, search: Run, test: int) -> Steps[Detected | None]:
    """Give a test that was stopped the final limits. That is slow, so one hang answers for the others."""
    tests = {COLLECTION: (), SHUTDOWN: search.tests}.get(test, (test,))
    found = yield from _repeat(question, search.isolation, tests, {test}, 1, reuse=True)
    if found.confirmed and test in found.stopped:
        return Detected(search.isolation, {}, found.confirmed, tests)
    return None


def _confirm_by_replay(
    question: Question, search: Run, outcome: Outcome, hits: _Hits
) -> Steps[Detected | None]:
    """Go by what the search's own process has repeated."""
    if outcome.confirmed and outcome.confirmed <= hits.keys():
        slow = tuple(test for test in hits if test not in outcome.confirmed)
        holds = yield from _pass_without_seed(question, search.isolation, slow)
    else:
        holds = hits.keys() == outcome.repeated and (yield from _pass_twice(question, search, tuple(hits)))
    replayed = tuple(sorted(outcome.repeated))
    return Detected(search.isolation, hits, frozenset(replayed[:1]), replayed) if holds else None


def _pass_twice(question: Question, search: Run, hits: Sequence[int]) -> Steps[bool]:
    """Have another process show that the first hit passes twice with no seed. An import cannot be undone."""
    # The hits have passed in the survey. But in a subset, a test may lack another that cleans up before it.
    if search.tests != question.visible.tests:
        so_far = search.tests[: search.tests.index(max(hits)) + 1]
        if question.visible.time_of(so_far) > SLOW:
            return False
        if not (yield from _control(search.isolation, so_far)).clean:
            return False
    return bool((yield from _control(search.isolation, hits[:1], twice=True)).confirmed)


def _confirm_on_server(
    question: Question, search: Run, outcome: Outcome, hits: _Hits
) -> Steps[Detected | Unmeasured | None]:
    """See that the hits pass with no seed, that right after that one fails with it, and then passes again."""
    tests = tuple(sorted(hits))
    if COLLECTION in tests:
        return None
    isolation, first = _for_a_few_tests(question, search.isolation, tests), tests[0]
    if outcome.confirmed != hits.keys() and not (yield from _control(isolation, tests)).clean:
        return None
    seeded = Run(isolation, (first,), question.plan.change)
    again = yield replace(seeded, replay=True, reliable=question.reliable & {first})
    if again.refused or first not in again.failures or again.passed_on_replay:
        return None
    if not (again.repeated or _seldom_fail_by_chance(question, hits.keys())):
        return None
    if not (again.confirmed or (yield from _control(isolation, (first,))).clean):
        return None
    changes = len(set(again.failure_texts)) > 1 and not question.server_starts_clean
    if changes and (yield from _sees_leftovers(seeded)):
        name = question.visible.name(first)
        return Unmeasured(f"{name} sees what the run before it left on a server; give --faultseed-reset")
    return _detected_by(first, isolation, hits)


def _sees_leftovers(seeded: Run) -> Steps[bool]:
    """Say whether a test fails in one way after each run with no seed, and in another after a seeded one.

    A message that only holds a new id or the time is never the same twice.
    """
    after_unseeded = (yield seeded).failure_texts
    if (yield seeded).failure_texts == after_unseeded:
        return False
    yield replace(seeded, change=None)
    return (yield seeded).failure_texts == after_unseeded


def _confirm_apart(question: Question, search: Run, outcome: Outcome, hits: _Hits) -> Steps[Detected | None]:
    """Run only the tests that failed, in new processes. Most failures need nothing else."""
    visible, suspects = question.visible, frozenset(hits)
    isolation = _for_a_few_tests(question, search.isolation, suspects)
    likely_real = _seldom_fail_by_chance(question, suspects) and not outcome.passed_on_replay
    once = COLLECTION in suspects or likely_real
    tests = tuple(sorted(suspects - {COLLECTION}))
    if once and len(tests) > 1 and (outcome.spawned or visible.time_of(tests) > SLOW):
        quick = min(tests, key=lambda test: max(visible.durations[test], SLOW / 2))
        one = yield from _repeat(question, isolation, (quick,), {quick}, 1, reuse=True)
        as_in_survey = search.tests == visible.tests  # where the others have passed
        if one.confirmed and (as_in_survey or (yield from _pass_without_seed(question, isolation, tests))):
            return _detected_by(quick, isolation, hits)
    found = yield from _repeat(question, isolation, tests, suspects, 1 if once else _REPEATS, reuse=True)
    return Detected(isolation, hits, suspects, tests) if found.confirmed == suspects else None


def _confirm_in_suite(
    question: Question, isolation: Isolation, hits: _Hits
) -> Steps[Detected | Unmeasured | Escalate]:
    """Run the suite up to the last failure, for tests that depend on earlier ones or on chance."""
    flaky = question.known.flaky
    tests = question.visible.tests if SHUTDOWN in hits else range(max(hits) + 1)
    all_flaky = hits.keys() <= flaky
    times = _FLAKY_REPEATS if all_flaky else _REPEATS
    found = yield from _repeat(question, isolation, tests, hits.keys(), times)
    confirmed = found.confirmed if all_flaky else found.confirmed - flaky
    if confirmed:
        causes = {test: hits[test] for test in sorted(confirmed)}
        return Detected(isolation, causes, confirmed, tests, all_flaky, flaky=found.cleared)
    if found.refused:
        return _refusal(question, found.refused)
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
    unseeded = Run(isolation, tests, ignored=question.known.flaky)
    if question.on_server:  # they must have passed there just before
        before = yield unseeded
        if before.unavailable:
            return _Repeated(unavailable=True)
        failing &= before.passed
        if not failing:
            return _Repeated(fail_without_seed=frozenset(suspects))
    # One after another, not in turn with the controls: a test may fail on every second run.
    for _ in range(times):
        again = yield replace(unseeded, change=question.plan.change)
        if again.refused or again.unavailable:  # plain pytest might have passed
            return _Repeated(unavailable=bool(again.unavailable), refused=again.refused)
        cleared |= failing & again.succeeded
        failing = failing.intersection(again.failures)
        if not failing:
            return _Repeated(cleared=cleared)
    controls, needed = (times, _FLAKY_PASSES) if times == _FLAKY_REPEATS else (1, 1)
    passes: Counter[int] = Counter()
    for _ in range(controls):
        if reuse:
            control = yield from _control(isolation, tests)
        else:
            control = yield unseeded
        if control.unavailable:
            return _Repeated(unavailable=True)
        passes.update(failing & control.passed)
        confirmed = frozenset(test for test in failing if passes[test] >= needed)
        died = any(control.failures.get(test) in ("timeout", "crash") for test in failing)
        if confirmed == failing or died:
            break
    return _Repeated(confirmed, cleared, failing - confirmed, died, again.stopped)


def _pass_without_seed(question: Question, isolation: Isolation, tests: Sequence[int]) -> Steps[bool]:
    """Say whether these tests pass. A slow one runs on its own first, which serves for other seeds too."""
    slow = [(test,) for test in tests if question.visible.durations[test] > SLOW / 2]
    quick = tuple(test for test in tests if (test,) not in slow)
    for part in filter(None, [quick, *slow]):
        if not (yield from _control(isolation, part, any_worker=True)).clean:
            return (yield from _control(isolation, tests)).clean
    return True


def _control(
    isolation: Isolation, tests: Sequence[int], twice: bool = False, any_worker: bool = False
) -> Steps[Outcome]:
    """Run these tests with no seed, unless that has been done. With no tests, collection is tested.

    A verdict needs its own worker's control: a test may fail in one interpreter only, by its hash seed.
    """
    control = Run(isolation, tests, reusable=True, any_worker=any_worker, replay=twice)
    if isolation == "import" and tests:  # a swap is quicker, and will do if it passes
        quick = yield replace(control, isolation="swap")
        if quick.clean:
            return quick
    return (yield control)


def _detected_by(test: int, isolation: Isolation, hits: _Hits) -> Detected:
    """Make the verdict for hits of which one was confirmed on its own."""
    return Detected(isolation, hits, frozenset({test}), (test,))


def _refusal(question: Question, refused: str) -> Unmeasured:
    retry = bool(question.plan.use_shared_resources) and not question.alone  # it may be another worker's file
    return Unmeasured(f"it was not allowed to {refused}, and the verdict may depend on that", retry)


def _for_a_few_tests(question: Question, isolation: Isolation, tests: Container[int]) -> Isolation:
    if isolation == "plain":  # it has had its say, and cannot run a few tests
        return safest("import", question.known.isolation_for(tests))
    return isolation


def _seldom_fail_by_chance(question: Question, tests: Set[int]) -> bool:
    """Say whether there are two tests, or one that has often passed."""
    return len(tests) > 1 or min(tests) in question.reliable
