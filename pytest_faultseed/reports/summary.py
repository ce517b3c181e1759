"""The words of the summary, shared by every format so that all of them claim the same."""

from __future__ import annotations

from typing import NamedTuple

from pytest_faultseed.analysis.lopsided import lopsided
from pytest_faultseed.record.run import Fault, Figures, Forecast, Gate, PastFix, RunRecord
from pytest_faultseed.reports import baseline, past
from pytest_faultseed.reports.seeds import Tally
from pytest_faultseed.reports.text import about, count, distinct, level, number, percent

FORECAST_CONFIDENCE = 0.95
METHODS_SCOPE = "Remaining real faults by each method, from the faults of this run and the ledger alone."


class Row(NamedTuple):
    """A figure, its limits if it has any, and a remark that belongs to it."""

    label: str
    value: str
    limits: str = ""
    remark: str = ""

    @property
    def figure(self) -> str:
        return f"{self.value}  ({self.limits})" if self.limits else self.value

    @property
    def in_full(self) -> str:
        if not self.remark:
            return self.figure
        return f"{self.figure}{'' if self.figure.endswith('.') else ';'} {self.remark}"


def rows(record: RunRecord, *, verbose: bool = False) -> list[Row]:
    """The headline. A run that stopped before its first seed has only its gates."""
    found: list[Row | None] = []
    if (record.seeds or not record.stopped) and record.scope.requested != 0:
        found += [seeded(record), real(record), remaining(record), retried(record)]
    found.append(put_back(record))
    if record.seeds and not record.many_unmeasured:
        if verbose or record.settings.method != "exact":
            found.append(without_past_fixes(record))
        if verbose:
            found += [slip(record), forecast(record)]
    return [row for row in (*found, *gates(record)) if row]


def headline(record: RunRecord) -> Figures | None:
    """The one figure of a report. Seeds do not say where faults lie, so a change gets none."""
    if record.many_unmeasured:
        return None
    if record.overall or record.scope.diff:
        return record.overall
    return record.estimate if record.faults else None  # the run did not read the history


def seeded(record: RunRecord) -> Row:
    tally = Tally.of(record.seeds)
    value = "none measured" if record.seeds else "none"
    if tally.measured and record.many_unmeasured:
        value = f"{tally.detected} of {len(record.seeds)} detected, {tally.missed} missed, "
        return Row("seeded faults", f"{value}{tally.unreached} never run, {tally.unmeasured} unmeasured")
    if tally.measured:
        value = f"{tally.detected} of {tally.measured} detected ({percent(tally.detected, tally.measured)})"
        value += f", {tally.missed} missed, {tally.unreached} never run"
    remark = f"{tally.unmeasured} unmeasured, left out of the estimate" if tally.unmeasured else ""
    return Row("seeded faults", value, remark=remark)


def real(record: RunRecord) -> Row | None:
    total, now = len(record.faults), len(current_faults(record))
    if (record.scope.diff or record.many_unmeasured) and not total:
        return None
    found = record.overall.found if record.overall else total
    if found > total == 0:
        return Row("real faults found", str(found), "past fixes in git that came with a test")
    parts = [
        f"{now} in this run" if now else "",
        f"{total - now}{' more' if now else ''} in the ledger" if now < total else "",
        f"{found - total} more fixed in git with a test" if found > total else "",
    ]
    aside = ", ".join(filter(None, parts)) if now < found else ""
    return Row("real faults found", str(found), aside if found else "none on record")


def remaining(record: RunRecord) -> Row | None:
    label, figures = "remaining real faults", headline(record)
    if figures is None:
        known = record.estimate and not record.many_unmeasured
        return None if record.scope.diff else Row(label, "not known" if known else "no estimate")
    remarks = _by_method(figures)
    if record.overall and record.overall.assumed >= record.overall.found:
        remarks.append("rough: from the size of the code")
    if record.scope.partial:
        remarks.append("partial: the run was interrupted")
    if record.scope.shard:
        remarks.append("from one shard's seeds only")
    row = figures_row(label, figures)._replace(remark="; ".join(remarks))
    return row._replace(value=about(figures.remaining)) if record.overall else row


def retried(record: RunRecord) -> Row | None:
    if record.baseline is None or record.baseline.followed is None:
        return None
    return Row("baseline's seeds", baseline.tally(record), remark=baseline.not_retried(record.baseline))


def put_back(record: RunRecord) -> Row | None:
    if record.scope.past is None and not record.past_faults and record.scope.requested != 0:
        return None
    value, remark = past.tally(record)
    return Row("past faults put back", value, remark=remark)


def without_past_fixes(record: RunRecord) -> Row | None:
    """The figure that `--faultseed-fail-over` judges, where it is not the headline already."""
    figures = record.estimate
    if figures is None or figures is headline(record) or not (record.faults or record.gate):
        return None
    remarks = ["remaining, from the faults of this run and the ledger alone", *_by_method(figures)]
    row = figures_row("without past fixes", figures, known=bool(record.faults))
    return row._replace(remark=", ".join(remarks))


def figures_row(label: str, figures: Figures, *, known: bool = True) -> Row:
    """With no fault to multiply, the arithmetic gives 0, which people would take for a verdict."""
    if known:
        return Row(label, number(figures.remaining), limits(figures.confidence, figures.lower, figures.upper))
    if figures.upper is None:
        return Row(label, "not known")
    return Row(label, f"at most {number(figures.upper)}", f"at {level(figures.confidence)} confidence")


def _by_method(figures: Figures) -> list[str]:
    return [f"by the {figures.method} method"] if figures.method != "exact" else []


