"""The `term` and `term-missing` reports: no colour, and ASCII apart from users' text.

They fit 80 columns, unless a path or a test's name is longer.
"""

from __future__ import annotations

import re
import textwrap
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

from pytest_faultseed.analysis.nearest import NearestTests
from pytest_faultseed.analysis.ranking import Gap, ranked
from pytest_faultseed.record.run import RunRecord, Trial
from pytest_faultseed.reports import baseline, gaps, past, seeds, summary
from pytest_faultseed.reports.explanation import explanation
from pytest_faultseed.reports.paths import from_start_folder
from pytest_faultseed.reports.text import clip, count, encodable, visible

WIDTH = 80
_LABEL = 24
_FEW = 3
_FAULTS = 10
_FIXES = 5
_LOST = 10
# A place, or a test to open: a line that is too long is better than one that cannot be clicked or copied.
_TO_COPY = re.compile(r"\.py:[\d:]|^nearest test: ")


def render(record: RunRecord, *, verbose: bool = False) -> str:
    record = from_start_folder(record)
    return _compose(record, _first_undetected(record, 10 if verbose else _FEW), verbose, verbose)


def render_missing(record: RunRecord, *, verbose: bool = False) -> str:
    record = from_start_folder(record)
    return _compose(record, _all_undetected(record), verbose, True)


def refit(text: str, encoding: str) -> str:
    """Spell out what `encoding` lacks, and wrap again the lines that this makes longer."""
    lines = []
    for line in text.split("\n"):
        spelt = encodable(line, encoding)
        indent = " " * (len(line) - len(line.lstrip()))
        lines += [line] if spelt == line else _wrap(spelt.lstrip(), indent)
    return "\n".join(lines)


def _compose(record: RunRecord, undetected: Iterable[str], verbose: bool, in_full: bool) -> str:
    blocks = [
        _headline(record, verbose),
        _prose(record, verbose),
        _unguarded(record, in_full),
        _lost(record, None if in_full else _LOST),
        _methods(record) if verbose else (),
        _hit_rates(record) if verbose else (),
        _past_sample(record) if verbose else (),
        _faults(record, verbose),
        _past_fixes(record) if verbose else (),
        undetected,
        _not_counted(record, verbose),
        _unmeasured(record, verbose),
        _past_without_verdict(record, "unmeasured", verbose),
        _past_without_verdict(record, "gone", verbose) if verbose else (),
        _wrap(past.theta_check(record) or ""),
        _wrap(summary.repeat(record).replace("`", "")),
    ]
    return "\n\n".join(filter(None, map("\n".join, blocks))) + "\n"


def _wrap(text: str, prefix: str = "", indent: int | None = None) -> list[str]:
    """Every line with users' text goes through here."""
    # CI runners take ##[...] anywhere, and :: at the start of a line, for commands.
    text = re.sub(r"(##\w*)\[", r"\1\\x5b", visible(text))
    if not text.isascii():  # a filler makes textwrap count a wide character as two columns
        text = "".join(f"\0{char}" if unicodedata.east_asian_width(char) in "WF" else char for char in text)
    hanging = " " * (len(prefix) if indent is None else indent)
    wrapper = textwrap.TextWrapper(initial_indent=prefix, subsequent_indent=hanging, break_on_hyphens=False)
    wrapper.break_long_words = not _TO_COPY.search(text)
    for width in (WIDTH, WIDTH - 3):
        wrapper.width = width
        wrapped = wrapper.wrap(text)
        # An escaped colon, or a wide character parted from its filler, needs the narrower second try.
        lines = [re.sub(r"^( *)::", r"\1\\x3a:", line.replace("\0", "")) for line in wrapped]
        if not any(line.endswith("\0") or line.lstrip(" \0").startswith("::") for line in wrapped):
            break
    return lines


def _headline(record: RunRecord, verbose: bool) -> Iterator[str]:
    for row in summary.rows(record, verbose=verbose):
        yield from _wrap(row.figure, row.label.ljust(_LABEL))
        yield from _wrap(row.remark, " " * _LABEL)


