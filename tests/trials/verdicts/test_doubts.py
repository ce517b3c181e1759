"""Tests that do not pass everywhere."""

import pytest

CODE = """
    def fee():
        return 7  # caught

    def note():
        return 3  # missed

    def unused():
        return 4  # missed

    def rate():
        return 5  # {}
"""
IS_REAL = "'FAULTSEED_WORKSPACE' not in os.environ"


def with_odd_test(project, check, mark):
    test = f"""
        import os, fees

        def test_fee():
            fees.note()
            assert fees.fee() == 7

        def test_odd():
            assert {check}
            assert fees.rate() == 5
    """
    return project.write({"fees.py": CODE.format(mark), "test_fees.py": test})


@pytest.mark.parametrize("options", [(), ("-p", "xdist.plugin", "-n2")], ids=["alone", "xdist"])
def test_a_test_that_passes_only_in_the_real_project(project, options):
    with_odd_test(project, IS_REAL, "unmeasured")
    result = project.seed(*options)
    assert "3 seeds: test_fees.py::test_odd fails in a copy of the project" in result.said
    assert [seed["status"] for seed in result.seeds_on("return 7")] == ["detected"]
    assert "remaining real faults no estimate" in result.said and "from 25% to 100%" in result.said
    assert result.run["overall"] is None
    if not options:  # xdist's workers learn of it only in the review
        warning = "No seed can count as missed in this run: test_fees.py::test_odd fails in a copy"
        assert warning in result.output.partition("trying 4 seeds")[0]


def test_a_test_that_passes_only_in_a_new_interpreter(project):
    with_odd_test(project, "'--assert=plain' not in PYTEST_ARGUMENTS", "caught")
    conftest = "import builtins\n\ndef pytest_configure(config):\n"
    project.write(
        {"conftest.py": conftest + "    builtins.PYTEST_ARGUMENTS = config.invocation_params.args\n"}
    )
    result = project.check_marks()
    assert [seed["isolation"] for seed in result.seeds_on("return 5")] == ["fresh"]
    assert "test_odd fails in a fork" in result.said and "sometimes failed" not in result.said


def test_a_suite_that_stalls_with_no_seed_ends_with_the_place(project):
    wait = "__import__('threading').Event().wait()"
    result = with_odd_test(project, f"{IS_REAL} or {wait}", "any").seed()
    assert "the tests stall in a copy of the project, at test_fees.py::test_odd" in result.said
    assert result.run["stopped"] and project.processes() == []
