"""The overall estimate against the fixes that came later: python -m tests.benchmarks.past_dates CLONE@DAY...

The constants were chosen on tinydb@2022-01-17 funcy@2021-09-19 python-tabulate@2022-03-11 sqlparse@2022-08-13
click@2022-08-20 marshmallow@2020-10-24 jinja@2021-06-14 pyflakes@2021-06-20 voluptuous@2021-12-18
toolz@2021-10-16 cachetools@2022-04-20 parse@2022-02-05 humanize@2022-07-06 autoflake@2022-07-21
markdown-it-py@2021-03-25 dacite@2019-03-03 vulture@2022-03-26.
The twelve others are yamllint@2022-06-26 pyupgrade@2022-08-21 django-upgrade@2022-05-01 mdformat@2021-07-11
tomli@2021-11-21 tomlkit@2018-07-15 python-dotenv@2022-04-19 mistune@2022-07-24 pyjwt@2022-03-31
schema@2022-06-20 boltons@2022-08-19 prettytable@2020-10-17.
Those runs used Python 3.10. A few tests that are slow or need other packages were left out, which lowers the
share detected, and a time budget ended mdformat's draw early. Two more checkouts were dropped because a third
or more of their tests fail on that Python.

Each clone is checked out at that day, in a scratch folder, and seeded. Its tests run with your rights.
The estimate is made from 50 seeds, once with the history up to that day and once from size alone.
"Later" counts the fixes of the next four years to lines that existed on that day. That is a floor on the
faults that were there: it can refute an upper limit, and cannot confirm a lower one.
A second table checks the order of the undetected seeds against where those fixes fell.
"""

import argparse
import math
import shlex
import statistics
import sys
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

from pytest_faultseed.analysis.overall import overall
from pytest_faultseed.commands.project import tested_fixes
from pytest_faultseed.faults.history.days import end_of
from pytest_faultseed.faults.history.model import YEAR
from pytest_faultseed.record import runfile
from pytest_faultseed.record.edits import read_sources
from pytest_faultseed.record.run import History, RunRecord, RunSettings
from pytest_faultseed.settings import values
from pytest_faultseed.settings.checking import project_settings
from tests.benchmarks import history, ranking
from tests.benchmarks.past_seeding import SEEDS, checked_out, commit_at, seed

YEARS = 4


@dataclass(frozen=True)
class Case:
    name: str
    day: str
    record: RunRecord
    later: int
    rates: tuple

    @property
    def by_history(self):
        return overall(self.record)

    @property
    def by_size(self):
        return overall(replace(self.record, history=History(self.record.history.lines, unusable="off")))


def load(name, args):
    folder, _, day = name.rpartition("@")
    clone = Path(folder).resolve()
    kept = args.keep.resolve() / f"{clone.name}@{day}.json"
    if not kept.exists():
        seed(clone, day, kept, args.python, shlex.split(args.pytest_args), args.seeds)
    record = runfile.load(kept)
    seeds = record.seeds[:SEEDS]
    if all(trial.status == "unmeasured" for trial in seeds):
        sys.exit(f"{name} has no verdicts. {record.stopped or ''} Delete {kept} to try again.")
    with checked_out(clone, day) as checkout:
        past = tested_fixes(project_settings(checkout))
        texts = read_sources(checkout, record.digests)
    then = end_of(date.fromisoformat(day))
    changed = ranking.later_fixes(clone, commit_at(clone, day), then + YEARS * YEAR)
    rates = ranking.compare(replace(record, history=past, seeds=record.seeds[: args.seeds]), texts, changed)
    fixes = history.load(str(clone)).fixes
    later = sum(written <= then < fixed <= then + YEARS * YEAR for written, fixed in fixes)
    # Old tests that fail today show a newer Python, and no fault of that day.
    record = replace(record, seeds=seeds, faults=(), history=past, settings=RunSettings(theta=args.theta))
    return Case(clone.name, day, record, later, rates)


def figure(figures):
    return f"{figures.remaining:.0f} ({figures.lower} to {figures.upper})"


def row(case):
    past, statuses = case.record.history, [trial.status for trial in case.record.seeds]
    detected = f"{statuses.count('detected')} of {len(statuses) - statuses.count('unmeasured')}"
    cells = [case.name, case.day, f"{past.days / 365.25:.1f}", f"{past.lines:,}", detected, past.tested_fixes]
    cells += [figure(case.by_history), figure(case.by_size), case.later]
    return f"| {' | '.join(map(str, cells))} |"


def score(pairs):
    """Of (figures, later fixes). Where no fix came later, half a fix keeps the ratio finite."""
    held = sum(figures.upper >= later for figures, later in pairs)
    upper = statistics.median(figures.upper / max(later, 0.5) for figures, later in pairs)
    middle = statistics.median(figures.remaining / max(later, 0.5) for figures, later in pairs)
    return (
        f"the upper limit held in {held} of {len(pairs)}; its median is {upper:.1f} times the later fixes, "
        f"and the estimate's {middle:.1f} times"
    )


def typical_rate(pasts):
    rates = [math.log(max(past.tested_fixes, 0.5) / past.lines) for past in pasts]
    rate, spread = 1000 * math.exp(statistics.fmean(rates)), statistics.stdev(rates)
    return f"tested fixes per 1,000 lines: {rate:.1f}, with a log standard deviation of {spread:.2f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", metavar="CLONE@YYYY-MM-DD")
    parser.add_argument("--keep", type=Path, required=True, help="a folder for the verdicts, used again")
    parser.add_argument("--python", default=sys.executable, help="has this plugin and what the tests import")
    parser.add_argument("--pytest-args", default="", help="for the projects that are not seeded yet")
    parser.add_argument("--theta", type=values.theta, default=RunSettings().theta, help="to try another")
    parser.add_argument("--seeds", type=int, default=SEEDS, help="for the ranking; the estimate takes 50")
    args = parser.parse_args()
    args.keep.mkdir(parents=True, exist_ok=True)
    cases = [load(name, args) for name in args.cases]
    print("| Project | Day | Age | Lines | Detected | Tested fixes | Estimate | From size alone | Later |")
    print("|---" * 9 + "|", *map(row, cases), sep="\n")
    print("with the history:", score([(case.by_history, case.later) for case in cases]))
    print("from size alone: ", score([(case.by_size, case.later) for case in cases]))
    if len(cases) > 1:
        print(typical_rate([case.record.history for case in cases]))
    print(f"\nLater fixes in lines:\n| Project | {' | '.join(ranking.COLUMNS)} |")
    print("|---" * 6 + "|", *(f"| {c.name} | {' | '.join(map(str, c.rates))} |" for c in cases), sep="\n")
    print(ranking.summary([case.rates for case in cases]))


if __name__ == "__main__":
    main()
