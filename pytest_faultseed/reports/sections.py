"""What a report says, as one list of sections. Each format only lays them out."""

from __future__ import annotations

import shlex
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from pytest_faultseed.analysis.comparison import verdicts_by_id
from pytest_faultseed.analysis.ranking import Gap, NearestTests, Unguarded, ranked, unguarded
from pytest_faultseed.record.run import Fault, Outcome, PastFault, PastFix, Retry, RunRecord, Seed, Trial
from pytest_faultseed.reports import explanation, seeds, summary
from pytest_faultseed.reports.summary import Row
from pytest_faultseed.reports.text import Code, Sentence, clip, count, distinct, moment

_Thing = TypeVar("_Thing")

_ALL_GAPS = "--faultseed-report=term-missing lists all"
_NOW: dict[Outcome | None, str] = {
    None: "is not in this run",
    "passed": "now passes with it",
    "xpassed": "is now marked xfail",
    "xfailed": "is now marked xfail",
    "skipped": "is now skipped",
    "failed": "now fails with no seed too",
    "flaky": "is now flaky",
}


@dataclass(frozen=True, slots=True)
class Detail:
    """How much a report has room for."""

    gaps: int | None  # None: all, and the minor ones too
    all_lists: bool = False  # of faults, tests and reasons
    all_figures: bool = False

    def few(self, most: int) -> int | None:
        """Return how much to show of a list that only a short report cuts. None is all."""
        return None if self.all_lists else most

    def few_gaps(self, most: int) -> int | None:
        """Like `few`, for a list that a report of all gaps shows whole too."""
        return None if self.all_lists or self.gaps is None else most


@dataclass(frozen=True, slots=True)
class Item:
    """An entry of a list, such as a seed, a fault or a past fix."""

    title: Sentence
    label: str = ""  # its id or commit
    badge: str = ""  # its verdict
    heading: Sentence = ()  # the function that it lies in
    place: Seed | None = None  # the edit that stands for it in the code
    edits: Sequence[Seed] = ()
    sides: tuple[str, str] = ("the code", "the seed")  # what the edits take away, and what they put in
    trial: Trial | None = None  # if it is a seed
    is_minor: bool = False
    names: Sequence[str] = ()  # of its further tests, or the seeds that it stands for
    remarks: Sequence[Sentence] = ()
    test: str | None = None  # the one to extend
    command: str = ""  # reproduces it
    children: Sequence[Item] = ()


@dataclass(frozen=True, slots=True)
class Section:
    """A part of a report. Its fields are shown in this order."""

    anchor: str
    title: str
    rows: Sequence[Row] = ()
    paragraphs: Sequence[str] = ()
    table: Sequence[Sequence[str]] = ()  # the header first
    items: Sequence[Item] = ()
    left_out: int = 0  # further items
    the_rest: str = "-v lists all"  # how to see those
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()
    advice: str = ""  # what to do about the items
    is_folded: bool = False  # it is for looking things up


def sections(record: RunRecord, detail: Detail) -> list[Section]:
    """Return the sections that have something to say: the estimate, what to act on, then the evidence."""
    found = [
        _estimate(record, detail),
        changes(record, detail),
        _unguarded(record, detail),
        _lost(record, detail),
        _faults(record, detail),
        _gaps(record, detail),
        *_left_aside(record, detail),
        *_past(record, detail),
    ]
    if detail.all_figures:
        found += _figures(record)
    return [one for one in found if one.rows or one.paragraphs or one.table or one.items or one.left_out]


def _listing(
    anchor: str, title: str, things: Sequence[_Thing], item: Callable[[_Thing], Item], most: int | None = None
) -> Section:
    """Make a section with an item for each of the first `most` things."""
    shown = things[:most]
    return Section(anchor, title, items=list(map(item, shown)), left_out=len(things) - len(shown))


def _seed_item(trial: Trial, *remarks: Sentence, badge: str = "") -> Item:
    seed, badge = trial.seed, badge or seeds.VERDICTS[trial.status]
    title = (Code(seeds.place(seed)),)
    return Item(title, seed.id, badge, place=seed, edits=[seed], trial=trial, remarks=remarks)


