"""A test that never runs the seeded line can still see its effect."""

import pytest

CARRIERS = {
    "lru_cache": ("value = functools.lru_cache(value)", "store.value()", "store.value()"),
    "global": ("", "store.LAST = store.value()", "store.LAST"),
    "class": ("class Box: pass", "store.Box.held = store.value()", "store.Box.held"),
    "closure": ("keep = (lambda s: lambda: s)([])", "store.keep().append(store.value())", "store.keep()[0]"),
    "buffer": ("BYTES = bytearray()", "store.BYTES.append(store.value())", "store.BYTES[0]"),
    "environment": ("", "os.environ['HELD'] = str(store.value())", "int(os.environ['HELD'])"),
    "file": ("", "Path('held.txt').write_text(str(store.value()))", "int(Path('held.txt').read_text())"),
    "fixture": ("", "shelf.append(store.value())", "shelf[0]"),
    "database": (
        "DB = sqlite3.connect(':memory:')",
        "store.DB.execute(f'create table t as select {store.value()}')",
        "store.DB.execute('select * from t').fetchone()[0]",
    ),
    "umask": ("", "os.umask(store.value())", "os.umask(18)"),
    "another library": ("", "json.held = store.value()", "json.held"),
}


@pytest.mark.parametrize("carrier", CARRIERS)
def test_a_value_left_by_one_test_and_checked_by_another(project, carrier):
    set_up, leave, read = CARRIERS[carrier]
    project.as_large_suite().write(
        {
            "store.py": f"""
                import functools, sqlite3

                def value():
                    return 7  # caught

                {set_up}  # pragma: no mutate
            """,
            "test_store.py": f"""
                import json, os
                from pathlib import Path
                import pytest
                import store

                @pytest.fixture(scope="module")
                def shelf():
                    return []

                def test_leaves(shelf):
                    {leave}

                def test_checks(shelf):
                    assert {read} == 7
            """,
        },
    )
    assert [seed["hits"] for seed in project.check_marks().run["seeds"]] == [[1]]


def test_shared_fixtures_lazy_imports_and_a_mode_set_earlier(project):
    project.as_large_suite().write(
        {
            "lazy.py": "LIMIT = 4  # caught\n",
            "shop.py": """
                MODES = set()  # pragma: no mutate

                def opening():
                    return 9  # caught

                def closing():
                    return 17  # caught

                def price():
                    if MODES:
                        return 5  # caught
                    return 5  # unreached

                def motto():
                    return 1  # missed
            """,
            "test_shop.py": """
                import pytest
                import shop

                @pytest.fixture(scope="session")
                def hour():
                    yield shop.opening()
                    assert shop.closing() == 17

                def test_sets_up(hour):
                    import lazy
                    shop.MODES.add("sale")

                def test_checks(hour):
                    import lazy
                    assert (hour, lazy.LIMIT) == (9, 4)

                def test_price():
                    assert shop.price() == 5

                def test_motto():
                    shop.motto()
            """,
        },
    )
    project.check_marks()


def test_a_seed_that_leaves_nothing_behind_runs_only_its_tests(calc, tmp_path):
    log = tmp_path / "slow-runs"
    other = f"def test_other():\n    open({str(log)!r}, 'a').write('x')\n"
    calc.as_large_suite().write({"test_other.py": other}).check_marks()
    assert log.read_text() == "xx"  # the visible run and the survey


def test_a_run_that_can_afford_it_does_not_rely_on_the_digest(project):
    files = {
        "dialects.py": """
            import csv

            def set_up():
                csv.register_dialect("ours", delimiter=";")  # caught

            def spare():
                return 1  # unreached
        """,
        "test_dialects.py": """
            import csv, time, dialects

            def test_sets_up():
                dialects.set_up()

            def test_checks():
                time.sleep(0.25)
                assert csv.get_dialect("ours").delimiter == ";"
        """,
    }
    project.write(files).check_marks()


def test_an_exit_handler_that_a_test_arms(project):
    files = {
        "farewell.py": """
            import atexit, os

            def leave(status):
                status and os._exit(status)  # pragma: no mutate

            def status():
                return 0  # caught

            def arm():
                atexit.register(leave, status())  # pragma: no mutate
        """,
        "test_farewell.py": "import farewell\n\ndef test_arms():\n    farewell.arm()\n",
    }
    project.as_large_suite().write(files).check_marks()


def test_a_session_hook_that_fails_the_run(project):
    project.write(
        {
            "ledger.py": "def balance():\n    return 0  # caught\n\ndef note():\n    return 1  # missed\n",
            "conftest.py": """
                SEEN = []

                def pytest_sessionfinish(session):
                    if any(SEEN):
                        session.exitstatus = 1
            """,
            "test_ledger.py": """
                import conftest, ledger

                def test_notes_the_balance():
                    ledger.note()
                    conftest.SEEN.append(ledger.balance())
            """,
        }
    )
    project.check_marks()


def test_state_made_at_import_is_the_same_in_every_trial(project):
    project.write(
        {
            "dice.py": "def sides():\n    return 6  # caught\n\ndef colour():\n    return 1  # missed\n",
            "lines.txt": "first\nsecond\n",
            "test_dice.py": """
                import random
                import dice

                random.seed(1)
                LINES = open("lines.txt", "rb", buffering=0)

                def test_roll():
                    dice.colour()
                    assert (random.random(), LINES.read(5)) == (random.Random(1).random(), b"first")
                    assert dice.sides() == 6
            """,
        }
    )
    assert [seed["isolation"] for seed in project.check_marks().seeds_on("# caught")] == ["swap"]
