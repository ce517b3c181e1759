"""The values of a run. Their fields are the keys of the run file, so none may be renamed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, get_args

from pytest_faultseed.common.view import View

Outcome = Literal["passed", "failed", "skipped", "xfailed", "xpassed", "flaky"]
Status = Literal["detected", "missed", "unreached", "unmeasured"]
Cause = Literal["failure", "timeout", "crash", "collection"]
LeftOut = Literal["minor", "dismissed", "repairs"]
Confinement = Literal["none", "python", "kernel"]  # from the weakest
Spans = tuple[tuple[int, int], ...]
"""Indexes as half-open (start, stop) runs, which stay small when thousands of tests reach a line."""


def weakest(confinements: Iterable[Confinement]) -> Confinement:
    return min(confinements, key=get_args(Confinement).index)


def to_spans(indexes: Iterable[int]) -> Spans:
    spans: list[tuple[int, int]] = []
    for index in sorted(set(indexes)):
        if spans and spans[-1][1] == index:
            spans[-1] = spans[-1][0], index + 1
        else:
            spans.append((index, index + 1))
    return tuple(spans)


def from_spans(spans: Spans) -> list[int]:
    return [index for start, stop in spans for index in range(start, stop)]


@dataclass(frozen=True, slots=True)
class SuiteTest:
    """A test of the visible run, which has no seed."""

    id: str
    outcome: Outcome
    duration: float


@dataclass(frozen=True, slots=True)
class Seed:
    """One edit. Positions are (line from 1, column from 0 in characters), the end exclusive."""

    id: str
    path: str
    start: tuple[int, int]
    end: tuple[int, int]
    original: str
    replacement: str
    operator: str


@dataclass(frozen=True, slots=True)
class Difference:
    """A value that a seed changed in a test, which passed all the same."""

    test: int
    what: str  # such as "the result", "self.count" or "message passed to send()"
    unseeded: str
    seeded: str


@dataclass(frozen=True, slots=True)
class Survival:
    """Why a seed was missed: what its function gave in some tests, without the seed and with it."""

    function: str
    compared: int  # tests in which every call was compared
    difference: Difference | None = None  # None: it gave the same each time


@dataclass(frozen=True, slots=True)
class Trial:
    """The verdict on a seed. `hits`, `reached_by` and `repairs` index the run's tests."""

    seed: Seed
    status: Status
    cause: Cause | None = None
    hits: tuple[int, ...] = ()  # a seed that breaks collection hits the first test
    reached_by: Spans = ()  # empty when the line ran only at import, or never
    at_import: bool = False  # its line ran before the first test, so any test may see it
    reason: str | None = None  # why it is unmeasured, or not confirmed
    isolation: Literal["swap", "import", "fresh"] | None = None
    confirmed: bool | None = None  # plain pytest passed with it on disk. None in the file of an older release
    left_out: LeftOut | None = None  # why it is in neither count of the overall estimate
    repairs: tuple[int, ...] = ()  # the failing tests that pass with it; sought only for a missed seed
    dismissal: str | None = None  # the reason in the ledger, if it is dismissed
    survival: Survival | None = None  # sought only for the gaps that are shown

    @property
    def undetected(self) -> bool:
        return self.status in ("missed", "unreached")

    @property
    def is_set_aside(self) -> bool:
        """Whether it says nothing about the tests: it is dismissed, or it is a fix and no fault."""
        return self.left_out in ("dismissed", "repairs")

    @property
    def is_gap(self) -> bool:
        return self.undetected and not self.is_set_aside

    @property
    def unconfirmed(self) -> bool:
        return self.undetected and self.confirmed is False


@dataclass(frozen=True, slots=True)
class Tally:
    """How many seeds have each verdict."""

    detected: int
    missed: int
    unreached: int
    unmeasured: int

    @classmethod
    def of(cls, trials: Iterable[Trial]) -> Tally:
        found = Counter(trial.status for trial in trials)
        return cls(found["detected"], found["missed"], found["unreached"], found["unmeasured"])

    @property
    def measured(self) -> int:
        return self.detected + self.missed + self.unreached


