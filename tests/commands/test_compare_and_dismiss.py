import json
from dataclasses import replace
from pathlib import Path

import pytest
from scipy.stats import fisher_exact

from pytest_faultseed.analysis.comparison import compare
from pytest_faultseed.analysis.estimates import analyse
from pytest_faultseed.faults.ledger import storage
from pytest_faultseed.record import runfile
from pytest_faultseed.seeding.draw import draw
from pytest_faultseed.seeding.sources import Sources
from pytest_faultseed.session.remembered import Remembered
from tests.reports.helpers import make_history, make_run


def with_other_seeds(record):
    return replace(
        record, seeds=tuple(replace(t, seed=replace(t.seed, id=f"n{t.seed.id}")) for t in record.seeds)
    )


def compared(faultseed, old, new, *options):
    for name, record in (("old.json", old), ("new.json", new)):
        Path(name).write_text(runfile.dumps(record))
    status, out, _ = faultseed("compare", "old.json", "new.json", *options)
    assert status == 0
    return json.loads(out) if options else " ".join(out.split())


def test_gained_and_lost_seeds_are_named(faultseed):
    old = make_run(history=make_history())
    gained, also = [trial for trial in old.seeds if trial.undetected][:2]
    lost = next(trial for trial in old.seeds if trial.status == "detected")
    now = {trial: replace(trial, status="detected", cause="failure", hits=(0,)) for trial in (gained, also)}
    now[lost] = replace(lost, status="missed", cause=None, hits=())
    new = analyse(replace(old, seeds=tuple(now.get(trial, trial) for trial in old.seeds)))
    data = compared(faultseed, old, new, "--json")
    assert [seed["id"] for seed in data["gained"]] == [gained.seed.id, also.seed.id]
    assert [(seed["id"], seed["status"]) for seed in data["lost"]] == [(lost.seed.id, "missed")]
    assert data["beyond_chance"] is True  # the seeds are the same, so no draw explains it
    words = compared(faultseed, old, new)
    assert "2 closed, 1 newly undetected" in words and f"no longer detected [{lost.seed.id}]" in words
    assert "With the same seeds, the share detected went from 82% (41 of 50) to 84% (42 of 50)" in words
    assert compared(faultseed, old, old, "--json")["beyond_chance"] is False


def test_two_draws_differ_beyond_chance_when_fishers_test_says_so():
    old, verdicts = make_run(30, 20, 0), set()
    for detected in range(0, 61, 3):
        seeds = [
            replace(t, status="detected" if n < detected else "missed") for n, t in enumerate(old.seeds * 2)
        ]
        new = with_other_seeds(replace(old, seeds=tuple(seeds[:60])))
        expected = fisher_exact([[30, 20], [detected, 60 - detected]])[1] < 0.05
        assert compare(old, new).beyond_chance == expected
        verdicts.add(expected)
    assert verdicts == {True, False}


def test_a_rerun_is_no_sample_and_a_bad_file_is_named(faultseed):
    assert compared(faultseed, make_run(), make_run(rerun=True), "--json")["beyond_chance"] is None
    status, _, error = faultseed("compare", "old.json", "absent.json")
    assert status == 2 and "absent.json" in error


@pytest.fixture
def seed_id(faultseed):
    Path("pytest.ini").write_text("[pytest]\n")
    Path("calc.py").write_text(
        "import os\n\nclass A:\n    x = os\n\n    def add(a, b):\n        return a + b\n"
    )
    return next(s.id for s in draw(Sources(("calc.py",)), Path.cwd(), None, 1).seeds if s.original == "a + b")


def test_a_seed_is_dismissed_once_with_only_its_own_function(faultseed, seed_id):
    for _ in range(2):
        assert faultseed("ledger", "dismiss", seed_id, "--reason", "harmless")[0] == 0
    (entry,) = map(json.loads, Path(".faultseed/ledger.jsonl").read_text().splitlines())
    assert entry["code"] == "class A:\n    def add(a, b):\n        return a + b\n"
    assert (entry["version"], entry["event"], entry["seed"]["start"]) == (1, "dismissed", [3, 15])
    listed = json.loads(faultseed("ledger", "list", "--json")[1])
    assert listed["dismissed_seeds"] == [{"id": seed_id, "why": "harmless"}] and not listed["dismissed"]


def test_an_unknown_id_dismisses_nothing_and_a_damaged_seed_is_named(faultseed, seed_id):
    status, _, error = faultseed("ledger", "dismiss", seed_id, "0" * 12)
    assert status == 2 and "nor such a seed" in error and not Path(".faultseed").exists()
    faultseed("ledger", "dismiss", seed_id)
    ledger = Path(".faultseed/ledger.jsonl")
    ledger.write_text(ledger.read_text().replace("[3, 15]", '"there"'))
    assert "line 1: damaged" in faultseed("ledger", "list")[1]


def test_a_dismissal_follows_its_function_and_never_passes_to_a_twin(faultseed):
    def seeds_of(text):
        Path("calc.py").write_text(text)
        return {s.start[0]: s for s in draw(sources, root, None, 1).seeds if s.replacement == "price - tax"}

    def dismissed_lines(text):
        seeds, entries = seeds_of(text), storage.read(Path(".faultseed/ledger.jsonl")).entries
        found = Remembered(None, tuple(entries)).find(list(seeds.values()), sources, root, {"calc.py": text})
        return [line for line, seed in seeds.items() if seed.id in found.dismissed]

    sources, root = Sources(("calc.py",)), Path.cwd()
    Path("pytest.ini").write_text("[pytest]\n")
    first, twin = (f"def {name}(price, tax):\n    return price + tax\n" for name in ("first", "twin"))
    assert faultseed("ledger", "dismiss", seeds_of(first + twin)[2].id)[0] == 0
    assert dismissed_lines(twin + first) == [4]
    assert dismissed_lines(twin + first.replace("price + tax", "(\n        price + tax\n    )")) == [5]
    assert dismissed_lines(first.replace("first", "renamed")) == [2]
    assert dismissed_lines(twin) == []
