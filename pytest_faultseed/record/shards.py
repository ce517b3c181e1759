"""The shards of one draw, joined into the record that a single run would have given."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, replace
from typing import TypeVar

from pytest_faultseed.common.errors import InputError
from pytest_faultseed.record.run import (
    Baseline,
    Fault,
    History,
    PastFault,
    RunRecord,
    SuiteTest,
    Trial,
    from_spans,
    to_spans,
    weakest,
)

_Verdict = TypeVar("_Verdict", Trial, PastFault)
_SAME_RUN = "Run every shard on the same commit with the same options."


def merge(records: Sequence[tuple[str, RunRecord]]) -> RunRecord:
    """Each record comes with the name that errors call it by. The result needs a new analysis."""
    named = _complete_set(records)
    shards = [_in_order_of(named[0][1].tests, record) for _, record in named]
    first = shards[0]
    seeds = tuple(
        shards[index % len(shards)].seeds[index // len(shards)] for index in range(first.scope.drawn)
    )
    if len({trial.seed.id for trial in seeds}) < len(seeds):
        raise InputError(f"a seed is in more than one shard, so they are not of one draw. {_SAME_RUN}")
    tests = tuple(map(_one_test, zip(*(shard.tests for shard in shards), strict=True)))
    faults, fault_notes = _faults(shards)
    history, history_notes = _history(shards)
    since = min(filter(None, (shard.scope.ledger_since for shard in shards)), default=None)
    incomplete = any(shard.scope.ledger_incomplete for shard in shards)
    return replace(
        first,
        timing=None,
        tests=tests,
        seeds=seeds,
        faults=faults,
        baseline=_baseline(shards),
        past_faults=_past_faults(shards),
        scope=replace(
            first.scope,
            shard=None,
            ledger_since=since,
            ledger_incomplete=incomplete,
            ledger_missing=next(filter(None, (shard.scope.ledger_missing for shard in shards)), None),
            servers=tuple(sorted({address for shard in shards for address in shard.scope.servers})),
            confinement=weakest(shard.scope.confinement for shard in shards),
        ),
        sources={path: text for shard in shards for path, text in shard.sources.items()},
        history=history,
        forecast=next((shard.forecast for shard in shards if shard.forecast), None),
        notes=(
            *dict.fromkeys(note for shard in shards for note in shard.notes),
            *fault_notes,
            *history_notes,
        ),
    )


def _complete_set(records: Sequence[tuple[str, RunRecord]]) -> list[tuple[str, RunRecord]]:
    if not records:
        raise InputError("there are no shards to merge. Name the run file of each.")
    by_number: dict[int, tuple[str, RunRecord]] = {}
    for name, record in records:
        number, total = _place(name, record)
        _check_alike(records[0], (name, record))
        if number in by_number:
            raise InputError(
                f"shard {number}/{total} is repeated: {by_number[number][0]} and {name}. Give it once."
            )
        by_number[number] = name, record
    if len(by_number) < total:
        absent = [k for k in range(1, min(total, len(by_number) + 10) + 1) if k not in by_number][:10]
        listed = ", ".join(f"{k}/{total}" for k in absent) + ", ..." * (len(by_number) + len(absent) < total)
        raise InputError(f"shards are missing: {listed}. Give the run files of all {total}.")
    return [by_number[number] for number in sorted(by_number)]


def _place(name: str, record: RunRecord) -> tuple[int, int]:
    scope = record.scope
    if scope.shard is None:
        raise InputError(f"{name} is not a shard. Merge takes runs made with --faultseed-shard=K/N.")
    number, total = scope.shard
    again = f"Run shard {number}/{total} again."
    if record.stopped:
        raise InputError(f"{name} measured nothing. {record.stopped} {again}")
    share = max(0, (scope.drawn - number) // total + 1)
    if scope.partial or len(record.seeds) != share:
        raise InputError(f"{name} is partial: it has {len(record.seeds)} of its {share} seeds. {again}")
    if record.baseline and len(record.retries) != max(
        0, ((record.baseline.followed or 0) - number) // total + 1
    ):
        raise InputError(f"{name} is partial: it lacks some of its share of the baseline's seeds. {again}")
    if len(record.past_faults) != max(0, ((scope.past or 0) - number) // total + 1):
        raise InputError(f"{name} is partial: it lacks some of its share of the past faults. {again}")
    return number, total


def _traits(record: RunRecord) -> dict[str, object]:
    scope = record.scope
    return {
        "trees (sources or test files)": scope.tree,
        "random states": record.random_state,
        "numbers of shards": scope.shard and scope.shard[1],
        **{
            f"settings of {field.name.replace('_', '-')}": getattr(record.settings, field.name)
            for field in fields(record.settings)
        },
        "sources to seed": sorted(scope.sources),
        "settings of diff": scope.diff,
        "settings of rerun": scope.rerun,
        "numbers of seeds": scope.drawn,
        "numbers of past faults (each shard needs the full git history)": scope.past,
        "baselines": record.baseline and record.baseline.digest,
        "numbers of seeds to retry": record.baseline and record.baseline.followed,
    }


def _check_alike(first: tuple[str, RunRecord], second: tuple[str, RunRecord]) -> None:
    (name, record), (other_name, other) = first, second
    for (trait, value), other_value in zip(_traits(record).items(), _traits(other).values(), strict=True):
        if value != other_value:
            raise InputError(
                f"{name} and {other_name} have different {trait}: {value!r} and {other_value!r}. {_SAME_RUN}"
            )
    ours, theirs = (Counter(test.id for test in each.tests) for each in (record, other))
    if ours != theirs:
        odd = min((ours - theirs) + (theirs - ours))
        raise InputError(f"{name} and {other_name} ran different tests, such as {odd!r}. {_SAME_RUN}")


def _keys(tests: Iterable[SuiteTest]) -> list[tuple[str, int]]:
    """An id alone is not enough: pytest can collect a test twice."""
    seen: Counter[str] = Counter()
    keys = []
    for test in tests:
        seen[test.id] += 1
        keys.append((test.id, seen[test.id]))
    return keys


def _in_order_of(order: tuple[SuiteTest, ...], record: RunRecord) -> RunRecord:
    wanted, own = _keys(order), _keys(record.tests)
    if wanted == own:
        return record
    position = {key: index for index, key in enumerate(wanted)}
    moved = {index: position[key] for index, key in enumerate(own)}
    by_key = dict(zip(own, record.tests, strict=True))
    retries = tuple(replace(retry, trial=_moved_trial(retry.trial, moved)) for retry in record.retries)
    return replace(
        record,
        baseline=record.baseline and replace(record.baseline, retries=retries),
        tests=tuple(by_key[key] for key in wanted),
        seeds=tuple(_moved_trial(trial, moved) for trial in record.seeds),
        past_faults=tuple(_moved_trial(fault, moved) for fault in record.past_faults),
        faults=tuple(replace(fault, hits=_moved(fault.hits, moved)) for fault in record.faults),
        notes=(*record.notes, "The shards ran the tests in different orders. Times follow that of shard 1."),
    )


def _moved(indexes: Iterable[int], moved: Mapping[int, int]) -> tuple[int, ...]:
    return tuple(sorted(moved[index] for index in indexes))


def _moved_trial(trial: _Verdict, moved: Mapping[int, int]) -> _Verdict:
    # A seed that breaks collection hits the first test, whichever that is.
    hits = trial.hits if trial.cause == "collection" and trial.hits == (0,) else _moved(trial.hits, moved)
    trial = replace(trial, hits=hits, reached_by=to_spans(_moved(from_spans(trial.reached_by), moved)))
    if isinstance(trial, Trial):  # a shard explains no miss, so `survival` has no index to move
        return replace(trial, repairs=_moved(trial.repairs, moved))
    return trial


def _one_test(runs: tuple[SuiteTest, ...]) -> SuiteTest:
    """A test that failed in any shard stays failed: nothing shows that the machines were alike."""
    by_outcome = {test.outcome: test for test in reversed(runs)}
    return by_outcome.get("failed") or by_outcome.get("flaky") or runs[0]


def _faults(shards: Sequence[RunRecord]) -> tuple[tuple[Fault, ...], list[str]]:
    """Every shard runs the whole suite and meets the same faults, whose ids may yet differ."""
    faults = {fault.id: fault for fault in shards[0].faults}
    for shard in shards[1:]:
        failing = {hit for fault in faults.values() for hit in fault.hits}
        for fault in shard.faults:
            if fault.id not in faults and failing.isdisjoint(fault.hits):
                faults[fault.id] = fault
    agree = all(len(shard.faults) == len(faults) for shard in shards)
    note = "The shards did not all find the same real faults. A fault that any of them found is counted."
    return tuple(faults.values()), [] if agree else [note]


def _baseline(shards: Sequence[RunRecord]) -> Baseline | None:
    if (first := shards[0].baseline) is None:
        return None
    places = (divmod(index, len(shards)) for index in range(first.followed or 0))
    return replace(first, retries=tuple(shards[shard].retries[place] for place, shard in places))


def _past_faults(shards: Sequence[RunRecord]) -> tuple[PastFault, ...]:
    places = (divmod(index, len(shards)) for index in range(shards[0].scope.past or 0))
    faults = tuple(shards[shard].past_faults[place] for place, shard in places)
    if len({fault.commit for fault in faults}) < len(faults):
        raise InputError(f"a past fault is in more than one shard, so their histories differ. {_SAME_RUN}")
    return faults


def _history(shards: Sequence[RunRecord]) -> tuple[History | None, list[str]]:
    """The fullest, since one job may have had a shallow clone."""
    histories = [shard.history for shard in shards if shard.history]
    fullest = max(histories, key=lambda one: (not one.unusable, len(one.fixes)), default=None)
    note = "The shards did not all see the same git history. The one with the most tested fixes is used."
    return fullest, [note] if len({(bool(one.unusable), len(one.fixes)) for one in histories}) > 1 else []
