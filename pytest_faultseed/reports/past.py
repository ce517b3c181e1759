"""What the reports say about the past faults that were put back."""

from __future__ import annotations

from collections import Counter, defaultdict
from typing import NamedTuple

from pytest_faultseed.analysis.minor_edits import minor_kind, minor_subject
from pytest_faultseed.analysis.nearest import NearestTests
from pytest_faultseed.analysis.places import Syntaxes
from pytest_faultseed.record.run import PastFault, RunRecord, Theta
from pytest_faultseed.reports import seeds
from pytest_faultseed.reports.text import count, level, number

MEANING = (
    "Each of these fixes can be undone with no test failing, so its bug could return in silence. "
    "`faultseed show COMMIT` prints the patch."
)


class Unguarded(NamedTuple):
    fault: PastFault
    place: str
    minor: str | None  # why it may need no test, such as "only a message"
    nearest_test: str | None

    @property
    def commit(self) -> str:
        return self.fault.commit[:8]

    @property
    def reach(self) -> str:
        if self.minor:
            return f"It comes last: {self.minor}."
        if tests := seeds.reaching(self.fault):
            return f"{count(tests, 'test')} ran this code and did not notice."
        return "No test noticed."


def unguarded(record: RunRecord) -> list[Unguarded]:
    """Newest first, and those that may need no test last."""
    syntaxes, tests, found = Syntaxes(record.sources), NearestTests(record), []
    own_tests = {fix.commit: fix.tests for fix in record.history.fixes} if record.history else {}
    for fault in record.unguarded:
        if not fault.edits:  # a run file need not have them
            found.append(Unguarded(fault, "", minor_subject(fault.subject), None))
            continue
        nodes = [syntaxes[edit.path].around(edit) for edit in fault.edits]
        kinds = [minor_kind(around, is_run=bool(fault.reached_by)) for around in nodes]
        main = max(range(len(kinds)), key=lambda at: (not kinds[at], len(fault.edits[at].original)))
        edit = fault.edits[main]
        part = syntaxes[edit.path].part(nodes[main])
        test = tests.to(part, fault.reached_by, fault.subject, own_tests.get(fault.commit, ()))
        minor = f"only {kinds[main]}" if kinds[main] else minor_subject(fault.subject)
        found.append(Unguarded(fault, seeds.place(edit), minor, None if minor else test))
    return sorted(found, key=lambda one: bool(one.minor))


def tally(record: RunRecord) -> tuple[str, str]:
    """The verdicts, and a remark on those that have none."""
    found = Counter(fault.status for fault in record.past_faults)
    measured = found["detected"] + found["missed"]
    remarks = [
        f"{found['gone']}{' more' * bool(measured)} cannot be put back" if found["gone"] else "",
        f"{found['unmeasured']} unmeasured" if found["unmeasured"] else "",
    ]
    value = f"{found['detected']} of {measured} detected, {found['missed']} missed" if measured else "none"
    return value, ", ".join(filter(None, remarks))


def without_verdict(record: RunRecord, status: str) -> dict[str, list[PastFault]]:
    """Those that are `gone`, or `unmeasured`, by the reason."""
    groups = defaultdict(list)
    for fault in record.past_faults:
        if fault.status == status:
            groups[fault.reason or "no reason was recorded"].append(fault)
    return dict(sorted(groups.items(), key=lambda group: -len(group[1])))


def _thetas(record: RunRecord) -> list[tuple[str, Theta]]:
    sample = record.past_sample
    pairs = (
        [("the share detected", sample.theta_by_detection), ("hits", sample.theta_by_hits)] if sample else []
    )
    return [(basis, theta) for basis, theta in pairs if theta]


def theta_check(record: RunRecord) -> str | None:
    if not (thetas := _thetas(record)):
        return None
    low, high = record.settings.theta
    figures = " and ".join(f"{_theta(theta)} by {basis}" for basis, theta in thetas)
    verdict = "They do not contradict that."
    if theta_warning(record):
        verdict = "They are harder to find than that."
    elif all(theta.lower > high for _, theta in thetas):
        verdict = "They are easier to find than that."
    return (
        f"For the past faults put back, theta is {figures}, with {level(record.settings.confidence)} limits. "
        f"The estimate assumes {f'{low:g} to {high:g}' if low < high else f'{low:g}'}. {verdict} "
        "Tests were written for many of them, so new faults may be harder."
    )


def _theta(theta: Theta) -> str:
    if theta.upper is None:
        return f"at least {number(theta.lower)}"
    if theta.value is None:
        return f"at most {number(theta.upper)}"
    return f"{number(theta.value)} ({number(theta.lower)} to {number(theta.upper)})"


def theta_warning(record: RunRecord) -> str | None:
    low = record.settings.theta[0]
    uppers = [theta.upper for _, theta in _thetas(record) if theta.upper is not None and theta.upper < low]
    if not uppers:
        return None
    return (
        f"The tests find the past faults at most {min(uppers):.2g} times as easily as seeds, and the "
        f"estimate assumes at least {low:g}. More faults may remain than it says: lower `--faultseed-theta`."
    )


def methods_scope(record: RunRecord) -> str:
    missed = len(record.unguarded)
    measured = missed + sum(fault.status == "detected" for fault in record.past_faults)
    return (
        f"This covers only the sample of {count(measured, 'past fault')} put back. From the hits alone, each "
        f"method estimates how many of them the tests miss. The true number is {missed}."
    )
