"""Run records to make reports from."""

import random
from dataclasses import replace

from pytest_faultseed.analysis.comparison import compare
from pytest_faultseed.analysis.estimates import analyse
from pytest_faultseed.record.run import (
    Baseline,
    Difference,
    Fault,
    Forecast,
    History,
    PastFault,
    PastFix,
    Retry,
    RunRecord,
    RunSettings,
    Scope,
    Seed,
    SuiteTest,
    Survival,
    Trial,
    to_spans,
)

HOSTILE = (
    '</script><img src=x onerror="window.hacked=1"> ``` `a` \\| | [link](x) **b** @octocat &amp;'
    "\n::error::boom\r\n##[error]boom %0A \x1b[31m \u202e \ud800"
)
MINIMAL = {
    "format": "faultseed-run",
    "version": 1,
    "random_state": 3,
    "tests": [{"id": "test_a.py::test_sum", "outcome": "passed", "duration": 0.5}],
    "seeds": [
        {
            "id": "0a1b2c3d",
            "path": "a.py",
            "start": [2, 4],
            "end": [2, 9],
            "original": "a + b",
            "replacement": "a - b",
            "operator": "operator",
            "status": "detected",
            "cause": "failure",
            "hits": [0],
        }
    ],
    "faults": [{"id": "4e5f6a7b", "tests": ["test_a.py::test_zero"]}],
    "estimate": {"method": "exact", "confidence": 0.95, "found": 1, "remaining": 0.4, "lower": 0, "upper": 9},
}
_FUNCTION = "def total_{0}(price, tax):\n    price = round(price, 2)\n    return price + tax\n\n\n"


def seed_at(number, path, line):
    operator, replacement = [("operator", "price - tax"), ("assignment", "None")][number % 2]
    return Seed(f"{number:08x}", path, (line, 11), (line, 22), "price + tax", replacement, operator)


def make_history(fixes=11, lines=800, **changes):
    made = [PastFix(f"{n + 1:x}".ljust(40, "c"), f"Fix total {n}", 1.6e9, "a.py", 3) for n in range(fixes)]
    return History(lines, tuple(made), **{"days": 3000, **changes})


def make_past(detected=8, missed=2, gone=1, hits=2):
    """Past faults in the first file of `make_run`."""
    faults = []
    for number, status in enumerate(["missed"] * missed + ["detected"] * detected + ["gone"] * gone):
        commit, line = f"{number + 1:02x}".ljust(40, "d"), 5 * number + 2
        old, new = "    price = round(price, 2)\n", "    price = int(price)\n"
        edit = Seed(commit, "src/shop/part0.py", (line, 0), (line + 1, 0), old, new, "past")
        fault = PastFault(commit, f"Fix rounding {number}", status, reached_by=((0, 40),), edits=(edit,))
        if status == "detected":
            fault = replace(
                fault, cause="failure", hits=tuple(range(number % 30, 40, 3))[: hits + number % 2]
            )
        faults.append(
            replace(fault, edits=(), reached_by=(), reason="rewritten") if status == "gone" else fault
        )
    return tuple(faults)


