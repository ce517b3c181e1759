import numpy as np
import pytest

from pytest_faultseed.estimators import EventLog, check_assumptions, estimate, simulate_logs


def alarms(name, logs):
    return np.mean([name in [caution.name for caution in check_assumptions(log)] for log in logs])


def uneven_logs(cap):
    random = np.random.default_rng(0)
    for _ in range(30):
        seeded = [random.random(count) for count in random.poisson(random.lognormal(0.5, 1.5, 50))]
        yield EventLog.from_times(seeded, [[0.5]], 1, cap=cap)


@pytest.mark.parametrize("cap", [None, 5])
def test_unequal_rates_are_noticed(cap):
    assert alarms("unequal-rates", uneven_logs(cap)) >= 0.95


@pytest.mark.parametrize(("design", "effort"), [("recapture", 3), ("removal", 6)])
def test_harder_real_faults_are_noticed(design, effort):
    logs = simulate_logs(40, 50, effort=effort, theta=0.25, design=design, runs=30)
    assert alarms("harder-real-faults", logs) >= 0.8


@pytest.mark.parametrize(("cap", "effort"), [(None, 0.3), (None, 20), (5, 3), (1, 1)])
@pytest.mark.parametrize("name", ["unequal-rates", "harder-real-faults"])
def test_false_alarms_are_rare(name, cap, effort):
    assert alarms(name, simulate_logs(15, 50, effort=effort, design="recapture", cap=cap, runs=200)) <= 0.03


def test_few_events_are_noted_by_the_methods_that_need_many():
    small, large = (next(simulate_logs(faults, 50, effort=1)) for faults in (10, 400))
    assert "not to be trusted" in estimate(small, "yip-optimal").notes[-1]
    assert estimate(small, "exact").notes == estimate(large, "yip-optimal").notes == ()
