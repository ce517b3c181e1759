"""The words of the summary, shared by every format so that all of them claim the same."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

from pytest_faultseed.analysis.places import lopsided
from pytest_faultseed.record.run import Fault, Figures, Forecast, Gate, RunRecord
from pytest_faultseed.reports.explanation import theta_warning
from pytest_faultseed.reports.seeds import Tally
from pytest_faultseed.reports.text import about, count, distinct, level, number, percent

FORECAST_CONFIDENCE = 0.95


class Row(NamedTuple):
    """A figure, its limits if it has any, and a remark that belongs to it."""

    label: str
    value: str
    limits: str = ""
    remark: str = ""
    passed: bool | None = None  # only for a gate

    @property
    def figure(self) -> str:
        return f"{self.value}  ({self.limits})" if self.limits else self.value

    @property
    def in_full(self) -> str:
        if not self.remark:
            return self.figure
        return f"{self.figure}{'' if self.figure.endswith('.') else ';'} {self.remark}"


def rows(record: RunRecord) -> list[Row]:
    """The headline. A run that stopped before its first seed has only its gates."""
    found: list[Row | None] = []
    if (record.seeds or not record.stopped) and record.scope.requested != 0:
        found += [seeded(record), _real(record), remaining(record), _dismissed(record), _retried(record)]
    found.append(_put_back(record))
    if record.seeds and not record.many_unmeasured and record.settings.method != "exact":
        found.append(without_past_fixes(record))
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


def _real(record: RunRecord) -> Row | None:
    total, now, found = len(record.faults), len(current_faults(record)), record.found
    history_unread = record.scope.diff or (record.scope.rerun and not record.history)
    if (history_unread and not total) or (record.many_unmeasured and not found):
        return None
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


def _dismissed(record: RunRecord) -> Row | None:
    drawn = sum(trial.left_out == "dismissed" for trial in record.seeds)
    if not (drawn or record.scope.dismissed):
        return None
    total = max(drawn, record.scope.dismissed)
    return Row("dismissed seeds", f"{total} in the ledger, {drawn} of them in this draw")


def _retried(record: RunRecord) -> Row | None:
    if record.baseline is None or record.baseline.followed is None:
        return None
    tally, value = Tally.of(retry.trial for retry in record.retries), "none to retry"
    if record.retries:
        value = f"{tally.detected} of {len(record.retries)} still detected, {len(record.lost)} lost"
    if tally.unmeasured:
        value += f", {tally.unmeasured} unmeasured"
    gone = record.baseline.detected - record.baseline.followed
    remark = f"the code of {gone} more is edited, gone or no longer seeded" if gone > 0 else ""
    return Row("baseline's seeds", value, remark=remark)


def _put_back(record: RunRecord) -> Row | None:
    if record.scope.past is None and not record.past_faults and record.scope.requested != 0:
        return None
    found = Counter(fault.status for fault in record.past_faults)
    tried, value, remarks = found["detected"] + found["missed"], "none", []
    if tried:
        value = f"{found['detected']} of {tried} detected, {found['missed']} missed"
    if tried and (history := record.history):
        known = {fix.commit for fix in history.fixes} | {repair.commit for repair in history.repairs}
        known |= {fault.commit for fault in record.past_faults}
        remarks.append(f"{tried} of {len(known)} past fixes tried")
    if found["gone"]:
        remarks.append(f"{found['gone']}{' more' if tried else ''} cannot be put back")
    if found["unmeasured"]:
        remarks.append(f"{found['unmeasured']} unmeasured")
    return Row("past faults put back", value, remark=", ".join(remarks))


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
    found = []
    for gate in record.gates:
        verdict = "passed" if gate.passed else "FAILED"
        found.append(Row("gate", f"{verdict}: {gate.reason}", "", _about(gate, record), gate.passed))
    return found


def _about(gate: Gate, record: RunRecord) -> str:
    baseline, sentences = record.baseline, []
    if gate.name == "baseline" and baseline and baseline.ahead and baseline.commit and record.lost:
        return (
            f"The baseline is from commit {baseline.commit[:10]}, which this branch does not contain. "
            "If the tests named are newer than the branch, merge or rebase."
        )
    if gate is not record.gate or record.estimate is None:
        return ""
    if gate.passed and not record.faults:
        sentences.append("With no real fault in either, that is a weak check.")
    if record.overall:
        sentences.append(
            "`--faultseed-fail-over` leaves out past fixes; `--faultseed-max-remaining` does not."
        )
    return " ".join(sentences)


def limits(confidence: float, lower: float | None, upper: float | None) -> str:
    return f"{level(confidence)} limits {number(lower or 0)} to {number(upper)}"


def warnings(record: RunRecord) -> list[str]:
    return distinct([*lopsided(record), *record.warnings, theta_warning(record)])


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


def method_table(record: RunRecord) -> list[list[str]]:
    """A header and a row per method that applies. Nothing if they all give 0, as with no fault to go by."""
    applying = list(filter(_applies, record.methods))
    if record.many_unmeasured or all(figures.remaining == 0 or not figures.found for figures in applying):
        return []
    return figures_table(record.methods, "remaining")


def figures_table(answers: tuple[Figures, ...], what: str) -> list[list[str]]:
    methods = list(filter(_applies, answers))
    if not methods:
        return []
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


def method_notes(answers: tuple[Figures, ...]) -> list[str]:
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
