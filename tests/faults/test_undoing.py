"""Undoing a fix in code that has changed since."""

import textwrap

import pytest

from pytest_faultseed.faults.history.counting import Project
from pytest_faultseed.faults.history.merging import FileFix, Gone, Today
from pytest_faultseed.faults.history.statements import Module
from pytest_faultseed.faults.history.undoing import past_faults, undo
from pytest_faultseed.record.edits import decode, read_sources, seeded_bytes
from tests.faults.helpers import commit, git


def code(text):
    return textwrap.dedent(text).lstrip("\n")


def undone(before, after, today=None, path="m.py", **others):
    """Today's file at `path`, without the fix that took m.py from `before` to `after`."""
    content = today if isinstance(today, bytes) else code(today or after).encode()
    texts = {path: decode(content), **{f"{name}.py": code(text) for name, text in others.items()}}
    edits = undo("c0ffee", [FileFix("m.py", Module(code(before)), Module(code(after)))], Today(texts))
    assert {edit.path for edit in edits} == {path}
    result = seeded_bytes(content, *edits)
    return result if isinstance(today, bytes) else result.decode()


BUGGY = """
    def total(prices, rate):
        net = sum(prices)
        tax = net * rate
        return int(net + tax, 'up')
"""
FIXED = BUGGY.replace("int(", "round(")
GUARDED = BUGGY.replace("        net =", "        if not prices:\n            return None\n        net =")

LATER_EDITS = {
    "none": [],
    "neighbouring lines": [("sum(prices)", "sum(prices, 0.0)"), ("net * rate", "net * rate / 100")],
    "the same line": [("'up'", "'down'")],
    "a renamed variable": [("net", "subtotal")],
    "a renamed function": [("total(", "gross(")],
    "quotes and wrapping": [("(net + tax, 'up')", '(\n        net + tax,\n        "up",\n    )')],
    "annotations": [("prices, rate)", "prices: list[int], rate: float) -> int"), ("tax =", "tax: float =")],
    "tabs": [("    ", "\t")],
    "comments": [("    return", "    # Whole cents.\n    return"), ("'up')", "'up')  # sic")],
    "a block around it": [("    return", "    with lock:\n        return")],
}


@pytest.mark.parametrize("name", LATER_EDITS)
def test_later_edits_stay_when_the_fix_goes(name):
    today, expected = code(FIXED), code(BUGGY)
    for old, new in LATER_EDITS[name]:
        assert old in today
        today, expected = today.replace(old, new), expected.replace(old, new)
    result = undone(BUGGY, FIXED, today)
    assert [one.words for one in Module(result).statements] == [
        one.words for one in Module(expected).statements
    ]
    assert result.partition("int(")[0] == expected.partition("int(")[0]


def test_a_function_is_followed_to_another_file():
    assert undone(BUGGY, FIXED, path="shop/sums.py", m="X = 1\n") == code(BUGGY)


def test_a_look_alike_that_was_there_all_along_is_left_alone():
    twin = FIXED.replace("total", "other")
    with pytest.raises(Gone, match="rewritten or removed"):
        undone(BUGGY + twin, FIXED + twin, twin)


def test_a_guard_goes_with_what_was_put_into_it_since():
    today = GUARDED.replace("            return None", "            log(prices)\n            return None")
    assert undone(BUGGY, GUARDED, today) == code(BUGGY)


def test_removed_lines_come_back_under_todays_names():
    assert undone(GUARDED, BUGGY, BUGGY.replace("prices", "items")) == code(
        GUARDED.replace("prices", "items")
    )


def test_code_moves_out_of_a_block_that_the_fix_put_around_it():
    before = "def f(a):\n    b = g(a)\n    return b\n"
    after = "def f(a):\n    try:\n        b = g(a)\n    except KeyError:\n        b = None\n    return b\n"
    today = after.replace("g(a)\n", "g(a)\n        b += 1\n")
    assert undone(before, after, today) == before.replace("g(a)\n", "g(a)\n    b += 1\n")


def test_an_import_and_a_helper_that_the_old_code_needs_come_back():
    before = (
        "import math\n\n\ndef half(a):\n    return a / 2\n\n\ndef f(a):\n    return math.floor(half(a))\n"
    )
    names = {}
    exec(undone(before, "def f(a):\n    return round(a / 2)\n"), names)
    assert names["f"](7) == 3


