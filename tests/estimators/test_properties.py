import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pytest_faultseed.estimators import METHODS, EventLog, NotApplicable, estimate, hit_rate

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
quick = settings(max_examples=50, derandomize=True, database=None, deadline=None)

END = 6  # so few times that ties are common
times = st.integers(0, END)
seeds = st.lists(st.lists(times, max_size=4), max_size=10)
faults = st.lists(st.lists(times, min_size=1, max_size=4), max_size=8)
caps = st.sampled_from([None, 1, 2, (3, None)])
thetas = st.sampled_from([1, 0.5, 3, (0.5, 1)])


def results(log, **options):
    for method in METHODS:
        try:
            yield estimate(log, method, **options)
        except NotApplicable:
            continue


def figures(log, theta, unit=1):
    found = [x for one in results(log, theta=theta) for x in (one.remaining, one.lower, one.upper)]
    try:
        return [*found, *(hit_rate(log, fit=fit).rate * unit for fit in ("moments", "likelihood"))]
    except NotApplicable:
        return found


@quick
@given(seeds, faults, caps, thetas, st.randoms(use_true_random=True))
def test_the_order_of_listing_changes_nothing(seeded, real, cap, theta, random):
    def shuffled(faults):
        return random.sample([random.sample(hits, len(hits)) for hits in faults], len(faults))

    listed = EventLog.from_times(seeded, real, END, cap=cap)
    other = EventLog.from_times(shuffled(seeded), shuffled(real), END, cap=cap)
    assert figures(other, theta) == figures(listed, theta)


@quick
@given(seeds, faults, caps, thetas, st.sampled_from([1e-12, 0.1, 3600, 1e15]))
def test_the_unit_of_time_changes_nothing(seeded, real, cap, theta, unit):
    def scaled(faults):
        return [[time * unit for time in hits] for hits in faults]

    plain = EventLog.from_times(seeded, real, END, cap=cap)
    other = EventLog.from_times(scaled(seeded), scaled(real), END * unit, cap=cap)
    assert figures(other, theta, unit) == pytest.approx(figures(plain, theta), rel=1e-5, abs=1e-8)


@quick
@given(seeds, faults, caps, thetas, st.lists(st.floats(0.01, 0.9999), min_size=2, max_size=2).map(sorted))
def test_limits_nest_as_confidence_grows(seeded, real, cap, theta, levels):
    log = EventLog.from_times(seeded, real, END, cap=cap)
    for narrow, wide in zip(*(results(log, confidence=level, theta=theta) for level in levels), strict=True):
        assert wide.lower <= narrow.lower + 1e-9
        assert narrow.upper <= wide.upper * (1 + 1e-9)


@quick
@given(seeds, faults, caps, st.floats(1e-300, 1e300) | thetas, st.sampled_from([1e-300, 0.95, 1 - 1e-16]))
def test_the_total_is_never_below_what_was_found(seeded, real, cap, theta, confidence):
    for one in results(EventLog.from_times(seeded, real, END, cap=cap), confidence=confidence, theta=theta):
        assert one.total >= one.found == len(real)
        assert 0 <= one.lower <= one.upper
        assert one.std_error is None or 0 < one.std_error < math.inf
        assert one.upper < math.inf or one.notes
