"""The start of the helper. It leaves pytest's family first, for a test may wait for all its children."""

import os


def main(parent: str) -> None:
    if hasattr(os, "fork") and os.fork():
        os._exit(0)
    from pytest_faultseed.session import helper

    helper.run(int(parent))
