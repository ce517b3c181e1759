"""The figures of a run as rows and tables, which every format shares so that all of them claim the same."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

from pytest_faultseed.record.run import Fault, Figures, Gate, RunRecord, Tally
from pytest_faultseed.reports.text import about, count, distinct, level, number, percent

_FORECAST_CONFIDENCE = 0.95


class Row(NamedTuple):
    """A figure, its limits if it has any, and a remark that belongs to it."""

    label: str
    value: str  # a number alone, or words such as "not known"
    limits: str = ""
    remark: str = ""
    unit: str = ""  # the words after a number, such as "of 50 detected"
    passed: bool | None = None  # only for a gate

    @property
    def amount(self) -> str:
        return f"{self.value} {self.unit}" if self.unit else self.value

    @property
    def figure(self) -> str:
        return f"{self.amount}  ({self.limits})" if self.limits else self.amount

    @property
    def in_full(self) -> str:
        if not self.remark:
            return self.figure
        if self.passed is None:
            return f"{self.figure}; {self.remark}"
        return f"{self.figure} {self.remark}"  # a gate's value is a whole sentence


def rows(record: RunRecord) -> list[Row]:
    """Return the rows at the top of a report. A run that stopped before its first seed has only its gates."""
    found: list[Row | None] = []
    if (record.seeds or not record.stopped) and record.scope.requested != 0:
        found += [_seeded(record), _real(record), remaining(record), _dismissed(record), _retried(record)]
    found.append(_put_back(record))
    if record.seeds and not record.many_unmeasured and record.settings.method != "exact":
        found.append(without_past_fixes(record))
    return [row for row in (*found, *gates(record)) if row]


def headline(record: RunRecord) -> Figures | None:
    """Return the one estimate of a report. Seeds do not say where faults lie, so a change gets none."""
    if record.many_unmeasured:
        return None
    if record.overall or record.scope.diff:
        return record.overall
    return record.estimate if record.faults else None  # the run did not read the history


def _seeded(record: RunRecord) -> Row:
    label, tally = "seeded faults", Tally.of(record.seeds)
    if not record.seeds:
        return Row(label, "none")
    others = f"{tally.missed} missed, {tally.unreached} never run"
    if tally.measured and record.many_unmeasured:
        unit = f"of {len(record.seeds)} detected, {others}, {tally.unmeasured} unmeasured"
        return Row(label, str(tally.detected), unit=unit)
    remark = f"{tally.unmeasured} unmeasured, left out of the estimate" if tally.unmeasured else ""
    if not tally.measured:
        return Row(label, "none measured", remark=remark)
    unit = f"of {tally.measured} detected ({percent(tally.detected, tally.measured)}), {others}"
    return Row(label, str(tally.detected), remark=remark, unit=unit)


def _real(record: RunRecord) -> Row | None:
    """Return the real faults found, and where they are from unless all are from this run."""
    label, found = "real faults found", record.found
    recorded, now = len(record.faults), len(current_faults(record))
    history_unread = record.scope.diff or (record.scope.rerun and not record.history)
    if (history_unread and not recorded) or (record.many_unmeasured and not found):
        return None
    if not found:
        return Row(label, "0", "none on record")
    if not recorded:
        return Row(label, str(found), "past fixes in git that came with a test")
    if now >= found:
        return Row(label, str(found))
    parts = [f"{now} in this run" if now else f"{recorded} in the ledger"]
    if 0 < now < recorded:
        parts.append(f"{recorded - now} more in the ledger")
    if found > recorded:
        parts.append(f"{found - recorded} more fixed in git with a test")
    return Row(label, str(found), ", ".join(parts))


def remaining(record: RunRecord) -> Row | None:
    """Return the row of the `headline`."""
    label, figures = "remaining real faults", headline(record)
    if figures is None:
        if record.scope.diff:
            return None
        if record.estimate and not record.many_unmeasured:
            return Row(label, "not known")
        return Row(label, "no estimate")
    row, remarks = figures_row(label, figures), _by_method(figures)
    if record.overall:
        row = row._replace(value=about(figures.remaining))
        if record.overall.assumed >= record.overall.found:
            remarks.append("rough: from the size of the code")
    if record.scope.partial:
        remarks.append("partial: the run was interrupted")
    if record.scope.shard:
        remarks.append("from one shard's seeds only")
    return row._replace(remark="; ".join(remarks))


def _dismissed(record: RunRecord) -> Row | None:
    drawn = sum(trial.left_out == "dismissed" for trial in record.seeds)
    total = max(drawn, record.scope.dismissed)
    if not total:
        return None
    return Row("dismissed seeds", str(total), unit=f"in the ledger, {drawn} of them in this draw")


def _retried(record: RunRecord) -> Row | None:
    label, baseline = "baseline's seeds", record.baseline
    if baseline is None or baseline.followed is None:
        return None
    gone = baseline.detected - baseline.followed
    remark = f"the code of {gone} more is edited, gone or no longer seeded" if gone > 0 else ""
    if not baseline.retries:
        return Row(label, "none to retry", remark=remark)
    tally = Tally.of(retry.trial for retry in baseline.retries)
    unit = f"of {len(baseline.retries)} still detected, {len(record.lost)} lost"
    if tally.unmeasured:
        unit += f", {tally.unmeasured} unmeasured"
    return Row(label, str(tally.detected), remark=remark, unit=unit)


def _put_back(record: RunRecord) -> Row | None:
    if record.scope.past is None and not record.past_faults and record.scope.requested != 0:
        return None
    found = Counter(fault.status for fault in record.past_faults)
    tried, value, unit, remarks = found["detected"] + found["missed"], "none", "", []
    if tried:
        value, unit = str(found["detected"]), f"of {tried} detected, {found['missed']} missed"
    if tried and record.history:
        known = {fix.commit for fix in record.history.fixes}
        known |= {repair.commit for repair in record.history.repairs}
        known |= {fault.commit for fault in record.past_faults}
        remarks.append(f"{tried} of {len(known)} past fixes tried")
    if found["gone"]:
        remarks.append(f"{found['gone']}{' more' if tried else ''} cannot be put back")
    if found["unmeasured"]:
        remarks.append(f"{found['unmeasured']} unmeasured")
    return Row("past faults put back", value, remark=", ".join(remarks), unit=unit)


def without_past_fixes(record: RunRecord) -> Row | None:
    """Return the figure that `--faultseed-fail-over` judges, unless it is the headline already."""
    figures = record.estimate
    if figures is None or figures is headline(record) or not (record.faults or record.gate):
        return None
    remarks = ["remaining, from the faults of this run and the ledger alone", *_by_method(figures)]
    row = figures_row("without past fixes", figures, known=bool(record.faults))
    return row._replace(remark=", ".join(remarks))


def figures_row(label: str, figures: Figures, *, known: bool = True) -> Row:
    """Return an estimate with its limits, or only its upper limit if no real fault is `known`.

    With no fault to multiply, the arithmetic gives 0, which people would take for a verdict.
    """
    if known:
        return Row(label, number(figures.remaining), limits(figures.confidence, figures.lower, figures.upper))
    if figures.upper is None:
        return Row(label, "not known")
    return Row(label, f"at most {number(figures.upper)}", f"at {level(figures.confidence)} confidence")


def _by_method(figures: Figures) -> list[str]:
    """Return a remark that names the method, unless it is the default."""
    return [] if figures.method == "exact" else [f"by the {figures.method} method"]


def slip(record: RunRecord) -> Row | None:
    """Return how many faults slip through for each 10 that the tests catch."""
    label, ratio = "faults slip through", record.slip_ratio
    if ratio is None:
        return None
    bounds = limits(record.settings.confidence, ratio.lower, ratio.upper)
    if ratio.value is None:
        return Row(label, "unbounded", bounds)
    return Row(label, number(ratio.value), bounds, unit="for each 10 caught")


def forecast(record: RunRecord) -> Row | None:
    """Return the forecast from git history."""
    label, outlook = "history forecast", record.forecast
    if outlook is None:
        return None
    if outlook.expected is None:
        return Row(label, "none", remark=outlook.note)
    years = "a year" if outlook.horizon == 1 else f"{outlook.horizon:g} years"
    remark = (
        f"Faults in today's code that will be fixed within {years}: "
        f"a separate figure, from {count(outlook.fixes, 'past fix')} in git. {outlook.note}"
    )
    bounds = limits(_FORECAST_CONFIDENCE, outlook.lower, outlook.upper)
    return Row(label, number(outlook.expected), bounds, remark.strip())


def gates(record: RunRecord) -> list[Row]:
    found = []
    for gate in record.gates:
        value = f"{'passed' if gate.passed else 'FAILED'}: {gate.reason}"
        found.append(Row("gate", value, remark=_gate_remark(gate, record), passed=gate.passed))
    return found


def _gate_remark(gate: Gate, record: RunRecord) -> str:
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


def notes(record: RunRecord) -> list[str]:
    """Return the notes on the run and on its estimates, but for those that are warnings too."""
    found = list(record.notes)
    for figures in filter(None, (record.overall, record.estimate)):
        found += figures.notes
    return [note for note in distinct(found) if note not in record.warnings]


def current_faults(record: RunRecord) -> list[Fault]:
    """Return the faults that fail tests now. With no ledger, all are this run's."""
    return [fault for fault in record.faults if fault.hits or not record.scope.ledger_since]