def _reproducing(name: str, test: str | None) -> str:
    """Return a shell command that applies a seed or undoes a fix, runs the test, and cleans up."""
    patch = shlex.quote(f"{name}.patch")
    tests = f"pytest {shlex.quote(test)}" if test else "pytest"
    return (
        f"faultseed show {shlex.quote(name)} > {patch} && git apply {patch} && {tests}; git apply -R {patch}"
    )


def _estimate(record: RunRecord, detail: Detail) -> Section:
    paragraphs = explanation.explanation(record)
    if detail.all_figures and record.advice:
        paragraphs.append(record.advice)
    rows, warnings, notes = summary.rows(record), explanation.warnings(record), summary.notes(record)
    return Section("estimate", "", rows, paragraphs, warnings=warnings, notes=notes)


def changes(record: RunRecord, detail: Detail) -> Section:
    """List what has changed since an earlier run."""
    if record.changes is None:
        return Section("changes", "")
    verdicts, started = verdicts_by_id(record), record.changes.before.started

    def item(trial: Trial) -> Item:
        if trial.status != "detected":
            return _seed_item(trial, badge="no longer detected")
        if trial.cause == "collection" or not trial.hits:
            return _seed_item(trial, badge="closed")
        return _seed_item(trial, ("Caught by ", Code(record.tests[trial.hits[0]].id)), badge="closed")

    trials = [verdicts[name] for name in (*record.changes.lost, *record.changes.gained) if name in verdicts]
    title = "what changed"
    if started:
        title += f" since the run of {moment(started)}"
    section = _listing("changes", title, trials, item, detail.few_gaps(5))
    return replace(section, paragraphs=explanation.what_changed(record.changes))


def _unguarded(record: RunRecord, detail: Detail) -> Section:
    """List the past fixes that can be undone with no test failing."""

    def item(fix: Unguarded) -> Item:
        commit = fix.fault.commit[:8]
        remarks: list[Sentence] = []
        if fix.main_edit:
            remarks.append((Code(seeds.place(fix.main_edit)), f", {fix.minor}" if fix.minor else ""))
        if not fix.nearest_test:
            remarks.append(("No passing test runs this code.",))
        return Item(
            (Code(fix.fault.subject),),
            commit,
            "unguarded",
            place=fix.main_edit,
            edits=fix.fault.edits,
            sides=("the fix, as the code is today", "the bug, put back"),
            is_minor=bool(fix.minor),
            remarks=remarks,
            test=fix.nearest_test,
            command=_reproducing(commit, fix.nearest_test),
        )

    fixes, most = unguarded(record), detail.few_gaps(5)
    if most:
        most = min(most, sum(not fix.minor for fix in fixes))
    section = _listing("unguarded", "unguarded fixes", fixes, item, most)
    advice = "No test fails when one is undone. `faultseed show COMMIT` prints that patch."
    return replace(section, advice=advice, the_rest=_ALL_GAPS)


def _lost(record: RunRecord, detail: Detail) -> Section:
    """List the seeds that the baseline detected and this run does not."""
    outcomes = {test.id: test.outcome for test in record.tests}

    def item(retry: Retry) -> Item:
        if not retry.caught_by:
            return _seed_item(retry.trial, ("It used to break the collection of the tests.",))
        first, *others = retry.caught_by
        rest = f", which {_NOW[outcomes.get(first)]}"
        if others:
            rest += f", and by {count(len(others), 'more test')}"
        return _seed_item(retry.trial, ("It was caught by ", Code(first), f"{rest}."))

    lost = sorted(record.lost, key=lambda retry: (retry.trial.seed.path, retry.trial.seed.start))
    title = "lost seeds (detected in the baseline, and not now)"
    return _listing("lost", title, lost, item, detail.few_gaps(10))