def many_unmeasured(trials: Sequence[Trial]) -> bool:
    """Whether over a tenth are unmeasured. The rest are then no fair sample: most doubts fall on misses."""
    return 10 * Tally.of(trials).unmeasured > len(trials)


@dataclass(frozen=True, slots=True)
class Retry:
    """Today's verdict on a seed that the baseline detected, or on a gap that the last run showed."""

    trial: Trial
    baseline_id: str = ""  # the seed's id there; code that moves gets a new one
    caught_by: tuple[str, ...] = ()  # the tests that failed there; none if it broke collection


@dataclass(frozen=True, slots=True)
class Baseline:
    """An earlier run's detected seeds, tried again. They are no random sample, so no estimate counts them."""

    digest: str  # of those seeds
    detected: int
    commit: str | None = None
    ahead: bool = False  # git knows that commit, and HEAD does not contain it
    followed: int | None = None  # those still in the code, over all shards; None if the run ended first
    retries: tuple[Retry, ...] = ()


@dataclass(frozen=True, slots=True)
class Fault:
    """A distinct real fault."""

    id: str
    tests: tuple[str, ...]
    hits: tuple[int, ...] = ()  # its failing tests in this run; empty if only the ledger knows it
    why: str = ""  # what makes these failures one fault
    assertion: str = ""  # the statement at which its first test fails in this run
    error: str = ""  # the first line of that failure's message


@dataclass(frozen=True, slots=True)
class Figures:
    """One method's answer about the real faults not yet detected. None is unbounded or unknown."""

    method: str
    confidence: float
    found: int
    remaining: float | None
    lower: float | None
    upper: float | None
    std_error: float | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Overall(Figures):
    """The headline. `found` includes the tested fixes."""

    basis: Literal["history", "size"] = "history"  # whichever weighs more
    assumed: float = 0.0  # faults found and never recorded, going by the size of the code
    why_assumed: str | None = None  # what the history lacks and what to do, as a sentence


@dataclass(frozen=True, slots=True)
class Ratio:
    """Faults that slip through for each 10 that the tests catch. None is unbounded."""

    value: float | None
    lower: float
    upper: float | None


@dataclass(frozen=True, slots=True)
class RemainingRate:
    """How often the faults that remain are hit, per test, under one model."""

    model: str
    fit: str
    rate: float
    lower: float
    upper: float | None
    until_next: float | None  # tests expected before the next new fault


@dataclass(frozen=True, slots=True)
class Forecast:
    """Faults in today's code that will be fixed within `horizon` years, going by git history."""

    horizon: float
    fixes: int = 0
    expected: float | None = None  # None: no forecast, and `note` says why and what to do
    lower: int | None = None
    upper: int | None = None
    note: str = ""


@dataclass(frozen=True, slots=True)
class PastFix:
    """A pull request or commit that fixed a fault, came with a test, and whose code is still there."""

    commit: str
    subject: str
    time: float  # of the commit, in Unix seconds
    path: str  # with `line`, where some of it stands today
    line: int
    tests: tuple[str, ...] = ()  # the test files that it changed, and `file::function` where that is known
    fault: str | None = None  # the ledger's fault that it fixed, which counts in its place
    why: str = ""  # it is taken for a fix
    commits: tuple[str, ...] = ()  # all of its pull request, the merge first


@dataclass(frozen=True, slots=True)
class Repair:
    """Where a fix, with a test or without, touched code that is still there."""

    commit: str
    places: tuple[tuple[str, int], ...]  # a path and a line each


@dataclass(frozen=True, slots=True)
class PastFault:
    """A fix that was undone, and the verdict on the fault that this brings back."""

    commit: str
    subject: str
    status: Literal["detected", "missed", "gone", "unmeasured"]
    cause: Cause | None = None
    hits: tuple[int, ...] = ()
    reached_by: Spans = ()
    reason: str | None = None  # why it is gone or unmeasured
    edits: tuple[Seed, ...] = ()  # of whole lines, in today's code; none if it cannot be undone


@dataclass(frozen=True, slots=True)
class Theta:
    """How easily the tests find a past fault, where a seed is 1. None is unbounded or unknown."""

    value: float | None
    lower: float
    upper: float | None


