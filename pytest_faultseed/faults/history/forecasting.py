"""The forecast for a folder, or one line on why there is none."""

from __future__ import annotations

import time
from collections.abc import Sequence
from datetime import date
from pathlib import Path

from pytest_faultseed.common.git import GitError
from pytest_faultseed.faults.history import model
from pytest_faultseed.faults.history.days import day_of, end_of
from pytest_faultseed.faults.history.mining import Fix, Mined, mine
from pytest_faultseed.faults.history.repository import NoHistoryError, OutOfTimeError, Repository, trouble
from pytest_faultseed.record.run import Forecast

FEWEST_FIXES = 5
FEWEST_DAYS = 90
_GO_ON = "run `faultseed history`, which goes on from there"


def forecast(
    root: Path,
    sources: Sequence[str] | None,
    *,
    horizon: float = 3.0,
    pattern: str | None = None,
    at: date | None = None,
    seconds: float = 10.0,
) -> Forecast:
    """`sources` are relative to `root`; None is every Python file but tests, docs and scripts."""
    return forecast_with_fixes(root, sources, horizon, pattern, at, seconds)[0]


def forecast_with_fixes(
    root: Path,
    sources: Sequence[str] | None,
    horizon: float,
    pattern: str | None,
    at: date | None,
    seconds: float,
) -> tuple[Forecast, tuple[Fix, ...]]:
    try:
        repository = Repository(root, seconds)
        head = repository.head()
        try:
            mined = mine(repository, head, sources, pattern, end_of(at))
        finally:
            repository.save()
    except OutOfTimeError:
        return Forecast(
            horizon, note=f"The work was bounded to {seconds:g} s, too little to list the commits: {_GO_ON}."
        ), ()
    except (GitError, NoHistoryError) as error:
        return Forecast(horizon, note=trouble(error)), ()
    return _from_fixes(mined, horizon, seconds, at is None), mined.fixes


def _from_fixes(mined: Mined, horizon: float, seconds: float, latest: bool) -> Forecast:
    count = len(mined.fixes)
    dated = sum(fix.written is not None for fix in mined.fixes)
    too_short = mined.end - mined.start < FEWEST_DAYS * 86400
    if mined.hurried and (too_short or count < FEWEST_FIXES):
        return Forecast(
            horizon,
            count,
            note=f"The work was bounded to {seconds:g} s, too little for a forecast: {_GO_ON}.",
        )
    if count < FEWEST_FIXES:
        note = (
            f"Too few fix commits ({count} of the {FEWEST_FIXES} needed): "
            "if yours are worded differently, set history-pattern."
        )
        return Forecast(horizon, count, note=note)
    if too_short:
        return Forecast(
            horizon, count, note=f"The history is too short: try again when it spans {FEWEST_DAYS} days."
        )
    pairs = [(fix.written, fix.fixed) for fix in mined.fixes]
    mean = model.CALIBRATION.factor * model.expected_fixes(pairs, mined.born, mined.start, mined.end, horizon)
    notes = []
    read = f"fixes since {day_of(mined.start)}, with the ages of {dated}"
    if mined.hurried:
        notes.append(f"The work was bounded to {seconds:g} s, so this rests on {read}: {_GO_ON}.")
    elif mined.cut:
        notes.append(f"The work was bounded to the newest commits, so this rests on {read}.")
    if latest and time.time() - mined.end > model.YEAR:
        notes.append(f"As of the last commit, {day_of(mined.end)}.")
    return Forecast(horizon, count, mean, *model.limits(mean, model.CALIBRATION.shape), " ".join(notes))
