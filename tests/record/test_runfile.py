import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from pytest_faultseed.common import InputError
from pytest_faultseed.record import runfile
from pytest_faultseed.record.run import Figures, RunRecord
from tests.reports.helpers import MINIMAL, full_run, hostile_run, make_past, make_run


def refusal(text):
    with pytest.raises(InputError) as caught:
        runfile.loads(text, "run.json")
    return str(caught.value)


@pytest.mark.parametrize(
    "make", [full_run, hostile_run, lambda: make_run(past_faults=make_past()), lambda: RunRecord(-(10**39))]
)
def test_a_record_survives_the_round_trip(make):
    text = runfile.dumps(make())
    assert text.isascii()
    assert runfile.loads(text, "run.json") == make()


def test_the_public_keys_are_written_where_they_are_promised():
    written = json.loads(runfile.dumps(runfile.loads(json.dumps(MINIMAL), "run.json")))
    for key in ("format", "version", "random_state"):
        assert written[key] == MINIMAL[key]
    for key in ("tests", "seeds", "faults"):
        assert MINIMAL[key][0].items() <= written[key][0].items()
    assert MINIMAL["estimate"].items() <= written["estimate"].items()


def test_the_stored_sample_of_version_1_is_still_read():
    record = runfile.load(Path(__file__).with_name("run-version-1.json"))
    assert [trial.status for trial in record.seeds].count("detected") == 4
    assert record.seeds[0].seed.start == (3, 11)
    assert (record.settings.theta, record.settings.fail_over, record.gate.passed) == ((0.5, 1), 5, False)
    assert "price + tax" in record.sources["src/shop/part0.py"]
    assert (record.gates, record.history, record.overall) == ((record.gate,), None, None)
    assert (record.past_faults, record.past_sample, record.scope.past) == ((), None, None)


def test_a_past_fault_needs_only_its_public_keys():
    fault = {"commit": "a" * 40, "subject": "Fix", "status": "detected", "hits": [0]}
    written = runfile.to_data(runfile.loads(json.dumps({**MINIMAL, "past_faults": [fault]}), "run.json"))
    assert fault.items() <= written["past_faults"][0].items()


@pytest.mark.parametrize("damage", [{"lines": -1}, {"sampled": 0}, {"days": 10**400}])
def test_a_history_that_cannot_be_is_refused(damage):
    (name,) = damage
    assert f"history.{name} should be" in refusal(json.dumps({**MINIMAL, "history": {"lines": 9, **damage}}))


def test_json_is_strict_whatever_numbers_the_record_holds():
    figures = Figures("exact", 0.95, np.int64(2), math.nan, np.float32(1), math.inf)
    text = runfile.dumps(RunRecord(1, estimate=figures))
    written = json.loads(text, parse_constant=pytest.fail)["estimate"]
    assert [written[key] for key in ("found", "remaining", "lower", "upper")] == [2, None, 1, None]
    assert json.loads(runfile.dumps(RunRecord(1)))["estimate"] is None


def test_a_file_without_settings_takes_those_of_its_estimate():
    data = {**MINIMAL, "estimate": {**MINIMAL["estimate"], "method": "mills", "confidence": 0.8}}
    settings = runfile.loads(json.dumps(data), "run.json").settings
    assert (settings.method, settings.confidence) == ("mills", 0.8)


def test_unknown_keys_are_ignored():
    data = {**MINIMAL, "later": 1, "seeds": [{**MINIMAL["seeds"][0], "later": {}}]}
    assert runfile.loads(json.dumps(data), "a") == runfile.loads(json.dumps(MINIMAL), "b")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_saved_again_by_an_editor_is_read(tmp_path, encoding):
    record = make_run(notes=("café",))
    text = json.dumps(runfile.to_data(record), indent=2, ensure_ascii=False).replace("\n", "\r\n")
    (tmp_path / "run.json").write_bytes(text.encode(encoding))
    assert runfile.load(tmp_path / "run.json") == runfile.loads("\ufeff" + text, "run.json") == record


