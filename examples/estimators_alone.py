"""The estimators without pytest: 40 hours of manual testing, with 20 faults seeded beforehand.

Run it with `python examples/estimators_alone.py`. The log is made up.
"""

from pytest_faultseed.estimators import METHODS, EventLog, check_assumptions, estimate, hit_rate

# The hours at which each fault showed itself. Faults were marked and left in, so they can show again.
SEEDS_DETECTED = [
    [1.5, 22],
    [2],
    [4, 9.5, 31],
    [6.5],
    [8, 36],
    [11],
    [13.5, 27],
    [17],
    [19, 38.5],
    [24],
    [29.5],
    [35],
]
SEEDS_MISSED = [[]] * 8
REAL_FOUND = [[0.5, 12, 33], [3, 26], [7], [10, 21.5], [15], [18, 39], [25], [32.5]]

log = EventLog.from_times(SEEDS_DETECTED + SEEDS_MISSED, REAL_FOUND, duration=40, design="recapture")
print(f"{log.detected} of {log.seeded} seeds detected, {log.found} real faults found\n")

for method in METHODS:
    result = estimate(log, method)
    print(
        f"{method:15} {result.remaining:4.1f} remain  (95% limits {result.lower:.0f} to {result.upper:.0f})"
    )

wary = estimate(log, theta=(0.5, 1))
print(f"\nIf real faults are up to twice as hard to find as seeds, at most {wary.upper:.0f} remain.")
print(f"Expect about {hit_rate(log, fit='likelihood').until_next:.0f} more hours until the next new fault.")
for caution in check_assumptions(log):
    print(f"Caution: {caution.message}")
