"""What the reports say about the undetected seeds of one function."""

from __future__ import annotations

from pytest_faultseed.analysis.nearest import NearestTests
from pytest_faultseed.analysis.ranking import Gap
from pytest_faultseed.reports.text import clip

ORDER = (
    "Changes of logic in functions that were fixed before come first. "
    "Messages and the like come last, and stay out of the estimate."
)


def name(gap: Gap) -> str:
    return clip(gap.part.name, 100) or "outside any function"


def why(gap: Gap) -> str:
    """Why it stands where it does in the order, if it is not in the middle."""
    if gap.minor:
        return f"only {gap.minor}"
    times = {1: "once", 2: "twice"}.get(len(gap.fixes), f"{len(gap.fixes)} times")
    return f"fixed {times} before" if gap.fixes else ""


def title(gap: Gap) -> str:
    return ", ".join(filter(None, [name(gap), why(gap)]))


def nearest_test(gap: Gap, tests: NearestTests) -> str | None:
    """To its first seed, which a test of the function's other branches may never run."""
    reached = [trial.reached_by for trial in gap.trials if trial.reached_by]
    return None if gap.minor else tests.to(gap.part, reached[0] if reached else ())
