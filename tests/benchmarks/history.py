"""The forecast against the fixes that came later: python -m tests.benchmarks.history CLONES

CLONES is a folder with a clone of each project in `later_fixes.FITTED` and `HELD_OUT`, under that name.
No test is run. Each project is forecast once, for the four years after its day. The constants of the
forecast, and the typical rate of tested fixes, are fitted to the first group alone.
"""

import argparse
import math
import statistics
from dataclasses import dataclass
from pathlib import Path

from pytest_faultseed.faults.history import forecasting
from pytest_faultseed.record.run import History
from tests.benchmarks.later_fixes import FITTED, HELD_OUT, YEARS, history_on, later_fixes
from tests.benchmarks.past_seeding import cases_in

SHAPES = (1, 1.5, 2, 2.5, 3, 4, 6)


@dataclass(frozen=True)
class Case:
    history: History
    later: int

    @property
    def forecast(self):
        return forecasting.forecast_from(self.history, YEARS)

    @property
    def exposure(self):
        """What the rate is multiplied by."""
        return forecasting.standing_fixes(self.history) * forecasting.faded(YEARS)


def log_count(count):
    return math.log(max(count, 0.5))


def fit(cases):
    """The rate with the least error, and the narrowest limits that hold 95% of the time."""
    rate = math.exp(statistics.fmean(log_count(case.later) - math.log(case.exposure) for case in cases))

    def holds(case, shape):
        lower, upper = forecasting.limits(rate * case.exposure, shape)
        return lower <= case.later <= upper

    holding = [shape for shape in SHAPES if statistics.fmean(holds(case, shape) for case in cases) >= 0.95]
    return f"rate {rate:.3f}, shape {max(holding, default=SHAPES[0])}"


def score(cases):
    held = sum(case.forecast.lower <= case.later <= case.forecast.upper for case in cases)
    upper = statistics.median(case.forecast.upper / max(case.later, 0.5) for case in cases)
    errors = [log_count(case.forecast.expected) - log_count(case.later) for case in cases]
    constant = statistics.pstdev(log_count(case.later) for case in cases)
    return (
        f"the limits held in {held} of {len(cases)}, with a median upper limit {upper:.1f} times the truth; "
        f"error of the log count {math.sqrt(statistics.fmean(error**2 for error in errors)):.2f}, "
        f"against {constant:.2f} for the best constant in hindsight"
    )


def typical_rate(histories):
    rates = [log_count(history.tested_fixes) - math.log(history.lines) for history in histories]
    rate, spread = 1000 * math.exp(statistics.fmean(rates)), statistics.stdev(rates)
    return f"{rate:.1f} tested fixes per 1,000 lines, with a log standard deviation of {spread:.2f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clones", type=Path)
    folder = parser.parse_args().clones
    for group, names in (("fitted", FITTED), ("held out", HELD_OUT)):
        cases = [Case(history_on(*one), len(later_fixes(*one))) for one in cases_in(folder, names)]
        with_forecast = [case for case in cases if case.forecast.expected is not None]
        if with_forecast:
            print(f"{group}: {typical_rate([case.history for case in cases])}")
            print(f"  as shipped: {score(with_forecast)}")
            print(f"  a fit to this group: {fit(with_forecast)}")


if __name__ == "__main__":
    main()
