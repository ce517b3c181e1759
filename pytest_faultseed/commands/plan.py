"""`faultseed plan`: the seeds, effort and design for a wanted precision, before a run or after one."""

from __future__ import annotations

import argparse
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from statistics import NormalDist

from pytest_faultseed import estimators
from pytest_faultseed.analysis.overall import (
    Counts,
    advice,
    can_seed_more,
    detections_for,
    overall_counts,
    seeds_for,
    upper_with,
)
from pytest_faultseed.commands import (
    Output,
    argument,
    evidence,
    given_options,
    page,
    paragraphs,
    path_argument,
    table,
)
from pytest_faultseed.common import InputError
from pytest_faultseed.estimators import Design
from pytest_faultseed.record.run import RunRecord
from pytest_faultseed.reports.text import about, level, number, visible
from pytest_faultseed.settings import values

_SEED_RATIOS = (0, 0.1, 0.25, 0.5, 1)
_BEFORE_ONLY = ("faults", "precision", "detection")
_AFTER_ONLY = ("upper", "theta", "start", "duration", "decimal", "dates", "sheet", "column")


@dataclass(frozen=True, slots=True)
class _Plan:
    """One way to reach the precision. `failures` are the hits that must be looked into."""

    design: str
    seeded: int
    detection: float
    effort: float
    failures: float


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        nargs="?",
        type=path_argument,
        metavar="FILE",
        help="a run file or CSV log: what would narrow its limits?",
    )
    parser.add_argument(
        "--upper", type=argument(values.not_negative), metavar="X", help="with FILE: the upper limit wanted"
    )
    group = parser.add_argument_group("without FILE, to plan an experiment")
    group.add_argument(
        "--faults", type=argument(evidence.count), metavar="N", help="real ones expected (100)"
    )
    group.add_argument(
        "--precision",
        type=argument(evidence.chance),
        metavar="SHARE",
        help="wanted: the limits lie within this share of the total (0.2)",
    )
    group.add_argument(
        "--detection",
        type=argument(evidence.chance),
        metavar="SHARE",
        help="of the faults that testing will detect, if that is fixed; then the seeds are worked out",
    )
    evidence.add_options(parser)


def run(args: argparse.Namespace) -> Output:
    if stray := list(given_options(args, _BEFORE_ONLY if args.file else _AFTER_ONLY)):
        raise InputError(
            f"--{stray[0]} applies only {'without' if args.file else 'with'} a FILE. Leave it out."
        )
    if args.file:
        return _after(evidence.load(args.file, args), args.upper)
    return _before(args)


def _before(args: argparse.Namespace) -> Output:
    """Plan an experiment that has not been run."""
    if args.faults == 0:
        raise InputError("--faults must be 1 or more: give your best guess at the number of real faults.")
    if args.detection and args.seeded is not None:
        raise InputError("give --detection or --seeded, not both: the other is what is worked out.")
    faults, precision, confidence = args.faults or 100, args.precision or 0.2, args.confidence or 0.95
    reach = -NormalDist().inv_cdf((1 - confidence) / 2)
    std_error = max(precision * faults / max(reach, 1e-9), 1e-100)
    designs: Sequence[Design] = [args.design] if args.design else evidence.DESIGNS
    choices = [choice for design in designs for choice in _choices(design, faults, std_error, args)]
    best = min(choices, key=lambda choice: choice.failures, default=None)
    verdict = "No number of seeds gives this precision: only more testing would."
    if best:
        verdict = (
            f"Fewest failures to look into: {best.design} with {best.seeded} seeds, "
            f"testing until {_share(best.detection)} of the faults are detected."
        )
    rows = [
        [one.design, str(one.seeded), _share(one.detection), f"{one.effort:.2f}", number(one.failures)]
        for one in choices
    ]
    if rows:
        rows.insert(0, ["design", "seeds", "detected", "effort", "failures"])
    title = (
        f"To count about {faults} real faults to within {level(precision)}, "
        f"at {level(confidence)} confidence:"
    )
    legend = (
        "Effort is the testing time, in mean times to hit one given fault. The formulas assume that "
        "all faults are hit equally often, and that there are many: check a plan with `faultseed "
        "simulate`. For a pytest suite, give `faultseed plan` a run file."
    )
    text = page(table(title, rows), paragraphs([verdict]), paragraphs([legend]))
    asked = {"faults": faults, "precision": precision, "confidence": confidence, "std_error": std_error}
    return Output(text, {**asked, "choices": [*map(asdict, choices)], "best": best and asdict(best)})


