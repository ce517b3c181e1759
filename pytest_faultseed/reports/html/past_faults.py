"""The sections on past faults: the fixes that no test guards, and what the whole sample shows."""

from __future__ import annotations

from pytest_faultseed.record.run import RunRecord
from pytest_faultseed.reports import past, seeds, summary
from pytest_faultseed.reports.html import seed_list
from pytest_faultseed.reports.html.markup import Html, folded_list, prose, section, tag, text_table
from pytest_faultseed.reports.text import count

_OPEN = 1  # diffs shown at first, so that the list stays on one screen


def unguarded(record: RunRecord) -> Html | None:
    fixes, listings = past.unguarded(record), seeds.Listings(record)
    if not fixes:
        return None
    cards = [_card(fix, listings, is_open=index < _OPEN) for index, fix in enumerate(fixes)]
    return section(
        "unguarded", f"Unguarded fixes ({len(fixes)})", tag("p.remark", prose(past.MEANING)), cards
    )


def _card(fix: past.Unguarded, listings: seeds.Listings, *, is_open: bool) -> Html:
    edits = fix.fault.edits
    several = len({edit.path for edit in edits}) > 1
    return tag(
        "details.card.fix",
        tag(
            "summary",
            tag("code.place", fix.commit),
            " ",
            fix.fault.subject,
            " ",
            tag("code.remark", fix.place),
            [" ", tag("span.badge", fix.minor)] if fix.minor else None,
        ),
        (
            [tag("p.reach", tag("code", edit.path)) if several else None, seed_list.diff(edit, listings)]
            for edit in edits
        ),
        seed_list.nearest_test(fix.nearest_test),
        None if fix.minor else tag("p.reach", fix.reach),
        open="" if is_open else None,
    )


def sample(record: RunRecord) -> Html | None:
    if not record.past_faults:
        return None
    detected = [fault for fault in record.past_faults if fault.status == "detected"]
    groups = {f"{len(detected)} detected": detected} if detected else {}
    for status, words in (("unmeasured", "unmeasured"), ("gone", "cannot be put back")):
        by_reason = past.without_verdict(record, status)
        groups |= {f"{len(faults)} {words}: {reason}": faults for reason, faults in by_reason.items()}
    lists = [
        tag("li", folded_list(title, (_line(one.commit, one.subject, len(one.hits)) for one in faults)))
        for title, faults in groups.items()
    ]
    check, methods = past.theta_check(record), summary.past_method_table(record)
    notes = tag("ul.small", (tag("li", prose(note)) for note in summary.past_method_notes(record)))
    return section(
        "past",
        "Past faults put back",
        tag("p.remark", "They never change the estimate. ", check),
        tag("ul.card.list", lists, tabindex=0) if lists else None,
        tag("div.card", tag("p.remark", past.methods_scope(record)), text_table(methods), notes)
        if methods
        else None,
    )


def _line(commit: str, subject: str, hits: int) -> str:
    return f"{commit[:8]}  {subject}" + (f"  ({count(hits, 'hit')})" if hits else "")
