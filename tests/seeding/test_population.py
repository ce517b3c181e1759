"""The seeds are mutmut's mutations: all of them, and no others."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from mutmut.mutation import mutators

from pytest_faultseed.seeding import mutations
from pytest_faultseed.seeding.exclusions import OPERATORS
from tests.seeding.helpers import seeds_of, write
from tests.seeding.listing import differences

AWKWARD = Path(__file__).with_name("awkward.txt").read_text(encoding="utf-8")
SAMPLES = AWKWARD.split("# split\n")
NEW_SYNTAX = """
type Pair[T: list[1]] = tuple[T, 2]
def f[T](a):
    try:
        b = f"{a["k"] + f'{a * 2}'!r} {
            a - 1  # why "
        }" 'z'
    except* E:
        for b in a:
            break
"""


@pytest.mark.parametrize("code", SAMPLES, ids=range(len(SAMPLES)))
def test_the_seeds_equal_a_full_listing_with_libcst(tmp_path, code):
    assert differences(write(tmp_path, {"m.py": code.encode()}) / "m.py") == ([], [])


@pytest.mark.skipif(sys.version_info < (3, 12), reason="needs the syntax of 3.12")
def test_new_syntax(tmp_path):
    assert differences(write(tmp_path, {"m.py": NEW_SYNTAX}) / "m.py") == ([], [])


def test_every_operator_of_mutmut_has_a_name_and_gives_seeds(tmp_path):
    names = {
        name for *_, function in mutators.mutation_operators for name in mutations._NAMES[function.__name__]
    }
    assert {seed.operator for seed in seeds_of(tmp_path, AWKWARD.encode())} == names
    assert set(OPERATORS) - {"if_expression"} <= names <= set(OPERATORS)  # mutmut 3.6 lacks that one
    for _, *own_name, function in mutators.mutation_operators:
        if own_name and function.__name__ != "operator_string":
            assert tuple(own_name) == mutations._NAMES[function.__name__]


def test_the_quick_import_of_mutmut_is_in_use():
    assert mutations._MUTATORS["m"] is mutations._MATCHERS


def test_it_ignores_the_current_folder_and_the_hash_seed_and_never_warns(tmp_path):
    write(tmp_path, {"m.py": AWKWARD.encode() + b"x = '\\d' is 1\n", "elsewhere/pyproject.toml": "broken ["})
    script = (
        "import json, sys; from pathlib import Path\n"
        "from pytest_faultseed.seeding.draw import draw\n"
        "from pytest_faultseed.seeding.sources import Sources\n"
        "result = draw(Sources(('m.py',)), Path(sys.argv[1]), 40, 5)\n"
        "assert not result.notes and 'libcst.matchers' not in sys.modules\n"
        "print(json.dumps([seed.id for seed in result.seeds]))"
    )
    runs = [
        subprocess.run(
            [sys.executable, "-W", "error", "-c", script, tmp_path],
            cwd=tmp_path / "elsewhere",
            env={**os.environ, "PYTHONHASHSEED": hash_seed},
            capture_output=True,
        )
        for hash_seed in "12"
    ]
    assert [run.stderr for run in runs] == [b"", b""]
    assert runs[0].stdout == runs[1].stdout
    assert len(set(json.loads(runs[0].stdout))) == 40


@pytest.mark.parametrize(
    "code",
    [
        '"""Doc."""\ndef f():\n    "Doc."\n',
        "def f(a: Literal[1]) -> 'X':\n    b: Annotated[int, 3]\n",
        "if typing.TYPE_CHECKING:\n    a = 1\n",
        "if TYPE_CHECKING and version > 3:\n    a = 1\n",
        "if not TYPE_CHECKING:\n    pass\nelse:\n    a = 1\n",
        "for a in b:\n    break\n",  # `return` does not compile here
        "def f():\n    return\n    a = 1\n",
        "def f():\n    return 1e999\n",
        "",
    ],
)
def test_what_holds_no_seed(tmp_path, code):
    assert seeds_of(tmp_path, code) == []


@pytest.mark.parametrize(
    ("code", "operator", "expected"),
    [
        ("f(price + tax)", "operator", [(1, "price + tax", "price - tax")]),
        ("if x is None: f()", "keyword", [(1, "x is None", "x is not None")]),
        ("if (x not in y): f()", "keyword", [(1, "x not in y", "x in y")]),
        ("f(a  # why\n  and b)", "operator", [(2, "and b", "or b")]),
        ("f(a +\n  b)", "operator", [(1, "a +", "a -")]),
        ("f(a\n  or b < c)", "operator", [(2, "or b < c", "and b < c"), (2, "b < c", "b <= c")]),
        ("def f(x): return~x", "operator.unary", [(1, "~x", " x")]),
        ("(a\n .b()\n .lower())", "string.method.swap", [(3, "lower", "upper")]),
        ("f(*a, *b)", "argument.removal", [(1, "f(*a, *b)", "f(*a)"), (1, "f(*a, *b)", "f(*b)")]),
        ("f(\n *a,\n *b,\n)", "argument.removal", [(2, "*a,", ""), (3, "*b,", "")]),
        ("f(\n key=a,\n)", "argument.removal", [(2, "key=a", "key=None")]),
        ("x = [\n a,\n]", "assignment", [(1, "x = [\n a,\n]", "x = None")]),
        ("x = 'aB'", "string.lower", [(1, "'aB'", "'ab'")]),
        ("x = b'aB'", "string.upper", [(1, "b'aB'", "b'AB'")]),
        ("a = (b,\nc); d(7)", "number", [(2, "7", "8")]),
    ],
)
def test_spans_are_readable_and_start_on_the_edited_line(tmp_path, code, operator, expected):
    seeds = [seed for seed in seeds_of(tmp_path, code) if seed.operator == operator]
    assert [(seed.start[0], seed.original, seed.replacement) for seed in seeds] == expected
