"""How good the history forecast is: python -m tests.benchmarks.history HISTORY...

A history is a git clone (FOLDER or FOLDER:SOURCE), or a JSON file with `fixes` as [written, fixed],
`lines_added` as [time, lines] and `head`, in Unix seconds. Each is forecast once a year, from the fixes
known then. One line is for constants fitted to the other projects, one for the constants that ship.

Those are rounded from a fit to arrow, attrs, Jinja, Markdown, more-itertools, packaging, sqlparse and
Werkzeug, whose fixes were extracted separately. They were checked on clones of cachetools, Click, Flask,
ItsDangerous, marshmallow, pytest, Requests, toolz and Tornado, where they were typically 30% too high.
"""

import argparse
import json
import math
import statistics
from dataclasses import dataclass
from pathlib import Path

from pytest_faultseed.faults.history.forecasting import FEWEST_FIXES
from pytest_faultseed.faults.history.mining import mine
from pytest_faultseed.faults.history.model import CALIBRATION, YEAR, Calibration, expected_fixes, limits
from pytest_faultseed.faults.history.repository import Repository

SHAPES = (1, 1.5, 2, 2.5, 3, 4, 6)


@dataclass(frozen=True)
class History:
    fixes: list
    born: float
    head: float


@dataclass(frozen=True)
class Score:
    dates: int
    held: float
    upper_ratio: float  # median of upper limit / truth
    error: float  # root mean square of the log count
    constant_error: float  # the same for the best constant, chosen with hindsight

    def __str__(self):
        return (
            f"{self.dates} dates, limits held at {self.held:.0%}, median upper limit {self.upper_ratio:.1f} "
            f"times the truth, error {self.error:.2f} against {self.constant_error:.2f} for the best constant"
        )


def load(name):
    if name.endswith(".json"):
        data = json.loads(Path(name).read_text())
        return History(data["fixes"], min(time for time, _ in data["lines_added"]), data["head"])
    folder, _, source = name.partition(":")
    repository = Repository(Path(folder), seconds=3600)
    head = repository.ask("rev-parse", "HEAD").strip()
    mined = mine(repository, head, [source] if source else None, None, None, most_dated=10**6)
    repository.save()
    return History([(fix.written or fix.fixed, fix.fixed) for fix in mined.fixes], mined.born, mined.end)


def cases(history, horizon):
    """(uncalibrated forecast, truth) at yearly dates, from the project's first birthday."""
    found = []
    date = history.head - horizon * YEAR
    while date >= history.born + YEAR:
        known = [(written, fixed) for written, fixed in history.fixes if fixed <= date]
        truth = sum(written <= date < fixed <= date + horizon * YEAR for written, fixed in history.fixes)
        if len(known) >= FEWEST_FIXES:
            found.append((expected_fixes(known, history.born, history.born, date, horizon), truth))
        date -= YEAR
    return found


def log_count(count):
    return math.log(max(count, 0.5))


def holds(mean, shape, truth):
    lower, upper = limits(mean, shape)
    return lower <= truth <= upper


def calibrate(training):
    """The factor with the least error, and the narrowest limits that hold 95% of the time."""
    factor = math.exp(statistics.fmean(log_count(truth) - math.log(raw) for raw, truth in training))
    holding = [
        shape
        for shape in SHAPES
        if statistics.fmean(holds(factor * raw, shape, truth) for raw, truth in training) >= 0.95
    ]
    return Calibration(factor, max(holding, default=SHAPES[0]))


def score(projects, calibrations):
    rows = [
        (calibration.factor * raw, calibration.shape, truth)
        for project, calibration in zip(projects, calibrations, strict=True)
        for raw, truth in project
    ]
    return Score(
        len(rows),
        statistics.fmean(holds(*row) for row in rows),
        statistics.median(limits(mean, shape)[1] / max(truth, 0.5) for mean, shape, truth in rows),
        math.sqrt(statistics.fmean((log_count(mean) - log_count(truth)) ** 2 for mean, _, truth in rows)),
        statistics.pstdev(log_count(truth) for _, _, truth in rows),
    )


def leave_one_out(projects):
    others = [[case for other in projects if other is not project for case in other] for project in projects]
    return score(projects, map(calibrate, others))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("histories", nargs="+")
    parser.add_argument("--horizon", type=float, default=3.0)
    args = parser.parse_args()
    projects = [cases(load(name), args.horizon) for name in args.histories]
    if len(projects) > 1:
        print("leaving one out:", leave_one_out(projects))
    print("as shipped:     ", score(projects, [CALIBRATION] * len(projects)))
    print("fitted to all:  ", calibrate([case for project in projects for case in project]))


if __name__ == "__main__":
    main()
