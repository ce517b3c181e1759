"""A doubt or a slower way covers only the seeds that it bears on."""

import pytest

CODE = """
    def fee():
        return 7  # caught

    def note():
        return 3  # missed

    def unused():
        return 4  # unreached

    def rate():
        return 5  # {}
"""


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
    with_odd_test(project, f"os.getcwd() == {str(project.root)!r}", "unmeasured")
    result = project.check_marks(*options)
    assert "test_odd fails in a copy of the project" in result.said
    assert "1 of 4 detected, 1 missed, 1 never run, 1 unmeasured" in result.said
    assert "remaining real faults no estimate" in result.said and "from 25% to 50%" in result.said
    assert result.run["overall"] is None


def test_a_test_that_passes_only_in_a_new_interpreter(project):
    with_odd_test(project, "'--assert=plain' not in PYTEST_ARGUMENTS", "caught")
    conftest = "import builtins\n\ndef pytest_configure(config):\n"
    project.write(
        {"conftest.py": conftest + "    builtins.PYTEST_ARGUMENTS = config.invocation_params.args\n"}
    )
    result = project.check_marks()
    assert [seed["isolation"] for line in ("return 7", "return 5") for seed in result.seeds_on(line)] == [
        "swap",
        "fresh",
    ]
    assert "test_odd fails in a fork" in result.said and "sometimes failed" not in result.said
