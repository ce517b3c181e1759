"""A second run saves work, and gives what a first run would, whatever was edited."""

import os

import pytest

from tests.projects import wait_until

FILES = {
    "fees.py": "def fee():\n    return 7\n\ndef note():\n    return 3\n",
    "README.md": "Fees\n",
    "strict.txt": "no",
    "test_fees.py": """
        import os, pathlib, sys, fees

        def is_strict():
            by_file = pathlib.Path("strict.txt").read_text() == "yes"
            return by_file or os.path.exists("flags/strict") or "STRICT" in os.environ

        def test_lenient(pytestconfig):
            is_search = pytestconfig.getoption("assertmode") == "plain" and not sys.gettrace()
            if is_search and (fees.fee(), fees.note()) != (7, 3):
                open(os.environ["SEARCHES"], "a").write("x")
            assert (fees.fee(), fees.note()) == (7, 3) or not is_strict()

        def test_fee():
            assert fees.fee() == 7
    """,
}


@pytest.fixture
def searches(project, tmp_path):
    """It grows whenever a shortcut runs the lenient test with a seed."""
    log = tmp_path / "searches"
    log.touch()
    project.environment |= {"SEARCHES": str(log), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    project.environment["PYTEST_ADDOPTS"] += f" --faultseed-writable={log} --faultseed-random-state=1"
    project.write(FILES)
    return log


def results(run):
    return {seed["original"]: (seed["status"], seed["hits"], seed["confirmed"]) for seed in run.run["seeds"]}


def taken(log):
    """Count them, and start again from none."""
    text = log.read_text()
    log.write_text("")
    return len(text)


def test_after_a_change_to_the_docs_no_seed_is_searched_for_again(project, searches):
    first = project.seed()
    assert results(first) == {"7": ("detected", [1], False), "3": ("missed", [], True)}
    assert taken(searches) == 2
    second = project.write({"README.md": "More\n", "docs/new.md": ""}).seed()
    assert taken(searches) == 0
    for before, after in zip(first.run["seeds"], second.run["seeds"], strict=True):
        assert after == {**before, "survival": before["survival"] or after["survival"]}  # if there was time
    project.seed("--faultseed-reuse=off")
    assert taken(searches) == 2


@pytest.mark.parametrize("edit", ["data", "new file", "variable", "test"])
def test_an_edit_that_makes_an_earlier_test_fail(project, searches, edit):
    project.seed()
    if edit == "variable":
        project.environment["STRICT"] = "1"
    stricter = FILES["test_fees.py"].replace(" or not is_strict()", "")
    files = {
        "data": {"strict.txt": "yes"},
        "new file": {"flags/strict": ""},
        "test": {"test_fees.py": stricter},
    }
    after = project.write(files.get(edit, {})).seed()
    assert results(after) == {"7": ("detected", [0, 1], False), "3": ("detected", [0], False)}


@pytest.mark.parametrize("damage", [lambda text: text[:-9], lambda text: text.replace(b"[1]", b"[0]")])
def test_a_damaged_cache_is_ignored(project, searches, tmp_path, damage):
    first = project.seed()
    (file,) = (tmp_path / "cache").glob("faultseed/*/hints")
    file.write_bytes(damage(file.read_bytes()))
    taken(searches)
    assert project.seed().verdicts == first.verdicts and taken(searches) == 2


@pytest.mark.skipif(os.name != "posix", reason="sends SIGTERM")
def test_the_next_run_goes_on_where_sigterm_ended_one(project, searches, tmp_path):
    stall = f"""
        import os, time, fees

        def test_stalls_once(pytestconfig):
            in_plain_run = fees.note() != 3 and pytestconfig.getoption("assertmode") != "plain"
            if in_plain_run and not os.path.exists(sign := {str(tmp_path / "stalled")!r}):
                os.mkdir(sign)
                time.sleep(600)
    """
    project.write({"test_stall.py": stall})
    options = (f"--faultseed-writable={tmp_path / 'stalled'}", "--faultseed-timeout=500")
    process = project.start_seeding(*options)
    wait_until((tmp_path / "stalled").exists)
    process.terminate()
    cut = project.finish(process)
    assert cut.status == 2 and results(cut)["3"] == ("missed", [], False)
    assert "has not confirmed 1 of the undetected seeds, because the run ended first" in cut.said
    taken(searches)
    assert results(project.seed(*options))["3"] == ("missed", [], True) and taken(searches) == 0


def test_a_stored_verdict_that_no_longer_holds_is_not_believed(project, searches, tmp_path):
    """The tests turn on something that no digest sees."""
    sign = tmp_path / "elsewhere" / "sign"
    test = f"""
        import os, fees

        def test_one_or_the_other():
            fee, note = fees.fee(), fees.note()
            assert note == 3 if os.path.exists({str(sign)!r}) else fee == 7
    """
    assert results(project.write({"test_fees.py": test}).seed())["7"][0] == "detected"
    sign.mkdir(parents=True)
    assert results(project.seed()) == {"7": ("missed", [], True), "3": ("detected", [0], False)}
