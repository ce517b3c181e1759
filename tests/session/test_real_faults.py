"""From failing tests to the real faults that the estimate counts."""

import json
import textwrap

import pytest

FAILURES = {
    "parser.py": "def parse(text):\n    return {}[text]\n",
    "test_failures.py": """
        import pytest, parser

        @pytest.mark.parametrize("text", "abc")
        def test_parse(text):
            parser.parse(text)

        @pytest.mark.fault("rounding")
        def test_named():
            assert 1 == 2

        @pytest.mark.fault("rounding")
        def test_named_too():
            raise OSError

        @pytest.mark.xfail
        def test_known():
            assert False
    """,
}


@pytest.mark.parametrize("workers", [[], ["-n2"]])
def test_failures_are_grouped_by_cause_and_by_marker(calc, workers):
    if workers:
        pytest.importorskip("xdist")
        calc.use("xdist.plugin")
    result = calc.write(FAILURES).seed("--strict-markers", *workers)
    assert sorted(fault["hits"] for fault in result.run["faults"]) == [[3, 4, 5], [6, 7]]
    assert result.run["estimate"]["found"] == 2 and result.status == 1


TWO_EXCEPTIONS = {
    "stock.py": """
        def price(name, each):
            item = None if name == "tea" else {"price": 2}
            if each:
                return item["price"]
            return item.get("price")
    """,
    "test_stock.py": """
        import stock

        def test_each(): assert stock.price("tea", True)
        def test_bulk(): assert stock.price("tea", False)
        def test_milk(): assert stock.price("milk", True) == stock.price("milk", False)
    """,
}


def test_one_fault_that_raises_two_exceptions_counts_once(project):
    assert [fault["hits"] for fault in project.write(TWO_EXCEPTIONS).seed(seeds=1).run["faults"]] == [[0, 1]]


def test_a_failure_that_passes_on_the_rerun_is_flaky(calc, tmp_path):
    first_time = (
        f"import os\n\ndef test_once():\n    os.makedirs(p := {str(tmp_path / 'x')!r}, exist_ok=True)\n"
    )
    first_time += "    open(p + '/log', 'a').write('x')\n    assert os.path.getsize(p + '/log') > 1\n"
    run = calc.write({"test_once.py": first_time}).seed().run
    assert (run["tests"][-1]["outcome"], run["faults"]) == ("flaky", [])


def test_a_recorded_fault_counts_once_and_stays_counted_after_its_fix(calc):
    calc.write({"pyproject.toml": "[tool.faultseed]\nrecord = true\n"}).pytest()
    assert not (calc.root / ".faultseed").exists()
    calc.write({"test_red.py": "def test_red():\n    assert False\n"})
    assert "are on record in" in calc.pytest().said
    assert calc.seed().run["estimate"]["found"] == 1
    calc.write({"test_red.py": "def test_red():\n    assert True\n"}).pytest()
    green = calc.seed()
    assert green.status == 0 and green.run["estimate"]["found"] == 1
    calc.write({"test_red.py": "def test_red():\n    assert 0\n"})
    assert calc.seed().run["estimate"]["found"] == 2


def test_a_damaged_ledger_is_named_and_fails_the_gate(calc):
    result = calc.write({".faultseed/ledger.jsonl": '{"half\n'}).seed("--faultseed-fail-over=10000")
    assert "line 1" in result.said and result.status == 1


TWO_WRONG_RESULTS = {
    "sums.py": """
        def total(prices): return sum(prices) + 1
        def tax(price): return price
        def count(prices): return len(prices)
    """,
    "test_sums.py": """
        import pytest, sums

        @pytest.fixture
        def prices(): raise OSError

        def test_empty(): assert sums.total([]) == 0
        def test_tax(): assert sums.tax(10) == 2
        def test_count(): assert sums.count([1]) == 1
        def test_never_starts(prices): assert sums.total(prices)

        class TestMany:
            def test_two(self): assert sums.total([1, 2]) == 3 * sums.count([1])
    """,
}


@pytest.mark.parametrize("way", ["--faultseed-record", "--junitxml=old.xml"])
def test_with_no_seeds_failures_are_grouped_by_the_names_that_their_tests_use(project, way):
    project.write(TWO_WRONG_RESULTS).pytest(way)
    if "junit" in way:
        project.command("ledger", "import", "old.xml")
    faults = json.loads(project.command("ledger", "list", "--json").output)["faults"]
    groups = sorted(sorted(test.rpartition("::")[2] for test in fault["tests"]) for fault in faults)
    assert groups == [["test_empty", "test_two"], ["test_never_starts"], ["test_tax"]]
    assert "all use total, and no passing test does" in [fault["why"] for fault in faults]


def test_names_are_read_in_the_encoding_of_their_source(project):
    files = {name: text.replace("total", "totál") for name, text in TWO_WRONG_RESULTS.items()}
    source = "# coding: latin-1\n" + textwrap.dedent(files["sums.py"])
    project.write(files, {"sums.py": source.encode("latin-1")}).pytest("--faultseed-record")
    assert "all use totál" in project.command("ledger", "list").output


def test_an_import_with_nothing_to_group_does_not_look_for_the_sources(calc):
    calc.pytest("--junitxml=old.xml")
    calc.write({"pyproject.toml": "[tool.faultseed]\nsource = 'absent'\n"})
    assert calc.command("ledger", "import", "old.xml").status == 0
