"""The run file: a `RunRecord` as JSON and back. The fields and their types come from `record`."""

from __future__ import annotations

import dataclasses
import functools
import json
import math
import numbers
import sys
import types
import typing
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, Literal

from pytest_faultseed.common.errors import InputError
from pytest_faultseed.common.files import read_within
from pytest_faultseed.record.run import Gate, History, PastFault, Retry, RunRecord, RunSettings, Seed, Trial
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
