"""A repository's fixes: the count of those that came with a test, and the forecast."""

from pytest_faultseed.faults.history.forecasting import forecast

__all__ = ["forecast"]