def _choices(design: Design, faults: int, std_error: float, args: argparse.Namespace) -> list[_Plan]:
    """Work out the seeds for a given detection, or else the effort for some numbers of seeds."""
    if args.detection:
        effort = -math.log1p(-args.detection)
        pairs = [(estimators.seeds_needed(faults, std_error, effort, design), effort)]
    else:
        counts = sorted({round(faults * ratio) for ratio in _SEED_RATIOS})
        pairs = [
            (seeded, estimators.effort_needed(faults, std_error, seeded / faults, design))
            for seeded in (counts if args.seeded is None else [args.seeded])
        ]
    choices = []
    for seeds, effort in pairs:
        if seeds + effort < math.inf:
            detection = -math.expm1(-effort)
            hits_each = detection if design == "removal" else effort
            choices.append(_Plan(design, int(seeds), detection, effort, (faults + seeds) * hits_each))
    return choices


def _share(value: float) -> str:
    if value > 0.99:
        return "over 99%"
    return "under 1%" if value < 0.01 else f"{value:.0%}"


def _after(found: evidence.Evidence, wanted: float | None) -> Output:
    """Say what would narrow the limits of a run or a log."""
    record = found.record
    if record.slip_ratio is None:
        reason = record.no_estimate or "Nothing was seeded."
        raise InputError(f"there is nothing to plan from. {visible(reason)} Leave out FILE to plan afresh.")
    # The keys at the top are about `estimate`, as in `faultseed estimate`. The text is about the headline.
    own = _outlook(record, Counts.of(found.log), wanted)
    counts = overall_counts(record)
    overall = _outlook(record, counts, wanted) if record.overall and counts.seeded else None
    return Output((overall or own).text, {**own.data, "overall": overall and overall.data})


def _outlook(record: RunRecord, counts: Counts, wanted: float | None) -> Output:
    """Give the upper limit with more seeds and with better tests, and what the `wanted` one takes."""
    settings, more = record.settings, can_seed_more(record)
    better = (1 + counts.detected / counts.seeded) / 2
    rows = []
    for times in (1, 2, 4, 10) if more else (1,):
        seeded = counts.tried * times
        rows.append(
            (seeded, upper_with(counts, settings, seeded), upper_with(counts, settings, seeded, better))
        )
    sentences = [advice(counts, settings, more_to_seed=more)]
    seeds = detections = None
    if wanted is not None:
        if more:
            seeds = seeds_for(counts, settings, wanted)
        detections = detections_for(counts, settings, wanted)
        way = "is met" if rows[0][1] <= wanted else _ways(seeds, detections, counts.seeded)
        sentences.append(f"An upper limit of {wanted:g} {way}.")
    if counts.left_out:
        sentences.append(
            f"The table's seeds include those that the estimate leaves out: {counts.left_out} so far."
        )
    found = f"{counts.found} found"
    if counts.unrecorded.median:
        found += f", about {about(counts.unrecorded.median)} more assumed,"
    title = (
        f"The exact {level(settings.confidence)} upper limit on remaining real faults, with "
        f"{found} and {counts.detected} of {counts.seeded} seeds detected so far:"
    )
    cells = [
        ["seeds", "same tests", "tests that miss half as much"],
        *(list(map(number, row)) for row in rows),
    ]
    names = ("seeded", "upper", "upper_with_better_tests")
    outlook = [
        {name: value if value < math.inf else None for name, value in zip(names, row, strict=True)}
        for row in rows
    ]
    data = {
        "advice": sentences[0],
        "outlook": outlook,
        "seeds_needed": seeds,
        "detections_needed": detections,
    }
    return Output(page(table(title, cells), paragraphs(sentences)), data)


def _ways(seeds: int | None, detections: int | None, seeded: int) -> str:
    """Say what it takes to reach an upper limit."""
    ways = []
    if seeds:
        ways.append(f"about {seeds} seeds with the same tests")
    if detections:
        ways.append(f"tests that detect {detections} of {seeded} seeds")
    if not ways:
        return "is out of reach with these seeds, or with these tests"
    return f"takes {', or '.join(ways)}"
