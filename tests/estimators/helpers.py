import json

from pytest_faultseed import cli
from pytest_faultseed.estimators import EventLog
from pytest_faultseed.record.run import Fault, RunRecord, RunSettings, Seed, SuiteTest, Trial


def counts(found, detected, seeded):
    return EventLog.from_counts(seeded=seeded, detected=detected, found=found)


def run_record(detected=40, missed=10, unmeasured=0, faults=3, settings=None, **fields):
    """A run of 30 tests in which seeds fail one to five of them, and real faults one to three."""

    def seed(number):
        return Seed(f"{number:08x}", "shop.py", (number + 1, 0), (number + 1, 1), "1", "2", "number")

    def hits(number, most):
        return tuple(sorted((7 * number + 4 * step) % 30 for step in range(1 + number % most)))

    trials = [Trial(seed(n), "detected", "failure", hits(n, 5)) for n in range(detected)]
    trials += [Trial(seed(1000 + n), "missed" if n % 2 else "unreached") for n in range(missed)]
    trials += [Trial(seed(2000 + n), "unmeasured", reason="flaky") for n in range(unmeasured)]
    return RunRecord(
        random_state=1,
        tests=tuple(SuiteTest(f"test_shop.py::test_{n}", "passed", 0.01) for n in range(30)),
        seeds=tuple(trials),
        faults=tuple(Fault(f"f{n}", ("test_shop.py::test_0",), hits(n, 3)) for n in range(faults)),
        settings=RunSettings(**settings or {}),
        **fields,
    )


def command(capsys, *arguments):
    """The status of `faultseed`, and all that it printed."""
    try:
        status = cli.main([*map(str, arguments)])
    except SystemExit as refusal:
        status = refusal.code
    return status, "".join(capsys.readouterr())


def command_json(capsys, *arguments):
    status, output = command(capsys, *arguments, "--json")
    assert status in (0, 1), output
    return json.loads(output)