def test_a_function_that_the_fix_put_under_an_if_is_not_lost():
    before = "X = 1\n\n\ndef f(a):\n    return a\n"
    after = "X = 1\n\n\nif X:\n    def f(a):\n        return a + 1\n\n    def g():\n        pass\n"
    names = {}
    exec(undone(before, after), names)
    assert names["f"](1) == 1


def test_a_long_call_keeps_its_layout():
    before = "def f(a):\n    return g(\n" + "".join(f"        {name},\n" for name in "abcdefg") + "    )\n"
    assert undone(before, before.replace("c,", "pad(c),")) == before


def test_blank_lines_go_with_the_statements_around_them():
    after = BUGGY.replace("        tax =", "        check(net)\n\n        check(rate)\n        tax =")
    assert undone(BUGGY, after) == code(BUGGY)


def test_a_helper_that_the_fix_added_stays_for_later_users():
    before = "def f(a):\n    return a\n"
    after = "def clean(a):\n    return a.strip()\n\n\ndef f(a):\n    return clean(a)\n"
    today = after + "\n\ndef g(a):\n    return clean(a)\n"
    assert undone(before, after, today) == today.replace("clean(a)\n", "a\n", 1)


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.rstrip().encode(),
        lambda text: f"# coding: latin-1\n# é\n{text}".encode("latin-1"),
    ],
    ids=["crlf", "bom", "no final newline", "latin-1"],
)
def test_the_file_keeps_its_encoding_and_line_ends(encode):
    assert undone(BUGGY, FIXED, encode(code(FIXED))).rstrip() == encode(code(BUGGY)).rstrip()


def returning(expression, top=""):
    return f"{top}\ndef f(a):\n    return {expression}\n"


METHOD = "class A:\n    def f(self):\n        return self.{}\n"
GONE = {
    "rewritten": (BUGGY, FIXED, "def total(prices, rate):\n    raise NotImplementedError\n", "rewritten"),
    "removed": (BUGGY, FIXED, "X = 1\n", "rewritten or removed"),
    "edited again": (BUGGY, FIXED, FIXED.replace("round(", "ceil(1, "), "rewritten"),
    "only layout": (BUGGY, BUGGY.replace("'", '"'), None, "changes nothing"),
    "only an import": (returning("os.sep"), returning("os.sep", "import os"), None, "changes nothing"),
    "a lost name": (returning("unicode(a)"), returning("str(a)"), None, "leaves unicode undefined"),
    "a lost module": (returning("urllib2.x", "import urllib2"), returning("a"), None, "import urllib2"),
    "a lost attribute": (
        METHOD.format("old()") + "    def old(self):\n        return 1\n",
        METHOD.format("x") + "    def old(self):\n        return 1\n",
        METHOD.format("x"),
        "leaves old undefined",
    ),
    "a lost local": (
        "def f(a):\n    b = g(a)\n    return b\n",
        "def f(a):\n    b = g(a)\n    return a\n",
        "def f(a):\n    return a\n",
        "leaves b undefined",
    ),
    "Python 2": ("def f(a):\n    print a\n", "def f(a):\n    print(a)\n", None, "does not compile"),
}


@pytest.mark.parametrize("name", GONE)
def test_what_would_not_be_the_old_fault_is_gone(name):
    *versions, reason = GONE[name]
    with pytest.raises(Gone, match=reason):
        undone(*versions)


def test_fixes_come_newest_first_from_git_and_follow_a_moved_file(tmp_path):
    def faults(most=None, wanted=lambda commit: True):
        project = Project(tmp_path, read_sources(tmp_path, ["shop/sums.py"]), ("test_*.py",))
        return [(one.commit, one.status) for one in past_faults(project, None, most, wanted)]

    git(tmp_path, "init")
    text = code(BUGGY) + returning("unicode(a).strip()") + "\ndef g(a):\n    return a - 1\n"
    commit(tmp_path, "Start", "2020-01-01", {"m.py": text})
    commits = []
    for year, change in enumerate([("int(", "round("), ("- 1", "- 2"), ("unicode", "str")], 2021):
        text = text.replace(*change)
        commits.insert(0, commit(tmp_path, "Fix it", f"{year}-01-01", {"m.py": text}))
    (tmp_path / "m.py").unlink()
    commit(tmp_path, "Move", "2024-01-01", {"shop/sums.py": text})
    every = list(zip(commits, ["gone", "unmeasured", "unmeasured"], strict=True))
    assert faults() == faults(3) == every
    assert faults(1) == every[1:2]
    assert faults(1, commits[1].__ne__) == every[2:]
