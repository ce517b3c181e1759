"""Where the time of a run went, and the one setting that would help most."""

from __future__ import annotations

from collections.abc import Mapping

from pytest_faultseed.record.run import Timing
from pytest_faultseed.settings.loading import Settings
from pytest_faultseed.trials.workers.messages import Work

_FEWER_TESTS = 'leave out the slowest tests, as with -m "not slow"; --durations=10 names them'
_FEWER_SEEDS = "--faultseed-budget=SECONDS, or --faultseed-shard on more machines"


def duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 100 else f"{seconds / 60:.0f} min"


def time_spent(
    visible: float, afterwards: float, by_work: Mapping[Work, float], settings: Settings
) -> Timing:
    """Workers run at once, so the time after the visible run is shared out by their seconds."""
    scale = afterwards / sum(by_work.values())
    parts = {work: seconds * scale for work, seconds in by_work.items() if seconds}
    rows = [("your tests, as usual", visible), *((work.value, parts[work]) for work in Work if work in parts)]
    remedy = _remedy(max(parts, key=parts.__getitem__), settings)
    return Timing({label: round(seconds, 1) for label, seconds in rows}, remedy)


def _remedy(work: Work, settings: Settings) -> str:
    if settings.fresh:
        return "--faultseed-isolation=auto"
    if work is Work.DETECTED and settings.estimate.hits != 1:
        return "--faultseed-hits=1, which gives the same estimate"
    return {
        Work.SURVEY: _FEWER_TESTS,
        Work.CONFIRMATION: _FEWER_TESTS,
        Work.IMPORTS: "--faultseed-exclude=GLOB, for files of tables and other module-level code",
        Work.HANGS: "--faultseed-timeout=SECONDS, a little above your slowest test",
        Work.REVIEW: "--deselect the flaky tests, or --faultseed-jobs=1 if they collide",
    }.get(work, _FEWER_SEEDS)
