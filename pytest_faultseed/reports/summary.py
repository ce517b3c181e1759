"""The words of the summary, shared by every format so that all of them claim the same."""

from __future__ import annotations

from typing import NamedTuple

from pytest_faultseed.record.run import Fault, Figures, Forecast, RunRecord
from pytest_faultseed.reports.seeds import Tally
from pytest_faultseed.reports.text import clip, count, level, number, percent

FORECAST_CONFIDENCE = 0.95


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
    """The headline. A run that stopped before its first seed has only its gate."""
    found: list[Row | None] = []
    if record.seeds or not record.stopped:
        found += [seeded(record), real(record), remaining(record)]
        found += [slip(record) if verbose or not record.faults else None, forecast(record)]
    return [row for row in (*found, gate(record)) if row]


def seeded(record: RunRecord) -> Row:
    tally = Tally.of(record.seeds)
    value = "none measured" if record.seeds else "none"
    if tally.measured:
        value = f"{tally.detected} of {tally.measured} detected ({percent(tally.detected, tally.measured)})"
        value += f", {tally.missed} missed, {tally.unreached} never run"
    remark = f"{tally.unmeasured} unmeasured, left out of the estimate" if tally.unmeasured else ""
    return Row("seeded faults", value, remark=remark)


def real(record: RunRecord) -> Row:
    total, now = len(record.faults), len(current_faults(record))
    aside = f"{now} in this run, {total - now} more in the ledger" if now < total else ""
    return Row("real faults found", str(total), aside if total else "none on record")


def remaining(record: RunRecord) -> Row:
    label, figures = "remaining real faults", record.estimate
    if figures is None:
        return Row(label, "no estimate")
    bounds = limits(figures.confidence, figures.lower, figures.upper)
    remarks = [f"by the {figures.method} method"] if figures.method != "exact" else []
    if record.scope.partial:
        remarks.append("partial: the run was interrupted")
    if record.scope.shard:
        remarks.append("from one shard's seeds only")
    if record.faults:
        return Row(label, number(figures.remaining), bounds, "; ".join(remarks))
    # The arithmetic gives 0 here, which people would take for a verdict on their code.
    return Row(label, "not known yet", bounds, "; ".join(["the limits are for this run alone", *remarks]))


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
        return Row(label, f"none: {history.note}" if history.note else "none")
    bounds = limits(FORECAST_CONFIDENCE, history.lower, history.upper)
    return Row(label, number(history.expected), bounds, f"{_forecast_scope(history)} {history.note}".strip())


def _forecast_scope(history: Forecast) -> str:
    years = "a year" if history.horizon == 1 else f"{history.horizon:g} years"
    return (
        f"Faults in today's code that will be fixed within {years}: "
        f"a separate figure, from {count(history.fixes, 'fix commit')} in git."
    )


def gate(record: RunRecord) -> Row | None:
    if record.gate is None:
        return None
    verdict = f"{'passed' if record.gate.passed else 'FAILED'}: {record.gate.reason}"
    weak = record.gate.passed and record.estimate and not record.faults
    return Row("gate", verdict, remark="With no real fault on record, that is a weak check." if weak else "")


def limits(confidence: float, lower: float | None, upper: float | None) -> str:
    return f"{level(confidence)} limits {number(lower or 0)} to {number(upper)}"


def explanation(record: RunRecord) -> list[str]:
    """What the figures cover, or why there are none."""
    sentences = [record.stopped]
    if record.estimate is None:
        sentences.append(record.no_estimate)
    elif record.faults:
        sentences.append(_coverage(record))
    if not record.faults and (record.estimate or record.slip_ratio):
        sentences.append(_without_record(record))
    return _distinct([*sentences, *_extent(record)])


def _code(record: RunRecord) -> str:
    scope = record.scope
    names = [clip(name, 60) for name in scope.sources if name != "."]
    named = ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
    return f"the lines changed since {scope.diff}" if scope.diff else named or "the seeded code"