def slip(record: RunRecord) -> Row | None:
    ratio = record.slip_ratio
    if ratio is None:
        return None
    bounds = limits(record.settings.confidence, ratio.lower, ratio.upper)
    value = "unbounded" if ratio.value is None else f"{number(ratio.value)} for each 10 caught"
    return Row("faults slip through", value, bounds)


def forecast(record: RunRecord) -> Row | None:
    label, history = "history forecast", record.forecast
    if history is None:
        return None
    if history.expected is None:
        return Row(label, "none", remark=history.note)
    bounds = limits(FORECAST_CONFIDENCE, history.lower, history.upper)
    return Row(label, number(history.expected), bounds, f"{_forecast_scope(history)} {history.note}".strip())


def _forecast_scope(history: Forecast) -> str:
    years = "a year" if history.horizon == 1 else f"{history.horizon:g} years"
    return (
        f"Faults in today's code that will be fixed within {years}: "
        f"a separate figure, from {count(history.fixes, 'past fix')} in git."
    )


def gates(record: RunRecord) -> list[Row]:
    return [
        Row("gate", f"{'passed' if gate.passed else 'FAILED'}: {gate.reason}", remark=_about(gate, record))
        for gate in record.gates
    ]


def _about(gate: Gate, record: RunRecord) -> str:
    if gate.name == "baseline":
        return baseline.caveat(record)
    if gate is not record.gate or record.estimate is None:
        return ""
    sentences = ["With no real fault in either, that is a weak check."] * (gate.passed and not record.faults)
    if record.overall:
        sentences.append(
            "`--faultseed-fail-over` leaves out past fixes; `--faultseed-max-remaining` does not."
        )
    return " ".join(sentences)


def limits(confidence: float, lower: float | None, upper: float | None) -> str:
    return f"{level(confidence)} limits {number(lower or 0)} to {number(upper)}"


def warnings(record: RunRecord) -> list[str]:
    return distinct([*lopsided(record), *record.warnings, past.theta_warning(record)])


def notes(record: RunRecord) -> list[str]:
    methods = [note for figures in (record.overall, record.estimate) if figures for note in figures.notes]
    return [note for note in distinct([*record.notes, *methods]) if note not in record.warnings]


def assumptions(record: RunRecord) -> str:
    settings = record.settings
    low, high = settings.theta
    theta = f"{low:g}" if low == high else f"{low:g} to {high:g}"
    watched = (
        "through all tests" if settings.hits is None else f"up to {count(settings.hits, 'failing test')}"
    )
    return (
        f"Method: {(record.overall or settings).method}. Tests are taken to find a real fault {theta} "
        f"times as easily as a seeded one (theta). Each seed was watched {watched}."
    )


def repeat(record: RunRecord) -> str:
    return (
        f"random state {record.random_state} (repeat with `--faultseed-random-state={record.random_state}`)"
    )


def current_faults(record: RunRecord) -> list[Fault]:
    """The faults that fail tests now. With no ledger, all are this run's."""
    return [fault for fault in record.faults if fault.hits or not record.scope.ledger_since]


def past_fixes(record: RunRecord) -> tuple[PastFix, ...]:
    return record.history.fixes if record.history else ()


def not_counted(record: RunRecord) -> list[tuple[str, str]]:
    """The kind and id of tests that point to a fault which they did not discover, or to none."""
    kinds = {"flaky": "flaky", "xfailed": "xfail"}
    return sorted((kinds[test.outcome], test.id) for test in record.tests if test.outcome in kinds)


def method_table(record: RunRecord) -> list[list[str]]:
    """A header and a row per method that applies. Nothing if they all give 0, as with no fault to go by."""
    applying = list(filter(_applies, record.methods))
    if record.many_unmeasured or all(figures.remaining == 0 or not figures.found for figures in applying):
        return []
    return _method_table(applying, "remaining")


def past_method_table(record: RunRecord) -> list[list[str]]:
    applying = list(filter(_applies, record.past_sample.methods if record.past_sample else ()))
    return _method_table(applying, "missed") if applying else []


def _method_table(methods: list[Figures], what: str) -> list[list[str]]:
    return [
        ["method", what, f"{level(methods[0].confidence)} limits", "std error"],
        *map(_method_row, methods),
    ]


def _applies(figures: Figures) -> bool:
    return (figures.remaining, figures.lower, figures.upper) != (None, None, None)


def _method_row(figures: Figures) -> list[str]:
    no_limits = figures.lower is None and figures.upper is None
    return [
        figures.method,
        number(figures.remaining),
        "-" if no_limits else f"{number(figures.lower or 0)} to {number(figures.upper)}",
        "-" if figures.std_error is None else number(figures.std_error),
    ]


def method_notes(record: RunRecord) -> list[str]:
    return _method_notes(record.methods)


def past_method_notes(record: RunRecord) -> list[str]:
    return _method_notes(record.past_sample.methods if record.past_sample else ())


def _method_notes(answers: tuple[Figures, ...]) -> list[str]:
    """Each note once, with the methods that it is about."""
    methods: dict[str, list[str]] = {}
    for figures in answers if any(figures.found for figures in answers) else ():
        for note in figures.notes:
            text = note if _applies(figures) else f"Does not apply. {note}"
            methods.setdefault(text, []).append(figures.method)
    return [f"{', '.join(names)}: {note}" for note, names in methods.items()]


def hit_rate_table(record: RunRecord) -> list[list[str]]:
    header = ["model", "fit", "hits per test", "limits", "tests to next"]
    body = [
        [
            rate.model,
            rate.fit,
            f"{rate.rate:.2g}",
            f"{rate.lower:.2g} to {'unbounded' if rate.upper is None else format(rate.upper, '.2g')}",
            number(rate.until_next),
        ]
        for rate in record.hit_rates
    ]
    return [header, *body] if body else []
