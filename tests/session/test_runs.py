"""The main job, its options and its gate."""

import json
import os
import re
import sys

import pytest


@pytest.mark.smoke
def test_verdicts_hits_and_estimate(calc):
    before = calc.files()
    result = calc.check_marks("-p", "no:cacheprovider", "--faultseed-jobs=auto")
    assert calc.files() == before
    assert (result.run["format"], result.run["version"]) == ("faultseed-run", 1)
    (plus,) = result.seeds_on("a + b")
    assert (plus["original"], plus["replacement"], plus["start"]) == ("a + b", "a - b", [2, 11])
    assert (plus["cause"], plus["hits"], plus["reached_by"]) == ("failure", [0, 1], [[0, 2]])
    assert "1 of 5 detected (20%), 2 missed, 2 never run" in result.said
    assert "rough: from the size of the code" in result.said and "3 passed" in result.said
    patch = calc.command("show", plus["id"]).output
    assert "-    return a + b  # caught\n+    return a - b  # caught\n" in patch


def test_without_its_flags_the_plugin_loads_nothing_and_says_nothing(calc):
    calc.write(
        {
            "pyproject.toml": "[tool.faultseed]\nfail-over = 0\n",
            "test_light.py": """
                import sys

                def test_light():
                    assert not {"numpy", "scipy", "libcst", "mutmut", "coverage"} & sys.modules.keys()
                    assert len([name for name in sys.modules if name.startswith("pytest_faultseed")]) == 5
            """,
        }
    )
    del calc.environment["PYTEST_ADDOPTS"]
    result = calc.pytest("-q")
    assert result.status == 0 and "faultseed" not in result.output


@pytest.mark.parametrize("way", ["option", "no fork"])
def test_fresh_isolation_gives_the_same_verdicts(calc, tmp_path, way):
    if way == "no fork":
        (tmp_path / "sitecustomize.py").write_text("import os, random, threading\ndel os.fork\n")
        calc.environment["PYTHONPATH"] = str(tmp_path)
    result = calc.check_marks(*["--faultseed-isolation=fresh"] * (way == "option"))
    assert {seed["isolation"] for seed in result.run["seeds"] if seed["reached_by"]} == {"fresh"}
    assert [seed["hits"] for seed in result.seeds_on("a + b")] == [[0, 1]]


def test_the_draw_is_repeatable_and_follows_the_tree(calc):
    first, again = calc.seed(seeds=3), calc.seed("--faultseed-hits=1", seeds=3)
    assert [seed[0] for seed in first.verdicts] == [seed[0] for seed in again.verdicts]
    assert max(len(seed["hits"]) for seed in again.run["seeds"]) <= 1
    edited = calc.write({"test_more.py": "def test_more(): pass\n"}).seed(seeds=99)
    assert edited.run["random_state"] != first.run["random_state"]
    assert len(edited.run["seeds"]) == 5 and "99" in edited.said


def test_the_gate_decides_on_the_printed_upper_limit(calc):
    upper = calc.seed().run["estimate"]["upper"]
    calc.write({"pyproject.toml": f"[tool.faultseed]\nfail-over = {upper - 0.5}\n"})
    failed = calc.seed("--no-summary")
    assert failed.status == 1 and f"the upper limit, {upper:.0f}, is above" in failed.said
    assert calc.seed(f"--faultseed-fail-over={upper}").status == 0