@pytest.mark.parametrize(
    ("steps", "value", "message"),
    [
        (["version"], 2, "Upgrade pytest-faultseed"),
        (["version"], "1", "version should be a whole number"),
        (["version"], 0, "version should be 1 or more"),
        (["format"], "other", "is not a run file"),
        (["random_state"], True, "random_state should be a whole number, not true"),
        (["tests"], {}, "tests should be a list, not an object"),
        (["tests", 0, "duration"], math.nan, "tests[0].duration should be a finite number"),
        (["tests", 0, "duration"], 10**400, "tests[0].duration should be a finite number"),
        (["seeds", 1], 3, "seeds[1] should be an object"),
        (["seeds", 0, "status"], "killed", "seeds[0].status should be one of detected"),
        (["seeds", 0, "path"], None, "seeds[0].path should be text"),
        (["seeds", 0, "start"], [1], "seeds[0].start should have 2 items"),
        (["seeds", 0, "start"], [0, 0], "seeds[0].start should be [line from 1"),
        (["seeds", 0, "end"], [1, 0], "seeds[0].end should be"),
        (["seeds", 0, "end"], [10**12, 0], "seeds[0].end should be"),
        (["seeds", 0, "hits"], [40], "seeds[0].hits should be indexes of the file's 40 tests"),
        (["seeds", 0, "hits"], [-1], "seeds[0].hits should be indexes"),
        (["seeds", 0, "hits"], [0, 1.5], "seeds[0].hits[1] should be a whole number"),
        (["seeds", 0, "status"], "missed", "seeds[0].hits should be empty"),
        (["seeds", 0, "reached_by"], [[0, 10**9]], "seeds[0].reached_by should be"),
        (["faults", 0, "hits"], [99], "faults[0].hits should be indexes"),
        (["past_faults", 0, "hits"], [0], "past_faults[0].hits should be empty"),
        (["past_faults", 2, "hits"], [99], "past_faults[2].hits should be indexes"),
        (["past_faults", 0, "edits", 0, "start"], [0, 0], "past_faults[0].edits[0].start should be"),
        (["sources", "a.py"], 1, "sources['a.py'] should be text"),
        (["settings", "theta"], [1, 0.5], "settings.theta should be"),
        (["settings", "confidence"], 95, "settings.confidence should be"),
        (["settings", "method"], "guess", "settings.method should be"),
        (["settings", "hits"], 0, "settings.hits should be"),
        (["settings", "fail_over"], -1, "settings.fail_over should be"),
        (["scope", "shard"], [3, 2], "scope.shard should be"),
    ],
)
def test_a_malformed_field_is_named(steps, value, message):
    data = parent = runfile.to_data(make_run(detected=3, missed=0, unreached=0, past_faults=make_past(1)))
    for step in steps[:-1]:
        parent = parent[step]
    parent[steps[-1]] = value
    assert message in refusal(json.dumps(data))


def test_a_missing_field_is_named():
    assert "faults is missing" in refusal(json.dumps({k: v for k, v in MINIMAL.items() if k != "faults"}))
    assert "seeds[0].id is missing" in refusal(json.dumps({**MINIMAL, "seeds": [{}]}))


@pytest.mark.parametrize("text", ["", "[]", '{"format": "faults', "[" * 100_000], ids=lambda text: text[:9])
def test_other_text_is_refused(text):
    assert refusal(text).startswith("run.json is not a run file")


def test_unreadable_and_oversized_files_are_refused(tmp_path):
    (tmp_path / "binary").write_bytes(b"\x89PNG\r\n")
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(runfile.MAX_BYTES + 1)
    for name, message in [
        ("binary", "not UTF-8"),
        ("huge", "too large"),
        ("no", "cannot read"),
        ("", "cannot read"),
    ]:
        with pytest.raises(InputError, match=message):
            runfile.load(tmp_path / name)


def test_a_change_to_one_seed_changes_one_line():
    record = make_run()
    changed = replace(record, seeds=(replace(record.seeds[0], at_import=True), *record.seeds[1:]))
    before, after = (set(runfile.dumps(each).splitlines()) for each in (record, changed))
    assert len(after - before) == 1
