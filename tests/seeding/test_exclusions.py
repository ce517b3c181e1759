import textwrap

import pytest

from pytest_faultseed.seeding.draw import draw
from pytest_faultseed.seeding.sources import Sources
from tests.seeding.helpers import seeds_of, write

# A line is seeded if and only if it mentions `kept`.
PRAGMAS = {
    "line": """
        a = 1  # pragma: no mutate
        b = 1  # noqa  # pragma: no cover, no mutate
        c = 1  #pragma: no mutate, because
        kept = "# pragma: no mutate"
        # pragma: no mutate
        kept = 1
    """,
    "within brackets": """
        a = f(
            kept,
            1,  # pragma: no mutate
            kept + 1,
        )
        b = f(
            kept + 1,
            2)  # pragma: no mutate
    """,
    "header": """
        if a > 1:  # pragma: no mutate
            kept = 1
        while (a > 1
               and b):  # pragma: no mutate
            kept = 1
        if a > 1: b = 1  # pragma: no mutate
    """,
    "function": """
        @wrap(1)
        def f(a=1,
              b=2):  # pragma: no mutate block
            if a:
                return 1

            return 2
        kept = 1
        class A(b(1)):  # pragma: no mutate: block
            a = 1
        kept = 1
    """,
    "branch": """
        if a > 1:  # pragma: no mutate block
            b = 1
        elif kept > 1:
            kept = 1
        else:  # pragma: no mutate block
            b = 1
        try:
            kept = 1
        except f(1):  # pragma: no mutate block
            b = 1
        finally:
            kept = 1
    """,
    "rest of a block": """
        def f():
            kept = 1
            # pragma: no mutate block
            a = 1
            if a:
                b = 1
        def g():
            # pragma: no mutate block
            a = 1
        def h():
            kept = 1
            # pragma: no mutate block
        kept = 1
    """,
    "range": """
        kept = 1
        # pragma: no mutate start
        a = 1
        def f():
            b = 1
            # pragma: no mutate end
            kept = 1
        # pragma: no mutate end
        kept = 1
    """,
    "match": """
        match a:
            case 1:  # pragma: no mutate block
                b = 1
            case kept if kept:
                kept = 1
        match a + 1:  # pragma: no mutate block
            case 1:
                b = 1
            case 2:
                b = 1
    """,
}


def assert_only_kept_is_seeded(root, code, **exclusions):
    kept = {number for number, line in enumerate(textwrap.dedent(code).split("\n"), 1) if "kept" in line}
    assert {seed.start[0] for seed in seeds_of(root, code, **exclusions)} == kept


@pytest.mark.parametrize("name", PRAGMAS)
def test_pragmas(tmp_path, name):
    assert_only_kept_is_seeded(tmp_path, PRAGMAS[name])


def test_a_start_with_no_end_holds_to_the_end_and_is_reported(tmp_path):
    write(tmp_path, {"m.py": "a = 1\n# pragma: no mutate start\nb = 1\n"})
    result = draw(Sources(("m.py",)), tmp_path, None, 0)
    assert {seed.start[0] for seed in result.seeds} == {1}
    assert result.notes[0].startswith("m.py:2 has")


def test_a_line_pattern_covers_the_whole_call_but_not_a_block(tmp_path):
    code = """
        logger.info(
            "Sum %s",
            a + 1,
        )
        if logger.enabled(1):
            kept = 1
        (self.factory(1)
            .logger.info(
                "Chained"))
    """
    assert_only_kept_is_seeded(tmp_path, code, exclude_lines=(r"logger\.\w+",))


def test_an_operator_name_covers_those_below_it(tmp_path):
    seeds = seeds_of(tmp_path, "a = 'Ab'.lower() + 1", exclude_operators=("string", "number"))
    assert {seed.operator for seed in seeds} == {"assignment", "operator"}
