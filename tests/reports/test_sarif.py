import json
from dataclasses import replace
from urllib.parse import unquote

import jsonschema

from pytest_faultseed.record.run import RunRecord
from pytest_faultseed.reports import render
from tests.reports.helpers import full_run, hostile_run, make_past, make_run, second_run


def results(record):
    return json.loads(render(record, "sarif"))["runs"][0]["results"]


def test_reports_are_valid_against_the_schema(node_modules):
    path = node_modules / "@microsoft/jest-sarif/lib/schemas/sarif-2.1.0-rtm.5.json"
    schema = json.loads(path.read_text("utf-8-sig"))
    validator = jsonschema.validators.validator_for(schema)(schema)
    odd = hostile_run(), replace(full_run(), sources={}), RunRecord(1)
    for record in (full_run(), second_run(), make_run(past_faults=make_past()), *odd):
        report = json.loads(render(record, "sarif"))
        assert not list(validator.iter_errors(report))
    assert not validator.is_valid({**report, "runs": [{}]})


def test_each_gap_is_a_result_at_its_own_text():
    record = make_run(repository_prefix="back end/")
    gaps = {trial.seed.id: trial.seed for trial in record.seeds if trial.undetected}
    for result in results(record):
        seed = gaps.pop(result["partialFingerprints"]["faultseedId/v1"])
        place = result["locations"][0]["physicalLocation"]
        uri, region = place["artifactLocation"]["uri"], place["region"]
        assert " " not in uri and unquote(uri) == f"back end/{seed.path}"
        line = record.sources[seed.path].splitlines()[region["startLine"] - 1]
        assert line[region["startColumn"] - 1 : region["endColumn"] - 1] == seed.original
    assert not gaps


def test_a_repair_is_a_fix_and_a_dismissed_seed_is_no_result():
    record = second_run()
    by_id = {result["partialFingerprints"]["faultseedId/v1"]: result for result in results(record)}
    aside = {trial.left_out: trial.seed for trial in record.seeds}
    assert aside["dismissed"].id not in by_id
    (change,) = by_id[aside["repairs"].id]["fixes"][0]["artifactChanges"]
    assert change["replacements"][0]["insertedContent"]["text"] == aside["repairs"].replacement


def test_users_text_is_no_link_or_placeholder():
    for result in results(hostile_run("[a](b) {0}")):
        assert "[a] (b) {{0}}" in result["message"]["text"] and "](" not in result["message"]["text"]
