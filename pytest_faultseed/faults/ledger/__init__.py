"""The record of real faults across runs."""

from pytest_faultseed.faults.ledger.runs import Counted, count_faults, record_run

__all__ = ["Counted", "count_faults", "record_run"]