def make_run(detected=41, missed=6, unreached=3, unmeasured=0, faults=3, tests=40, files=3, **changes):
    """An analysed run. `changes` replace fields of the record, of its scope or of its settings."""
    chance = random.Random(1)
    statuses = ["detected"] * detected + ["missed"] * missed
    statuses += ["unreached"] * unreached + ["unmeasured"] * unmeasured
    chance.shuffle(statuses)
    trials = []
    for number, status in enumerate(statuses):
        trial = Trial(seed_at(number, f"src/shop/part{number % files}.py", 5 * (number // files) + 3), status)
        reach = sorted(chance.sample(range(tests), chance.randint(1, min(12, tests))))
        if status == "detected":
            trial = replace(trial, cause="failure", hits=tuple(reach[: chance.randint(1, 5)]))
        if status == "unmeasured":
            trial = replace(trial, reason="its tests also fail without a seed")
        trials.append(trial if status == "unreached" else replace(trial, reached_by=to_spans(reach)))
    suite = [SuiteTest(f"tests/test_shop.py::test_{index}", "passed", 0.01) for index in range(tests)]
    real = []
    for number in range(faults):
        index = 3 * number + 1
        suite[index] = replace(suite[index], outcome="failed")
        real.append(Fault(f"f{number:07x}", (suite[index].id,), (index,), f"KeyError in total_{number}"))
    source = "".join(map(_FUNCTION.format, range(len(trials) // files + 1)))
    record = RunRecord(
        7,
        tuple(suite),
        tuple(trials),
        tuple(real),
        _changed(RunSettings(), changes),
        _changed(Scope(("src/shop",), "tree-1", len(trials), len(trials)), changes),
        {trial.seed.path: source for trial in trials},
    )
    return analyse(replace(record, **changes))


def _changed(value, changes):
    own = [name for name in changes if hasattr(value, name) and name != "sources"]
    return replace(value, **{name: changes.pop(name) for name in own})


def full_run():
    """A run with something in every section."""
    forecast = Forecast(3, 120, 9.4, 2, 31)
    gates = {"fail_over": 5, "max_remaining": 99}
    record = make_run(
        unmeasured=2, history=make_history(), forecast=forecast, ledger_since="2025-03-01", **gates
    )
    known = (
        SuiteTest("tests/test_a.py::test_known", "xfailed", 0),
        SuiteTest("tests/test_a.py::test_net", "flaky", 0),
    )
    earlier = Fault(
        "0dd5eed5", ("tests/test_old.py::test_a", "tests/test_old.py::test_b"), (), "an old crash"
    )
    notes = ("Seeds ran one at a time, because the tests share a file.",)
    return analyse(replace(record, tests=record.tests + known, faults=(*record.faults, earlier), notes=notes))


def second_run():
    """A run after another, with a closed gap, a dismissed seed, a possible fix and an explained miss."""
    old = make_run(history=make_history(), started="2026-01-02T03:04:05+00:00")
    closed, dismissed, repair, explained = [trial for trial in old.seeds if trial.status == "missed"][:4]
    now = {
        closed: replace(closed, status="detected", cause="failure", hits=(0,)),
        dismissed: replace(dismissed, left_out="dismissed", dismissal="only cosmetic"),
        repair: replace(repair, left_out="repairs", repairs=(1,)),
        explained: replace(explained, survival=Survival("total", 1, Difference(0, "the result", "3", "4"))),
    }
    scope = replace(old.scope, dismissed=2, started="2026-01-09T10:30:00+00:00", commit="c0ffee" * 6)
    new = analyse(replace(old, seeds=tuple(now.get(trial, trial) for trial in old.seeds), scope=scope))
    return replace(new, changes=compare(old, new))


def hostile_run(text=HOSTILE, diff=False):
    """A run with `text` wherever users' text can be."""
    line = f"x = '{text}'".replace("\n", " ").replace("\r", " ")
    seed = Seed(text, f"{text}.py", (1, 4), (1, len(line)), line[4:], text, text)
    trials = (
        Trial(
            seed, "missed", reached_by=((0, 5),), survival=Survival(text, 1, Difference(0, text, text, text))
        ),
        Trial(replace(seed, id="r"), "missed", left_out="repairs", repairs=(1,)),
        Trial(replace(seed, id="x"), "missed", left_out="dismissed", dismissal=text),
        Trial(replace(seed, id="u"), "unmeasured", reason=text),
        Trial(replace(seed, id="d"), "detected", "failure", (0,)),
    )
    outcomes = ("passed", "failed", "flaky", "xfailed", "passed")
    record = RunRecord(
        7,
        tuple(SuiteTest(f"{text}{index}", outcome, 0.1) for index, outcome in enumerate(outcomes)),
        trials,
        (Fault(text, (text,), (1,), text, text, f"{text}!"),),
        scope=Scope((text,), diff=text if diff else None, ledger_since=text),
        sources={seed.path: line + "\n"},
        history=History(900, (PastFix("a" * 40, text, 0, text, 1, (text,), text),), unusable=text),
        forecast=Forecast(3, note=text),
        notes=(text,),
        past_faults=(
            PastFault("b" * 40, text, "missed", reached_by=((0, 5),), edits=(seed,)),
            PastFault("c" * 40, text, "detected", "failure", (0,), edits=(seed,)),
            PastFault("d" * 40, text, "gone", reason=text),
            PastFault("e" * 40, text, "unmeasured", reason=text, edits=(seed,)),
        ),
        baseline=Baseline(text, 3, text, True, 1, (Retry(trials[0], text, (f"{text}0", text)),)),
    )
    return analyse(record)


def split(record, total):
    """The shards that would have made `record`."""
    shards = []
    for number in range(1, total + 1):
        trials = record.seeds[number - 1 :: total]
        sources = {trial.seed.path: record.sources[trial.seed.path] for trial in trials}
        scope = replace(record.scope, shard=(number, total))
        past = record.past_faults[number - 1 :: total]
        shards.append(replace(record, seeds=trials, sources=sources, scope=scope, past_faults=past))
    return shards