def _faults(record: RunRecord, detail: Detail) -> Section:
    """List the real faults, each with the seeds that would repair it."""
    repairs = [trial for trial in record.trials if trial.left_out == "repairs"]
    current = summary.current_faults(record)

    def possible_fix(trial: Trial) -> Item:
        first, *others = (record.tests[index].id for index in trial.repairs)
        passes = f" and {count(len(others), 'more test')} pass" if others else " passes"
        remark = "With this edit ", Code(first), f"{passes}, and no other test starts to fail."
        item = _seed_item(trial, remark, badge="possible fix")
        command = f"faultseed show {shlex.quote(trial.seed.id)} | git apply"
        return replace(item, sides=("the code", "the possible fix"), command=command)

    def item(fault: Fault) -> Item:
        first, *others = fault.tests or ("(no test)",)
        more = ""
        if others and not detail.all_lists:
            more, others = f" and {count(len(others), 'more test')}", []
        remarks: list[Sentence] = [(Code(text),) for text in distinct([fault.assertion, fault.error])]
        if not (fault.error or "").startswith(fault.why):
            remarks.append((fault.why if detail.all_lists else clip(fault.why, 200),))
        return Item(
            (Code(first), more),
            fault.id,
            "" if fault in current else "from the ledger",
            names=others,
            remarks=remarks,
            children=[possible_fix(trial) for trial in repairs if set(trial.repairs) & set(fault.hits)],
        )

    repaired = {test for trial in repairs for test in trial.repairs}
    faults = record.faults if detail.all_lists else current
    ordered = sorted(faults, key=lambda fault: (fault not in current, repaired.isdisjoint(fault.hits)))
    section = _listing("faults", "real faults", ordered, item, detail.few(10))
    if any(item.children for item in section.items):
        advice = "Read a possible fix before you apply it with `faultseed show ID | git apply`."
        return replace(section, advice=advice)
    return section


def _gaps(record: RunRecord, detail: Detail) -> Section:
    """List the undetected seeds."""
    gaps, nearest, most = ranked(record), NearestTests(record), detail.gaps
    if most is not None:
        gaps.sort(key=lambda gap: bool(gap.minor))
        most = min(most, sum(not gap.minor for gap in gaps))

    def item(gap: Gap) -> Item:
        trial, test = gap.trial, nearest.to(gap.part, gap.trial.reached_by)
        if trial.survival and trial.survival.difference:
            test = record.tests[trial.survival.difference.test].id
        item = _seed_item(trial, explanation.why_undetected(trial, record))
        command = _reproducing(trial.seed.id, test)
        return replace(item, heading=_function(gap), is_minor=bool(gap.minor), test=test, command=command)

    advice = (
        "Write a test and run again, or use `faultseed ledger dismiss ID --reason TEXT`. "
        "`faultseed show ID` prints a patch."
    )
    section = _listing("undetected", "undetected seeds", gaps, item, most)
    return replace(section, advice=advice, the_rest=_ALL_GAPS)


def _function(gap: Gap) -> Sentence:
    """Name the function that a seed lies in, and say why the seed stands where it does in the list."""
    pieces = [Code(clip(gap.part.name, 100)) or "code outside any function"]
    if gap.minor:
        pieces.append(f", only {gap.minor}")
    elif gap.fixes:
        times = {1: "once", 2: "twice"}.get(gap.fixes, f"{gap.fixes} times")
        pieces.append(f", fixed {times} before")
    if gap.shown_before:
        pieces.append(", still open")
    return tuple(pieces)


def _left_aside(record: RunRecord, detail: Detail) -> Iterator[Section]:
    """List the seeds and tests that no estimate counts."""

    def dismissed(trial: Trial) -> Item:
        return _seed_item(trial, ("Reason: ", Code(trial.dismissal or "none given")), badge="dismissed")

    if detail.all_lists or detail.gaps is None:
        trials = [trial for trial in record.trials if trial.left_out == "dismissed"]
        yield replace(_listing("dismissed", "dismissed seeds", trials, dismissed), is_folded=True)
    flaky = [Item((Code(test.id),), "flaky") for test in record.tests if test.outcome == "flaky"]
    xfail = [Item((Code(test.id),), "xfail") for test in record.tests if test.outcome == "xfailed"]
    shown = flaky[: detail.few(1)] + xfail[: detail.few(1)]
    left_out = len(flaky) + len(xfail) - len(shown)
    yield Section("known", "known, but not counted", items=shown, left_out=left_out, is_folded=True)
    by_reason = defaultdict(list)
    tried = dict.fromkeys([*record.trials, *(retry.trial for retry in record.retries)])
    for trial in seeds.in_source_order(tried):
        if trial.status == "unmeasured" and not trial.is_set_aside:
            by_reason[trial.reason].append(f"{seeds.place(trial.seed)}  [{trial.seed.id}]")
    yield _by_reason("unmeasured", "unmeasured seeds", "seed", by_reason, detail)


