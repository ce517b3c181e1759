"""What a seeded experiment will give: by formula, and by simulations whose truth is known.

The formulas are (12) to (14) and (17) to (19) of Lloyd, Yip and Chan (1999). They hold for many faults, all
hit at one rate, and at theta 1. `seed_ratio` is seeded over real faults. `effort` is the hits that one fault
would take over the whole test, so that 1 - exp(-effort) of the faults are detected. `failures` is the hits on
all faults that must be looked into, per real fault.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal, final

import numpy as np

from ._log import (
    NO_HITS,
    Answer,
    Counts,
    Design,
    EventLog,
    Floats,
    Hits,
    NotApplicable,
    Theta,
    ThetaRange,
    caps_of,
    not_negative,
    positive,
    tail_of,
    whole,
)
from ._methods import METHODS, method_named
from ._repeats import model_named
from ._solve import falls_to_zero

Estimator = Literal["mle", "martingale"]

_MOST_HITS = 5e6  # in one log, which then takes some hundred MB


def variance(
    faults: float, seed_ratio: float, effort: float, design: Design, estimator: Estimator = "mle"
) -> float:
    """Return the large-sample variance of the estimated number of faults: equations (12), (13) and (14).

    >>> round(variance(400, seed_ratio=0.5, effort=1.0, design="removal") ** 0.5, 2)
    24.55
    """
    caps_of(design, None)  # refuses an unknown design
    if estimator not in ("mle", "martingale"):
        raise ValueError(f"estimator must be 'mle' or 'martingale', got {estimator!r}")
    ratio, effort = not_negative(seed_ratio, "seed_ratio"), min(positive(effort, "effort"), 700.0)
    odds = math.expm1(effort)
    # Information per fault: what the seeds give, and what the real faults give by themselves.
    if design == "recapture":  # where the two estimators are the same
        alone = odds - effort if effort > 1e-4 else effort**2 / 2 * (1 + effort / 3)
    elif estimator == "mle":
        alone = odds - effort**2 / -math.expm1(-effort) if effort > 1e-3 else odds * effort**2 / 12
    else:
        alone = 0.0
    information = (ratio * odds + alone) / (1 + ratio)
    return positive(faults, "faults") / information if information else math.inf


def martingale_efficiency(seed_ratio: float, effort: float) -> float:
    """Return the spread of maximum likelihood over that of the best martingale estimator, under removal.

    >>> round(martingale_efficiency(seed_ratio=0.2, effort=0.69), 2)
    0.92
    """
    of_martingale = variance(1, seed_ratio, effort, "removal", "martingale")
    return math.sqrt(variance(1, seed_ratio, effort, "removal") / of_martingale)


def removal_efficiency(seed_ratio: float, failures: float) -> float:
    """Return the spread under recapture over that under removal, for the same failures: equation (17).

    Above 1, removal is the better design.

    >>> [round(removal_efficiency(0.1, failures), 2) for failures in (0.3, 0.9)]
    [0.75, 1.56]
    """
    return _spread(seed_ratio, failures, "recapture") / _spread(seed_ratio, failures, "removal")


def seeding_efficiency(seed_ratio: float, failures: float, design: Design) -> float:
    """Return the spread without seeds over that with them, for the same failures: equations (18) and (19).

    Above 1, seeding pays. It is a ratio of standard deviations in both designs.

    >>> round(seeding_efficiency(0.5, failures=0.2, design="removal"), 1)
    7.1
    """
    return _spread(0.0, failures, design) / _spread(seed_ratio, failures, design)


def _spread(seed_ratio: float, failures: float, design: Design) -> float:
    """Return the standard deviation with one real fault, at the effort that gives so many failures."""
    effort = positive(failures, "failures") / (1 + not_negative(seed_ratio, "seed_ratio"))
    if design == "removal":
        if effort >= 1:
            raise ValueError(
                f"removal ends before {1 + seed_ratio:g} failures per real fault, got {failures}"
            )
        effort = -math.log1p(-effort)
    return math.sqrt(variance(1, seed_ratio, effort, design))


def seeds_needed(faults: float, std_error: float, effort: float, design: Design) -> float:
    """Return the fewest seeds that give this standard error. Infinite if only more effort would.

    >>> seeds_needed(400, std_error=25, effort=1.0, design="removal")
    187.0
    """
    wanted = positive(faults, "faults") / positive(std_error, "std_error") / std_error
    alone = 1 / variance(1, 0, effort, design)
    most = math.expm1(min(effort, 700.0))  # the information per fault when the seeds have no end
    if wanted >= most:
        return math.inf
    return float(math.ceil(faults * max(wanted - alone, 0) / (most - wanted)))


def effort_needed(faults: float, std_error: float, seed_ratio: float, design: Design) -> float:
    """Return the least effort that gives this standard error.

    >>> round(effort_needed(400, std_error=24.5, seed_ratio=0.5, design="removal"), 2)
    1.0
    """
    wanted = positive(std_error, "std_error")

    def excess(effort: float) -> float:
        return math.sqrt(variance(faults, seed_ratio, effort, design)) - wanted

    return falls_to_zero(excess, start=1e-9)


def simulate_logs(
    faults: int,
    seeded: int,
    *,
    effort: float | None = None,
    until_seeds: int | None = None,
    theta: float = 1.0,
    design: Design = "removal",
    cap: int | None = None,
    runs: int = 1000,
    random_state: int = 0,
) -> Iterator[EventLog]:
    """Draw logs of experiments in which each seed is hit at rate 1, and each real fault at rate theta.

    Testing lasts for `effort`, or until `until_seeds` of the seeds have been detected.

    >>> logs = simulate_logs(400, 50, until_seeds=25, runs=3)
    >>> [log.detected for log in logs]
    [25, 25, 25]
    """
    faults, seeded, theta = whole(faults, "faults"), whole(seeded, "seeded"), positive(theta, "theta")
    cap = caps_of(design, cap)[0]
    if (effort is None) == (until_seeds is None):
        raise ValueError("give either effort or until_seeds, to say when testing ends")
    if until_seeds is not None and whole(until_seeds, "until_seeds", least=1) > seeded:
        raise ValueError(f"until_seeds is {until_seeds}, but only {seeded} faults are seeded")
    longest = math.log(seeded) + 1 if effort is None else positive(effort, "effort")
    hits_each = 1 if cap == 1 else 1 + max(theta, 1) * longest
    if (faults + seeded) * hits_each > _MOST_HITS:
        raise ValueError(f"a log would pass {_MOST_HITS:,.0f} hits: use fewer faults, or less effort")
    random = np.random.default_rng(abs(random_state))

    def draw() -> EventLog:
        seed_firsts, real_firsts = random.exponential(1.0, seeded), random.exponential(1 / theta, faults)
        end = longest if until_seeds is None else float(np.sort(seed_firsts)[until_seeds - 1])
        seeds, real = (
            _hits(random, firsts[firsts <= end], 0.0 if cap == 1 else rate, end).capped(cap)
            for firsts, rate in ((seed_firsts, 1.0), (real_firsts, theta))
        )
        return EventLog(seeded, len(seeds.counts), len(real.counts), end, seeds, real)

    return (draw() for _ in range(whole(runs, "runs", least=1)))


def simulate_rate_logs(
    model: str, *, alpha: float, phi: float, quiet: float, found: int, runs: int = 1000, random_state: int = 0
) -> Iterator[EventLog]:
    """Draw logs under a model of `hit_rate`, as in Gupta and Lee (1990), section 4.

    Testing ends when no new fault has come for a time `quiet`, given that `found` came before.

    >>> next(simulate_rate_logs("poisson", alpha=0.1, phi=-2, quiet=100, found=30)).found
    30
    """
    curve, found = model_named(model), whole(found, "found", least=1)
    if not -700 < phi < curve.phi(50):
        raise ValueError(f"phi is outside the range of the {model} model, got {phi!r}")
    if found * (1 + positive(alpha, "alpha") * positive(quiet, "quiet")) > _MOST_HITS:
        raise ValueError(
            f"a log would pass {_MOST_HITS:,.0f} hits: use fewer faults, or a shorter quiet time"
        )
    own_rates = alpha * np.exp(curve.log_shares(phi, found))
    new_rates = np.maximum(alpha * np.exp(curve.log_rests(phi, found)[:-1]), 1e-200)
    random = np.random.default_rng(abs(random_state))

    def draw() -> EventLog:
        gaps = -np.log1p(random.random(found) * np.expm1(-new_rates * quiet)) / new_rates
        firsts = np.cumsum(gaps)
        end = float(firsts[-1]) + quiet
        return EventLog(0, 0, found, end, NO_HITS, _hits(random, firsts, own_rates, end))

    return (draw() for _ in range(whole(runs, "runs", least=1)))


def _hits(random: np.random.Generator, firsts: Floats, rates: float | Floats, end: float) -> Hits:
    """Add a Poisson process of repeats after each first hit."""
    if not np.any(rates):
        return Hits(firsts, np.ones(len(firsts), dtype=np.intp))
    counts: Counts = 1 + random.poisson(rates * (end - firsts)).astype(np.intp)
    owner = np.repeat(np.arange(len(firsts)), counts)
    places = random.random(len(owner))
    places[np.cumsum(counts) - counts] = 0
    places = places[np.lexsort((places, owner))]
    return Hits(firsts[owner] + places * (end - firsts[owner]), counts)


@final
@dataclass(frozen=True, slots=True)
class Performance:
    """How a method did. A figure is None when no run gave it.

    Attributes:
        method: its name.
        runs: the logs to which it applied.
        unbounded: the share of those in which the estimate was infinite.
        mean, bias, spread: of the estimated total, over the others.
        std_error: the mean of the standard errors that it claimed.
        coverage: the share of runs in which the limits held the truth.
    """

    method: str
    runs: int
    unbounded: float | None
    mean: float | None
    bias: float | None
    spread: float | None
    std_error: float | None
    coverage: float | None


def evaluate(
    logs: Iterable[EventLog],
    faults: int,
    methods: Iterable[str] = METHODS,
    confidence: float = 0.95,
    theta: Theta = 1.0,
) -> tuple[Performance, ...]:
    """Measure each method's bias, spread and coverage on logs of experiments with `faults` real faults.

    >>> logs = simulate_logs(20, 50, effort=1.0, runs=100)
    >>> evaluate(logs, 20, ["exact"])[0].coverage >= 0.95
    True
    """
    not_negative(faults, "faults")
    tail, thetas = tail_of(confidence), ThetaRange.of(theta)
    results: dict[str, list[tuple[int, Answer]]] = {
        method: [] for method in ([methods] if isinstance(methods, str) else methods)
    }
    for log in logs:
        for method, answers in results.items():
            # As `estimate` does, without the checks of assumptions, which cost as much and are not used here.
            with suppress(NotApplicable), np.errstate(all="ignore"):
                answers.append((log.found, method_named(method)(log, tail, thetas)))
    return tuple(_performance(method, answers, faults) for method, answers in results.items())


def _performance(method: str, answers: list[tuple[int, Answer]], faults: int) -> Performance:
    """Sum up a method's answers, each given with the real faults found in its log."""
    totals = [found + one.remaining for found, one in answers if one.remaining < math.inf]
    return Performance(
        method,
        runs=len(answers),
        unbounded=_mean([one.remaining == math.inf for _, one in answers]),
        mean=_mean(totals),
        bias=_mean([total - faults for total in totals]),
        spread=float(np.std(totals, ddof=1)) if len(totals) > 1 else None,
        std_error=_mean([one.std_error for _, one in answers if one.std_error is not None]),
        coverage=_mean([one.lower <= faults - found <= one.upper for found, one in answers]),
    )


def _mean(values: list[float]) -> float | None:
    return math.fsum(values) / len(values) if values else None
