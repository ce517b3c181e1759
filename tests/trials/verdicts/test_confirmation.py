"""Plain pytest confirms each miss. A test that never runs the seeded line can still see its effect."""

import re

import pytest

CARRIERS = {
    "lru_cache": ("value = functools.lru_cache(value)", "store.value()", "store.value()"),
    "global": ("", "store.LAST = store.value()", "store.LAST"),
    "environment": ("", "os.environ['HELD'] = str(store.value())", "int(os.environ['HELD'])"),
    "file": ("", "Path('held.txt').write_text(str(store.value()))", "int(Path('held.txt').read_text())"),
    "fixture": ("", "shelf.append(store.value())", "shelf[0]"),
    "another library": ("", "json.held = store.value()", "json.held"),
}


@pytest.mark.parametrize("carrier", CARRIERS)
def test_a_value_left_by_one_test_and_checked_by_another(project, carrier):
    set_up, leave, read = CARRIERS[carrier]
    project.write(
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
    project.write(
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
                    import lazy, time
                    time.sleep(0.12)  # too slow for the usual check of the order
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


def test_a_test_that_reaches_no_seed_runs_only_once_for_each_group_of_misses(calc, tmp_path):
    log = tmp_path / "slow-runs"
    other = f"def test_other():\n    open({str(log)!r}, 'a').write('x')\n"
    calc.write({"test_other.py": other}).check_marks()
    assert log.read_text() == "x" * 4  # the visible run, the survey, and two plain runs for four misses


def test_state_deep_inside_another_library(project):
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
    project.write(files).check_marks()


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


def test_the_run_file_says_what_plain_pytest_has_confirmed(calc):
    seeds = calc.check_marks().run["seeds"]
    assert [seed["confirmed"] for seed in seeds] == [seed["status"] != "detected" for seed in seeds]


def test_a_budget_that_has_ended_leaves_the_misses_unconfirmed(project):
    files = {
        "table.py": "".join(f"def row_{n}():\n    return {n}\n" for n in range(200)),
        "test_table.py": """
            import time, table

            def test_rows():
                time.sleep(0.2)
                [getattr(table, f"row_{n}")() for n in range(200)]
        """,
    }
    result = project.write(files).seed("--faultseed-budget=5")
    assert {(seed["status"], seed["confirmed"]) for seed in result.run["seeds"]} == {("missed", False)}
    assert re.search(r"has not confirmed \d+ of the undetected seeds, because the time budget", result.said)


def test_seeds_that_fail_only_together_are_both_missed(project):
    checks = "".join(f"def {name}():\n    return True  # missed\n" for name in ("lock", "bolt", "other"))
    test = "import door\n\ndef test_shut():\n    door.other()\n    assert door.lock() | door.bolt()\n"
    result = project.write({"door.py": checks, "test_door.py": test}).check_marks()
    assert all(seed["confirmed"] for seed in result.run["seeds"])


def test_seeds_that_hang_only_together_are_both_missed(project):
    checks = "".join(f"def {name}():\n    return True  # missed\n" for name in ("done", "tired"))
    test = "import work\n\ndef test_ends():\n    while not work.done() | work.tired():\n        pass\n"
    result = project.write({"work.py": checks, "test_work.py": test}).check_marks()
    assert all(seed["confirmed"] for seed in result.run["seeds"])


def test_two_seeds_of_one_line_do_not_cancel_out(project):
    files = {
        "gauge.py": "HELD = []  # pragma: no mutate\n\ndef read():\n    HELD.extend([70, 5])  # caught\n",
        "test_gauge.py": """
            import gauge

            def test_reads():
                gauge.read()

            def test_span():
                assert gauge.HELD[0] - gauge.HELD[1] == 65
        """,
    }
    project.write(files).check_marks()


def test_a_miss_that_switches_a_branch_off_does_not_hide_a_seed_in_it(project):
    project.write(
        {
            "rounding.py": """
                import decimal

                def set_up():
                    precise = True  # missed
                    if precise:
                        decimal.getcontext().prec = 28  # caught
            """,
            "test_rounding.py": """
                import decimal, time
                import rounding

                def test_sets_up():
                    rounding.set_up()

                def test_divides():
                    time.sleep(1.2)  # so that another plain run is not free
                    assert len(str(decimal.Decimal(1) / 3)) == 30
            """,
        },
    )
    project.check_marks()


@pytest.mark.parametrize("isolation", ["auto", "fresh"])
def test_a_test_that_was_left_out_may_hide_a_seed(project, isolation):
    files = {
        "patience.py": """
            import os

            RETRIES = 3  # missed

            def pause():
                return 5  # missed

            def scale():
                return 2  # caught

            def total():  # pragma: no mutate block
                return int(os.environ.get("RETRIES", RETRIES)) * int(os.environ.get("PAUSE", pause()))
        """,
        "test_patience.py": """
            import os, patience

            def test_configures():
                os.environ.update(RETRIES="3", PAUSE="5")

            def test_total():
                assert patience.total() * patience.scale() == 30
        """,
    }
    project.write(files).check_marks(f"--faultseed-isolation={isolation}")


def test_the_plain_run_has_the_users_flags_and_xdist(project):
    files = {
        "fees.py": "def fee():\n    return 7  # caught\n\ndef note():\n    return 3  # missed\n",
        "conftest.py": """
            import sys

            def pytest_sessionfinish(session):
                if session.config.pluginmanager.has_plugin("dsession") and sys._xoptions.get("ours") == "on":
                    import fees
                    session.exitstatus = int(fees.fee() != 7)
        """,
        "test_fees.py": "import fees\n\ndef test_runs():\n    fees.fee(), fees.note()\n",
    }
    project.use("xdist.plugin").write(files).check_marks("-n1", prefix=("-X", "ours=on", "-m", "pytest"))


def test_a_test_that_only_the_seed_makes_a_plugin_pick(project):
    files = {
        "fees.py": "def fee():\n    return 7  # caught\n",
        "conftest.py": """
            from pathlib import Path

            def pytest_collection_modifyitems(items):
                if "7" in Path("fees.py").read_text():
                    del items[1:]
        """,
        "test_fees.py": "import fees\ndef test_other(): pass\ndef test_fee(): assert fees.fee() == 7\n",
    }
    project.write(files).check_marks()


def test_misses_stay_unconfirmed_where_plain_pytest_fails_in_a_copy(calc):
    test = """
        import os

        def test_home(request):
            assert "FAULTSEED_WORKER" not in os.environ or request.config.getoption("assertmode") == "plain"
    """
    result = calc.write({"test_home.py": test}).check_marks()
    assert not any(seed["confirmed"] for seed in result.run["seeds"])
    assert "test_home fails under plain pytest in a copy of the project" in result.said


def test_an_option_of_the_projects_own_is_not_taken_for_another_plugins(project):
    files = {
        "fees.py": "def fee():\n    return 7  # caught\n",
        "conftest.py": "def pytest_addoption(parser):\n    parser.addoption('--dist', default='debian')\n",
        "test_fees.py": """
            import fees

            def test_fee(pytestconfig):
                assert fees.fee() == 7 or pytestconfig.getoption("dist") != "debian"
        """,
    }
    project.write(files).check_marks()


def test_a_test_that_a_seed_only_slows_is_no_hit(project):
    files = {
        "fees.py": "def fee():\n    return 7  # caught\n",
        "test_fees.py": """
            import time, fees

            def test_slowed():
                time.sleep(fees.fee() - 7)

            def test_fee():
                assert fees.fee() == 7
        """,
    }
    (seed,) = project.write(files).check_marks().run["seeds"]
    assert (seed["cause"], seed["hits"]) == ("failure", [1])
