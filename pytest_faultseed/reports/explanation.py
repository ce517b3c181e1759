"""The sentences under the headline: what it means and covers, or why there is none."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from pathlib import PurePosixPath

from pytest_faultseed.common.view import some
from pytest_faultseed.record.run import History, Overall, RunRecord
from pytest_faultseed.reports.baseline import unchecked_tests
from pytest_faultseed.reports.seeds import Tally
from pytest_faultseed.reports.text import about, clip, count, distinct, number, percent

_NOT_COVERED = "Missing features and misread requirements are not covered."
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
        [*sentences, record.no_estimate, *_extent(record), unchecked_tests(record), _seeded(record)]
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
    left_out = Tally.of(record.seeds).measured - tally.measured
    if not left_out:
        return ""
    if not tally.measured:
        return " (all are minor edits, which the estimate leaves out)"
    return f" ({percent(tally.detected, tally.measured)} without {count(left_out, 'minor edit')})"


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
