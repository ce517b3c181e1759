"""The run file: a `RunRecord` as JSON and back. The fields and their types come from `record`.

The shards of one draw, joined into the record that a single run would have given.
"""

from __future__ import annotations

import dataclasses
import functools
import json
import math
import numbers
import sys
import types
import typing
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, Literal, TypeVar

from pytest_faultseed.common import InputError
from pytest_faultseed.common.files import read_within
from pytest_faultseed.record.run import (
    Baseline,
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
_INLINE = {(Trial, "seed"), (Retry, "trial")}  # fields whose own fields sit in the parent's object
_ALWAYS_PRESENT = ("tests", "seeds", "faults")  # taking an absent one as empty would change the estimate

_Reader = Callable[[Any], Any]


def to_data(record: RunRecord) -> dict[str, Any]:
    derived = {"gate": _plain(record.gate), "lost": seed_data(record.lost)}
    return {"format": FORMAT, "version": VERSION, **_plain(record), **derived}


def seed_data(trials: Iterable[Trial | Retry]) -> list[dict[str, Any]]:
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
    """ASCII, so that any text survives, with a line per test and per seed."""
    encode = json.JSONEncoder(allow_nan=False).encode

    def block(value: object) -> str:
        if isinstance(value, list) and value:
            return "[\n  " + ",\n  ".join(map(encode, value)) + "]"
        return encode(value)

    return "{" + ",\n ".join(f'"{key}": {block(value)}' for key, value in to_data(record).items()) + "}\n"


def load(path: Path) -> RunRecord:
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
    """`name` stands for the file in error messages."""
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
        if "settings" not in data and record.estimate:
            stated = RunSettings(method=record.estimate.method, confidence=record.estimate.confidence)
            record = dataclasses.replace(record, settings=stated)
        if "gates" not in data and data.get("gate") is not None:
            record = dataclasses.replace(record, gates=(_at("gate", _reader(Gate), data["gate"]),))
        _check_seeds_and_faults(record)
        _check_history(record.history or History(0))
        _check_settings(record)
    except _Malformed as error:
        raise InputError(f"{name} is damaged: {error.field} {error.problem}. {_REMEDY}") from None
    return record


def too_large(name: str) -> str:
    return f"{name} is too large: a run file has at most {MAX_BYTES >> 20} MiB. Use fewer seeds."


def _parse(text: str, name: str) -> dict[str, Any]:
    try:
        data = json.loads(text.removeprefix("\ufeff"))
    except json.JSONDecodeError as error:
        where = f"its JSON breaks at line {error.lineno}, column {error.colno}"
        raise InputError(f"{name} is not a run file: {where if text else 'it is empty'}. {_REMEDY}") from None
    except (ValueError, RecursionError):
        raise InputError(f"{name} is not a run file: a value is too long or too deep. {_REMEDY}") from None
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise InputError(f'{name} is not a run file: it lacks "format": "{FORMAT}". {_REMEDY}')
    return data


def _plain(value: Any) -> Any:
    if value is None or isinstance(value, str | bool | int):
        return value
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if dataclasses.is_dataclass(value):
        data: dict[str, Any] = {}
        for field in dataclasses.fields(value):
            item = _plain(getattr(value, field.name))
            data.update(item if (type(value), field.name) in _INLINE else {field.name: item})
        return data
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, numbers.Integral):
        return int(value)
    return float(value) if math.isfinite(value) else None


class _Malformed(Exception):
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


def _at(step: str | int, read: _Reader, value: object) -> Any:
    """Read a part. Its place is spelt out only on failure, which keeps large files quick."""
    try:
        return read(value)
    except _Malformed as error:
        joint = "." if error.field[:1].isalpha() else ""
        error.field = (f"[{step}]" if isinstance(step, int) else step) + joint + error.field
        raise


def _exactly(kind: type, expected: str) -> _Reader:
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
def _reader(hint: Any) -> _Reader:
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


def _fixed(readers: list[_Reader], value: Any) -> tuple[object, ...]:
    if len(_list(value)) != len(readers):
        raise _Malformed(f"should have {len(readers)} items, not {len(value)}")
    return tuple(_at(index, read, value[index]) for index, read in enumerate(readers))


def _dataclass_reader(kind: Any) -> _Reader:
    hints = typing.get_type_hints(kind)
    fields = [(field, _reader(hints[field.name])) for field in dataclasses.fields(kind)]

    def read(value: object) -> object:
        data, found = _object(value), {}
        for field, read_field in fields:
            if (kind, field.name) in _INLINE:
                found[field.name] = read_field(data)
            elif field.name in data:
                found[field.name] = _at(field.name, read_field, data[field.name])
            elif field.default is field.default_factory is dataclasses.MISSING:
                raise _Malformed("is missing", field.name)
        return kind(**found)

    return read


def _check_seeds_and_faults(record: RunRecord) -> None:
    count = len(record.tests)
    of_tests = f"indexes of the file's {count} tests"
    trials = [(f"seeds[{number}]", trial) for number, trial in enumerate(record.seeds)]
    trials += [(f"baseline.retries[{number}]", retry.trial) for number, retry in enumerate(record.retries)]
    trials += [(f"kept_gaps[{number}]", gap.trial) for number, gap in enumerate(record.kept_gaps)]
    for field, trial in trials:
        _require(all(0 <= test < count for test in trial.repairs), f"{field}.repairs", of_tests)
        if trial.survival and trial.survival.difference:
            _require(0 <= trial.survival.difference.test < count, f"{field}.survival.difference", of_tests)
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
        _require(all(0 <= hit < count for hit in fault.hits), f"faults[{number}].hits", of_tests)


def _check_span(seed: Seed, field: str) -> None:
    _require(seed.start[0] >= 1 and seed.start[1] >= 0, f"{field}.start", "[line from 1, column from 0]")
    _require(seed.end >= seed.start and seed.end[1] >= 0, f"{field}.end", "a place from `start` on")
    _require(max(*seed.start, *seed.end) <= _LAST_PLACE, f"{field}.end", "a place in a source file")


def _check_tests(verdict: Trial | PastFault, field: str, count: int) -> None:
    of_tests = f"indexes of the file's {count} tests"
    _require(all(0 <= hit < count for hit in verdict.hits), f"{field}.hits", of_tests)
    spans_fit = all(0 <= start <= stop <= count for start, stop in verdict.reached_by)
    _require(spans_fit, f"{field}.reached_by", f"[start, stop] {of_tests}")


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
