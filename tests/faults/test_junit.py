import pickle
import shutil

import pytest

from pytest_faultseed.faults.grouping import group_failures
from pytest_faultseed.faults.junit import node_id, project_path, read_report
from pytest_faultseed.faults.ledger import record_run
from tests.faults.helpers import command_json, fault, on_record, run_pytest, write

PROJECT = {
    "pytest.ini": "[pytest]\naddopts = --doctest-modules -p pytest_rerunfailures",
    "conftest.py": """
        import pickle
        import pytest
        from pytest_faultseed.faults.failures import failure_from

        failures = []

        @pytest.hookimpl(wrapper=True, tryfirst=True)
        def pytest_runtest_makereport(item, call):
            report = yield
            if report.failed and item.name != "test_flaky":
                index, root = item.session.items.index(item), item.config.rootpath
                failure = failure_from(call.excinfo, test=item.nodeid, index=index, root=root, label=None)
                failures.append(failure)
                (root / "failures").write_bytes(pickle.dumps(failures))
            return report
    """,
    "shop.py": '''
        def share(total, people):
            """
            >>> share(1, 0)
            0
            """
            return total / people

        def split(total):
            try:
                return share(total, 0)
            except ZeroDivisionError as error:
                raise ValueError("nobody") from error

        def price(name):
            try:
                return share(1, 0)
            except ZeroDivisionError:
                return {}[name]
    ''',
    "tests/v1.0/test_shop.py": """
        import unittest
        import pytest
        import shop

        tries = []

        @pytest.mark.flaky(reruns=2)
        def test_flaky():
            tries.append(1)
            assert len(tries) > 1

        @pytest.mark.flaky(reruns=1)
        def test_red_on_every_try():
            assert shop.share(4, 2) == 3

        @pytest.mark.parametrize("name", ["a.b::c/d", "<é>"])
        def test_price(name):
            shop.price(name)

        class TestOuter:
            class TestInner:
                def test_split(self):
                    shop.split(1)

        class Cases(unittest.TestCase):
            def test_subtests(self):
                for number in range(3):
                    with self.subTest(number):
                        self.assertEqual(number, 2)

        @pytest.fixture
        def cleanup():
            yield
            shop.share(1, 0)

        def test_teardown(cleanup):
            pass

        @pytest.mark.xfail
        def test_known():
            assert shop.share(1, 1) == 2

        def test_green():
            assert shop.share(1, 1) == 1
    """,
}
FILE = "tests/v1.0/test_shop.py::"
FAULTS = {
    ("shop.py::shop.share", f"{FILE}TestOuter::TestInner::test_split", f"{FILE}test_teardown"),
    (f"{FILE}test_red_on_every_try",),
    (f"{FILE}test_price[a.b::c/d]", FILE + r"test_price[<\xe9>]"),
    (f"{FILE}Cases::test_subtests",),
}


@pytest.mark.parametrize(
    "options",
    [[], ["--tb=short", "-o", "junit_family=xunit1"], ["--tb=native", "--junit-prefix=py311"]],
    ids=["xunit2", "xunit1", "native"],
)
def test_a_report_gives_the_faults_of_its_run(tmp_path, options):
    pytest.importorskip("pytest_rerunfailures")
    write(tmp_path, PROJECT)
    run_pytest(tmp_path, "--junitxml=report.xml", *options)
    report = read_report(tmp_path / "report.xml", tmp_path)
    live = group_failures(pickle.loads((tmp_path / "failures").read_bytes()), ["shop.py"])
    assert {one.tests for one in report.faults} == {one.tests for one in live} == FAULTS
    assert [(one.id, one.why) for one in report.faults] == [(one.id, one.why) for one in live]
    assert report.passed == (f"{FILE}test_green",)


@pytest.mark.parametrize(
    ("classname", "file", "expected"),
    [
        ("tests.test_gone", "", "tests/test_gone.py::test"),
        ("tests.test_gone.TestA.TestB", "", "tests/test_gone.py::TestA::TestB::test"),
        ("ci.Tests.test_gone.lower", "Tests\\test_gone.py", "Tests/test_gone.py::lower::test"),
        ("tests.test_gone.TestA", "tests/base.py", "tests/test_gone.py::TestA::test"),
    ],
)
def test_ids_of_files_that_are_gone(tmp_path, classname, file, expected):
    assert node_id(tmp_path, classname, "test", file) == expected


