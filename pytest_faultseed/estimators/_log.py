"""The event log that every method reads, what a method returns, and the checks of shared arguments."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, Literal, final

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Counts = NDArray[np.intp]
Design = Literal["removal", "recapture"]
Cap = int | tuple[int | None, int | None] | None
Theta = float | tuple[float, float]
_MOST_IN_PERIODS = 10**7


@dataclass(frozen=True, slots=True, eq=False)
class Hits:
    """The hits of the detected faults of one kind, fault after fault, each fault's in time order."""

    times: Floats
    counts: Counts
    cap: int | None = None

    def __post_init__(self) -> None:
        self.times.flags.writeable = self.counts.flags.writeable = False

    @property
    def starts(self) -> Counts:
        """Where each fault's hits begin in `times`."""
        return np.cumsum(self.counts) - self.counts

    @property
    def first(self) -> Floats:
        return self.times[self.starts]

    @property
    def repeats(self) -> Floats:
        return np.delete(self.times, self.starts)

    @property
    def stops(self) -> Floats:
        """When watching stopped, for the faults that reached the cap."""
        lasts = self.times[np.cumsum(self.counts) - 1]
        return lasts[np.flatnonzero(self.counts == (self.cap or 0))]

    @property
    def repeats_seen(self) -> bool:
        """Whether the design would have recorded a second hit."""
        return self.cap != 1

    def capped(self, cap: int | None) -> Hits:
        """Keep each fault's first `cap` hits."""
        if cap is None or (self.cap is not None and self.cap <= cap):
            return self
        rank = np.arange(len(self.times)) - np.repeat(self.starts, self.counts)
        return Hits(self.times[rank < cap], np.minimum(self.counts, cap), cap)


NO_HITS = Hits(np.empty(0), np.empty(0, dtype=np.intp), cap=1)


@dataclass(frozen=True, slots=True, eq=False)
class Periods:
    """How many real faults were found from each edge to the next."""

    edges: Floats
    counts: Floats


