"""The run file: a `RunRecord` as JSON and back, and the files of shards merged into one.

The keys and their types are those of the dataclasses in `run.py`.
"""

from __future__ import annotations

import functools
import json
import math
import numbers
import sys
import types
import typing
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import MISSING, asdict, fields, is_dataclass, replace
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any, Literal, TypeVar

from pytest_faultseed.common import InputError
from pytest_faultseed.common.files import read_within
from pytest_faultseed.record.run import (
    Fault,
    Gate,
    History,
    PastFault,
    Retry,
    RunRecord,
    RunSettings,
    Seed,
    SuiteTest,
    Trial,
    from_spans,
    to_spans,
    weakest,
)
from pytest_faultseed.settings import values

FORMAT = "faultseed-run"
VERSION = 1
MAX_BYTES = 512 * 2**20

_LAST_PLACE = 10**7  # line or column
_REMEDY = "Write it with `pytest --faultseed=50 --faultseed-report=json:PATH`."
_SAME_RUN = "Run every shard on the same commit with the same options."
_INLINE = {(Trial, "seed"), (Retry, "trial")}  # fields whose own fields sit in the parent's object
_ALWAYS_PRESENT = ("tests", "seeds", "faults")  # taking an absent one as empty would change the estimate

_Read = Callable[[Any], Any]  # makes a value of some JSON, or raises _Malformed
_Item = TypeVar("_Item")
_Verdict = TypeVar("_Verdict", Trial, PastFault)


def to_data(record: RunRecord) -> dict[str, Any]:
    """Return the run file's JSON object."""
    derived = {"gate": _plain(record.gate), "lost": seed_data(record.lost)}
    return {"format": FORMAT, "version": VERSION, **_plain(record), **derived}


def seed_data(trials: Iterable[Trial | Retry]) -> list[dict[str, Any]]:
    """Return these seeds as the run file holds them."""
    return [_plain(trial) for trial in trials]


def seed_from(data: object) -> Seed:
    """Read a seed that stands in another file. Raises ValueError."""
    try:
        seed: Seed = _reader(Seed)(data)
        _check_span(seed, "seed")
    except _Malformed as error:
        raise ValueError(f"{error.field} {error.problem}") from None
    return seed


def dumps(record: RunRecord) -> str:
    """Return the run file. It is ASCII, so that any text survives, with a line per test and per seed."""
    encode = json.JSONEncoder(allow_nan=False).encode

    def block(value: object) -> str:
        if isinstance(value, list) and value:
            return "[\n  " + ",\n  ".join(map(encode, value)) + "]"
        return encode(value)

    return "{" + ",\n ".join(f'"{key}": {block(value)}' for key, value in to_data(record).items()) + "}\n"


def load(path: Path) -> RunRecord:
    """Read and check a run file. Raises InputError."""
    try:
        with path.open("rb") as file:
            content = read_within(file, MAX_BYTES, too_large(str(path)))
        text = content.decode(json.detect_encoding(content), "surrogatepass")
    except OSError as error:
        raise InputError(f"cannot read the run file {path}: {error.strerror}. {_REMEDY}") from error
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not a run file: it is not UTF-8 text. {_REMEDY}") from error
    return loads(text, str(path))


def loads(text: str, name: str) -> RunRecord:
    """Read and check the text of a run file, which error messages call `name`."""
    data = _parse(text, name)
    try:
        version = _at("version", _integer, data.get("version"))
        _require(version >= 1, "version", "1 or more")
        if version > VERSION:
            raise InputError(
                f"{name} has version {version} of the run file, and this faultseed reads up to {VERSION}. "
                "Upgrade pytest-faultseed."
            )
        for key in _ALWAYS_PRESENT:
            if key not in data:
                raise _Malformed("is missing", key)
        record: RunRecord = _reader(RunRecord)(data)
        # The oldest files have neither of these keys.
        if "settings" not in data and record.estimate:
            stated = RunSettings(method=record.estimate.method, confidence=record.estimate.confidence)
            record = replace(record, settings=stated)
        if "gates" not in data and data.get("gate") is not None:
            record = replace(record, gates=(_at("gate", _reader(Gate), data["gate"]),))
        _check_seeds_and_faults(record)
        _check_history(record.history or History(0))
        _check_settings(record)
    except _Malformed as error:
        raise InputError(f"{name} is damaged: {error.field} {error.problem}. {_REMEDY}") from None
    return record