@pytest.mark.parametrize(
    ("printed", "expected"),
    [
        ("/builds/job/src/shop/cart.py", "src/shop/cart.py"),
        ("D:\\a\\job\\src\\shop\\cart.py", "src/shop/cart.py"),
        (".tox/py/lib/python3.11/site-packages/shop/cart.py", "src/shop/cart.py"),
        (".venv/lib/python3.11/site-packages/other/cart.py", None),
        ("/usr/lib/python3.11/json/decoder.py", None),
    ],
)
def test_paths_from_another_machine(tmp_path, printed, expected):
    write(tmp_path, {"src/shop/cart.py": ""})
    assert project_path(tmp_path, printed) == expected


@pytest.fixture
def ledger(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pytest.ini").touch()
    return tmp_path / ".faultseed" / "ledger.jsonl"


def report(ledger, month, inner, stamp=None):
    path = ledger.parent.with_name(f"{month}.xml")
    stamp = f"2024-{month:02}-01T12:00:00" if stamp is None else stamp
    case = f'<testcase classname="t" name="a" time="{month}">{inner}</testcase>'
    path.write_text(f'<testsuite timestamp="{stamp}">{case}</testsuite>')
    return path


RED, GREEN = '<failure message="assert 1 == 2"/>', ""


@pytest.mark.parametrize(
    ("between", "faults"), [(GREEN, 2), (RED, 1), ("<skipped/>", 1), ("<flakyFailure/>", 1)]
)
def test_reports_are_taken_in_the_order_of_their_time(ledger, capsys, between, faults):
    paths = [report(ledger, 3, RED), report(ledger, 1, RED), report(ledger, 2, between)]
    assert command_json(capsys, "ledger", "import", *paths)[1]["new_faults"] == faults
    written = ledger.read_bytes()
    copy = shutil.copy(paths[0], "copy.xml")
    assert command_json(capsys, "ledger", "import", *paths, copy)[1]["repeats"] == 4
    assert ledger.read_bytes() == written
    assert on_record(ledger).since == "2024-01-01"


def test_reports_with_one_timestamp_keep_the_order_given(ledger, capsys):
    for number, inner in enumerate([RED, GREEN, RED, GREEN, RED]):
        command_json(capsys, "ledger", "import", report(ledger, number, inner, "2024-01-01T12:00:00Z"))
    assert len(on_record(ledger).faults) == 3


@pytest.mark.parametrize(("old", "faults"), [([RED], 1), ([RED, GREEN], 2), ([RED, GREEN, RED], 2)])
def test_old_reports_line_up_with_recorded_runs(ledger, capsys, old, faults):
    record_run(ledger, [fault("a")], [], ledger.parent)
    command_json(capsys, "ledger", "import", *(report(ledger, n, inner) for n, inner in enumerate(old, 1)))
    record_run(ledger, [fault("a")], [], ledger.parent)
    assert len(on_record(ledger).faults) == faults


def test_an_older_report_dates_a_fault_back_and_keeps_its_reason(ledger, capsys):
    record_run(ledger, [fault("a", why="KeyError at m.py:1")], [], ledger.parent)
    command_json(capsys, "ledger", "import", report(ledger, 1, RED))
    counted = on_record(ledger)
    assert (counted.since, counted.faults[0].why) == ("2024-01-01", "KeyError at m.py:1")


def test_importing_out_of_order_is_pointed_out(ledger, capsys):
    command_json(capsys, "ledger", "import", report(ledger, 3, RED))
    assert "oldest first" in command_json(capsys, "ledger", "import", report(ledger, 1, RED))[1]["notes"][0]


def test_a_collection_error_is_named_and_not_counted(ledger, capsys):
    _, data = command_json(
        capsys, "ledger", "import", report(ledger, 1, '<error message="collection failure"/>')
    )
    assert data["new_faults"] == 0
    assert "not counted" in data["notes"][0]


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ('<!DOCTYPE a [<!ENTITY b "c">]><testsuite>&b;</testsuite>', "DOCTYPE"),
        ("<testsuite>&b;</testsuite>", "undefined entity"),
        ("<testsuite><testcase", "not JUnit XML"),
        ("", "not JUnit XML"),
        ("<coverage/>", "starts with <coverage>"),
        ('<?xml version="1.0" encoding="nonsense"?><testsuite/>', "not JUnit XML"),
        ('<testsuite timestamp="01/02/2024"/>', "bad timestamp"),
    ],
)
def test_one_bad_file_stops_the_whole_import(ledger, capsys, tmp_path, content, complaint):
    (tmp_path / "bad.xml").write_text(content)
    status, data = command_json(capsys, "ledger", "import", report(ledger, 1, RED), "bad.xml")
    assert status == 2
    assert complaint in data["error"]
    assert not ledger.exists()