def _coverage(record: RunRecord) -> str:
    since = record.scope.ledger_since
    period = f"since {since}" if since else "in this run"
    return (
        f"The estimate covers faults in {_code(record)} that slipped past the tests, among those that the "
        f"tests met {period}. Faults fixed before {'that' if since else 'it'} are not on record, "
        "so the code may hold more."
    )


def _without_record(record: RunRecord) -> str:
    return (
        f"No real fault is on record, so this run cannot say how many are in {_code(record)}: faults that "
        "the tests caught earlier were fixed and never counted. To start a record, add `--faultseed-record` "
        "to every CI run, or give old JUnit XML files to `faultseed ledger import`."
    )


def _extent(record: RunRecord) -> list[str]:
    """How this run differs from a whole one, unless another sentence has said it."""
    scope, done = record.scope, len(record.seeds)
    said = f"{record.no_estimate or ''} {record.gate.reason if record.gate else ''}".lower()
    sentences = []
    if scope.partial:
        of = f" of {scope.drawn}" if scope.drawn and not scope.shard else ""
        sentences.append(f"Partial run: it stopped after {done}{of} seeds.")
    if scope.shard:
        how = "" if "faultseed merge" in said else " Join the shards with `faultseed merge`."
        sentences.append(f"Shard {scope.shard[0]} of {scope.shard[1]}: {done} of {scope.drawn} seeds.{how}")
    if scope.rerun and "random sample" not in said:
        sentences.append("A rerun of seeds that went undetected before: verdicts, but no random sample.")
    if scope.diff and not (record.estimate or record.slip_ratio) and scope.diff.lower() not in said:
        sentences.append(f"Only lines changed since {scope.diff} were open to seeding.")
    return sentences


def warnings(record: RunRecord) -> list[str]:
    return _distinct([*record.warnings])


def notes(record: RunRecord) -> list[str]:
    headline = record.estimate.notes if record.estimate else ()
    return [note for note in _distinct([*record.notes, *headline]) if note not in record.warnings]


def _distinct(sentences: list[str | None]) -> list[str]:
    return [sentence for sentence in dict.fromkeys(sentences) if sentence]


def assumptions(record: RunRecord) -> str:
    settings = record.settings
    low, high = settings.theta
    theta = f"{low:g}" if low == high else f"{low:g} to {high:g}"
    watched = (
        "through all tests" if settings.hits is None else f"up to {count(settings.hits, 'failing test')}"
    )
    return (
        f"Method: {settings.method}. Tests are taken to find a real fault {theta} times as "
        f"easily as a seeded one (theta). Each seed was watched {watched}."
    )


def repeat(record: RunRecord) -> str:
    return (
        f"random state {record.random_state} (repeat with `--faultseed-random-state={record.random_state}`)"
    )


def current_faults(record: RunRecord) -> list[Fault]:
    """The faults that fail tests now. With no ledger, all are this run's."""
    return [fault for fault in record.faults if fault.hits or not record.scope.ledger_since]


def not_counted(record: RunRecord) -> list[tuple[str, str]]:
    """The kind and id of tests that point to a fault which they did not discover, or to none."""
    kinds = {"flaky": "flaky", "xfailed": "xfail"}
    return sorted((kinds[test.outcome], test.id) for test in record.tests if test.outcome in kinds)


def methods_scope(record: RunRecord) -> str:
    if record.faults:
        return "Real faults not yet detected, by each method."
    return "No real fault is on record, so these figures are about this run alone, not about the code."


def method_table(record: RunRecord) -> list[list[str]]:
    """A header and a row per method that applies, or nothing."""
    header = ["method", "remaining", f"{level(record.settings.confidence)} limits", "std error"]
    body = [_method_row(figures) for figures in record.methods if _applies(figures)]
    return [header, *body] if body else []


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
    """Each note once, with the methods that it is about."""
    methods: dict[str, list[str]] = {}
    for figures in record.methods:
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
