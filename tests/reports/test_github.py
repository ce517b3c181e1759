import re
from collections import Counter
from urllib.parse import unquote

import pytest

from pytest_faultseed.reports import render
from tests.reports.helpers import hostile_run, make_past, make_run


def commands(record):
    """Reads the lines as the runner does."""
    found = []
    for line in render(record, "github").splitlines():
        level, properties, message = re.fullmatch(r"::(notice|warning|error) (.*?)::(.*)", line).groups()
        pairs = (pair.split("=", 1) for pair in properties.split(","))
        found.append((level, {key: unquote(value) for key, value in pairs}, unquote(message)))
    return found


def test_a_seed_is_marked_at_its_place_in_the_repository():
    record = make_run(0, 0, 1, repository_prefix="backend/")
    assert commands(record)[1] == (
        "warning",
        {
            "file": "backend/src/shop/part0.py",
            "line": "3",
            "endLine": "3",
            "col": "12",
            "endColumn": "22",
            "title": "Undetected seeded fault 00000000",
        },
        "price + tax -> price - tax\nNo test runs this code.\nIn total_0.",
    )


@pytest.mark.parametrize(("fail_over", "errors"), [(None, {}), (0, {"error": 1})])
def test_no_level_has_more_than_github_shows(fail_over, errors):
    found = commands(make_run(missed=97, fail_over=fail_over))
    assert Counter(level for level, _, _ in found) == {"warning": 10, "notice": 10, **errors}
    assert f"{len(found) - 1} of 100 undetected seeds are marked" in found[0][2]


def test_users_text_cannot_start_a_command_or_a_property():
    text = "a,line=9::b%0A\n::error::c"
    _, fix, _, seed = commands(hostile_run(text))
    for _, properties, _ in (fix, seed):
        assert (properties["file"], properties["line"]) == (f"{text}.py", "1")
    assert fix[1]["title"] == "Unguarded fix bbbbbbbb" and fix[2].startswith("a,line=9::b%0A")


def test_unguarded_fixes_are_marked_first_and_share_the_room():
    found = commands(make_run(missed=97, past_faults=make_past(missed=12), repository_prefix="backend/"))
    assert Counter(level for level, _, _ in found) == {"warning": 10, "notice": 10}
    assert [properties["title"].split()[0] for _, properties, _ in found[1:]] == [
        *["Unguarded"] * 10,
        *["Undetected"] * 9,
    ]
    assert found[1][1]["file"] == "backend/src/shop/part0.py"
    assert "10 of 12 unguarded fixes are marked" in found[0][2]
