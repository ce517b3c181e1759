"""The start of the supervisor. It leaves pytest's family first, for a test may wait for all its children."""

import os
from pathlib import Path


def main(parent: str, scratch: str) -> None:
    if hasattr(os, "fork") and os.fork():
        os._exit(0)
    from pytest_faultseed.trials.workers import supervisor

    supervisor.run(int(parent), Path(scratch))
