"""From the report to better tests, in real runs: why seeds survive, repairs, and one run after another."""

import json

import pytest

from tests.projects import Project

# Explaining is cut short by the clock, on which no test may depend.
NO_HURRY = {
    "conftest.py": """
        import sys

        if "pytest_faultseed.session.seeded_run" in sys.modules:
            from pytest_faultseed.session import gap_trials

            gap_trials._LEAST_SECONDS = 600
    """
}
SHOP = {
    "shop.py": """
        import random

        def total(price, tax):
            return price + tax

        def is_bulk(items):
            return items > LIMIT

        def is_adult(age):
            return age > ADULT

        class Till:
            def ring(self, amount):
                self.sum += amount

            def __repr__(self):
                raise SystemExit

        async def notify(send, size):
            await send(size)

        def halves(values):
            for value in values:
                yield value - value * value

        class Row(dict):
            pass

        def load(number):
            row = Row()
            row.number = number * number
            return row

        def lottery(stake):
            return random.SystemRandom().random() + stake

        def unused(a, b):
            return a * b

        LIMIT = ADULT = len("ten chars!")  # pragma: no mutate
    """,
    "test_shop.py": """
        import asyncio
        import shop

        def test_named_like_total_but_never_runs_it():
            pass

        def test_checkout():
            assert shop.total(3, 1) > 0

        def test_bulk():
            assert shop.is_bulk(
                10
            )

        def test_adult():
            assert shop.is_adult(40)

        def test_till():
            till = shop.Till()
            till.sum = 5
            till.ring(2)

        def test_notify():
            async def send(message):
                await asyncio.sleep(0)

            asyncio.run(shop.notify(send, 7))

        def test_halves():
            assert len(list(shop.halves([4]))) == 1

        def test_load():
            assert shop.load(3) == {}

        def test_lottery():
            shop.lottery(0)
    """,
}


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("shop")).write(SHOP, NO_HURRY)
    before = project.files()
    result = project.seed("-v", "--faultseed-report=term-missing")
    assert {name: content for name, content in project.files().items() if name in before} == before
    return project, result


def seed_with(result, replacement):
    (seed,) = [seed for seed in result.run["seeds"] if replacement in seed["replacement"]]
    return seed


@pytest.mark.slow
@pytest.mark.parametrize(
    "sentence",
    [
        "Assert on this: in total(), the result was 4, and is 2 with the seed. "
        "nearest test: test_shop.py::test_checkout",
        "Assert on this: in ring(), self.sum was 7, and is 3 with the seed.",
        "Assert on this: in notify(), message passed to send() was 7, and is None with the seed.",
        "Assert on this: in load(), the result.number was 9, and is 1.0 with the seed.",
        "Assert on this: in halves(), the yielded value was -12, and is 20 with the seed.",
        "Needs a new input: is_adult() gave the same with the seed in the 1 test that ran it.",
        "a * b -> return a / b No test runs this code.",
    ],
)
def test_a_gap_says_why_it_survived(shop, sentence):
    assert sentence in shop[1].said


@pytest.mark.slow
def test_a_value_that_varies_by_itself_explains_nothing(shop):
    seed = seed_with(shop[1], "random() - stake")
    assert (seed["status"], seed["survival"]) == ("missed", None)


@pytest.mark.slow
def test_a_seed_that_repairs_a_test_stands_beside_its_fault_and_is_no_gap(shop):
    _, result = shop
    repair = seed_with(result, "items >= LIMIT")
    assert (repair["status"], repair["left_out"], repair["repairs"]) == ("missed", "repairs", [2])
    assert [seed["id"] for seed in result.run["seeds"] if seed["repairs"]] == [repair["id"]]
    faults, _, gaps = result.said.partition("real faults " + result.run["faults"][0]["id"])[2].partition(
        "undetected seeds"
    )
    assert f"possible fix [{repair['id']}] items > LIMIT -> items >= LIMIT" in faults
    assert "assert shop.is_bulk( 10 ) assert False" in faults
    assert repair["id"] not in gaps and repair["id"] not in result.run["shown"]
    assert "without 1 possible fix" in result.said


