"""Whether later fixes fall in the functions that the ranking puts first. It is a part of `past_dates`."""

import ast
import re
from collections import defaultdict
from dataclasses import dataclass

from pytest_faultseed.analysis.places import parsed
from pytest_faultseed.analysis.ranking import ranked
from tests.benchmarks.later_fixes import fixes_since, old_spans
from tests.benchmarks.past_seeding import commit_at, git

FIRST = 10
COLUMNS = ("First ten", "Ten by size", "Ten with an undetected seed", "All", "Fixed before")


@dataclass(frozen=True)
class Rate:
    """A fix counts once in each function that it changes."""

    fixes: float
    lines: float

    def __str__(self):
        return f"{self.fixes:.3g} in {self.lines:.0f}"


def later_lines(clone, day):
    """For each later fix, by path, the lines of that day which it changed."""
    commit = commit_at(clone, day)
    return [
        dict(lines_then(clone, commit, one.fix.request.head.id, one.fix.change.code))
        for one in fixes_since(clone, day)
    ]


def lines_then(clone, commit, fix, patches):
    """By git's own diff between the two versions, so that nothing of the ranking has a say."""
    for patch in patches:
        path, spans = patch.old_path, old_spans(patch)
        if spans:
            moves = git(clone, "diff", "-M", "--name-status", commit, f"{fix}^", "--", "*.py")
            old = re.search(rf"(?m)^R\d+\t(.*)\t{re.escape(path)}$", moves)
            then = old[1] if old else path
            diff = git(clone, "diff", "-M", "-w", "-U0", commit, f"{fix}^", "--", then, path)
            found = re.findall(r"(?m)^@@ -(\d+)(?:,(\d+))? \+(\d+)(?:,(\d+))? @@", diff)
            hunks = [[int(number or 1) for number in hunk] for hunk in found]
            yield then, {line_then(line, hunks) for first, last in spans for line in range(first, last + 1)}


def line_then(line, hunks):
    """0 for one that was written since."""
    shift = 0
    for _, removed, start, added in hunks:
        if start <= line < start + added:
            return 0
        shift += removed - added if start < line else 0
    return line + shift


def parts(body):
    for node in body:
        if isinstance(node, ast.ClassDef):
            yield from parts(node.body)
        elif isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            yield min(one.lineno for one in (node, *node.decorator_list)), node.end_lineno


def compare(record, texts, later):
    """A rate for each of COLUMNS."""

    def rate(spans, scale=1):
        hits = sum(
            any(first <= line <= last for line in fix.get(path, ()))
            for path, first, last in spans
            for fix in later
        )
        return Rate(scale * hits, scale * sum(last - first + 1 for _, first, last in spans))

    every = [(path, *span) for path, text in texts.items() for span in parts(parsed(text).body)]
    listed = dict.fromkeys((gap.part.path, gap.part.first, gap.part.last) for gap in ranked(record))
    undetected = [span for span in listed if span in every]
    # The expected fixes and lines, when each function is drawn with a chance in proportion to its lines.
    rates = [rate([span]) for span in every]
    total = sum(one.lines for one in rates)
    by_size = Rate(
        *(FIRST * sum(one.lines * getattr(one, key) for one in rates) / total for key in ("fixes", "lines"))
    )
    places = {place for repair in record.history.repairs for place in repair.places}
    fixed = [span for span in every if any((span[0], n) in places for n in range(span[1], span[2] + 1))]
    return (
        rate(undetected[:FIRST]),
        by_size,
        rate(undetected, min(1, FIRST / max(len(undetected), 1))),
        rate(every),
        rate(fixed),
    )


def summary(rows):
    """Each project is held against its own rate, since projects differ in how often they are fixed."""
    expected = defaultdict(float)
    for first, *others, _ in rows:
        for name, other in zip(
            ("ten drawn by size", "those with an undetected seed", "all functions"), others, strict=True
        ):
            expected[name] += first.lines * other.fixes / max(other.lines, 1)
    found = sum(first.fixes for first, *_ in rows)
    ratios = (f"{found / max(count, 1e-9):.2f} times that of {name}" for name, count in expected.items())
    again = sum(fixed.fixes for *_, fixed in rows)
    usual = sum(fixed.lines * every.fixes / max(every.lines, 1) for *_, every, fixed in rows)
    return (
        f"{found:g} later fixes in the first ten functions: per line, {'; '.join(ratios)}\n"
        f"{again:g} in functions fixed before: per line, {again / max(usual, 1e-9):.2f} times that of all"
    )
