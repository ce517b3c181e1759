"""The words and figures on failure data, for the terminal and the page alike."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from pytest_faultseed.analysis.overall import finite
from pytest_faultseed.estimators import EventLog, Growth
from pytest_faultseed.record.run import RunRecord
from pytest_faultseed.reports import summary
from pytest_faultseed.reports.summary import Row
from pytest_faultseed.reports.text import number, percent, theta_range

_TRENDS = {
    "slowing": ("slowing down", ""),
    "unclear": (
        "not clearly slowing down",
        "A steady pace fits these finds too, so the estimate is weak. Test for longer, or seed faults.",
    ),
    "not-slowing": (
        "not slowing down",
        "Faults are found as fast as at the start or faster, so these data cannot say how many remain. "
        "Test until the finds slow down, or seed faults.",
    ),
}
_ASSUMED = (
    "The curve (removal-mle) assumes that testing is even, that all faults are equally easy to find, and "
    "that each is removed when found. Where hard faults are left to the end, more remain than it says."
)


class Need(NamedTuple):
    """The further testing after which `target` faults are expected to remain."""

    target: float
    time: float
    at_upper_limit: float  # if as many remain now as the curve's upper limit


@dataclass(frozen=True, slots=True)
class Findings:
    """A file of failure data, and what was made of it."""

    name: str  # of the file and its sheet
    record: RunRecord  # analysed
    log: EventLog
    is_table: bool  # of failures alone, and no log of hits
    unit: str
    curve: Growth | None
    target: float | None = None

    def time(self, value: float) -> str:
        return f"{amount(value)} {self.unit_of(value)}".strip()

    def unit_of(self, value: float) -> str:
        if value == math.inf:
            return ""
        return self.unit.removesuffix("s") if amount(value) == "1" else self.unit

    @property
    def forecasts(self) -> bool:
        """Whether the curve says what lies ahead. Seeds fix it even while the real finds do not slow down."""
        if self.curve is None or self.curve.estimate.remaining == math.inf:
            return False
        return self.curve.trend != "not-slowing" or bool(self.log.detected)


def amount(value: float) -> str:
    """Format a time, without its unit."""
    if value == math.inf:
        return "unbounded"
    if value >= 1e15 or 0 < value < 100:
        return f"{value:.3g}"
    return f"{value:,.0f}"


def seeded(log: EventLog) -> Row:
    if not log.seeded:
        return Row("seeded faults", "none")
    unit = f"of {log.seeded} detected ({percent(log.detected, log.seeded)})"
    return Row("seeded faults", str(log.detected), unit=unit)


def found(findings: Findings) -> Row:
    row = Row("real faults found", str(findings.log.found))
    if not findings.is_table:
        return row
    during = "in" if findings.unit else "by time"
    return row._replace(limits=f"{during} {findings.time(findings.log.duration)}")


def remaining(findings: Findings) -> Row:
    label, figures = "remaining real faults", findings.record.estimate
    if figures is None:
        return Row(label, "no estimate")
    row = summary.figures_row(label, figures, known=bool(figures.found))
    if findings.is_table and figures.remaining is None:
        return row._replace(value="not known")
    return row


def trend(findings: Findings) -> Row | None:
    """Return whether the finds are slowing down."""
    if findings.curve is None:
        return None
    words, meaning = _TRENDS[findings.curve.trend]
    factor = f"Laplace factor {round(findings.curve.laplace, 1) + 0.0}"  # the sum turns -0.0 into 0.0
    return Row("the finds are", words, factor, "" if findings.log.seeded else meaning)


def pace(findings: Findings) -> Row | None:
    if not (findings.curve and findings.forecasts and findings.curve.estimate.remaining >= 1):
        return None
    time = 1 / findings.curve.intensity
    return Row("time to the next find", amount(time), "at today's pace", unit=findings.unit_of(time))


def scope(findings: Findings) -> str:
    """Say what the estimate assumes and covers."""
    settings, log = findings.record.settings, findings.log
    if findings.is_table:
        if settings.method == "removal-mle":
            return _ASSUMED
        return (
            f"Method {settings.method}. Only removal-mle applies to a table of failures: leave out --method."
        )
    sentences = [f"Method {settings.method}, theta {theta_range(settings.theta)}."]
    if not log.found:
        sentences.append("The log has no real fault, which does not show that there is none.")
    if log.seeded:
        sentences.append("The figures cover real faults that this testing could find as it finds the seeds.")
    elif settings.method in ("exact", "mills"):
        sentences.append("Give --seeded, or choose a --method that needs no seeds: see the table below.")
    return " ".join(sentences)


def curve_scope(findings: Findings) -> str | None:
    """Say what the curve assumes, for a log, whose headline may come from another method."""
    return None if findings.is_table else _ASSUMED


def needs(findings: Findings) -> list[Need]:
    """Return the testing needed for the user's target, or else for a half, a tenth and one fault left."""
    if not (findings.curve and findings.forecasts):
        return []
    curve, fitted = findings.curve, findings.curve.estimate
    now = fitted.remaining
    if now < 2 and fitted.upper < math.inf:
        now = fitted.upper
    rounded = {float(f"{now / part:.1g}") for part in (2, 10) if now / part > 1}
    targets = sorted({*rounded, 1.0}, reverse=True)
    if findings.target:
        targets = [findings.target]
    return [Need(one, curve.testing_needed(one), curve.testing_needed(one, fitted.upper)) for one in targets]


def need_table(findings: Findings) -> list[list[str]]:
    """Return `needs` under a header, or nothing if they are not known."""

    def further(time: float) -> str:
        return findings.time(time) if time else "none"

    rows = [[f"{one.target:g}", further(one.time), further(one.at_upper_limit)] for one in needs(findings)]
    return [["faults left", "further testing", "at the upper limit"], *rows] if rows else []


def no_needs(findings: Findings) -> str:
    """Say why the testing needed is not known."""
    if findings.curve is None:
        return "No curve can be fitted to these data, so the testing needed is not known."
    return "Until the finds slow down, the testing needed is not known."


def curve_data(findings: Findings) -> dict[str, object] | None:
    """Return the curve for --json. Null is unbounded or unknown."""
    if (curve := findings.curve) is None:
        return None
    return {
        "trend": curve.trend,
        "laplace": curve.laplace,
        "fit_p_value": curve.fit_p_value,
        "rate": finite(curve.rate) if findings.forecasts else None,
        "testing_needed": [
            {key: finite(value) for key, value in need._asdict().items()} for need in needs(findings)
        ],
    }


def in_all(findings: Findings) -> str | None:
    """Say how many faults that makes, found or not."""
    figures = findings.record.estimate
    if figures is None or figures.remaining is None or not figures.found:
        return None
    return f"That makes about {number(round(figures.found + figures.remaining))} faults in all."