@pytest.mark.slow
def test_the_report_command_gives_what_pytest_gave(shop, tmp_path):
    project, result = shop
    (tmp_path / "run.json").write_text(json.dumps(result.run))
    again = project.command("report", str(tmp_path / "run.json"), "-v", "term-missing")
    assert "where the time went" in again.output and again.output in result.output


def test_a_function_with_large_values_is_compared_in_fewer_tests(project):
    files = {
        "conftest.py": NO_HURRY["conftest.py"].replace("= 600", "= 1.2; gap_trials._SHARE_OF_TIME = 0"),
        "table.py": "def column(size, most):\n    assert size < most\n    return [*range(size)]\n",
        "test_table.py": """
            import pytest, table

            @pytest.mark.parametrize("size", range(2900, 2913))
            def test_column(size):
                assert len(table.column(size, 9999)) == size
        """,
    }
    result = project.write(files).seed()
    assert 1 <= seed_with(result, "<=")["survival"]["compared"] < 13


def test_a_constant_can_repair_a_test_but_no_seed_one_that_fails_only_after_another(project):
    files = {
        "calc.py": "DAYS = 6\n\ndef is_big(a, b):\n    return a > b\n",
        "test_calc.py": """
            import calc
            litter = []

            def test_litters():
                litter.append(1)

            def test_suffers():
                assert calc.is_big(3, 1) and not litter

            def test_week():
                assert calc.DAYS == 7
        """,
    }
    seeds = project.write(files).seed().run["seeds"]
    assert {seed["replacement"]: (seed["status"], seed["repairs"], seed["left_out"]) for seed in seeds} == {
        "a >= b": ("missed", [], None),
        "7": ("missed", [2], "repairs"),
        "DAYS = None": ("missed", [], None),
    }


def functions(names):
    return "".join(f"def {name}(first_{name}, b):\n    return first_{name} + b\n\n" for name in names)


def test_twice_round_the_loop(project):
    names = "abcdefgh"
    runs_all = "import calc\n\ndef test_runs():\n" + "".join(f"    calc.{name}(2, 1)\n" for name in names)
    project.write({"calc.py": functions(names), "test_calc.py": runs_all})
    first = project.seed(seeds=4)
    assert "what changed" not in first.said
    by_id = {seed["id"]: seed for seed in first.run["seeds"]}
    closed, dismissed, left = first.run["shown"]
    name_of = {seed_id: seed["original"][6] for seed_id, seed in by_id.items()}

    # Test one gap, dismiss another, and move all the code into another file.
    project.write(
        {"test_new.py": f"import calc\n\ndef test_new():\n    assert calc.{name_of[closed]}(2, 1) == 3\n"}
    )
    assert project.command("ledger", "dismiss", dismissed, "--reason", "not worth it").status == 0
    project.write({"calc.py": "from sums import *\n", "sums.py": functions(reversed(names))})
    second = project.seed(seeds=1)
    assert "Gaps: 1 closed, 1 dismissed, 1 still open." in second.said
    assert "Caught by test_new.py::test_new" in second.said and "within chance" in second.said
    assert f"{name_of[left]}, still open sums.py" in second.said
    assert "dismissed seeds 1 in the ledger" in second.said
    assert len(second.run["seeds"]) == 1 and second.run["changes"]["after"]["measured"] <= 1

    # The dismissal follows the code, and leaves the gate.
    third = project.seed("--faultseed-fail-under=14")
    assert f"{name_of[left]}, still open" in third.said
    (seed,) = [seed for seed in third.run["seeds"] if seed["left_out"]]
    assert (seed["left_out"], seed["dismissal"]) == ("dismissed", "not worth it")
    assert seed["original"] == by_id[dismissed]["original"] and seed["id"] != dismissed
    assert "(1 of 7, without 1 dismissed)" in third.said and third.status == 0
    assert "undetected seeds (3 of 6)" in third.said
    assert "not worth it" in project.command("ledger", "list").output
