"""A seed's slow tests are left to the plain run, or go on beside it. Its verdict and hits stay the same."""

import os

import pytest

from tests.projects import wait_until

QUICK, SLOW, LAST = 0, 10, 11  # the tests that can fail

FEES = """
    def fee():
        return 7  # caught

    def note():
        return 3  # missed
"""
# Only seeded code leaves signs, or the survey would find that the workers share a folder.
TESTS = """
    import os, pathlib, time
    import pytest
    from fees import fee, note

    SIGNS = pathlib.Path(os.environ["SIGNS"])

    @pytest.mark.parametrize("number", range(10))
    def test_quick(number):
        assert (fee(), note())[0] == 7 or number

    def test_slow(pytestconfig):
        is_plain_run = pytestconfig.getoption("assertmode") != "plain"
        time.sleep(1.2)
        if note() != 3:
            (SIGNS / ("plain run" if is_plain_run else "shortcut")).touch()
        {slow}

    def test_last():
        assert fee() == 7
"""
WAITS_FOR_PLAIN_RUN = 'while fee() != 7 and not (SIGNS / "plain run").exists(): time.sleep(0.02)'


@pytest.fixture
def signs(project, tmp_path):
    (folder := tmp_path / "signs").mkdir()
    project.environment["SIGNS"] = str(folder)
    project.environment["PYTEST_ADDOPTS"] += f" --faultseed-writable={folder} --faultseed-jobs=2"
    return folder


def write(project, slow, fees=FEES):
    return project.write({"fees.py": fees, "test_fees.py": TESTS.format(slow=slow)})


def test_a_miss_waits_neither_for_its_slow_test_nor_for_a_detection(project, signs):
    result = write(project, WAITS_FOR_PLAIN_RUN).check_marks("--faultseed-timeout=30")
    assert [sign.name for sign in signs.iterdir()] == ["plain run"]
    assert [seed["hits"] for seed in result.seeds_on("# caught")] == [[QUICK, LAST]]
    assert [seed["confirmed"] for seed in result.seeds_on("# missed")] == [True]


def test_a_seed_that_only_its_slow_test_detects(project, signs):
    result = write(
        project, "assert (fee(), note()) == (7, 3)", FEES.replace("missed", "caught")
    ).check_marks()
    hits = {seed["original"]: seed["hits"] for seed in result.run["seeds"]}
    assert hits == {"7": [QUICK, SLOW, LAST], "3": [SLOW]}


def test_two_seeds_of_a_function_that_could_cancel_out_meet_its_slow_test_apart(project, signs):
    fees = "def fee():\n    return 7\n\ndef note():\n    gross = 3  # pragma: no mutate\n"
    fees += "    net = gross + 1  # caught\n    return net - 1  # caught\n"
    write(project, "assert note() == 3", fees).check_marks()
    assert [sign.name for sign in signs.iterdir()] == ["shortcut"]


def test_a_seed_that_seemed_to_hang_and_is_only_slow_gets_its_plain_run(project, signs):
    tests = """
        import time
        from fees import fee, note

        def test_takes_longer():
            time.sleep(1.5 * (note() != 3))
            assert fee() == 7
    """
    result = project.write({"fees.py": FEES, "test_fees.py": tests}).check_marks()
    assert [seed["confirmed"] for seed in result.seeds_on("# missed")] == [True]


@pytest.mark.skipif(os.name != "posix", reason="sends SIGTERM")
def test_a_failure_that_was_put_off_is_no_detection_in_a_partial_report(project, signs):
    process = write(project, "time.sleep(600 * (fee() != 7))").start_seeding("--faultseed-timeout=500")
    wait_until((signs / "plain run").exists)
    process.terminate()
    (seed,) = project.finish(process).seeds_on("# caught")
    assert (seed["status"], seed["hits"]) == ("unmeasured", [])
    assert seed["reason"] == "the run ended before its failure was confirmed"
