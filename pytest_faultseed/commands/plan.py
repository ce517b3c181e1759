"""`faultseed plan`: the seeds, effort and design for a wanted precision, before a run or after one."""

from __future__ import annotations

import argparse
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from statistics import NormalDist

from pytest_faultseed import estimators
from pytest_faultseed.analysis import overall as outlook
from pytest_faultseed.analysis.overall import Counts, overall_counts
from pytest_faultseed.commands import Output, argument, evidence, page, paragraphs, path_argument, table
from pytest_faultseed.common import InputError
from pytest_faultseed.estimators import Design
from pytest_faultseed.record.run import RunRecord
from pytest_faultseed.reports.text import about, level, number, visible
from pytest_faultseed.settings import values

_SEED_RATIOS = (0, 0.1, 0.25, 0.5, 1)
_BEFORE_ONLY = ("faults", "precision", "detection")
_AFTER_ONLY = ("upper", "theta", "start", "duration", "decimal", "dates", "sheet", "column")


@dataclass(frozen=True, slots=True)
class _Choice:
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
    evidence.add_options_evidence(parser)


def run(args: argparse.Namespace) -> Output:
    for name in _BEFORE_ONLY if args.file else _AFTER_ONLY:
        if getattr(args, name) is not None:
            raise InputError(
                f"--{name} applies only {'without' if args.file else 'with'} a FILE. Leave it out."
            )
    return _after(evidence.load(args.file, args), args.upper) if args.file else _before(args)


def _before(args: argparse.Namespace) -> Output:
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
    text = page(
        table(
            f"To count about {faults} real faults to within {level(precision)}, "
            f"at {level(confidence)} confidence:",
            [["design", "seeds", "detected", "effort", "failures"], *rows] if rows else [],
        ),
        paragraphs([verdict]),
        paragraphs(
            [
                "Effort is the testing time, in mean times to hit one given fault. The formulas assume that "
                "all faults are hit equally often, and that there are many: check a plan with `faultseed "
                "simulate`. For a pytest suite, give `faultseed plan` a run file."
            ]
        ),
    )
    asked = {"faults": faults, "precision": precision, "confidence": confidence, "std_error": std_error}
    return Output(text, {**asked, "choices": [*map(asdict, choices)], "best": best and asdict(best)})


def _choices(design: Design, faults: int, std_error: float, args: argparse.Namespace) -> list[_Choice]:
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
            choices.append(_Choice(design, int(seeds), detection, effort, (faults + seeds) * hits_each))
    return choices


def _share(value: float) -> str:
    return "over 99%" if value > 0.99 else "under 1%" if value < 0.01 else f"{value:.0%}"


def _after(found: evidence.Evidence, wanted: float | None) -> Output:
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
    settings = record.settings
    more = outlook.can_seed_more(record)
    better = (1 + counts.detected / counts.seeded) / 2
    rows = [
        (
            seeded,
            outlook.upper_with(counts, settings, seeded),
            outlook.upper_with(counts, settings, seeded, better),
        )
        for seeded in (counts.tried * times for times in ((1, 2, 4, 10) if more else (1,)))
    ]
    advice = outlook.advice(counts, settings, more_to_seed=more)
    sentences = [advice]
    seeds = detections = None
    if wanted is not None:
        seeds, detections = (
            outlook.seeds_for(counts, settings, wanted) if more else None,
            outlook.detections_for(counts, settings, wanted),
        )
        ways = [f"about {seeds} seeds with the same tests"] if seeds else []
        ways += [f"tests that detect {detections} of {counts.seeded} seeds"] if detections else []
        way = (
            f"takes {', or '.join(ways)}" if ways else "is out of reach with these seeds, or with these tests"
        )
        sentences.append(f"An upper limit of {wanted:g} {'is met' if rows[0][1] <= wanted else way}.")
    assumed = f", about {about(size)} more assumed," if (size := counts.unrecorded.median) else ""
    if counts.left_out:
        sentences.append(
            f"The table's seeds include those that the estimate leaves out: {counts.left_out} so far."
        )
    text = page(
        table(
            f"The exact {level(settings.confidence)} upper limit on remaining real faults, with "
            f"{counts.found} found{assumed} and {counts.detected} of {counts.seeded} seeds detected so far:",
            [["seeds", "same tests", "tests that miss half as much"], *([*map(number, row)] for row in rows)],
        ),
        paragraphs(sentences),
    )
    names = ("seeded", "upper", "upper_with_better_tests")
    table_data = [
        {name: value if value < math.inf else None for name, value in zip(names, row, strict=True)}
        for row in rows
    ]
    return Output(
        text,
        {"advice": advice, "outlook": table_data, "seeds_needed": seeds, "detections_needed": detections},
    )