def test_settings_come_from_files_and_the_command_line_wins(calc):
    calc.write(
        {
            "pyproject.toml": "[tool.faultseed]\nhits = 1\ntheta = 2\nexclude-lines = ['days']\n",
            "pytest.ini": "[pytest]\nfaultseed_theta = 0.7:0.9\nfaultseed_confidence = 0.9\n",
        }
    )
    run = calc.seed("--faultseed-confidence=0.99", "-o", "faultseed_method=mills", "--strict-config").run
    assert run["settings"] == {
        "hits": 1,
        "theta": [0.7, 0.9],
        "confidence": 0.99,
        "method": "mills",
        "fail_over": None,
        "max_remaining": None,
        "fail_under": None,
    }
    assert len(run["seeds"]) == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--faultseed=0"], "--faultseed: expected a whole number from 1, or all"),
        (["--faultseed=5", "--faultseed-confidence=95"], "between 0 and 1"),
        (["--faultseed=5", "--faultseed-theta=2:1"], "LOW:HIGH"),
        (["--faultseed=5", "--faultseed-fail-over=nan"], "0 or more"),
        (["--faultseed=5", "--faultseed-shard=3/2"], "K/N"),
        (["--faultseed=5", "--faultseed-method=guess"], "one of exact"),
        (["--faultseed=5", "--faultseed-source=nowhere"], "nowhere"),
        (["--faultseed=5", "--faultseed-report=pdf"], "TYPE one of"),
        (["--faultseed=5", "--faultseed-report=json:calc.py/run.json"], "cannot write"),
        (["--faultseed=5", "--faultseed-diff=main"], "git"),
        (["--faultseed=5", "-o", "faultseed_hits=many"], "faultseed_hits in -o"),
        (["--faultseed-fail-over=5"], "Add --faultseed=50"),
        (["--faultseed-rerun"], "no earlier run"),
    ],
)
def test_a_bad_option_is_refused_before_any_test(calc, arguments, message):
    result = calc.pytest(*arguments)
    assert result.status == 4 and message in result.said
    assert "Traceback" not in result.output and "passed" not in result.output
    assert os.listdir(calc.temp) == []


def test_a_misspelt_setting_is_named(calc):
    result = calc.write({"pyproject.toml": "[tool.faultseed]\nfailover = 5\n"}).seed()
    assert result.status == 4 and "Did you mean fail-over?" in result.said


FAILS_FIRST = {"test_a.py": "def test_a():\n    assert False\n"}


@pytest.mark.parametrize(
    ("files", "arguments", "sentence"),
    [
        ({}, ["--collect-only"], "No test runs with --collect-only"),
        ({}, ["-k", "nothing"], "No test was collected or selected"),
        ({}, ["--faultseed-exclude=*.py"], "No source code was found"),
        ({"calc.py": "from operator import add, not_ as is_week\n"}, [], "nothing that can be seeded"),
        ({"test_a.py": "import nowhere\n"}, [], "Collection failed"),
        (FAILS_FIRST, ["-x"], "stopped by -x or --maxfail with 3 of 4 tests not run"),
        (FAILS_FIRST, ["test_a.py"], "No test passed"),
        ({"test_z.py": "import pytest\ndef test_z():\n    pytest.exit('', 0)\n"}, [], "was stopped"),
    ],
)
def test_a_run_that_measures_nothing_says_why_and_fails_its_gate(calc, files, arguments, sentence):
    result = calc.write(files).seed("--faultseed-fail-over=1000", *arguments)
    assert sentence in result.said and result.run["estimate"] is None
    assert result.status != 0 and not result.run["gate"]["passed"]


def test_options_that_leave_an_estimate_say_what_they_did(calc):
    result = calc.seed("-x", "--pdb", "-k", "not again")
    for sentence in ("Only a selection of the tests ran (2)", "-x and --maxfail apply", "debugger"):
        assert sentence in result.said
    assert [seed["hits"] for seed in result.seeds_on("a + b")] == [[0]]


def test_hooks_hear_each_seed_and_the_estimate(calc, tmp_path):
    listener = f"""
        import json

        SEEDS = []

        def pytest_faultseed_seed(seed):
            SEEDS.append(seed)

        def pytest_faultseed_estimate(estimate):
            json.dump([SEEDS, estimate], open({str(tmp_path / "heard")!r}, "x"))
    """
    run = calc.write({"conftest.py": listener}).seed().run
    assert json.loads((tmp_path / "heard").read_text()) == [run["seeds"], run["estimate"]]


