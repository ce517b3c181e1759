import json
from dataclasses import replace

import jsonschema
import pytest

from pytest_faultseed.record.run import RunRecord, Seed, Trial, from_spans
from pytest_faultseed.reports import render
from tests.reports.helpers import full_run, hostile_run, make_run


def report_of(record):
    return json.loads(render(record, "stryker"))


def mutants_of(report):
    return {mutant["id"]: mutant for file in report["files"].values() for mutant in file["mutants"]}


def test_reports_are_valid_against_the_schema(node_modules):
    path = node_modules / "mutation-testing-report-schema/dist/src/mutation-testing-report-schema.json"
    validator = jsonschema.Draft7Validator(json.loads(path.read_text("utf-8")))
    for record in (full_run(), hostile_run(), replace(full_run(), sources={}), RunRecord(1)):
        assert not list(validator.iter_errors(report_of(record)))


def test_verdicts_and_tests_carry_over():
    record = full_run()
    report = report_of(record)
    names = {test["id"]: test["name"] for file in report["testFiles"].values() for test in file["tests"]}
    statuses = set()
    for trial in record.seeds:
        mutant = mutants_of(report)[trial.seed.id]
        statuses.add((trial.status, mutant["status"]))
        for key, indexes in (("killedBy", trial.hits), ("coveredBy", from_spans(trial.reached_by))):
            assert [names[id] for id in mutant[key]] == [record.tests[index].id for index in indexes]
    assert dict(statuses) == {
        "detected": "Killed",
        "missed": "Survived",
        "unreached": "NoCoverage",
        "unmeasured": "Ignored",
    }


@pytest.mark.parametrize("sources", [{"a.py": "\x0c\rx = '\U0001f600' + y\r"}, {}, {"a.py": "other\n"}])
def test_a_location_selects_the_original_as_javascript_would(sources):
    trial = Trial(Seed("1", "a.py", (2, 8), (2, 9), "+", "-", "operator"), "detected", "timeout")
    file = report_of(RunRecord(1, seeds=(trial,), sources=sources))["files"]["a.py"]
    (mutant,) = file["mutants"]
    start, end = mutant["location"].values()
    units = file["source"].split("\n")[start["line"] - 1].encode("utf-16-le")
    assert units[2 * start["column"] - 2 : 2 * end["column"] - 2].decode("utf-16-le") == "+"
    assert mutant["status"] == "Timeout"


@pytest.mark.parametrize("with_sources", [True, False])
def test_the_viewer_opens_it(node_modules, open_page, with_sources):
    record = make_run() if with_sources else replace(make_run(), sources={})
    page = open_page("<!doctype html><meta charset=utf-8><mutation-test-report-app/>")
    page.add_script_tag(path=node_modules / "mutation-testing-elements/dist/mutation-test-elements.js")
    page.evaluate("r => { document.querySelector('mutation-test-report-app').report = r }", report_of(record))
    page.get_by_text("82.00").first.wait_for()
    page.get_by_role("link", name="part0.py").click()
    marked = page.locator("span.mutant")
    marked.first.wait_for()
    assert list(filter(None, marked.all_text_contents())) == ["price + tax"] * 17
