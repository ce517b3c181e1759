"""The simulation studies of Yip (1995), Lloyd, Yip and Chan (1999) and Gupta and Lee (1990), done again.

Yip, Table 2 (500 runs a trial there):
- We read (v - U)^2 for U^2 in the second integral of (7), as in (5), where v is the estimated total. We take
  the optimal weight as 1 / [(v - U)(M + theta (v - U))], with M the seeds left, and add the square root that
  its standard deviation lacks.
- The unweighted standard errors printed for trials 1, 2, 3 and 5, where theta is not 1, are 192, 140, 88 and
  37. They are far from the paper's own spreads, which ours match, and explain its coverages of 1.00 and 0.80.
- The optimal estimator's 928 (89) in trial 7 does not reproduce, and that spread is well below the paper's
  own standard error of 129.
- Its coverage is 2 to 7 points lower than printed in all trials but 3 and 4. The estimates are skewed and a
  little low, which symmetric limits do not allow for. We found no cause for the printed values.
- The printed RMSE is not the root of squared bias plus variance, as the paper defines it.

Lloyd, Yip and Chan, Table 1 (500 runs a cell there): the 14 cells with a printed share of failed runs do not
reproduce. Under recapture or with seeds, the estimate is finite once any known fault is hit, which is nearly
certain here, yet up to 35% are reported as failures. The printed spreads are smaller than ours, as they would
be if large finite estimates had been dropped. We keep those. In section 5 we read U S / K for the explicit
estimator.

Gupta and Lee, Table 2 (200 runs there): the printed mean square errors are nearly all just the squared bias,
so we check against Theorem 2. As in the paper, the conditional fit has the smaller bias in phi; unlike there,
it also has the smaller bias in alpha. We take the moment estimate of alpha as the repeat hits over the test
time, as in its Table 1, and derive the formulas for the logarithmic series again. Our limits keep the terms
that vanish in its limit of many faults.

Lloyd, Yip and Chan, Figures 1 to 3: all are derived from (12) to (14), as ratios of standard deviations. The
printed (17) is too small by a factor of sqrt(1 + seed ratio), and the printed (19) is a ratio of variances.
Figure 3 shows the natural logarithm of the inverse of (18) and of the root of (19), so above 0 seeding pays.

They are held against the paper's text. Figure 1 is over 90% from a seed ratio of 0.2, with up to half the
faults removed. The curves of Figure 2 meet near 0.75. The gain from seeding vanishes near 0.7 in Figure 3a,
and near 0.6 in Figure 3b.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import product
from statistics import fmean

from scipy import special

from pytest_faultseed import estimators
from pytest_faultseed.estimators import Design, HitRate, NotApplicable
from pytest_faultseed.reports.html.markup import Html, tag
from pytest_faultseed.studies import Entry, Results

# Real faults, theta, and how many of the 50 seeds are detected when testing stops.
_YIP_TRIALS = [
    (400, 0.5, 15),
    (400, 0.5, 25),
    (400, 0.5, 45),
    (400, 1, 25),
    (400, 2, 25),
    (100, 1, 25),
    (1000, 1, 25),
]
_LLOYD_FAULTS = 400
_LLOYD_EFFORTS = tuple(step / 5 for step in range(1, 10))
_ALPHA, _PHI = 0.1, -2.0
_QUIET = 100.0  # the paper does not give its own

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#8a6100")
_LEFT, _RIGHT, _TOP, _BOTTOM = 48, 430, 40, 280
_SEED_RATIOS = (0.01, 0.05, 0.1, 0.2, 0.5)
_FAILURES = (0.1, 0.3, 0.5, 0.7, 0.9)
_PANELS: tuple[tuple[str, Design, Sequence[float]], ...] = (
    ("a", "removal", (-1, 0, 1, 2, 3)),
    ("b", "recapture", (-0.5, 0, 0.5, 1, 1.5)),
)


def yip_table_2(runs: int, random_state: int) -> Results:
    rows: list[tuple[Entry, ...]] = []
    for trial, (faults, theta, until) in enumerate(_YIP_TRIALS, 1):
        state = random_state * 100 + trial
        logs = estimators.simulate_logs(
            faults, 50, until_seeds=until, theta=theta, runs=runs, random_state=state
        )
        for one in estimators.evaluate(logs, faults, ("yip-unweighted", "yip-optimal"), theta=theta):
            rmse = None if one.bias is None or one.spread is None else math.hypot(one.bias, one.spread)
            rows.append((trial, faults, one.method, one.mean, one.spread, one.std_error, rmse, one.coverage))
    formats = {"trial": "", "faults": "", "method": ""}
    formats |= dict.fromkeys(("mean", "spread", "std error", "rmse"), ".1f") | {"coverage": ".2f"}
    return Results("yip_table_2", f"Yip, Table 2: the estimated total, {runs} runs a trial", formats, rows)


def lloyd_table_1(runs: int, random_state: int, efforts: Iterable[float] = _LLOYD_EFFORTS) -> Results:
    rows: list[tuple[Entry, ...]] = []
    for ratio, effort in product((0, 0.1, 0.5, 1), efforts):
        for design in ("recapture", "removal"):
            seeded, state = round(ratio * _LLOYD_FAULTS), random_state * 100 + len(rows)
            logs = estimators.simulate_logs(
                _LLOYD_FAULTS, seeded, effort=effort, design=design, runs=runs, random_state=state
            )
            (one,) = estimators.evaluate(logs, _LLOYD_FAULTS, [f"{design}-mle"])
            theory = math.sqrt(estimators.variance(_LLOYD_FAULTS, ratio, effort, design))
            rows.append((design, ratio, effort, theory, one.spread, one.unbounded))
    formats = {
        "design": "",
        "seed ratio": "g",
        "effort": ".1f",
        "theory": ".1f",
        "spread": ".1f",
        "unbounded": ".0%",
    }
    title = (
        f"Lloyd, Yip and Chan, Table 1: standard deviations with {_LLOYD_FAULTS} faults, {runs} runs a cell"
    )
    return Results("lloyd_table_1", title, formats, sorted(rows, key=lambda row: str(row[0])))


def gupta_lee_table_2(runs: int, random_state: int, sizes: Iterable[int] = (15, 20, 25, 30)) -> Results:
    rows: list[tuple[Entry, ...]] = []
    for found in sizes:
        logs = list(
            estimators.simulate_rate_logs(
                "poisson",
                alpha=_ALPHA,
                phi=_PHI,
                quiet=_QUIET,
                found=found,
                runs=runs,
                random_state=random_state * 100 + found,
            )
        )
        rate = _ALPHA * float(special.gammainc(found, math.exp(_PHI)))
        for fit in ("conditional", "moments"):
            fits: list[HitRate] = []
            for log in logs:
                with suppress(NotApplicable):
                    fits.append(estimators.hit_rate(log, "poisson", fit))
            errors = _errors([one.alpha - _ALPHA for one in fits]) + _errors([one.phi - _PHI for one in fits])
            held = fmean(one.lower <= rate <= one.upper for one in fits) if fits else None
            rows.append((found, fit, *errors, held))
        hits = found * _ALPHA * _QUIET / 2
        rows.append((found, "theorem 2", None, _ALPHA**2 / hits, None, 1 / (hits * math.exp(_PHI)), None))
    formats = {
        "found": "",
        "fit": "",
        "alpha bias": ".4f",
        "alpha mse": ".1e",
        "phi bias": ".3f",
        "phi mse": ".3f",
        "coverage": ".2f",
    }
    title = f"Gupta and Lee, Table 2: Poisson, alpha {_ALPHA}, phi {_PHI:g}, quiet {_QUIET:g}, {runs} runs"
    return Results("gupta_lee_table_2", title, formats, rows)


def _errors(misses: list[float]) -> tuple[Entry, Entry]:
    """Return the bias and the mean square error."""
    return (fmean(misses), fmean(miss * miss for miss in misses)) if misses else (None, None)


@dataclass(frozen=True, slots=True)
class Figure:
    """A curve of `value(level, x)`, over x from 0 to 1, for each level."""

    name: str
    title: str
    x_title: str
    level_title: str
    levels: Sequence[float]
    value: Callable[[float, float], float]
    y_ticks: Sequence[float]

    def table(self) -> Results:
        places = [step / 10 for step in range(1, 10)]
        formats = {self.level_title: "g"} | {str(x): ".2f" for x in places}
        rows = [(level, *(self.value(level, x) for x in places)) for level in self.levels]
        return Results(self.name, f"{self.title}, by {self.x_title}", formats, [*rows])

    def svg(self) -> str:
        paper = tag("rect", width=520, height=325, fill="white")
        style = {"font_family": "sans-serif", "font_size": "12", "xmlns": "http://www.w3.org/2000/svg"}
        return (
            tag("svg", paper, self._axes(), self._curves(), viewBox="0 0 520 325", width=520, **style) + "\n"
        )

    def _y(self, value: float) -> float:
        """Return the pixel for a value on the vertical axis."""
        low, high = self.y_ticks[0], self.y_ticks[-1]
        return _BOTTOM - (_BOTTOM - _TOP) * (value - low) / (high - low)

    def _axes(self) -> Iterator[Html]:
        yield tag("text", self.title, x=8, y=20)
        yield tag("text", self.x_title, x=_x(0.5), y=_BOTTOM + 36, text_anchor="middle")
        yield tag("text", self.level_title, x=_RIGHT + 12, y=_TOP + 8)
        for tick in self.y_ticks:
            yield tag("line", x1=_LEFT, x2=_RIGHT, y1=self._y(tick), y2=self._y(tick), stroke="#ddd")
            yield tag("text", f"{tick:g}", x=_LEFT - 6, y=self._y(tick) + 4, text_anchor="end")
        for step in range(6):
            yield tag("text", f"{step / 5:g}", x=_x(step / 5), y=_BOTTOM + 18, text_anchor="middle")

    def _curves(self) -> Iterator[Html]:
        for place, (level, colour) in enumerate(zip(self.levels, _COLOURS, strict=True)):
            points = [(step / 200, self.value(level, step / 200)) for step in range(1, 200)]
            shown = [f"{_x(x):.1f},{self._y(y):.1f}" for x, y in points if _TOP <= self._y(y) <= _BOTTOM]
            yield tag("polyline", points=" ".join(shown), fill="none", stroke=colour, stroke_width=2)
            yield tag("text", f"{level:g}", x=_RIGHT + 12, y=_TOP + 28 + 18 * place, fill=colour)


def _x(value: float) -> float:
    """Return the pixel for a share of the horizontal axis."""
    return _LEFT + (_RIGHT - _LEFT) * value


def _by_detection(seed_ratio: float, detection: float) -> float:
    return estimators.martingale_efficiency(seed_ratio, -math.log1p(-detection))


def _log_gain(failures: float, seed_ratio: float, design: Design) -> float:
    return math.log(estimators.seeding_efficiency(seed_ratio, failures, design))


FIGURES = (
    Figure(
        name="lloyd_figure_1",
        title="Figure 1: efficiency of the martingale estimator against maximum likelihood",
        x_title="share of faults removed",
        level_title="seed ratio",
        levels=_SEED_RATIOS,
        value=_by_detection,
        y_ticks=(0, 0.25, 0.5, 0.75, 1),
    ),
    Figure(
        name="lloyd_figure_2",
        title="Figure 2: efficiency of removal against recapture",
        x_title="failures per real fault",
        level_title="seed ratio",
        levels=_SEED_RATIOS,
        value=estimators.removal_efficiency,
        y_ticks=(0, 0.5, 1, 1.5, 2),
    ),
    *(
        Figure(
            name=f"lloyd_figure_3{letter}",
            title=f"Figure 3{letter}: log efficiency of seeding under {design}",
            x_title="seed ratio",
            level_title="failures",
            levels=_FAILURES,
            value=partial(_log_gain, design=design),
            y_ticks=ticks,
        )
        for letter, design, ticks in _PANELS
    ),
)