def method_table(record: RunRecord) -> list[list[str]]:
    """Return the table of the run's methods, or nothing if all give 0, as with no fault to go by."""
    applying = filter(_applies, record.methods)
    if record.many_unmeasured or all(figures.remaining == 0 or not figures.found for figures in applying):
        return []
    return figures_table(record.methods, "remaining")


def figures_table(answers: tuple[Figures, ...], what: str) -> list[list[str]]:
    """Return a header and a row for each method that applies. `what` heads the column of estimates."""
    methods = list(filter(_applies, answers))
    if not methods:
        return []
    table = [["method", what, f"{level(methods[0].confidence)} limits", "std error"]]
    for figures in methods:
        bounds = std_error = "-"
        if figures.lower is not None or figures.upper is not None:
            bounds = f"{number(figures.lower or 0)} to {number(figures.upper)}"
        if figures.std_error is not None:
            std_error = number(figures.std_error)
        table.append([figures.method, number(figures.remaining), bounds, std_error])
    return table


def _applies(figures: Figures) -> bool:
    return (figures.remaining, figures.lower, figures.upper) != (None, None, None)


def method_notes(answers: tuple[Figures, ...]) -> list[str]:
    """Return each note once, after the methods that it is about."""
    if not any(figures.found for figures in answers):
        return []
    methods: dict[str, list[str]] = {}
    for figures in answers:
        for note in figures.notes:
            text = note if _applies(figures) else f"Does not apply. {note}"
            methods.setdefault(text, []).append(figures.method)
    return [f"{', '.join(names)}: {note}" for note, names in methods.items()]


def hit_rate_table(record: RunRecord) -> list[list[str]]:
    """Return a header and a row for each fit, or nothing if there is no fit."""
    if not record.hit_rates:
        return []
    table = [["model", "fit", "hits per test", "limits", "tests to next"]]
    for rate in record.hit_rates:
        upper = "unbounded" if rate.upper is None else f"{rate.upper:.2g}"
        bounds = f"{rate.lower:.2g} to {upper}"
        table.append([rate.model, rate.fit, f"{rate.rate:.2g}", bounds, number(rate.until_next)])
    return table
