"""Estimate how many faults remain, from seeded faults and from repeat hits. No pytest is needed."""

from ._exact import plausibility, slip_ratio
from ._log import EventLog
from ._methods import METHODS, estimate
from ._result import Estimate, NotApplicable

__all__ = ["METHODS", "Estimate", "EventLog", "NotApplicable", "estimate", "plausibility", "slip_ratio"]
