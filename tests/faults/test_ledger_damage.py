import json
import subprocess
import sys

import pytest

from pytest_faultseed.faults.ledger import record_run
from tests.faults.helpers import fault, on_record

WRITER = """
import sys
from pathlib import Path
from pytest_faultseed.common import InputError
from pytest_faultseed.faults.ledger import record_run
from pytest_faultseed.record.run import Fault

def add(name):
    try:
        record_run(Path(sys.argv[1]), [Fault(name, (f"t.py::{name}",), (0,))], [], Path.cwd())
    except InputError as error:
        print(error)
"""


@pytest.fixture
def ledger(tmp_path):
    path = tmp_path / "ledger.jsonl"
    record_run(path, [fault("a"), fault("b")], [], tmp_path)
    return path


def add_one(ledger):
    record_run(ledger, [fault("new")], [], ledger.parent)
    return on_record(ledger)


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.rstrip().encode(),
        lambda text: text.replace("\n", "\n\n  ").encode(),
        lambda text: text.replace("\n", "\ufeff").encode(),
    ],
    ids=["crlf", "cr", "bom", "utf-16", "no last newline", "blank lines", "files joined"],
)
def test_other_ways_of_saving_lose_nothing(ledger, save):
    ledger.write_bytes(save(ledger.read_text()))
    counted = add_one(ledger)
    assert (len(counted.faults), counted.notes) == (3, ())


def test_both_sides_of_a_conflict_count(ledger):
    ours, theirs = ledger.read_text().splitlines()
    ledger.write_text(f"<<<<<<< HEAD\n{ours}\n||||||| base\n=======\n{theirs}\n>>>>>>> topic\n")
    counted = add_one(ledger)
    assert (len(counted.faults), counted.incomplete) == (3, False)
    assert "lines 1, 3, 4, 6: merge-conflict markers" in counted.notes[0]


def test_a_write_cut_at_any_byte_harms_no_other_entry(ledger):
    first, second = ledger.read_bytes().splitlines(keepends=True)
    for cut in range(1, len(second) - 1, 17):
        ledger.write_bytes(first + second[:cut])
        counted = add_one(ledger)
        assert (len(counted.faults), counted.incomplete) == (2, True)
        assert "line 2: damaged" in counted.notes[0]
        ledger.write_bytes(second[:cut] + first)
        assert len(on_record(ledger).faults) == 1


@pytest.mark.parametrize(
    "change",
    [
        {"version": "1"},
        {"event": "unknown"},
        {"event": []},
        {"time": "yesterday"},
        {"time": "0001-01-01T00:00:00"},
        {"tests": ["t.py::a"]},
        {"tests": {"t.py::a": None}},
        {"fault": 3},
        {"fault": ""},
    ],
)
def test_a_wrong_field_is_named(ledger, change):
    first, second = ledger.read_text().splitlines()
    ledger.write_text(f"{first}\n{json.dumps(json.loads(second) | change)}\n")
    counted = on_record(ledger)
    assert len(counted.faults) == 1
    assert "line 2: damaged" in counted.notes[0]


@pytest.mark.parametrize("line", [b"null", b"[1]", b"\xff\x00", b"[" * 100_000], ids=range(4))
def test_a_line_that_is_no_entry_is_named(ledger, line):
    ledger.write_bytes(ledger.read_bytes() + line)
    assert "line 3: damaged" in add_one(ledger).notes[0]


def test_a_newer_version_is_named(ledger):
    ledger.write_text(ledger.read_text().replace('"version": 1', '"version": 7', 1))
    counted = on_record(ledger)
    assert counted.incomplete
    assert "line 1: written in the newer version 7" in counted.notes[0]


def start_writer(ledger, code):
    command = [sys.executable, "-c", WRITER + code, ledger]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=ledger.parent)


def test_concurrent_writers_lose_and_repeat_nothing(ledger):
    writers = [
        start_writer(ledger, f"for n in range(10): add(f'own{k}{{n}}'); add(f'all{{n}}')") for k in range(3)
    ]
    assert [writer.communicate()[0] for writer in writers] == [""] * 3
    assert len(on_record(ledger).faults) == len(ledger.read_text().splitlines()) == 2 + 30 + 10


def test_a_full_disk_leaves_the_ledger_as_it_was(ledger):
    pytest.importorskip("resource")
    before = ledger.read_bytes()
    room = len(before) + 20
    writer = start_writer(
        ledger, f"import resource as r; r.setrlimit(r.RLIMIT_FSIZE, ({room},) * 2); add('c')"
    )
    assert "cannot write the ledger" in writer.communicate()[0]
    assert ledger.read_bytes() == before
