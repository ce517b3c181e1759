"""When a fix in git and a fault in the ledger are one."""

import pytest

from pytest_faultseed.faults.ledger.book import Book
from pytest_faultseed.faults.ledger.runs import reconciled
from pytest_faultseed.faults.ledger.storage import Entry
from pytest_faultseed.record.run import History, PastFix
from tests.faults.helpers import commit, git

DAY = 86400
CHANGED = ("tests/test_cart.py", "tests/test_cart.py::test_total")


@pytest.fixture(scope="module")
def commits(tmp_path_factory):
    folder = tmp_path_factory.mktemp("repository")
    git(folder, "init")
    ids = {name: commit(folder, name, "2020-01-01") for name in ("old", "parent", "fix", "later")}
    return folder, {**ids, "dirty": ids["parent"] + "+", "squashed": "f" * 40, "imported": ""}


@pytest.mark.parametrize(
    ("test", "at", "failed", "passed", "same"),
    [
        ("tests/test_cart.py::TestCart::test_total[1.5]", "dirty", 99, 101, True),
        ("tests/test_cart.py::test_total", "squashed", 90, 91, True),
        ("tests.test_cart::test_total", "imported", 99, None, True),
        ("tests/test_tax.py::test_other", "parent", 99, 101, True),
        ("tests/test_cart.py::test_other", "old", 99, 101, True),
        ("tests/test_cart.py::test_total", "later", 99, 101, False),
        ("tests/test_cart.py::test_total", "fix", 99, 101, False),
        ("tests/test_cart.py::test_total", "imported", 101, 102, False),
        ("tests/test_cart.py::test_total", "old", 10, 11, False),
        ("tests/test_cart.py::test_other", "dirty", 99, 101, False),
        ("tests/test_cart.py::test_other", "old", 90, 91, False),
        ("tests/test_tax.py::test_total", "old", 99, 101, False),
    ],
)
def test_a_fix_on_day_100(commits, test, at, failed, passed, same):
    folder, ids = commits
    entries = [Entry("failed", failed * DAY, "f1", {test: 1}, commit=ids[at])]
    book = Book([*entries, Entry("passed", passed * DAY, "f1", {test: 1})] if passed else entries)
    history = History(9, (PastFix(ids["fix"], "Fix", 100 * DAY, "cart.py", 1, CHANGED),))
    assert reconciled(history, book, book.faults(), folder).fixes[0].fault == ("f1" if same else None)


def test_one_fault_stands_for_only_the_first_fix_after_it(tmp_path):
    book = Book([Entry("failed", DAY, "f1", {CHANGED[1]: 1})])
    history = History(9, tuple(PastFix(str(day), "Fix", day * DAY, "a.py", 1, CHANGED) for day in (3, 2)))
    assert [fix.fault for fix in reconciled(history, book, book.faults(), tmp_path).fixes] == [None, "f1"]
