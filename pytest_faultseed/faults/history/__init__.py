"""The forecast from a repository's fix commits."""

from pytest_faultseed.faults.history.forecasting import forecast

__all__ = ["forecast"]
