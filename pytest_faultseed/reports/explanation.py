"""The longer sentences: what the estimate means, what has changed, and why a seed went undetected."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from pathlib import PurePosixPath

from pytest_faultseed.common.view import some
from pytest_faultseed.record.run import (
    Changes,
    History,
    LeftOut,
    Overall,
    RunRecord,
    Theta,
    Trial,
    from_spans,
)
from pytest_faultseed.reports.seeds import Tally, around_difference
from pytest_faultseed.reports.text import Code, Sentence, about, clip, count, distinct, level, number, percent

_NOT_COVERED = "Missing features and misread requirements are not covered."
_LEFT_OUT: dict[LeftOut, str] = {
    "minor": "minor edit",
    "dismissed": "dismissed seed",
    "repairs": "possible fix",
}
_WORTH_SAYING = 0.05  # the share of the faults found that may be assumed without a word


def explanation(record: RunRecord) -> list[str]:
    sentences = [record.stopped]
    if record.estimate and record.many_unmeasured:
        sentences.append(_too_many_unmeasured(record))
    elif record.overall and record.history:
        sentences += _overall(record, record.overall, record.history)
    elif record.estimate and record.scope.diff:
        sentences.append(f"{_catching(record)}. Seeds cannot say how many real faults one change holds.")
    elif record.estimate:
        sentences.append(_without_history(record))
    return distinct(
        [*sentences, record.no_estimate, *_extent(record), _unchecked_tests(record), _seeded(record)]
    )


def _too_many_unmeasured(record: RunRecord) -> str:
    tally, drawn = Tally.of(record.seeds), len(record.seeds)
    least, most = percent(tally.detected, drawn), percent(tally.detected + tally.unmeasured, drawn)
    return (
        f"More than a tenth of the seeds in {_code(record)} are unmeasured, too many for an estimate: "
        f"the tests may catch anything from {least} to {most} of them. Remove the cause, and run again."
    )


def _overall(record: RunRecord, overall: Overall, history: History) -> list[str | None]:
    leaning = overall.basis == "size" or overall.assumed > _WORTH_SAYING * overall.found
    found = f", and have caught {count(overall.found, 'real one')}." if overall.found else "."
    if leaning:
        found += (
            f" The size of the code ({count(history.lines, 'line')}) suggests that they have caught about "
            f"{about(overall.assumed)} {'more' if overall.found else 'real ones'} that are not on record."
        )
    sample = f"The past fixes are counted in a sample of {history.sampled:.1%} of the pull requests."
    return [
        f"{_catching(record)}{_left_out(record)}{found} {_inference(overall)} {_NOT_COVERED}",
        overall.why_assumed and f"Size is a rough guide. {overall.why_assumed}" if leaning else None,
        sample if history.sampled < 1 else None,
    ]


def _catching(record: RunRecord) -> str:
    tally = Tally.of(record.seeds)
    share = percent(tally.detected, tally.measured) if tally.measured else "none"
    return f"The tests catch {share} of the faults seeded in {_code(record)}"


def _left_out(record: RunRecord) -> str:
    """The share that the estimate goes by, where that is not the share of all the seeds."""
    tally = Tally.of([trial for trial in record.seeds if not trial.left_out])
    reasons = Counter(trial.left_out for trial in record.seeds if trial.status != "unmeasured")
    kinds = [count(reasons[reason], noun) for reason, noun in _LEFT_OUT.items() if reasons[reason]]
    if not kinds:
        return ""
    if not tally.measured:
        return f" (all are left out of the estimate: {', '.join(kinds)})"
    return f" ({percent(tally.detected, tally.measured)} without {' and '.join(kinds)})"


def _inference(overall: Overall) -> str:
    if overall.upper is None or overall.remaining is None:
        return "So few seeds were caught that any number of real faults may have slipped past."
    if not overall.remaining:
        return f"No seed slipped past, but up to {number(overall.upper)} real faults may have."
    return (
        f"As real faults slip past too, expect about {about(overall.remaining)} still in "
        f"the code, and probably no more than {number(overall.upper)}."
    )


def _without_history(record: RunRecord) -> str:
    """For a run that was interrupted early, or the file of a release that did not count past fixes."""
    again = "This run did not count the past fixes in git: run again for an estimate that does."
    if not record.faults:
        return f"No real fault is on record, so there is no count for {_code(record)}. {again}"
    since = record.scope.ledger_since
    return (
        f"The estimate covers faults in {_code(record)} that slipped past the tests, among those that the "
        f"tests met {f'since {since}' if since else 'in this run'}. {again}"
    )


def _code(record: RunRecord) -> str:
    if record.scope.diff:
        return f"the lines changed since {record.scope.diff}"
    return _named(record, record.scope.sources) or _files(record) or "the seeded code"


def _named(record: RunRecord, paths: Iterable[str]) -> str:
    """Those with the most seeds first, as only a few are spelt out."""
    seeded: Counter[str] = Counter()
    for file, seeds in Counter(trial.seed.path for trial in record.seeds).items():
        seeded.update(dict.fromkeys([file, *map(str, PurePosixPath(file).parents)], seeds))
    names = map(record.scope.view.path, sorted(paths, key=lambda path: -seeded[path]))
    return some(["the current folder" if name == "." else clip(name, 60) for name in names])


def _files(record: RunRecord) -> str:
    return _named(record, sorted({trial.seed.path for trial in record.seeds}))


def _seeded(record: RunRecord) -> str | None:
    """Where no sentence on the estimate names the code."""
    scope = record.scope
    if (record.estimate or (record.overall and record.history)) and not scope.diff:
        return None
    if scope.requested == 0:
        return None
    if record.seeds:
        return f"The seeds are in {_files(record) if scope.diff or scope.rerun else _code(record)}."
    return f"Open to seeding: {_named(record, scope.sources)}." if scope.sources else None


def _extent(record: RunRecord) -> list[str]:
    """How this run differs from a whole one, unless another sentence has said it."""
    scope, done = record.scope, len(record.seeds)
    said = f"{record.no_estimate or ''} {' '.join(gate.reason for gate in record.gates)}".lower()
    sentences = []
    if scope.partial:
        of = f" of {scope.drawn}" if scope.drawn and not (scope.shard or scope.auto) else ""
        sentences.append(f"Partial run: it stopped after {done}{of} seeds.")
    if scope.shard:
        how = "" if "faultseed merge" in said else " Join the shards with `faultseed merge`."
        share = f"{done} of {scope.drawn} seeds"
        if scope.requested == 0:
            share = f"{len(record.past_faults)} of {scope.past} past faults"
        sentences.append(f"Shard {scope.shard[0]} of {scope.shard[1]}: {share}.{how}")
    if scope.rerun and "random sample" not in said:
        sentences.append("A rerun of seeds that went undetected before: verdicts, but no random sample.")
    if scope.diff and not (record.estimate or record.slip_ratio) and scope.diff.lower() not in said:
        sentences.append(f"Only lines changed since {scope.diff} were open to seeding.")
    return sentences


def _unchecked_tests(record: RunRecord) -> str | None:
    tests = record.scope.changed_tests
    if not tests or record.baseline:
        return None
    more = f" and {len(tests) - 1} more" if len(tests) > 1 else ""
    return (
        f"Tests changed ({clip(tests[0], 100)}{more}), and nothing checked that they still catch what they "
        "did. `--faultseed-baseline` does."
    )


def _thetas(record: RunRecord) -> list[tuple[str, Theta]]:
    sample = record.past_sample
    pairs = (
        [("the share detected", sample.theta_by_detection), ("hits", sample.theta_by_hits)] if sample else []
    )
    return [(basis, theta) for basis, theta in pairs if theta]


def theta_check(record: RunRecord) -> str | None:
    if not (thetas := _thetas(record)):
        return None
    low, high = record.settings.theta
    figures = " and ".join(f"{_theta(theta)} by {basis}" for basis, theta in thetas)
    verdict = "They do not contradict that."
    if theta_warning(record):
        verdict = "They are harder to find than that."
    elif all(theta.lower > high for _, theta in thetas):
        verdict = "They are easier to find than that."
    return (
        f"For the past faults put back, theta is {figures}, with {level(record.settings.confidence)} limits. "
        f"The estimate assumes {f'{low:g} to {high:g}' if low < high else f'{low:g}'}. {verdict} "
        "Tests were written for many of them, so new faults may be harder."
    )


def _theta(theta: Theta) -> str:
    if theta.upper is None:
        return f"at least {number(theta.lower)}"
    if theta.value is None:
        return f"at most {number(theta.upper)}"
    return f"{number(theta.value)} ({number(theta.lower)} to {number(theta.upper)})"


def theta_warning(record: RunRecord) -> str | None:
    low = record.settings.theta[0]
    uppers = [theta.upper for _, theta in _thetas(record) if theta.upper is not None and theta.upper < low]
    if not uppers:
        return None
    return (
        f"The tests find the past faults at most {min(uppers):.2g} times as easily as seeds, and the "
        f"estimate assumes at least {low:g}. More faults may remain than it says: lower `--faultseed-theta`."
    )


def methods_scope(record: RunRecord) -> str:
    missed = len(record.unguarded)
    measured = missed + sum(fault.status == "detected" for fault in record.past_faults)
    return (
        f"This covers only the sample of {count(measured, 'past fault')} put back. From the hits alone, each "
        f"method estimates how many of them the tests miss. The true number is {missed}."
    )


def what_changed(changes: Changes) -> list[str]:
    """What became of the gaps, how the estimate moved, and whether chance explains that."""
    before, after, sentences = changes.before, changes.after, []
    gaps = {
        "closed": len(changes.gained),
        "newly undetected": len(changes.lost),
        "dismissed": changes.dismissed,
        "still open": changes.still_open,
        "with no verdict now (as when the code is edited)": changes.untried,
    }
    counts = [f"{amount} {what}" for what, amount in gaps.items() if amount or what == "closed"]
    sentences.append(f"Gaps: {', '.join(counts)}.")
    if before.tests != after.tests:
        sentences.append(f"The tests went from {before.tests} to {after.tests}.")
    if changes.beyond_chance is None:
        return [" ".join(sentences)]
    moves = []
    if before.remaining is not None and after.remaining is not None:
        moves.append(f"The estimate {_move(about(before.remaining), about(after.remaining))}.")
    old, new = (
        f"{percent(run.detected, run.measured)} ({run.detected} of {run.measured})" for run in (before, after)
    )
    share = f"the share detected {_move(old, new)}"
    if changes.same_seeds:
        moves.append(f"With the same seeds, {share}.")
    elif changes.beyond_chance:
        moves.append(f"With other seeds drawn, {share}. That is more than chance explains.")
    else:
        moves.append(f"With other seeds drawn, {share}. That is within chance, so go by the gaps closed.")
    if before.found != after.found:
        moves.append(
            f"The real faults found went from {before.found} to {after.found}, which moves the estimate too."
        )
    return [" ".join(sentences), " ".join(moves)]


def _move(old: str, new: str) -> str:
    return f"stayed at {new}" if old == new else f"went from {old} to {new}"


def why_undetected(trial: Trial, record: RunRecord) -> Sentence:
    outcomes = [record.tests[index].outcome for index in from_spans(trial.reached_by)]
    passing, survival = outcomes.count("passed") + outcomes.count("xpassed"), trial.survival
    if survival and (difference := survival.difference):
        old, new = map(Code, around_difference(difference.unseeded, difference.seeded, 60))
        where = "Assert on this: in ", Code(f"{survival.function}()"), ", ", Code(clip(difference.what, 100))
        return *where, " was ", old, ", and is ", new, " with the seed."
    if survival:
        same = Code(f"{survival.function}()"), " gave the same with the seed in "
        if survival.compared < passing:
            return (
                "Probably needs a new input: ",
                *same,
                f"{survival.compared} of the {passing} tests that run it.",
            )
        return "Needs a new input: ", *same, f"the {count(passing, 'test')} that ran it."
    if passing:
        return (f"{count(passing, 'test')} ran this code and did not notice.",)
    if trial.status == "unreached":
        return ("No test runs this code.",)
    if outcomes:
        return ("No passing test runs this code.",)
    if trial.at_import:
        return ("No test runs this code itself: it runs at import. Test what it sets.",)
    return ("No test was seen to run this code itself, though a shared fixture or a child process may.",)