@dataclass(frozen=True, slots=True)
class PastSample:
    """What the past faults that were put back show. It covers them alone, and no count rests on it."""

    theta_by_detection: Theta | None = None
    theta_by_hits: Theta | None = None
    methods: tuple[Figures, ...] = ()  # each estimates how many of them went undetected


@dataclass(frozen=True, slots=True)
class History:
    """What git, and failing that the size of the code, tells of the faults that the tests have found."""

    lines: int  # of code open to seeding, without blanks, comments and docstrings
    fixes: tuple[PastFix, ...] = ()  # newest first
    untested: int = 0  # fixes that stand, but came with no test
    days: int = 0  # from the first commit to the last
    sampled: float = 1.0  # the share of the pull requests that was read
    unusable: str | None = None  # why git was not read and what to do, as a sentence
    repairs: tuple[Repair, ...] = ()  # newest first

    @property
    def tested_fixes(self) -> int:
        return round(len(self.fixes) / self.sampled)


@dataclass(frozen=True, slots=True)
class Gate:
    """A check that the run was asked to pass, and how that went."""

    limit: float
    passed: bool
    reason: str
    name: str = "fail-over"  # of its option


@dataclass(frozen=True, slots=True)
class Standing:
    """The figures of one of two runs that are compared. The counts are of the seeds in its estimate."""

    detected: int
    measured: int
    tests: int
    found: int
    remaining: float | None = None
    started: str | None = None


@dataclass(frozen=True, slots=True)
class Changes:
    """How a run differs from an earlier one. Seeds go by their ids in the later run."""

    before: Standing
    after: Standing
    same_seeds: bool  # the two counts are of the same seeds
    beyond_chance: bool | None  # None: one of the runs is no random sample
    gained: tuple[str, ...] = ()  # undetected then, and detected now
    lost: tuple[str, ...] = ()
    still_open: int = 0  # gaps of both runs
    dismissed: int = 0  # gaps then, and dismissed now
    untried: int = 0  # gaps that the earlier run showed, and on which the later one has no verdict


@dataclass(frozen=True, slots=True)
class Timing:
    """Where the time of a run went."""

    seconds: Mapping[str, float]  # by the kind of work
    remedy: str  # the setting that would help most


@dataclass(frozen=True, slots=True)
class RunSettings:
    """What is needed to make the estimates and the gates again."""

    method: str = "exact"
    confidence: float = 0.95
    theta: tuple[float, float] = (0.5, 1.0)
    hits: int | None = 5  # None: all
    fail_over: float | None = None
    max_remaining: float | None = None
    fail_under: float | None = None  # percent


@dataclass(frozen=True, slots=True)
class Scope:
    """What the run covers."""

    sources: tuple[str, ...] = ()  # the top folders or modules that were open to seeding
    tree: str = ""  # hash of the sources and test files
    requested: int | None = None  # None: all. 0: only past faults.
    drawn: int = 0  # seeds in the whole draw, over all shards
    past: int | None = None  # past faults chosen, over all shards; None if none was asked for
    auto: bool = False  # the draw goes on until the upper limit is settled; `requested` is the most
    ended_by: Literal["budget", "precision"] | None = None  # what ended the draw before its last seed
    commit: str | None = None  # HEAD, whatever was uncommitted
    started: str | None = None  # in UTC, as ISO 8601
    dismissed: int = 0  # seeds that the ledger dismisses, drawn or not
    shard: tuple[int, int] | None = None
    diff: str | None = None  # the REF of --faultseed-diff
    rerun: bool = False  # an earlier run's undetected seeds: verdicts, but no random sample
    partial: bool = False  # interrupted: the seeds are the start of the draw
    nothing_changed: bool = False  # the diff has nothing to seed, which passes a gate
    changed_tests: tuple[str, ...] = ()  # the files of the suite that the diff adds, edits or deletes
    ledger_since: str | None = None  # date of the oldest ledger entry counted
    ledger_incomplete: bool = False  # some of its entries could not be read, so faults may be missing
    ledger_missing: str | None = None  # why the ledger, or some of it, should be there, as a sentence
    repository_prefix: str = ""  # pytest's rootdir within the git repository, such as "backend/"
    confinement: Confinement = "none"  # what kept seeded code from changing the user's files
    servers: tuple[str, ...] = ()  # the addresses that the tests contact, and did not start
    view: View = field(default_factory=View)  # where pytest was started

    @property
    def drew_all(self) -> bool:
        """Whether the draw is every seed that the code has."""
        is_whole = self.requested is None or self.drawn < self.requested
        return is_whole and self.drawn > 0 and not self.ended_by