def _by_reason(
    anchor: str, title: str, noun: str, names: dict[str | None, list[str]], detail: Detail
) -> Section:
    """Make a section with an item for each reason, the most common first."""

    def item(reason: str | None) -> Item:
        title = f"{count(len(names[reason]), noun)}: {reason or 'no reason was recorded'}"
        return Item((title,), names=names[reason] if detail.all_lists else ())

    return _listing(anchor, title, sorted(names, key=lambda reason: -len(names[reason])), item, detail.few(3))


def _past(record: RunRecord, detail: Detail) -> Iterator[Section]:
    """List the past faults that need no action, and the fixes that were counted."""

    def by_reason(status: str, anchor: str, title: str) -> Section:
        names = defaultdict(list)
        for fault in record.past_faults:
            if fault.status == status:
                names[fault.reason].append(f"{fault.commit[:8]}  {clip(fault.subject, 64)}")
        return _by_reason(anchor, title, "past fault", names, detail)

    def guarded(fault: PastFault) -> Item:
        caught_by = [("Caught by ", Code(record.tests[hit].id)) for hit in fault.hits[:1]]
        return Item((Code(fault.subject),), fault.commit[:8], "caught", remarks=caught_by)

    def counted(fix: PastFix) -> Item:
        remark = f" ({fix.why})" if fix.why else ""
        if fix.fault:
            remark += f", counted once, as fault {fix.fault}"
        return Item((Code(fix.subject),), fix.commit[:8], remarks=[(Code(f"{fix.path}:{fix.line}"), remark)])

    yield by_reason("unmeasured", "doubts", "unmeasured past faults")
    if detail.all_lists:
        caught = [fault for fault in record.past_faults if fault.status == "detected"]
        yield replace(_listing("guarded", "guarded fixes", caught, guarded), is_folded=True)
        yield replace(by_reason("gone", "gone", "past faults that cannot be put back"), is_folded=True)
    if detail.all_lists and record.history:
        most = None if detail.gaps is None else 5
        section = _listing("fixes", "past fixes that came with a test", record.history.fixes, counted, most)
        yield replace(section, the_rest="`faultseed history --all` lists all", is_folded=True)
    if check := explanation.theta_check(record):
        yield Section("theta", "past faults against seeds", paragraphs=[check])


def _figures(record: RunRecord) -> Iterator[Section]:
    """Give the other figures, the methods, and how the run went."""
    if record.estimate and not record.many_unmeasured:
        rows = [summary.slip(record), summary.forecast(record)]
        if record.settings.method == "exact":
            rows.insert(0, summary.without_past_fixes(record))
        caution = "Each answers another question than the estimate does, so do not add them to it."
        paragraphs = [caution, explanation.assumptions(record)]
        yield Section("other", "other figures", [row for row in rows if row], paragraphs)
    if table := summary.method_table(record):
        scope = "Remaining real faults by each method, from the faults of this run and the ledger alone."
        notes = summary.method_notes(record.methods)
        yield Section("methods", "methods side by side", (), [scope], table, notes=notes, is_folded=True)
    title = "hit rate of the faults that remain (rough with few faults; models differ)"
    yield Section("rates", title, table=summary.hit_rate_table(record), is_folded=True)
    methods = record.past_sample.methods if record.past_sample else ()
    if table := summary.figures_table(methods, "missed"):
        title, scope = "methods on the past faults", explanation.past_methods_scope(record)
        yield Section("past", title, (), [scope], table, notes=summary.method_notes(methods), is_folded=True)
    if len(record.scope.sources) > 3:
        scope = f"All that was open to seeding: {', '.join(record.scope.sources)}."
        yield Section("sources", "sources", paragraphs=[scope], is_folded=True)
    if timing := record.timing:
        items = [Item((f"{seconds:.1f} s {work}",)) for work, seconds in timing.seconds.items()]
        advice = f"What would help most: {timing.remedy}"
        yield Section("time", "where the time went", items=items, advice=advice, is_folded=True)