def too_large(name: str) -> str:
    """Return the error message for a run file of over MAX_BYTES."""
    return f"{name} is too large: a run file has at most {MAX_BYTES >> 20} MiB. Use fewer seeds."


def _parse(text: str, name: str) -> dict[str, Any]:
    try:
        data = json.loads(text.removeprefix("\ufeff"))
    except json.JSONDecodeError as error:
        why = f"its JSON breaks at line {error.lineno}, column {error.colno}" if text else "it is empty"
    except (ValueError, RecursionError):
        why = "a value is too long or too deep"
    else:
        if isinstance(data, dict) and data.get("format") == FORMAT:
            return data
        why = f'it lacks "format": "{FORMAT}"'
    raise InputError(f"{name} is not a run file: {why}. {_REMEDY}")


def _plain(value: Any) -> Any:
    """Turn a value of the record into JSON types. A number that is not finite becomes None."""
    if value is None or isinstance(value, str | bool | int):
        return value
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if is_dataclass(value):
        data: dict[str, Any] = {}
        for field in fields(value):
            item = _plain(getattr(value, field.name))
            if (type(value), field.name) in _INLINE:
                data.update(item)
            else:
                data[field.name] = item
        return data
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, numbers.Integral):
        return int(value)
    return float(value) if math.isfinite(value) else None


class _Malformed(Exception):
    """A field of the run file is missing or wrong."""

    def __init__(self, problem: str, field: str = "") -> None:
        self.problem = problem
        self.field = field


def _wrong(expected: str, value: object) -> _Malformed:
    containers: dict[type, str] = {dict: "an object", list: "a list"}
    found = containers.get(type(value)) or json.dumps(value)[:40]
    return _Malformed(f"should be {expected}, not {found}")


def _require(holds: bool, field: str, expected: str) -> None:
    if not holds:
        raise _Malformed(f"should be {expected}", field)


def _at(step: str | int, read: _Read, value: object) -> Any:
    """Read a part. Its place is spelt out only on failure, which keeps large files quick."""
    try:
        return read(value)
    except _Malformed as error:
        if error.field[:1].isalpha():
            error.field = f".{error.field}"
        error.field = (f"[{step}]" if isinstance(step, int) else step) + error.field
        raise


def _exactly(kind: type, expected: str) -> _Read:
    def read(value: object) -> object:
        if type(value) is not kind:
            raise _wrong(expected, value)
        return value

    return read


def _number(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) <= sys.float_info.max:
        raise _wrong("a finite number", value)
    return value


_integer = _exactly(int, "a whole number")
_list = _exactly(list, "a list")
_object = _exactly(dict, "an object")
_SIMPLE = {int: _integer, float: _number, str: _exactly(str, "text"), bool: _exactly(bool, "true or false")}


