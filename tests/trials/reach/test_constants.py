"""A module-level value is tried against the tests that can see it, and only those."""

import pytest


def test_constants_run_only_the_tests_that_look_at_them(project, tmp_path):
    log = tmp_path / "slow-runs"
    project.write(
        {
            "tables.py": """
                __all__ = ["size"]  # missed
                LIMIT = 7  # caught
                WORDS = {  # pragma: no mutate
                    "if": 1,  # caught
                    "do": 2,  # missed
                }

                def size():
                    return LIMIT
            """,
            "test_tables.py": f"""
                import tables

                def test_size():
                    assert tables.size() == 7

                def test_word():
                    assert tables.WORDS.get("if") == 1

                def test_other(pytestconfig):
                    open({str(log)!r}, "a").write(pytestconfig.getoption("assertmode")[0])
            """,
        },
    )
    project.check_marks("--faultseed-jobs=2")
    assert log.read_text().count("p") == 1  # of the runs with plain asserts, only the survey


def test_pytest_does_not_use_a_constant_by_looking_for_tests_beside_it(project, tmp_path):
    log = tmp_path / "slow-runs"
    files = {
        "pytest.ini": "[pytest]\npython_files = test_*.py words.py\n",
        "words.py": """
            WORDS = ["if"]  # caught

            def test_words():
                assert WORDS == ["if"]
        """,
        "test_other.py": f"""
            def test_other(pytestconfig):
                open({str(log)!r}, "a").write(pytestconfig.getoption("assertmode")[0])
        """,
    }
    project.write(files).check_marks("--faultseed-source=words.py", "words.py", "test_other.py")
    assert log.read_text().count("p") == 1  # of the runs with plain asserts, only the survey


@pytest.mark.parametrize(
    ("imports", "look"),
    [
        ("from tables import TABLE", "TABLE['a']"),
        ("from tables import *", "TABLE['a']"),
        ("", "vars(tables)['TABLE']['a']"),
        ("", "sum(tables.TABLE.values()) if 'a' in list(tables.TABLE) else 0"),
        ("", "{**tables.TABLE}['a']"),
        ("", "json.loads(json.dumps(tables.TABLE))['a']"),
        ("", "tables.nothing.__globals__['TABLE']['a']"),
        ("", "int(subprocess.check_output([sys.executable, '-c', CODE]))"),
    ],
    ids=["import", "star", "vars", "iterate", "unpack", "c-code", "globals", "subprocess"],
)
def test_every_way_of_looking_counts(project, imports, look):
    project.write(
        {
            "tables.py": "TABLE = {  # pragma: no mutate\n 'a': 5,  # caught\n}\ndef nothing(): pass\n",
            "test_tables.py": f"""
                import json, subprocess, sys
                import tables
                {imports}

                CODE = "import tables; print(tables.TABLE['a'])"

                def test_looks():
                    assert ({look}) == 5
            """,
        },
    )
    project.check_marks()


def test_a_table_of_built_values_runs_only_the_tests_that_look_up_the_key(project, tmp_path):
    log = tmp_path / "other-runs"
    files = {
        "styles.py": """
            STYLES = {  # pragma: no mutate
                "wide": abs(9),  # caught
                "bare": abs(1),  # caught
                "unused": 4,  # missed
            }

            def width(style):  # pragma: no mutate block
                return STYLES[style]

            if __name__ == "__main__":  # pragma: no mutate block
                print(width("bare"))
        """,
        "test_styles.py": f"""
            import subprocess, sys, time, styles

            def test_other(pytestconfig):
                time.sleep(0.15)
                open({str(log)!r}, "a").write(pytestconfig.getoption("assertmode")[0])

            def test_wide():
                assert styles.width("wide") == 9

            def test_script():
                assert subprocess.check_output([sys.executable, "styles.py"]) == b"1\\n"
        """,
    }
    project.write(files).check_marks()
    assert log.read_text().count("p") == 1  # of the runs with plain asserts, only the survey


@pytest.mark.parametrize(
    ("entry", "tests"),
    [
        ("SEEN.append(5)", "def test_first(): pass\ndef test_it(): time.sleep(0.05); assert SEEN == [5]"),
        ("5", "def test_first(): TABLE['b'] = TABLE['a']\ndef test_it(): assert TABLE['b'] == 5"),
        ("5", "def test_it(): assert dict.get(TABLE, 'a') == 5"),
        ("5", "def test_it(): assert pickle.loads(pickle.dumps(TABLE)) == {'a': 5}"),
    ],
    ids=["side-effect", "moved", "unbound", "pickle"],
)
def test_a_table_can_show_its_seed_in_other_ways(project, entry, tests):
    files = {
        "tables.py": f"SEEN = []  # pragma: no mutate\nTABLE = {{  # pragma: no mutate\n 'a': {entry},\n}}\n",
        "test_tables.py": f"import pickle, time\nfrom tables import SEEN, TABLE\n{tests}\n",
    }
    result = project.write(files).seed()
    assert {seed["status"] for seed in result.run["seeds"] if "5" in seed["original"]} == {"detected"}