@final
@dataclass(frozen=True, slots=True, eq=False)
class EventLog:
    """What testing saw. Make one with `from_times`, `from_periods` or `from_counts`.

    Attributes:
        seeded: how many faults were seeded.
        detected: how many of those were detected.
        found: how many real faults were detected.
        duration: how long testing went on, in the unit of the hit times.
    """

    seeded: int
    detected: int
    found: int
    duration: float
    _seeds: Hits = field(repr=False)
    _real: Hits = field(repr=False)
    _periods: Periods | None = field(default=None, repr=False)

    @classmethod
    def from_times(
        cls,
        seeded: Iterable[Iterable[float]],
        real: Iterable[Iterable[float]],
        duration: float,
        design: Design = "recapture",
        *,
        cap: Cap = None,
        untimed: int = 0,
    ) -> EventLog:
        """Make a log from the times, in any order, at which each fault was hit.

        Args:
            seeded: the hit times of every seeded fault; empty for one that was not detected.
            real: the hit times of each real fault found.
            duration: the end of testing, which began at 0.
            design: under "removal" a fault is gone after its first hit, and later ones are ignored.
            cap: under "recapture", the number of hits after which a fault was no longer watched,
                or a pair of them for (seeded, real). Later hits are ignored.
            untimed: further real faults that were found, at times that nobody kept.

        >>> EventLog.from_times(seeded=[[0.2, 0.7], [0.4], []], real=[[0.1], [0.5, 0.6]], duration=1)
        EventLog(seeded=3, detected=2, found=2, duration=1.0)
        """
        duration = positive(duration, "duration")
        seed_cap, real_cap = caps_of(design, cap)
        seed_times, seed_counts = _flatten(seeded, "seeded", duration)
        real_times, real_counts = _flatten(real, "real", duration)
        if not real_counts.all():
            raise ValueError(
                f"real[{real_counts.argmin()}] has no hits. List only the real faults that were found, "
                "and count those whose times are unknown in `untimed`."
            )
        seeds = Hits(seed_times, seed_counts[seed_counts > 0]).capped(seed_cap)
        found = len(real_counts) + whole(untimed, "untimed")
        faults = Hits(real_times, real_counts).capped(real_cap)
        return cls(len(seed_counts), len(seeds.counts), found, duration, seeds, faults)

    @classmethod
    def from_counts(cls, *, seeded: int, detected: int, found: int) -> EventLog:
        """Make a log without times, which is enough for the methods `exact` and `mills`.

        >>> EventLog.from_counts(seeded=50, detected=40, found=3).found
        3
        """
        seeded, detected = whole(seeded, "seeded"), whole(detected, "detected")
        if detected > seeded:
            raise ValueError(f"{detected} seeded faults were detected, but only {seeded} were seeded")
        return cls(seeded, detected, whole(found, "found"), 1.0, NO_HITS, NO_HITS)

    @classmethod
    def from_periods(cls, counts: Iterable[float], ends: Iterable[float] | None = None) -> EventLog:
        """Make a log of real faults that were counted per period and removed, for `removal-mle`.

        Args:
            counts: the faults found in each period.
            ends: when each period ended, in any measure of testing that began at 0. By default 1, 2, 3...

        >>> from pytest_faultseed.estimators import estimate
        >>> result = estimate(EventLog.from_periods([30, 19, 11, 8]), "removal-mle")
        >>> result.found, round(result.remaining, 1), round(result.lower, 1), round(result.upper, 1)
        (68, 10.7, 1.8, 38.5)
        """
        found = _numbers(counts, "counts")
        if not len(found) or (found % 1).any() or found.sum() > _MOST_IN_PERIODS:
            raise ValueError("counts must be one or more whole numbers that add up to 10**7 at most")
        edges = np.arange(len(found) + 1.0) if ends is None else np.append(0.0, _numbers(ends, "ends"))
        if len(edges) != len(found) + 1:
            raise ValueError(f"there are {len(found)} counts and {len(edges) - 1} ends: give one for each")
        widths = np.diff(edges)
        wrong = (widths < 0) | ((widths == 0) & (found > 0))
        if wrong.any():
            raise ValueError(
                f"ends[{wrong.argmax()}] must be above {edges[wrong.argmax()]:g}: ends rise from 0"
            )
        duration = positive(float(edges[-1]), "the last end")
        return cls(0, 0, int(found.sum()), duration, NO_HITS, NO_HITS, Periods(edges, found))

    def first_hits(self) -> EventLog:
        """Return the log that the removal design would have given.

        >>> EventLog.from_times([[0.2, 0.7], []], [[0.1, 0.3]], duration=1).first_hits().detected
        1
        """
        return replace(self, _seeds=self._seeds.capped(1), _real=self._real.capped(1))

    def with_intensity(self, shape: Callable[[float], float]) -> EventLog:
        """Put the log on a clock that runs as fast as testing did, given the shape f(t) of its intensity.

        The likelihood methods assume even testing, and on this clock it is: Lloyd, Yip and Chan (1999),
        equation (11). The scale of `shape` does not matter.

        >>> from pytest_faultseed.estimators import estimate
        >>> log = EventLog.from_times([[1], [4], []], [[2], [3], [5], [8]], duration=10, design="removal")
        >>> slowing = log.with_intensity(lambda time: 1 / (1 + time))
        >>> [round(estimate(one, "removal-mle").remaining, 1) for one in (log, slowing)]
        [0.5, 2.6]
        """
        periods = self._periods
        times = periods.edges if periods else np.r_[self._seeds.times, self._real.times]
        edges = np.unique(np.r_[np.linspace(0, self.duration, 2049), times])
        widths = np.diff(edges)
        gauss_points = edges[:-1] + np.outer([0.5 - 12**-0.5, 0.5 + 12**-0.5], widths)
        heights = np.vectorize(shape, otypes=[float])(gauss_points)
        if not (np.isfinite(heights).all() and heights.min() >= 0 and heights.max() > 0):
            raise ValueError("shape must be finite, never below 0 and somewhere above it, over the duration")
        clock = np.r_[0, np.cumsum(widths * heights.mean(axis=0))]
        clock = clock / clock[-1] * self.duration
        seeds, real = (
            replace(hits, times=clock[np.searchsorted(edges, hits.times)])
            for hits in (self._seeds, self._real)
        )
        if periods:
            periods = replace(periods, edges=clock[np.searchsorted(edges, periods.edges)])
        return replace(self, _seeds=seeds, _real=real, _periods=periods)


class NotApplicable(ValueError):
    """The log lacks what the method needs. The message says what."""


@final
@dataclass(frozen=True, slots=True)
class Estimate:
    """One method's answer. Figures that are unbounded are `math.inf`.

    Attributes:
        method, confidence, theta: what was asked for; theta as (low, high).
        found: real faults detected.
        remaining: real faults not yet detected.
        lower, upper: two-sided limits on `remaining`.
        std_error: of `remaining` and `total` alike; None where the data gives none.
        notes: sentences on why a figure is unbounded or should not be trusted.
    """

    method: str
    confidence: float
    theta: tuple[float, float]
    found: int
    remaining: float
    lower: float
    upper: float
    std_error: float | None
    notes: tuple[str, ...]

    @property
    def total(self) -> float:
        """Real faults at the start of testing."""
        return self.found + self.remaining


@dataclass(frozen=True, slots=True)
class Answer:
    """The part of an `Estimate` that a method works out."""

    remaining: float
    lower: float = 0.0
    upper: float = math.inf
    std_error: float | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class ThetaRange:
    """The least and the most that theta may be."""

    low: float
    high: float

    @classmethod
    def of(cls, theta: Any) -> ThetaRange:
        try:
            low, high = (theta, theta) if isinstance(theta, str | bytes) else theta
        except TypeError:
            low = high = theta
        except ValueError:
            raise ValueError(f"theta must be a number or a pair (low, high), got {theta!r}") from None
        if positive(low, "theta") > positive(high, "theta"):
            raise ValueError(f"theta must be (low, high), the smaller first, got {theta!r}")
        return cls(float(low), float(high))

    @property
    def middle(self) -> float:
        """The geometric mean."""
        return self.low if self.low == self.high else math.sqrt(self.low) * math.sqrt(self.high)


