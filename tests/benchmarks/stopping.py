"""Are the limits honest when `--faultseed=auto` chooses where to stop? python -m tests.benchmarks.stopping

Each run draws the real faults found and then seeds, by the plugin's own rule. Its limits are held against
the faults that truly remain, and so are those of a run with as many seeds, fixed beforehand.
"""

import argparse
import functools
import itertools
import math
import statistics
from dataclasses import dataclass

import numpy as np

from pytest_faultseed.analysis import overall
from pytest_faultseed.analysis.overall import Counts
from pytest_faultseed.record.run import RunSettings
from pytest_faultseed.settings.values import MOST_AUTO


@dataclass(frozen=True)
class Result:
    seeds: int  # the median
    held: float  # the share of runs whose limits held the truth
    held_if_fixed: float
    above: float  # the share in which the truth was above the upper limit
    within: float  # and in which that limit was within 15% of what every possible seed gives


@functools.cache
def limits(seeded, detected, found, settings):
    answer = Counts(seeded, detected, found).answer(settings)
    return answer.lower, answer.upper


@functools.cache
def is_settled(seeded, detected, found, settings, possible):
    return overall.is_settled(Counts(seeded, detected, found), settings, possible)


def simulate(share, faults, theta, settings, runs, possible=20_000):
    """`share` of the `possible` seeds are detected, and a real fault is `theta` times as easy to find."""
    chance, detectable = np.random.default_rng(1), round(share * possible)
    most = min(possible, MOST_AUTO)
    stops = []
    for _ in range(runs):
        found = int(chance.binomial(faults, 1 - (1 - share) ** theta))
        detected = np.cumsum(chance.choice(possible, most, replace=False) < detectable).tolist()
        seeds = min(overall.next_look(0), most)
        known = possible if possible < MOST_AUTO else None
        while seeds < most and not is_settled(seeds, detected[seeds - 1], found, settings, known):
            seeds = min(overall.next_look(seeds), most)
        stops.append((seeds, detected, found))
    usual = statistics.median_low(seeds for seeds, _, _ in stops)
    rows = []
    for seeds, detected, found in stops:
        (lower, upper), fixed = (limits(n, detected[n - 1], found, settings) for n in (seeds, usual))
        final, truth = limits(possible, detectable, found, settings)[1], faults - found
        near = upper < math.inf and abs(upper - final) <= max(overall.TOLERANCE * upper, 1)
        rows.append((lower <= truth <= upper, fixed[0] <= truth <= fixed[1], truth > upper, near))
    return Result(usual, *np.mean(rows, axis=0).tolist())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--shares", type=float, nargs="+", default=[0.5, 0.75, 0.9])
    args = parser.parse_args()
    print("detected  faults  theta  seeds   held  if fixed  above  within 15%")
    # With theta known the limits have no slack to hide a bias. At 0.5 the default range has none above.
    designs = [(1.0, RunSettings(theta=(1.0, 1.0))), (0.5, RunSettings())]
    for share, faults, (theta, settings) in itertools.product(args.shares, (10, 100), designs):
        one = simulate(share, faults, theta, settings, args.runs)
        print(
            f"{share:8.0%}  {faults:6}  {theta:5}  {one.seeds:5}  {one.held:5.1%}  {one.held_if_fixed:8.1%}  "
            f"{one.above:5.1%}  {one.within:10.0%}",
            flush=True,
        )


if __name__ == "__main__":
    main()
