"""Every sheet of some workbooks of failure data, and whether the limits at two thirds of its time held.

python -m tests.benchmarks.failure_data model_data.xlsx covariate_data.xlsx
"""

import math
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import openpyxl

from pytest_faultseed import datafiles
from pytest_faultseed.common import InputError
from pytest_faultseed.estimators import EventLog, growth


def early(curve, form):
    """The log as it stood after two thirds of the testing."""
    end = curve.duration * 2 / 3
    times, totals = np.array([point for point in curve.observed if point[0] <= end]).T
    counts = np.diff(totals, prepend=0).astype(int)
    if form == "periods":
        return EventLog.from_periods(counts, times)
    return EventLog.from_times([], np.repeat(times, counts)[:, None], end, "removal")


def main(paths):
    tally = Counter()
    for path in map(Path, paths):
        for sheet in openpyxl.load_workbook(path, read_only=True).sheetnames:
            try:
                reading = datafiles.read(path.read_bytes(), sheet, datafiles.Options(sheet=sheet))
            except InputError as error:
                print(error)
                continue
            curve = growth(reading.log)
            then = growth(early(curve, reading.form)).estimate
            later = reading.log.found - then.found
            print(
                f"{sheet}: {reading.log.found} found of {curve.estimate.total:.4f}, {curve.trend}; "
                f"{later} came after an upper limit of {then.upper:.1f}"
            )
            tally["read"] += 1
            tally["poor fit"] += curve.fit_p_value is not None and curve.fit_p_value < 0.01
            tally["early upper limit finite"] += then.upper < math.inf
            tally["early upper limit exceeded"] += later >= then.upper + 1
    print(dict(tally))


if __name__ == "__main__":
    main(sys.argv[1:])