def across(thetas: ThetaRange, answer_at: Callable[[float], Answer]) -> Answer:
    """Return the estimate in the middle of a range of theta, with limits wide enough for all of it."""
    points = dict.fromkeys([thetas.middle, thetas.low, thetas.high])
    answers = [answer_at(min(max(theta, 1e-100), 1e100)) for theta in points]  # so that squares stay finite
    return replace(
        answers[0],
        lower=min(answer.lower for answer in answers),
        upper=max(answer.upper for answer in answers),
        notes=tuple(dict.fromkeys(note for answer in answers for note in answer.notes)),
    )


def seed_hits(log: EventLog) -> Hits:
    return _complete(log._seeds, log.detected, "seeded faults detected")


def real_hits(log: EventLog) -> Hits:
    return _complete(log._real, log.found, "real faults found")


def all_real_hits(log: EventLog) -> Hits:
    """Return the hits on the real faults, if none of them was cut off by a cap."""
    real = real_hits(log)
    if not real.repeats_seen or len(real.stops):
        raise NotApplicable(f"It needs every hit on the real faults, and watching stopped at hit {real.cap}.")
    return real


def _complete(hits: Hits, expected: int, what: str) -> Hits:
    """Return the hits, unless some of the faults have no times."""
    if missing := expected - len(hits.counts):
        raise NotApplicable(f"It needs hit times, and there are none for {missing} of the {expected} {what}.")
    return hits


def caps_of(design: str, cap: Cap) -> tuple[int | None, int | None]:
    """Check a design, and return the hits after which watching stops, for (seeded, real) faults."""
    if design not in ("removal", "recapture"):
        raise ValueError(f"design must be 'removal' or 'recapture', got {design!r}")
    if design == "removal":
        if cap not in (None, 1):
            raise ValueError("the removal design stops at the first hit: leave out `cap`, or use recapture")
        return 1, 1
    seeded, real = cap if isinstance(cap, tuple) and len(cap) == 2 else (cap, cap)
    return (
        None if seeded is None else whole(seeded, "cap", least=1),
        None if real is None else whole(real, "cap", least=1),
    )


def tail_of(confidence: float) -> float:
    """Return the chance that is left beyond each of the two limits."""
    if not 0 < _as_float(confidence) < 1:
        raise ValueError(f"confidence must lie between 0 and 1, such as 0.95, got {confidence!r}")
    return (1 - float(confidence)) / 2


def positive(value: Any, name: str) -> float:
    if not 0 < _as_float(value) < math.inf:
        raise ValueError(f"{name} must be a finite number above 0, got {value!r}")
    return float(value)


def not_negative(value: float, name: str) -> float:
    if not 0 <= _as_float(value) < math.inf:
        raise ValueError(f"{name} must be a finite number, 0 or more, got {value!r}")
    return float(value)


def whole(value: int, name: str, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= value <= 10**12:
        raise ValueError(f"{name} must be a whole number from {least} to 10**12, got {value!r}")
    return int(value)


def _as_float(value: Any) -> float:
    """Return a number as a float, and anything else as NaN, which fails every check."""
    try:
        return math.nan if isinstance(value, str | bytes | bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _flatten(faults: Any, name: str, duration: float) -> tuple[Floats, Counts]:
    """Check each fault's times. Return them in one array, as `Hits` has them, and how many each has."""
    try:
        rows = [row if type(row) is list else _listed(row) for row in _listed(faults)]
        flat = np.array(list(chain.from_iterable(rows)))
        if flat.ndim != 1 or flat.dtype.kind not in "iufO":
            raise TypeError
        times = flat.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(
            f"{name} must hold a list of hit times (numbers) for each fault, such as [[0.2, 0.7], [0.4]]"
        ) from None
    counts = np.fromiter(map(len, rows), dtype=np.intp, count=len(rows))
    owner = np.repeat(np.arange(len(rows)), counts)
    inside = (times >= 0) & (times <= duration)
    if not inside.all():
        wrong = inside.argmin()
        raise ValueError(
            f"{name}[{owner[wrong]}] has a hit at {times[wrong]}: "
            f"times must lie from 0 to the duration, {duration}"
        )
    if ((np.diff(times) < 0) & (np.diff(owner) == 0)).any():
        times = times[np.lexsort((times, owner))]
    return times, counts


def _numbers(items: Any, name: str) -> Floats:
    try:
        return np.array([not_negative(item, f"{name}[{place}]") for place, item in enumerate(_listed(items))])
    except TypeError:
        raise ValueError(f"{name} must be a list of numbers, such as [9, 5, 2]") from None


def _listed(items: Any) -> list[Any]:
    if isinstance(items, np.ndarray) and items.dtype.kind in "iuf":
        return list(items.tolist())
    if isinstance(items, str | bytes | Mapping):  # these iterate, but not over times
        raise TypeError
    return list(items)