def test_a_constant_from_which_the_exports_are_computed_is_used_at_import(project):
    project.write(
        {
            "shapes.py": """
                NAMES = ("area", "size")  # caught
                __all__ = list(NAMES)

                area = size = len
            """,
            "test_shapes.py": "from shapes import *\n\ndef test_area():\n    assert area and size\n",
        }
    ).check_marks()


def test_a_constant_that_one_test_hands_on_to_another(project):
    files = {
        "tables.py": "TABLE = {  # pragma: no mutate\n int: (5, 6, 7),  # caught\n}\n",
        "test_tables.py": """
            import tables

            KEPT = []

            def test_keep():
                KEPT.append(tables.TABLE)

            def test_kept():
                assert KEPT[0][int] == (5, 6, 7)
        """,
    }
    project.write(files).check_marks()


def other_test(log):
    note = f"open({str(log)!r}, 'a').write(pytestconfig.getoption('assertmode')[0])"
    return f"def test_other(pytestconfig):\n    time.sleep(0.15)\n    {note}\n"


def test_attributes_defaults_and_built_names_run_only_their_users(project, tmp_path):
    log = tmp_path / "other-runs"
    files = {
        "shapes.py": """
            import re

            WORD = "a+"  # caught
            PATTERN = re.compile(WORD)  # pragma: no mutate

            class Box:
                sides = 4  # caught
                colour = "red"  # missed

            def grow(size, by=2):  # caught
                return size + by  # pragma: no mutate

            def shrink(size, by=2):  # missed
                return size - by  # pragma: no mutate
        """,
        "test_shapes.py": f"""import time, shapes
{other_test(log)}
def test_word(): assert shapes.PATTERN.fullmatch("aa")
def test_sides(): assert shapes.Box().sides == 4
def test_grow(): assert shapes.grow(1) == 3
def test_shrink(): assert shapes.shrink(3, 1) == 2
""",
    }
    project.write(files).check_marks()
    assert log.read_text().count("p") == 1  # of the runs with plain asserts, only the survey


@pytest.mark.parametrize(
    "look",
    [
        "inspect.signature(shapes.grow).parameters['by'].default",
        "shapes.grow.__defaults__[0]",
        "inspect.getfullargspec(shapes.grow).defaults[0]",
        "AT_IMPORT",
    ],
    ids=["signature", "attribute", "argspec", "at-import"],
)
def test_a_default_can_be_read_without_a_call(project, look):
    at_import = "AT_IMPORT = shapes.grow.__defaults__[0]" * (look == "AT_IMPORT")
    files = {
        "shapes.py": "def grow(by=2):  # caught\n    pass\n",
        "test_shapes.py": f"import inspect, shapes\n{at_import}\ndef test_it(): assert {look} == 2\n",
    }
    project.write(files).check_marks()


@pytest.mark.parametrize(
    "look",
    [
        "vars(Box)['sides']",
        "dict(inspect.getmembers(Box))['sides']",
        "inspect.getattr_static(Box, 'sides')",
        "type('Crate', (Box,), {})().sides",
        "type('Copy', (), dict(vars(Box))).sides",
    ],
    ids=["vars", "members", "static", "subclass", "copied"],
)
def test_every_way_of_looking_at_an_attribute_counts(project, look):
    files = {
        "shapes.py": "class Box:\n    sides = 4  # caught\n",
        "test_shapes.py": f"import inspect\nfrom shapes import Box\ndef test_it(): assert {look} == 4\n",
    }
    project.write(files).check_marks()


def test_a_constant_that_a_late_import_copies(project):
    files = {
        "limits.py": "LIMIT = 7  # caught\n",
        "checks.py": "from limits import LIMIT\n",
        "test_limits.py": """
            import time, limits

            def test_imports():
                import checks

            def test_slow():
                time.sleep(0.05)

            def test_uses():
                import checks
                assert checks.LIMIT == 7
        """,
    }
    project.write(files).check_marks()


def test_a_table_that_is_told_from_a_subclass(project):
    files = {
        "tables.py": """
            TABLE = {  # pragma: no mutate
                "a": 5,  # caught
            }

            def total():  # pragma: no mutate block
                return TABLE["a"] if type(TABLE) is dict else 5
        """,
        "test_tables.py": "import tables\ndef test_it(): assert tables.total() == 5\n",
    }
    project.write(files).check_marks()


def test_a_watched_table_keeps_its_content_for_compiled_code(project):
    files = {
        "prices.py": "PRICES = {'tea': 3}\n\ndef with_tax(price):\n    return price + 7  # caught\n",
        "test_prices.py": """
            import json, prices

            def test_tax():
                for price in json.loads(json.dumps(prices.PRICES)).values():
                    assert prices.with_tax(price) == price + 7
        """,
    }
    assert [seed["reached_by"] for seed in project.write(files).check_marks().seeds_on("+ 7")] == [
        [[0, 1]]
    ] * 2
