"""The pytest plugin of the grouping study: saves a run's failures and the lines that each test ran."""

import json
import os
import pickle
import signal
from pathlib import Path

import coverage
import pytest

from pytest_faultseed.faults.failures import failure_from

ORDER = json.loads(Path(os.environ["GROUPING_ORDER"]).read_text())
ROOT = Path.cwd()
TRACER = coverage.Coverage(data_file=None, config_file=False, include=[str(ROOT / p) for p in ORDER["files"]])
INDEXES = {}
FAILURES = []


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    INDEXES.update((item.nodeid, index) for index, item in enumerate(items))
    if ORDER["only"] is not None:
        items[:] = [items[index] for index in ORDER["only"] if index < len(items)]
    if ORDER["trace"]:
        TRACER.start()


def pytest_runtest_logstart(nodeid):
    signal.alarm(120)  # a hang ends the process, and the study then leaves these mutations out
    if ORDER["trace"]:
        TRACER.switch_context(str(INDEXES[nodeid]))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.failed:
        index = INDEXES[item.nodeid]
        FAILURES.append(failure_from(call.excinfo, test=item.nodeid, index=index, root=ROOT, label=None))
    return report


def pytest_sessionfinish(exitstatus):
    lines = {}
    if ORDER["trace"] and INDEXES:
        TRACER.stop()
        data = TRACER.get_data()
        lines = {index: {} for index in ORDER["only"] or INDEXES.values()}
        for file in data.measured_files():
            path = Path(file).relative_to(ROOT).as_posix()
            for line, contexts in data.contexts_by_lineno(file).items():
                for context in filter(None, contexts):
                    lines[int(context)].setdefault(path, []).append(line)
    if exitstatus in (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED):
        Path(ORDER["output"]).write_bytes(pickle.dumps((FAILURES, lines)))