@dataclass(frozen=True, slots=True)
class RunRecord:
    """All that is known of one run. Every estimate and report is made from this alone."""

    random_state: int
    tests: tuple[SuiteTest, ...] = ()
    seeds: tuple[Trial, ...] = ()  # in the order of the draw
    faults: tuple[Fault, ...] = ()
    settings: RunSettings = RunSettings()
    scope: Scope = field(default_factory=Scope)
    sources: Mapping[str, str] = field(default_factory=dict)  # text of each file that has a seed
    digests: Mapping[str, str] = field(default_factory=dict)  # of every source file, to tell which changed
    baseline: Baseline | None = None
    history: History | None = None  # None: diff mode, or the file of a release that read none
    forecast: Forecast | None = None  # None: switched off
    notes: tuple[str, ...] = ()  # sentences on what happened during the run
    stopped: str | None = None  # why the run could not measure, as a sentence
    past_faults: tuple[PastFault, ...] = ()  # newest first
    kept_gaps: tuple[Retry, ...] = ()  # those that the last run showed, in its order. No estimate counts them
    shown: tuple[str, ...] = ()  # the ids of the gaps that the next run is to keep
    changes: Changes | None = None  # since the last run
    timing: Timing | None = None

    # The rest follows from the above; `analysis.estimates.analyse` fills it in.
    overall: Overall | None = None
    estimate: Figures | None = None  # from `faults` alone
    no_estimate: str | None = None  # why `estimate` is None, as a sentence
    slip_ratio: Ratio | None = None
    methods: tuple[Figures, ...] = ()
    hit_rates: tuple[RemainingRate, ...] = ()
    warnings: tuple[str, ...] = ()  # assumptions that the data speaks against
    advice: str | None = None  # whether more seeds or only better tests would narrow the limits
    gates: tuple[Gate, ...] = ()  # every one that was asked for
    past_sample: PastSample | None = None

    @property
    def gate(self) -> Gate | None:
        """The gate of `--faultseed-fail-over`, which has a key and a JUnit property of its own."""
        return next((gate for gate in self.gates if gate.name == "fail-over"), None)

    @property
    def retries(self) -> tuple[Retry, ...]:
        return self.baseline.retries if self.baseline else ()

    @property
    def trials(self) -> tuple[Trial, ...]:
        """The draw, and then the kept gaps that are not in it."""
        drawn = {trial.seed.id for trial in self.seeds}
        return *self.seeds, *(gap.trial for gap in self.kept_gaps if gap.trial.seed.id not in drawn)

    @property
    def found(self) -> int:
        """The real faults of this run, the ledger and git. One that is in two of them counts once."""
        if self.history is None or self.scope.diff:
            return len(self.faults)
        twice = {fix.fault for fix in self.history.fixes} & {fault.id for fault in self.faults}
        return len(self.faults) + self.history.tested_fixes - len(twice)

    @property
    def lost(self) -> tuple[Retry, ...]:
        """The baseline's seeds that are now undetected, unless plain pytest has yet to confirm that."""
        return tuple(
            retry for retry in self.retries if retry.trial.undetected and not retry.trial.unconfirmed
        )

    @property
    def unguarded(self) -> tuple[PastFault, ...]:
        """The fixes that can be undone with no test failing."""
        return tuple(fault for fault in self.past_faults if fault.status == "missed")

    @property
    def many_unmeasured(self) -> bool:
        return many_unmeasured(self.seeds)

    @property
    def failed_a_gate(self) -> bool:
        return not all(gate.passed for gate in self.gates)
