"""Estimate how many faults remain, from seeded faults and from repeat hits. No pytest is needed.

>>> log = EventLog.from_times(seeded=[[0.2, 0.7], [0.4], []], real=[[0.1], [0.5, 0.6]], duration=1.0)
>>> result = estimate(log, method="exact", confidence=0.95, theta=1.0)
>>> result.found, round(result.remaining, 2), result.lower, result.upper
(2, 0.67, 0.0, 32.0)
"""

from ._exact import plausibility, slip_ratio
from ._experiments import (
    Performance,
    effort_needed,
    evaluate,
    martingale_efficiency,
    removal_efficiency,
    seeding_efficiency,
    seeds_needed,
    simulate_logs,
    simulate_rate_logs,
    variance,
)
from ._growth import Growth, growth
from ._log import Design, Estimate, EventLog, NotApplicable
from ._methods import METHODS, Caution, check_assumptions, estimate, yip_weighted
from ._repeats import HitRate, hit_rate, sample_coverage

__all__ = [
    "METHODS",
    "Caution",
    "Design",
    "Estimate",
    "EventLog",
    "Growth",
    "HitRate",
    "NotApplicable",
    "Performance",
    "check_assumptions",
    "effort_needed",
    "estimate",
    "evaluate",
    "growth",
    "hit_rate",
    "martingale_efficiency",
    "plausibility",
    "removal_efficiency",
    "sample_coverage",
    "seeding_efficiency",
    "seeds_needed",
    "simulate_logs",
    "simulate_rate_logs",
    "slip_ratio",
    "variance",
    "yip_weighted",
]
