"""The sentences of a report: what the estimate means, what has changed, and why a seed went undetected."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import PurePosixPath

from pytest_faultseed.analysis import gates
from pytest_faultseed.analysis.places import skewed_sample
from pytest_faultseed.common.view import some
from pytest_faultseed.record.run import Changes, History, Overall, RunRecord, Tally, Theta, Trial, from_spans
from pytest_faultseed.reports.seeds import around_difference
from pytest_faultseed.reports.text import (
    Code,
    Sentence,
    about,
    clip,
    count,
    distinct,
    level,
    number,
    percent,
    theta_range,
)

_NOT_COVERED = "Missing features and misread requirements are not covered."
_LEFT_OUT = {"minor": "minor edit", "dismissed": "dismissed seed", "repairs": "possible fix"}
_WORTH_SAYING = 0.05  # the share of the faults found that may be assumed without a word


def explanation(record: RunRecord) -> list[str]:
    """Return the paragraphs that say what the estimate means and covers, or why there is none."""
    sentences = [record.stopped]
    if record.estimate and record.many_unmeasured:
        sentences.append(_too_many_unmeasured(record))
    elif record.overall and record.history:
        sentences += _overall(record, record.overall, record.history)
    elif record.estimate and record.scope.diff:
        sentences.append(f"{_catching(record)}. Seeds cannot say how many real faults one change holds.")
    elif record.estimate:
        sentences.append(_without_history(record))
    return distinct([*sentences, record.no_estimate, *_extent(record), _where_seeded(record)])


def _too_many_unmeasured(record: RunRecord) -> str:
    tally, drawn = Tally.of(record.seeds), len(record.seeds)
    least, most = percent(tally.detected, drawn), percent(tally.detected + tally.unmeasured, drawn)
    return (
        f"More than a tenth of the seeds in {_seeded_code(record)} are unmeasured, too many for an estimate: "
        f"the tests may catch anything from {least} to {most} of them. Remove the cause, and run again."
    )


def _overall(record: RunRecord, overall: Overall, history: History) -> Iterator[str]:
    leans_on_size = overall.basis == "size" or overall.assumed > _WORTH_SAYING * overall.found
    text = _catching(record) + _share_that_counts(record)
    others = "real ones"
    if overall.found:
        text += f", and have caught {count(overall.found, 'real one')}"
        others = "more"
    text += "."
    if leans_on_size:
        text += (
            f" The size of the code ({count(history.lines, 'line')}) suggests that they have caught about "
            f"{about(overall.assumed)} {others} that are not on record."
        )
    yield f"{text} {_inference(overall)} {_NOT_COVERED}"
    if leans_on_size and overall.why_assumed:
        yield f"Size is a rough guide. {overall.why_assumed}"
    if history.sampled < 1:
        yield f"The past fixes are counted in a sample of {history.sampled:.1%} of the pull requests."


def _catching(record: RunRecord) -> str:
    tally = Tally.of(record.seeds)
    share = percent(tally.detected, tally.measured) if tally.measured else "none"
    return f"The tests catch {share} of the faults seeded in {_seeded_code(record)}"


def _share_that_counts(record: RunRecord) -> str:
    """Give the share that the estimate goes by, in brackets, if that is not the share of all the seeds."""
    tally = Tally.of(trial for trial in record.seeds if not trial.left_out)
    reasons = Counter[str | None](trial.left_out for trial in record.seeds if trial.status != "unmeasured")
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
    """Explain a run that was interrupted early, or the file of a release that did not count past fixes."""
    again = "This run did not count the past fixes in git: run again for an estimate that does."
    if not record.faults:
        return f"No real fault is on record, so there is no count for {_seeded_code(record)}. {again}"
    when = f"since {record.scope.ledger_since}" if record.scope.ledger_since else "in this run"
    return (
        f"The estimate covers faults in {_seeded_code(record)} that slipped past the tests, among those "
        f"that the tests met {when}. {again}"
    )


def _seeded_code(record: RunRecord) -> str:
    if record.scope.diff:
        return f"the lines changed since {record.scope.diff}"
    return _named(record, record.scope.sources) or _seeded_files(record) or "the seeded code"


def _seeded_files(record: RunRecord) -> str:
    return _named(record, sorted({trial.seed.path for trial in record.seeds}))


def _named(record: RunRecord, paths: Iterable[str]) -> str:
    """Name a few of these files or folders: those with the most seeds."""
    seeded: Counter[str] = Counter()
    for file, seeds in Counter(trial.seed.path for trial in record.seeds).items():
        seeded.update(dict.fromkeys([file, *map(str, PurePosixPath(file).parents)], seeds))
    names = map(record.scope.view.path, sorted(paths, key=lambda path: -seeded[path]))
    return some(["the current folder" if name == "." else clip(name, 60) for name in names])


def _where_seeded(record: RunRecord) -> str | None:
    """Name the seeded code, unless a sentence on the estimate has done so."""
    scope = record.scope
    has_estimate = record.estimate or (record.overall and record.history)
    if (has_estimate and not scope.diff) or scope.requested == 0:
        return None
    if record.seeds and (scope.diff or scope.rerun):
        return f"The seeds are in {_seeded_files(record)}."
    if record.seeds:
        return f"The seeds are in {_seeded_code(record)}."
    if scope.sources:
        return f"Open to seeding: {_named(record, scope.sources)}."
    return None


def _extent(record: RunRecord) -> Iterator[str]:
    """Say how this run falls short of a whole one, unless a gate or the lack of an estimate says it."""
    scope, done = record.scope, len(record.seeds)
    said = {record.no_estimate or "", *(gate.reason for gate in record.gates)}
    if scope.partial:
        if scope.drawn and not (scope.shard or scope.auto):
            yield f"Partial run: it stopped after {done} of {scope.drawn} seeds."
        else:
            yield f"Partial run: it stopped after {done} seeds."
    if scope.shard:
        share = f"{done} of {scope.drawn} seeds."
        if scope.requested == 0:
            share = f"{len(record.past_faults)} of {scope.past} past faults."
        if gates.SHARD_CANNOT_PASS not in said:
            share += " Join the shards with `faultseed merge`."
        yield f"Shard {scope.shard[0]} of {scope.shard[1]}: {share}"
    if scope.rerun and said.isdisjoint([gates.RERUN_HAS_NO_ESTIMATE, gates.RERUN_IS_NOT_JUDGED]):
        yield "A rerun of seeds that went undetected before: verdicts, but no random sample."
    if scope.diff and not (record.estimate or record.slip_ratio):
        is_named = any(scope.diff.lower() in sentence.lower() for sentence in said)  # as by an error of git
        if not is_named:
            yield f"Only lines changed since {scope.diff} were open to seeding."
    if scope.changed_tests and not record.baseline:
        first, *others = scope.changed_tests
        more = f" and {len(others)} more" if others else ""
        yield (
            f"Tests changed ({clip(first, 100)}{more}), and nothing checked that they still catch what they "
            "did. `--faultseed-baseline` does."
        )


def warnings(record: RunRecord) -> list[str]:
    return distinct([skewed_sample(record), *record.warnings, _theta_warning(record)])


def assumptions(record: RunRecord) -> str:
    """Say which method, theta and design the estimate goes by."""
    settings, watched = record.settings, "through all tests"
    if settings.hits is not None:
        watched = f"up to {count(settings.hits, 'failing test')}"
    return (
        f"Method: {(record.overall or settings).method}. Tests are taken to find a real fault "
        f"{theta_range(settings.theta)} times as easily as a seeded one (theta). "
        f"Each seed was watched {watched}."
    )


def how_to_repeat(record: RunRecord) -> str:
    state = record.random_state
    return f"random state {state} (repeat with `--faultseed-random-state={state}`)"


def theta_check(record: RunRecord) -> str | None:
    """Say whether the past faults that were put back bear out the theta that the estimate assumes."""
    thetas, settings = _thetas(record), record.settings
    if not thetas:
        return None
    figures = " and ".join(f"{_theta(theta)} by {basis}" for basis, theta in thetas.items())
    verdict = "They do not contradict that."
    if _theta_warning(record):
        verdict = "They are harder to find than that."
    elif all(theta.lower > settings.theta[1] for theta in thetas.values()):
        verdict = "They are easier to find than that."
    return (
        f"For the past faults put back, theta is {figures}, with {level(settings.confidence)} limits. "
        f"The estimate assumes {theta_range(settings.theta)}. {verdict} "
        "Tests were written for many of them, so new faults may be harder."
    )


def _thetas(record: RunRecord) -> dict[str, Theta]:
    """Return each measure of theta, by what it rests on."""
    sample = record.past_sample
    if sample is None:
        return {}
    both = {"the share detected": sample.theta_by_detection, "hits": sample.theta_by_hits}
    return {basis: theta for basis, theta in both.items() if theta}


def _theta(theta: Theta) -> str:
    if theta.upper is None:
        return f"at least {number(theta.lower)}"
    if theta.value is None:
        return f"at most {number(theta.upper)}"
    return f"{number(theta.value)} ({number(theta.lower)} to {number(theta.upper)})"


def _theta_warning(record: RunRecord) -> str | None:
    low = record.settings.theta[0]
    upper = min((theta.upper for theta in _thetas(record).values() if theta.upper is not None), default=low)
    if upper >= low:
        return None
    return (
        f"The tests find the past faults at most {upper:.2g} times as easily as seeds, and the "
        f"estimate assumes at least {low:g}. More faults may remain than it says: lower `--faultseed-theta`."
    )


def past_methods_scope(record: RunRecord) -> str:
    """Say what the methods estimate when they are tried on the past faults."""
    missed = len(record.unguarded)
    measured = missed + sum(fault.status == "detected" for fault in record.past_faults)
    return (
        f"This covers only the sample of {count(measured, 'past fault')} put back. From the hits alone, each "
        f"method estimates how many of them the tests miss. The true number is {missed}."
    )


def what_changed(changes: Changes) -> list[str]:
    """Say what became of the gaps, how the estimate moved, and whether chance explains that."""
    before, after = changes.before, changes.after
    others = {
        "newly undetected": len(changes.lost),
        "dismissed": changes.dismissed,
        "still open": changes.still_open,
        "with no verdict now (as when the code is edited)": changes.untried,
    }
    counts = "".join(f", {amount} {what}" for what, amount in others.items() if amount)
    gaps = f"Gaps: {len(changes.gained)} closed{counts}."
    if before.tests != after.tests:
        gaps += f" The tests went from {before.tests} to {after.tests}."
    if changes.beyond_chance is None:
        return [gaps]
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
    return [gaps, " ".join(moves)]


def _move(old: str, new: str) -> str:
    return f"stayed at {new}" if old == new else f"went from {old} to {new}"


def why_undetected(trial: Trial, record: RunRecord) -> Sentence:
    """Say why no test failed with this seed, and what kind of test would."""
    outcomes = [record.tests[index].outcome for index in from_spans(trial.reached_by)]
    passing, survival = outcomes.count("passed") + outcomes.count("xpassed"), trial.survival
    if survival and survival.difference:
        difference = survival.difference
        old, new = map(Code, around_difference(difference.unseeded, difference.seeded, 60))
        where = "Assert on this: in ", Code(f"{survival.function}()"), ", ", Code(clip(difference.what, 100))
        return *where, " was ", old, ", and is ", new, " with the seed."
    if survival:
        same = Code(f"{survival.function}()"), " gave the same with the seed in "
        if survival.compared < passing:
            tests = f"{survival.compared} of the {passing} tests that run it."
            return "Probably needs a new input: ", *same, tests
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
