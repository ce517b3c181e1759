"""Time and memory of the estimators at 10,000 and 100,000 events: `python -m tests.benchmarks.estimators`.

Times are CPU time over that of sorting as many numbers with numpy, and include the limits.
It exits with 1 if an estimate takes over 200 sorts, or grows faster than n log n by more than noise.
"""

import math
import sys
import time
import tracemalloc
from functools import partial

import numpy as np

from pytest_faultseed.estimators import METHODS, EventLog, estimate, hit_rate

SIZES = (10_000, 100_000)
N_LOG_N = SIZES[1] * math.log(SIZES[1]) / (SIZES[0] * math.log(SIZES[0]))
NOISE = 1.3
MOST_SORTS = 200


def cpu_seconds(call):
    """The best of several batches, each long enough for the clock."""
    best = math.inf
    for _ in range(7):
        start, calls = time.process_time(), 0
        while (spent := time.process_time() - start) < 0.03:
            call()
            calls += 1
        best = min(best, spent / calls)
    return best


def peak_bytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def jobs(events):
    """Half as many faults as events, half of them seeded, each hit twice on average."""
    random = np.random.default_rng(0)
    faults = [sorted(random.random(count).tolist()) for count in random.poisson(2, events // 2)]
    seeded, real = faults[::2], [hits for hits in faults[1::2] if hits]
    log = EventLog.from_times(seeded, real, 1.0)
    return {
        "sort": partial(np.sort, random.random(events)),
        "from_times": partial(EventLog.from_times, seeded, real, 1.0),
        **{method: partial(estimate, log, method) for method in METHODS},
        **{
            f"{model} {fit}": partial(hit_rate, log, model, fit)
            for model in ("poisson", "geometric", "log-series")
            for fit in ("moments", "likelihood")
        },
    }


def main():
    small, large = (
        {name: (cpu_seconds(job), peak_bytes(job)) for name, job in jobs(n).items()} for n in SIZES
    )
    print(f"{'':22}{'sorts at':>10}{'sorts at':>10}{'time':>8}{'memory':>8}   (n log n: {N_LOG_N:.1f})")
    print(f"{'':22}{SIZES[0]:>10,}{SIZES[1]:>10,}{'growth':>8}{'growth':>8}")
    good = True
    for name in small:
        sorts = [size[name][0] / size["sort"][0] for size in (small, large)]
        growth = [after / before for before, after in zip(small[name], large[name], strict=True)]
        met = max(sorts) <= MOST_SORTS and max(growth) <= N_LOG_N * NOISE
        mark = "" if met else "   missed"
        good &= met or name == "sort"
        print(f"{name:22}{sorts[0]:10.1f}{sorts[1]:10.1f}{growth[0]:8.1f}{growth[1]:8.1f}{mark}")
    return 0 if good else 1


if __name__ == "__main__":
    sys.exit(main())
