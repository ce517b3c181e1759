"""How the ledger and the grouping scale: python -m tests.benchmarks.ledger"""

import random
import tempfile
import time
from pathlib import Path

from pytest_faultseed.faults.failures import Failure
from pytest_faultseed.faults.grouping import group_failures
from pytest_faultseed.faults.ledger import count_faults
from pytest_faultseed.faults.ledger.storage import Entry, to_line
from pytest_faultseed.record.run import Fault


def cpu_seconds(function, *arguments):
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def loading(folder, entries, tests):
    path = folder / "ledger.jsonl"
    with path.open("w") as file:
        for number in range(entries // 2):
            breakage = {f"tests/test_shop.py::test_{number % tests}": number // tests + 1}
            for event in ("failed", "passed"):
                file.write(to_line(Entry(event, 1e9 + number, f"{number:08x}", breakage)))
    return cpu_seconds(count_faults, path, [Fault("new", ("tests/test_shop.py::test_0",), (0,))], [], folder)


def grouping(tests):
    """One test in 20 fails, and each runs 300 of 20,000 lines."""
    generator = random.Random(0)
    files = [f"m{number}.py" for number in range(40)]
    blocks = [tuple(range(start, start + 50)) for start in range(0, 500, 50)]
    lines = {n: {file: generator.choice(blocks) for file in generator.sample(files, 6)} for n in range(tests)}
    failures = [Failure(f"t{n // 500}.py::test_{n}", n, "AssertionError", "") for n in range(0, tests, 20)]
    return cpu_seconds(group_failures, failures, files, lines)


def main():
    with tempfile.TemporaryDirectory() as folder:
        for tests in (1, 50_000):
            small, large = (loading(Path(folder), entries, tests) for entries in (10_000, 100_000))
            print(
                f"100,000 entries on {tests} tests: {large:.2f} s, {large / small:.0f} times that of 10,000"
            )
    small, large = grouping(5_000), grouping(50_000)
    print(
        f"grouping 2,500 failures of 50,000 tests: {large:.2f} s, {large / small:.0f} times that of a tenth"
    )


if __name__ == "__main__":
    main()