def test_a_budget_keeps_the_start_of_the_draw(project):
    project.write(
        {
            "table.py": "def row():\n    return [" + ", ".join(map(str, range(300))) + "]\n",
            "test_table.py": "import time, table\n\ndef test_row():\n    time.sleep(0.1)\n    table.row()\n",
        }
    )
    cut = project.seed("--faultseed-budget=3", "--faultseed-jobs=2")
    assert "The time budget ended the draw" in cut.said and len(cut.verdicts) < 100
    assert cut.verdicts[:2] == project.seed(seeds=2).verdicts[: len(cut.verdicts)]


def test_a_rerun_tries_the_undetected_seeds_and_gives_no_estimate(calc):
    calc.seed()
    calc.write({"test_week.py": "import calc\n\ndef test_week():\n    assert calc.is_week(7)\n"})
    (calc.root / "calc.py").write_text("# moved down\n" + (calc.root / "calc.py").read_text())
    result = calc.pytest("--faultseed-rerun", f"--faultseed-report=json:{calc.report}")
    assert sorted(seed[1] for seed in result.verdicts) == ["detected", "detected", "unreached", "unreached"]
    assert result.run["estimate"] is None and result.status == 0
    assert result.run["history"] and "Gaps: 2 closed" in result.said


def test_diff_mode_seeds_changed_lines_and_counts_recent_faults(calc):
    calc.write({"test_old.py": "def test_old():\n    assert False\n", ".gitignore": "__pycache__\n"})
    calc.git("init", "-b", "main")
    calc.git("add", ".")
    calc.git("commit", "-m", "Start")
    calc.pytest("--faultseed-record")
    calc.write({"test_old.py": "def test_old():\n    pass\n"}).pytest("--faultseed-record")
    calc.git("add", ".")
    calc.git("commit", "-m", "Mend")
    unchanged = calc.seed("--faultseed-diff=main", "--faultseed-fail-over=0")
    assert unchanged.status == 0 and unchanged.run["gate"]["passed"] and not unchanged.verdicts
    calc.write({"extra.py": "def new():\n    return 1\n"})
    changed = calc.seed("--faultseed-diff=main")
    assert [seed["path"] for seed in changed.run["seeds"]] == ["extra.py"]
    assert (changed.run["faults"], len(calc.seed().run["faults"])) == ([], 1)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_progress_is_a_bar_on_a_terminal_and_plain_lines_elsewhere(calc):
    on_terminal = "import pty, sys; pty.spawn([sys.executable, '-m', 'pytest', *sys.argv[1:]])"
    assert f"[{'#' * 30}] 5/5" in calc.seed(prefix=("-c", on_terminal)).output
    plain = calc.seed("--faultseed-reuse=off").output
    assert "faultseed: trying 5 seeds\n" in plain and "###" not in plain


def test_the_time_left_is_shown_and_verbose_ends_with_where_it_went(project):
    lines = "".join(f"def f{n}():\n    return {n + 2}\n" for n in range(8))
    test = """
        import time, many

        def test_all():
            values = [vars(many)[f"f{n}"]() for n in range(8)]
            assert values == list(range(2, 10)) or time.sleep(0.1)
    """
    project.write({"many.py": lines, "test_many.py": test})
    assert "where the time went" not in project.seed().output
    said = project.seed("-v", "--faultseed-reuse=off").said
    assert re.search(r"6 of 8 done, about \d+ s left", said)
    assert re.search(
        r"went +[\d.]+ s your tests.* s detected seeds.* What would help most: \S.* 1 passed", said
    )


def test_only_a_typed_v_asks_for_the_tables(calc):
    calc.write({"pytest.ini": "[pytest]\naddopts = -v\n"})
    assert "faults slip through" not in calc.seed("--faultseed-report=term", seeds=3).said
    assert "faults slip through" in calc.seed("--faultseed-report=term", "-xv", seeds=3).said
