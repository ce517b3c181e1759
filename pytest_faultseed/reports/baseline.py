"""What the reports say about a baseline, or about the lack of one."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from pytest_faultseed.record.run import Baseline, Outcome, Retry, RunRecord, Trial
from pytest_faultseed.reports.seeds import Tally
from pytest_faultseed.reports.text import clip, count

_NOW: dict[Outcome | None, str] = {
    None: "is not in this run",
    "passed": "now passes with it",
    "xpassed": "is now marked xfail",
    "xfailed": "is now marked xfail",
    "skipped": "is now skipped",
    "failed": "now fails with no seed too",
    "flaky": "is now flaky",
}


class Loss(NamedTuple):
    """A lost seed, and a sentence on the test that used to catch it."""

    trial: Trial
    before: str
    test: str = ""
    after: str = ""

    @property
    def sentence(self) -> str:
        return f"{self.before} {clip(self.test, 300)}{self.after}".rstrip()


def losses(record: RunRecord) -> list[Loss]:
    """In the order of the source."""
    outcomes = {test.id: test.outcome for test in record.tests} if record.lost else {}
    ordered = sorted(record.lost, key=lambda retry: (retry.trial.seed.path, retry.trial.seed.start))
    return [_loss(retry, outcomes) for retry in ordered]


def _loss(retry: Retry, outcomes: Mapping[str, Outcome]) -> Loss:
    if not retry.caught_by:
        return Loss(retry.trial, "It used to break the collection of the tests.")
    first, *others = retry.caught_by
    now = _NOW[outcomes.get(first)]
    also = f", and by {count(len(others), 'more test')}" if others else ""
    return Loss(retry.trial, "It was caught by", first, f", which {now}{also}.")


def tally(record: RunRecord) -> str:
    found = Tally.of(retry.trial for retry in record.retries)
    if not record.retries:
        return "none to retry"
    unmeasured = f", {found.unmeasured} unmeasured" if found.unmeasured else ""
    return f"{found.detected} of {len(record.retries)} still detected, {len(record.lost)} lost{unmeasured}"


def not_retried(baseline: Baseline) -> str:
    gone = baseline.detected - (baseline.followed or 0)
    return f"the code of {gone} more is edited, gone or no longer seeded" if gone > 0 else ""


def caveat(record: RunRecord) -> str:
    baseline = record.baseline
    if not (baseline and baseline.ahead and baseline.commit and record.lost):
        return ""
    return (
        f"The baseline is from commit {baseline.commit[:10]}, which this branch does not contain. "
        "If the tests named are newer than the branch, merge or rebase."
    )


def unchecked_tests(record: RunRecord) -> str | None:
    tests = record.scope.changed_tests
    if not tests or record.baseline:
        return None
    more = f" and {len(tests) - 1} more" if len(tests) > 1 else ""
    return (
        f"Tests changed ({clip(tests[0], 100)}{more}), and nothing checked that they still catch what they "
        "did. `--faultseed-baseline` does."
    )
