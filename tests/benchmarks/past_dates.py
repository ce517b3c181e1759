"""The overall estimate against the fixes that came later.

python -m tests.benchmarks.past_dates --keep FOLDER --python PYTHON CLONES

The projects are those of `later_fixes.HELD_OUT`, to which no constant was fitted.
Each clone is checked out at that day, in a scratch folder, and seeded. Its tests run with your rights.
The estimate is made from 50 seeds, with the history up to that day, and as if git showed none or no fix.
"Later" counts the fixes of the next four years to lines that existed on that day. That is a floor on the
faults that were there: it can refute an upper limit, and cannot confirm a lower one.
A second table checks the order of the undetected seeds against where those fixes fell.
"""

import argparse
import statistics
from dataclasses import dataclass, replace

from pytest_faultseed.analysis.overall import overall
from pytest_faultseed.analysis.places import with_minor_left_out
from pytest_faultseed.record.edits import read_sources
from pytest_faultseed.record.run import RunRecord, RunSettings
from pytest_faultseed.settings import values
from tests.benchmarks import ranking
from tests.benchmarks.later_fixes import HELD_OUT, history_on, later_fixes
from tests.benchmarks.past_seeding import SEEDS, add_arguments, cases_in, checked_out, verdicts


@dataclass(frozen=True)
class Case:
    name: str
    day: str
    record: RunRecord
    later: int
    rates: tuple

    def estimate(self, **changes):
        """With these changes to its history."""
        return overall(replace(self.record, history=replace(self.record.history, **changes)))


def load(clone, day, args):
    record = verdicts(clone, day, args, "", f"--faultseed={max(args.seeds, SEEDS)}", "--faultseed-hits=1")
    if record is None:
        return None
    record = replace(record, history=history_on(clone, day))
    with checked_out(clone, day) as checkout:
        texts = read_sources(checkout, record.digests)
    rates = ranking.compare(
        replace(record, seeds=record.seeds[: args.seeds]), texts, ranking.later_lines(clone, day)
    )
    # Old tests that fail today show a newer Python, and no fault of that day.
    record = replace(record, seeds=record.seeds[:SEEDS], faults=(), settings=RunSettings(theta=args.theta))
    return Case(clone.name, day, with_minor_left_out(record), len(later_fixes(clone, day)), rates)


def figure(figures):
    return f"{figures.remaining:.0f} ({figures.lower} to {figures.upper})"


def row(case):
    past, statuses = case.record.history, [trial.status for trial in case.record.seeds]
    detected = f"{statuses.count('detected')} of {len(statuses) - statuses.count('unmeasured')}"
    cells = [case.name, case.day, f"{past.days / 365.25:.1f}", f"{past.lines:,}", detected, past.tested_fixes]
    cells += [figure(case.estimate()), figure(case.estimate(fixes=(), unusable="off")), case.later]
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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_arguments(parser)
    parser.add_argument("--theta", type=values.theta, default=RunSettings().theta, help="to try another")
    parser.add_argument("--seeds", type=int, default=SEEDS, help="for the ranking; the estimate takes 50")
    args = parser.parse_args()
    cases = [load(clone, day, args) for clone, day in cases_in(args.clones, args.cases or HELD_OUT)]
    cases = [case for case in cases if case]
    print("| Project | Day | Age | Lines | Detected | Tested fixes | Estimate | From size alone | Later |")
    print("|---" * 9 + "|", *map(row, cases), sep="\n")
    bases = {
        "with the history": {},
        "from size alone": {"fixes": (), "unusable": "off"},
        "with no fix in git": {"fixes": ()},
    }
    for basis, changes in bases.items():
        print(f"{basis}:", score([(case.estimate(**changes), case.later) for case in cases]))
    print(f"\nLater fixes in lines:\n| Project | {' | '.join(ranking.COLUMNS)} |")
    print("|---" * 6 + "|", *(f"| {c.name} | {' | '.join(map(str, c.rates))} |" for c in cases), sep="\n")
    print(ranking.summary([case.rates for case in cases]))


if __name__ == "__main__":
    main()