@functools.cache
def _reader(hint: Any) -> _Read:
    """Return the function that reads JSON as a value of this type."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin is Literal:
        return functools.partial(_choice, arguments)
    if origin in (typing.Union, types.UnionType):
        (read,) = (_reader(argument) for argument in arguments if argument is not type(None))
        return lambda value: None if value is None else read(value)
    if origin is tuple and arguments[-1] is Ellipsis:
        read = _reader(arguments[0])
        return lambda value: tuple([_at(index, read, item) for index, item in enumerate(_list(value))])
    if origin is tuple:
        return functools.partial(_fixed, [_reader(argument) for argument in arguments])
    if origin is Mapping:
        read = _reader(arguments[1])
        return lambda value: {key: _at(f"[{key!a}]", read, item) for key, item in _object(value).items()}
    return _SIMPLE.get(hint) or _dataclass_reader(hint)


def _choice(choices: tuple[str, ...], value: object) -> object:
    if value not in choices:
        raise _wrong(f"one of {', '.join(choices)}", value)
    return value


def _fixed(readers: list[_Read], value: Any) -> tuple[object, ...]:
    if len(_list(value)) != len(readers):
        raise _Malformed(f"should have {len(readers)} items, not {len(value)}")
    return tuple(_at(index, read, value[index]) for index, read in enumerate(readers))


def _dataclass_reader(kind: Any) -> _Read:
    hints = typing.get_type_hints(kind)
    readers = [(field, _reader(hints[field.name])) for field in fields(kind)]

    def read(value: object) -> object:
        data, found = _object(value), {}
        for field, read_field in readers:
            if (kind, field.name) in _INLINE:
                found[field.name] = read_field(data)
            elif field.name in data:
                found[field.name] = _at(field.name, read_field, data[field.name])
            elif field.default is MISSING and field.default_factory is MISSING:
                raise _Malformed("is missing", field.name)
        return kind(**found)

    return read


def _check_seeds_and_faults(record: RunRecord) -> None:
    count = len(record.tests)
    trials = [(f"seeds[{number}]", trial) for number, trial in enumerate(record.seeds)]
    trials += [(f"baseline.retries[{number}]", retry.trial) for number, retry in enumerate(record.retries)]
    trials += [(f"kept_gaps[{number}]", gap.trial) for number, gap in enumerate(record.kept_gaps)]
    for field, trial in trials:
        _check_indexes(trial.repairs, f"{field}.repairs", count)
        if trial.survival and trial.survival.difference:
            _check_indexes([trial.survival.difference.test], f"{field}.survival.difference", count)
        _check_span(trial.seed, field)
        _check_tests(trial, field, count)
        _require(not (trial.undetected and trial.hits), f"{field}.hits", "empty for an undetected seed")
    for number, past in enumerate(record.past_faults):
        field = f"past_faults[{number}]"
        _check_tests(past, field, count)
        _require(past.status == "detected" or not past.hits, f"{field}.hits", "empty unless it is detected")
        for index, edit in enumerate(past.edits):
            _check_span(edit, f"{field}.edits[{index}]")
    for number, fault in enumerate(record.faults):
        _check_indexes(fault.hits, f"faults[{number}].hits", count)


def _check_span(seed: Seed, field: str) -> None:
    _require(seed.start[0] >= 1 and seed.start[1] >= 0, f"{field}.start", "[line from 1, column from 0]")
    _require(seed.end >= seed.start and seed.end[1] >= 0, f"{field}.end", "a place from `start` on")
    _require(max(*seed.start, *seed.end) <= _LAST_PLACE, f"{field}.end", "a place in a source file")


def _check_indexes(indexes: Iterable[int], field: str, count: int) -> None:
    _require(all(0 <= index < count for index in indexes), field, f"indexes of the file's {count} tests")


def _check_tests(verdict: Trial | PastFault, field: str, count: int) -> None:
    _check_indexes(verdict.hits, f"{field}.hits", count)
    spans_fit = all(0 <= start <= stop <= count for start, stop in verdict.reached_by)
    _require(spans_fit, f"{field}.reached_by", f"[start, stop] indexes of the file's {count} tests")


def _check_history(history: History) -> None:
    for name in ("lines", "untested", "days"):
        _require(0 <= getattr(history, name) <= 10**9, f"history.{name}", "a count from 0 to 1000000000")
    _require(1e-6 <= history.sampled <= 1, "history.sampled", "a share above 0 and up to 1")


def _check_settings(record: RunRecord) -> None:
    settings, shard = record.settings, record.scope.shard
    _require(settings.method in values.METHODS, "settings.method", f"one of {', '.join(values.METHODS)}")
    _require(0 < settings.confidence < 1, "settings.confidence", "between 0 and 1")
    _require(0 < settings.theta[0] <= settings.theta[1], "settings.theta", "[low, high], both above 0")
    _require(settings.hits is None or settings.hits >= 1, "settings.hits", "1 or more, or null")
    _require((settings.fail_over or 0) >= 0, "settings.fail_over", "0 or more, or null")
    _require((settings.max_remaining or 0) >= 0, "settings.max_remaining", "0 or more, or null")
    _require(0 <= (settings.fail_under or 0) <= 100, "settings.fail_under", "from 0 to 100, or null")
    _require(shard is None or 1 <= shard[0] <= shard[1], "scope.shard", "[K, N] with K from 1 to N")


def merge(records: Sequence[tuple[str, RunRecord]]) -> RunRecord:
    """Join the shards of one draw into the record that a single run would have given.

    Each comes with the name that errors call it by. The result needs a new analysis.
    """
    shards = _complete_set(records)
    shards = [_in_order_of(shards[0].tests, shard) for shard in shards]
    first, scopes = shards[0], [shard.scope for shard in shards]
    seeds = _dealt_back(shard.seeds for shard in shards)
    if len({trial.seed.id for trial in seeds}) < len(seeds):
        raise InputError(f"a seed is in more than one shard, so they are not of one draw. {_SAME_RUN}")
    past_faults = _dealt_back(shard.past_faults for shard in shards)
    if len({fault.commit for fault in past_faults}) < len(past_faults):
        raise InputError(f"a past fault is in more than one shard, so their histories differ. {_SAME_RUN}")
    notes = list(dict.fromkeys(note for shard in shards for note in shard.notes))
    faults = _all_faults(shards)
    if any(len(shard.faults) != len(faults) for shard in shards):
        notes.append(
            "The shards did not all find the same real faults. A fault that any of them found is counted."
        )
    histories = [shard.history for shard in shards if shard.history]  # one job may have had a shallow clone
    if len(set(map(_fullness, histories))) > 1:
        notes.append(
            "The shards did not all see the same git history. The one with the most tested fixes is used."
        )
    retries = _dealt_back(shard.retries for shard in shards)
    return replace(
        first,
        timing=None,
        tests=tuple(map(_one_test, zip(*(shard.tests for shard in shards), strict=True))),
        seeds=seeds,
        faults=faults,
        baseline=first.baseline and replace(first.baseline, retries=retries),
        past_faults=past_faults,
        scope=replace(
            first.scope,
            shard=None,
            ledger_since=min((scope.ledger_since for scope in scopes if scope.ledger_since), default=None),
            ledger_incomplete=any(scope.ledger_incomplete for scope in scopes),
            ledger_missing=next((scope.ledger_missing for scope in scopes if scope.ledger_missing), None),
            servers=tuple(sorted({address for scope in scopes for address in scope.servers})),
            confinement=weakest(scope.confinement for scope in scopes),
        ),
        sources={path: text for shard in shards for path, text in shard.sources.items()},
        history=max(histories, key=_fullness, default=None),
        forecast=next((shard.forecast for shard in shards if shard.forecast), None),
        notes=tuple(notes),
    )


def _complete_set(records: Sequence[tuple[str, RunRecord]]) -> list[RunRecord]:
    """Return the shards by their numbers. Raises InputError unless they are all the shards of one run."""
    if not records:
        raise InputError("there are no shards to merge. Name the run file of each.")
    by_number: dict[int, tuple[str, RunRecord]] = {}
    for name, record in records:
        number, total = _whole_shard(name, record)
        _check_alike(*records[0], name, record)
        if number in by_number:
            earlier = by_number[number][0]
            raise InputError(f"shard {number}/{total} is repeated: {earlier} and {name}. Give it once.")
        by_number[number] = name, record
    if len(by_number) < total:
        absent = (f"{number}/{total}" for number in range(1, total + 1) if number not in by_number)
        listed = ", ".join(islice(absent, 10))
        if total - len(by_number) > 10:
            listed += ", ..."
        raise InputError(f"shards are missing: {listed}. Give the run files of all {total}.")
    return [by_number[number][1] for number in sorted(by_number)]


def _whole_shard(name: str, record: RunRecord) -> tuple[int, int]:
    """Return K and N of a shard. Raises InputError unless it has tried all of its share."""
    scope = record.scope
    if scope.shard is None:
        raise InputError(f"{name} is not a shard. Merge takes runs made with --faultseed-shard=K/N.")
    number, total = scope.shard

    def share(of: int | None) -> int:
        return max(0, ((of or 0) - number) // total + 1)

    if record.stopped:
        problem = f"measured nothing. {record.stopped}"
    elif scope.partial or len(record.seeds) != share(scope.drawn):
        problem = f"is partial: it has {len(record.seeds)} of its {share(scope.drawn)} seeds."
    elif record.baseline and len(record.retries) != share(record.baseline.followed):
        problem = "is partial: it lacks some of its share of the baseline's seeds."
    elif len(record.past_faults) != share(scope.past):
        problem = "is partial: it lacks some of its share of the past faults."
    else:
        return number, total
    raise InputError(f"{name} {problem} Run shard {number}/{total} again.")


def _traits(record: RunRecord) -> dict[str, object]:
    """Return what all shards of a run have in common, by the words that an error uses for it."""
    scope = record.scope
    return {
        "trees (sources or test files)": scope.tree,
        "random states": record.random_state,
        "numbers of shards": scope.shard and scope.shard[1],
        **{f"settings of {key.replace('_', '-')}": value for key, value in asdict(record.settings).items()},
        "sources to seed": sorted(scope.sources),
        "settings of diff": scope.diff,
        "settings of rerun": scope.rerun,
        "numbers of seeds": scope.drawn,
        "numbers of past faults (each shard needs the full git history)": scope.past,
        "baselines": record.baseline and record.baseline.digest,
        "numbers of seeds to retry": record.baseline and record.baseline.followed,
    }


def _check_alike(name: str, record: RunRecord, other_name: str, other: RunRecord) -> None:
    both, others = f"{name} and {other_name}", _traits(other)
    for trait, value in _traits(record).items():
        if value != others[trait]:
            raise InputError(f"{both} have different {trait}: {value!r} and {others[trait]!r}. {_SAME_RUN}")
    if odd := _test_keys(record.tests).keys() ^ _test_keys(other.tests).keys():
        raise InputError(f"{both} ran different tests, such as {min(odd)[0]!r}. {_SAME_RUN}")


def _test_keys(tests: Iterable[SuiteTest]) -> dict[tuple[str, int], int]:
    """Return each test's index, by its id and its turn among those of that id: pytest can collect twice."""
    seen: Counter[str] = Counter()
    indexes = {}
    for index, test in enumerate(tests):
        seen[test.id] += 1
        indexes[test.id, seen[test.id]] = index
    return indexes


