import math

import numpy as np
import pytest

from pytest_faultseed.estimators import METHODS, EventLog, NotApplicable, estimate

SEEDED = [[1, 7], [4], [], [2, 3, 9]]
REAL = [[1, 8], [5, 6], [3]]


def answers(log):
    return [estimate(log, method) for method in METHODS]


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda faults: ((time for time in hits) for hits in faults),
        lambda faults: [np.array(hits, dtype=np.float32) for hits in faults],
        lambda faults: np.array(faults, dtype=object),
        lambda faults: tuple(tuple(reversed(hits)) for hits in faults),
        lambda faults: dict(enumerate(map(set, faults))).values(),
    ],
)
def test_any_iterables_in_any_order(rewrite):
    log = EventLog.from_times(rewrite(SEEDED), rewrite(REAL), np.int64(10))
    assert answers(log) == answers(EventLog.from_times(SEEDED, REAL, 10))


def test_a_log_does_not_change_with_its_input():
    real = np.array([[1.0], [2.0], [3.0]])
    log = EventLog.from_times([], real, 10, "removal")
    before = estimate(log, "removal-mle")
    real[:] = 9
    assert estimate(log, "removal-mle") == before


@pytest.mark.parametrize(("design", "cap", "kept"), [("removal", None, 1), ("recapture", 2, 2)])
def test_hits_after_watching_stopped_are_ignored(design, cap, kept):
    whole = EventLog.from_times(SEEDED, REAL, 10, design, cap=cap)
    cut = EventLog.from_times([h[:kept] for h in SEEDED], [h[:kept] for h in REAL], 10, design, cap=cap)
    assert estimate(whole, "yip-optimal") == estimate(cut, "yip-optimal")
    assert estimate(whole, "yip-optimal") != estimate(EventLog.from_times(SEEDED, REAL, 10), "yip-optimal")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"real": [[1], [-1]]}, r"real\[1\] has a hit at -1"),
        ({"seeded": [[], [math.nan]]}, r"seeded\[1\] has a hit at nan"),
        ({"real": [[11]]}, "from 0 to the duration"),
        ({"real": [[1], []]}, r"real\[1\] has no hits"),
        ({"real": [1, 2]}, "a list of hit times"),
        ({"real": ["12"]}, "a list of hit times"),
        ({"real": [["1"]]}, "a list of hit times"),
        ({"seeded": 50}, "a list of hit times"),
        ({"duration": 0}, "duration must be"),
        ({"duration": math.inf}, "duration must be"),
        ({"design": "both"}, "design must be"),
        ({"cap": 0}, "cap must be"),
        ({"cap": 3, "design": "removal"}, "stops at the first hit"),
        ({"untimed": -1}, "untimed must be"),
    ],
)
def test_bad_logs_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        EventLog.from_times(**{"seeded": SEEDED, "real": REAL, "duration": 10} | change)


def test_more_seeds_detected_than_seeded_are_refused():
    with pytest.raises(ValueError, match="only 5 were seeded"):
        EventLog.from_counts(seeded=5, detected=6, found=0)


@pytest.mark.parametrize(
    "change",
    [
        {"method": "lincoln"},
        *({"confidence": level} for level in (0, 1, 95, math.nan, "0.95", None)),
        *({"theta": theta} for theta in (0, -1, math.inf, (2, 1), (1, 2, 3), "1", None)),
        {"log": [[1]]},
    ],
    ids=str,
)
def test_bad_arguments_are_named(change):
    with pytest.raises(ValueError, match=f"^{next(iter(change))} must"):
        estimate(**{"log": EventLog.from_times(SEEDED, REAL, 10)} | change)


def test_untimed_faults_count_where_no_times_are_needed():
    log = EventLog.from_times(SEEDED, REAL, 10, untimed=2)
    assert estimate(log, "mills").total == pytest.approx(5 * 4 / 3)
    for method in METHODS[2:]:
        with pytest.raises(NotApplicable, match="none for 2 of the 5 real faults"):
            estimate(log, method)