def _prose(record: RunRecord, verbose: bool) -> Iterator[str]:
    sentences = explanation(record)
    if verbose and (record.overall or record.estimate):
        sentences += [summary.assumptions(record), record.advice or ""]
    if verbose and len(record.scope.sources) > 3:
        sentences.append(f"All that was open to seeding: {', '.join(record.scope.sources)}.")
    for sentence in sentences:
        yield from _wrap(sentence)
    for warning in summary.warnings(record):
        yield from _wrap(warning, "warning: ", 2)
    for note in summary.notes(record):
        yield from _wrap(note, "note: ", 2)


def _table(title: str, cells: list[list[str]]) -> Iterator[str]:
    if cells:
        yield title
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        for row in cells:
            yield from _wrap("  ".join(map(str.ljust, row, widths)), "  ")


def _methods(record: RunRecord) -> Iterator[str]:
    if cells := summary.method_table(record):
        yield from _table("methods side by side", cells)
        yield from _wrap(summary.METHODS_SCOPE, "  ")
    for note in summary.method_notes(record):
        yield from _wrap(note, "  - ")


def _hit_rates(record: RunRecord) -> Iterator[str]:
    return _table(
        "hit rate of the faults that remain (rough with few faults; models differ)",
        summary.hit_rate_table(record),
    )


def _past_sample(record: RunRecord) -> Iterator[str]:
    if cells := summary.past_method_table(record):
        yield from _table("methods on the past faults", cells)
        yield from _wrap(past.methods_scope(record), "  ")
        for note in summary.past_method_notes(record):
            yield from _wrap(note, "  - ")


def _more(total: int, shown: int) -> list[str]:
    return [f"  and {total - shown} more (-v lists all)"] if total > shown else []


def _faults(record: RunRecord, verbose: bool) -> Iterator[str]:
    faults = list(record.faults) if verbose else summary.current_faults(record)
    shown = faults if verbose else faults[:_FAULTS]
    if faults:
        yield "real faults"
    for fault in shown:
        first, *others = fault.tests or ("(no test)",)
        more = f" and {count(len(others), 'more test')}" if others and not verbose else ""
        yield from _wrap(f"{fault.id}  {first if verbose else clip(first, 136)}{more}", "  ", 12)
        for test in others if verbose else ():
            yield from _wrap(test, " " * 12)
        yield from _wrap(fault.why if verbose else clip(fault.why, 200), " " * 12)
    yield from _more(len(faults), len(shown))


def _past_fixes(record: RunRecord) -> Iterator[str]:
    fixes = summary.past_fixes(record)
    if fixes:
        yield "past fixes that came with a test"
    for fix in fixes[:_FIXES]:
        yield from _wrap(f"{fix.commit[:8]}  {clip(fix.subject, 136)}", "  ", 12)
    if len(fixes) > _FIXES:
        yield f"  and {len(fixes) - _FIXES} more (`faultseed history --all` lists all)"


def _not_counted(record: RunRecord, verbose: bool) -> Iterator[str]:
    tests = summary.not_counted(record)
    if tests:
        yield "known, but not counted"
    for kind, group in (("flaky", "flaky tests"), ("xfail", "xfails")):
        names = [name for test_kind, name in tests if test_kind == kind]
        for name in names if verbose else names[:1]:
            more = f" and {len(names) - 1} more (-v lists {group})" if len(names) > 1 and not verbose else ""
            yield from _wrap(f"{name if verbose else clip(name, 136)}{more}", f"  {kind}  ")


def _unguarded(record: RunRecord, in_full: bool) -> Iterator[str]:
    fixes = past.unguarded(record)
    shown = fixes if in_full else [fix for fix in fixes if not fix.minor][:_FIXES]
    if shown:
        yield "unguarded fixes (no test fails without them; `faultseed show COMMIT` undoes one)"
    elif fixes:
        yield f"unguarded fixes: {len(fixes)}, all minor (--faultseed-report=term-missing lists them)"
    for fix in shown:
        yield from _wrap(f"{fix.commit}  {clip(fix.fault.subject, 136)}", "  ", 12)
        yield from _wrap(", ".join(filter(None, [fix.place, fix.minor])), " " * 12)
        yield from _nearest(fix.nearest_test, 12)
    if len(fixes) > len(shown) > 0:
        yield f"  and {len(fixes) - len(shown)} more (--faultseed-report=term-missing lists all)"