def _in_order_of(order: tuple[SuiteTest, ...], record: RunRecord) -> RunRecord:
    """Put the record's tests in this order, and move every index of a test along."""
    wanted, own = _test_keys(order), _test_keys(record.tests)
    if wanted == own:
        return record
    new_index = [wanted[key] for key in own]

    def moved(indexes: Iterable[int]) -> tuple[int, ...]:
        return tuple(sorted(new_index[index] for index in indexes))

    def reordered(verdict: _Verdict) -> _Verdict:
        verdict = replace(verdict, reached_by=to_spans(moved(from_spans(verdict.reached_by))))
        if isinstance(verdict, Trial):  # a shard explains no miss, so `survival` has no index to move
            verdict = replace(verdict, repairs=moved(verdict.repairs))
        if verdict.cause == "collection" and verdict.hits == (0,):  # the first test, whichever that is
            return verdict
        return replace(verdict, hits=moved(verdict.hits))

    retries = tuple(replace(retry, trial=reordered(retry.trial)) for retry in record.retries)
    return replace(
        record,
        baseline=record.baseline and replace(record.baseline, retries=retries),
        tests=tuple(record.tests[own[key]] for key in wanted),
        seeds=tuple(map(reordered, record.seeds)),
        past_faults=tuple(map(reordered, record.past_faults)),
        faults=tuple(replace(fault, hits=moved(fault.hits)) for fault in record.faults),
        notes=(*record.notes, "The shards ran the tests in different orders. Times follow that of shard 1."),
    )


def _dealt_back(shares: Iterable[Sequence[_Item]]) -> tuple[_Item, ...]:
    """Take an item from each shard in turn, which undoes the way that they were dealt out."""
    return tuple(item for turn in zip_longest(*shares) for item in turn if item is not None)


def _one_test(runs: tuple[SuiteTest, ...]) -> SuiteTest:
    """Pick a test's result. One that failed in any shard stays failed: the machines may have differed."""
    by_outcome = {test.outcome: test for test in reversed(runs)}
    return by_outcome.get("failed") or by_outcome.get("flaky") or runs[0]


def _all_faults(shards: Sequence[RunRecord]) -> tuple[Fault, ...]:
    """Return each real fault once. Every shard runs the whole suite, yet may give a fault another id."""
    faults = {fault.id: fault for fault in shards[0].faults}
    for shard in shards[1:]:
        failing = {hit for fault in faults.values() for hit in fault.hits}
        for fault in shard.faults:
            if fault.id not in faults and failing.isdisjoint(fault.hits):
                faults[fault.id] = fault
    return tuple(faults.values())


def _fullness(history: History) -> tuple[bool, int]:
    return not history.unusable, len(history.fixes)
