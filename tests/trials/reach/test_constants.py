"""A module-level value is tried against the tests that can see it, and only those."""

import pytest


def test_constants_run_only_the_tests_that_look_at_them(project, tmp_path):
    log = tmp_path / "slow-runs"
    project.as_large_suite().write(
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

                def test_other():
                    open({str(log)!r}, "a").write("x")
            """,
        },
    )
    project.check_marks("--faultseed-jobs=2")
    assert log.read_text() == "xxx"  # the visible run, the survey and the watch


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
    project.as_large_suite().write(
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


def test_a_constant_from_which_the_exports_are_computed_is_used_at_import(project):
    project.as_large_suite().write(
        {
            "shapes.py": """
                NAMES = ("area", "size")  # caught
                __all__ = list(NAMES)

                area = size = len
            """,
            "test_shapes.py": "from shapes import *\n\ndef test_area():\n    assert area and size\n",
        }
    ).check_marks()
