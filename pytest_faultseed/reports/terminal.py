"""The `term` and `term-missing` reports: 80 columns, no colour, and ASCII apart from users' text."""

from __future__ import annotations

import re
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator

from pytest_faultseed.record.run import RunRecord, Trial
from pytest_faultseed.reports import baseline, seeds, summary
from pytest_faultseed.reports.explanation import explanation
from pytest_faultseed.reports.paths import from_start_folder
from pytest_faultseed.reports.text import clip, count, encodable, visible

WIDTH = 80
_LABEL = 24
_FEW = 3
_FAULTS = 10
_FIXES = 5
_LOST = 10


def render(record: RunRecord, *, verbose: bool = False) -> str:
    record = from_start_folder(record)
    return _compose(
        record, _first_undetected(record, 10 if verbose else _FEW), verbose, None if verbose else _LOST
    )


def render_missing(record: RunRecord, *, verbose: bool = False) -> str:
    record = from_start_folder(record)
    return _compose(record, _all_undetected(record), verbose, None)


def refit(text: str, encoding: str) -> str:
    """Spell out what `encoding` lacks, and wrap again the lines that this makes longer."""
    lines = []
    for line in text.split("\n"):
        spelt = encodable(line, encoding)
        indent = " " * (len(line) - len(line.lstrip()))
        lines += [line] if spelt == line else _wrap(spelt.lstrip(), indent)
    return "\n".join(lines)


def _compose(record: RunRecord, undetected: Iterable[str], verbose: bool, most_lost: int | None) -> str:
    blocks = [
        _headline(record, verbose),
        _prose(record, verbose),
        _lost(record, most_lost),
        _methods(record) if verbose else (),
        _hit_rates(record) if verbose else (),
        _faults(record, verbose),
        _past_fixes(record) if verbose else (),
        _not_counted(record, verbose),
        undetected,
        _unmeasured(record, verbose),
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
    for width in (WIDTH, WIDTH - 3):
        wrapped = textwrap.wrap(
            text, width, initial_indent=prefix, subsequent_indent=hanging, break_on_hyphens=False
        )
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


def _lost(record: RunRecord, most: int | None) -> Iterator[str]:
    losses, listings = baseline.losses(record), seeds.Listings(record)
    if losses:
        yield "lost seeds (detected in the baseline, and not now)"
    for loss in losses[:most]:
        yield from _edits([loss.trial], listings)
        yield from _wrap(loss.sentence, " " * 6)
    yield from _more(len(losses), len(losses[:most]))


def _first_undetected(record: RunRecord, limit: int) -> Iterator[str]:
    trials = seeds.undetected(record)
    if len(trials) > limit:
        yield f"undetected seeds ({limit} of {len(trials)}; --faultseed-report=term-missing lists all)"
    elif trials:
        yield "undetected seeds"
    yield from _edits(trials[:limit], seeds.Listings(record))


def _all_undetected(record: RunRecord) -> Iterator[str]:
    listings = seeds.Listings(record)
    by_file = seeds.grouped(record.seeds, lambda trial: trial.seed.path)
    if seeds.undetected(record):
        yield "undetected seeds (`faultseed show ID` prints one as a patch)"
    for path, trials in by_file.items():
        if missing := [trial for trial in trials if trial.undetected]:
            yield from _wrap(f"{path}  ({len(missing)} of {seeds.Tally.of(trials).measured} undetected)")
            yield from _edits(missing, listings)


def _edits(trials: Iterable[Trial], listings: seeds.Listings) -> Iterator[str]:
    for trial in seeds.in_source_order(trials):
        yield from _wrap(
            f"{seeds.place(trial.seed)}  {seeds.VERDICTS[trial.status]}  [{trial.seed.id}]", "  "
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