def _nearest(test: str | None, indent: int) -> list[str]:
    return _wrap(f"nearest test: {clip(test, 200)}", " " * indent, indent + 2) if test else []


def _past_without_verdict(record: RunRecord, status: str, verbose: bool) -> Iterator[str]:
    groups = past.without_verdict(record, status)
    if groups:
        yield "past faults that cannot be put back" if status == "gone" else "unmeasured past faults"
    for reason, faults in groups.items():
        yield from _wrap(f"{len(faults)}: {reason}", "  ", 4)
        for fault in faults if verbose else ():
            yield from _wrap(f"{fault.commit[:8]}  {clip(fault.subject, 64)}", " " * 6, 16)


def _lost(record: RunRecord, most: int | None) -> Iterator[str]:
    losses, listings = baseline.losses(record), seeds.Listings(record)
    if losses:
        yield "lost seeds (detected in the baseline, and not now)"
    for loss in losses[:most]:
        yield from _edits([loss.trial], listings, "  ")
        yield from _wrap(loss.sentence, " " * 6)
    yield from _more(len(losses), len(losses[:most]))


def _first_undetected(record: RunRecord, limit: int) -> Iterator[str]:
    """One seed from each of the first functions, and more of theirs if that leaves room. None is minor."""
    total = len(seeds.undetected(record))
    first = [gap for gap in ranked(record) if not gap.minor][:limit]
    depths = sorted((depth, place) for place, gap in enumerate(first) for depth in range(len(gap.trials)))
    sizes = Counter(place for _, place in depths[:limit])
    if total and not first:
        yield f"undetected seeds: {total}, all minor (--faultseed-report=term-missing lists them)"
    elif total > sizes.total():
        yield f"undetected seeds ({sizes.total()} of {total}; --faultseed-report=term-missing lists all)"
    elif total:
        yield "undetected seeds"
    yield from _gaps(record, [replace(gap, trials=gap.trials[: sizes[at]]) for at, gap in enumerate(first)])


def _all_undetected(record: RunRecord) -> Iterator[str]:
    if every := ranked(record):
        yield "undetected seeds, most worth a test first (`faultseed show ID` prints a patch)"
    yield from _gaps(record, every)


def _gaps(record: RunRecord, shown: Iterable[Gap]) -> Iterator[str]:
    listings, tests = seeds.Listings(record), NearestTests(record)
    for gap in shown:
        yield from _wrap(gaps.title(gap), "  ")
        yield from _edits(gap.trials, listings, " " * 4)
        yield from _nearest(gaps.nearest_test(gap, tests), 4)


def _edits(trials: Iterable[Trial], listings: seeds.Listings, indent: str) -> Iterator[str]:
    for trial in trials:
        yield from _wrap(
            f"{seeds.place(trial.seed)}  {seeds.VERDICTS[trial.status]}  [{trial.seed.id}]", indent
        )
        old, new = listings.edit(trial.seed, WIDTH - 12)
        together = _wrap(f"{old} -> {new}", " " * 6)
        yield from together if len(together) == 1 else [*_wrap(old, " " * 6), *_wrap(new, "   -> ")]


def _unmeasured(record: RunRecord, verbose: bool) -> Iterator[str]:
    groups = seeds.unmeasured_by_reason(record)
    shown = groups if verbose else groups[:_FEW]
    if groups:
        yield "unmeasured seeds"
    for reason, trials in shown:
        yield from _wrap(f"{count(len(trials), 'seed')}: {reason}", "  ", 4)
        for trial in seeds.in_source_order(trials) if verbose else ():
            yield from _wrap(f"{seeds.place(trial.seed)}  [{trial.seed.id}]", " " * 6)
    yield from _more(sum(len(trials) for _, trials in groups), sum(len(trials) for _, trials in shown))
