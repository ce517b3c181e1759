"""`faultseed simulate`: bias, spread and coverage of the estimators, where the truth is known."""

from __future__ import annotations

import argparse
import math
from dataclasses import astuple
from pathlib import Path

from pytest_faultseed import estimators
from pytest_faultseed.commands import Output, argument, given_options, page, paragraphs, path_argument, table
from pytest_faultseed.commands.evidence import DESIGNS, chance, count
from pytest_faultseed.common import InputError
from pytest_faultseed.common.files import write_atomically
from pytest_faultseed.reports.text import level
from pytest_faultseed.settings import values
from pytest_faultseed.studies import Results, methods_grid, papers, periods_grid

_DEFAULTS = {
    "faults": 20,
    "seeded": 50,
    "detection": 0.7,
    "theta": 1.0,
    "assume_theta": None,
    "design": "recapture",
    "hits": None,
    "method": None,
    "confidence": 0.95,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--runs", type=argument(count), metavar="N", help="experiments (500, or a study's own)"
    )
    parser.add_argument("--random-state", type=argument(count), default=0, metavar="INT", help="(0)")
    add = parser.add_argument_group("the experiment").add_argument
    add("--faults", type=argument(count), metavar="N", help="real faults (20)")
    add("--seeded", type=argument(count), metavar="S", help="seeded faults (50)")
    add(
        "--detection", type=argument(chance), metavar="SHARE", help="the chance that a seed is detected (0.7)"
    )
    add("--theta", type=argument(values.positive), metavar="X", help="real faults' hit rate over seeds' (1)")
    add(
        "--assume-theta",
        type=argument(values.theta),
        metavar="X|LOW:HIGH",
        help="told to the methods (--theta)",
    )
    add("--design", choices=DESIGNS, help="(recapture)")
    add("--hits", type=argument(values.count_or("all")), metavar="N", help="watch a fault for N hits (all)")
    add("--method", action="append", choices=values.METHODS, metavar="NAME", help="repeatable (all)")
    add("--confidence", type=argument(values.confidence), metavar="LEVEL", help="(0.95)")
    add = parser.add_argument_group("or a fixed study, which takes a few minutes").add_argument
    add("--papers", action="store_true", help="the tables and figures of the source papers")
    add(
        "--figures",
        type=path_argument,
        metavar="FOLDER",
        help="with --papers: write the figures there as SVG",
    )
    add("--grid", action="store_true", help="each method's coverage over a grid of small experiments")
    add("--periods", action="store_true", help="the coverage of removal-mle on counts per period")


def run(args: argparse.Namespace) -> Output:
    if args.runs == 0:
        raise InputError("--runs must be 1 or more.")
    if args.figures and not args.papers:
        raise InputError("--figures needs --papers. Add it.")
    given = given_options(args, _DEFAULTS)
    if not (args.papers or args.grid or args.periods):
        return _experiment(argparse.Namespace(**_DEFAULTS | given), args.runs or 500, args.random_state)
    if given:
        raise InputError(f"a fixed study sets its own --{next(iter(given)).replace('_', '-')}. Leave it out.")
    tables = []
    if args.papers:
        tables += _papers(args.runs, args.random_state, args.figures)
    if args.grid:
        tables.append(methods_grid(args.runs or 100, args.random_state))
    if args.periods:
        tables.append(periods_grid(args.runs or 400, args.random_state))
    text = page(*(table(one.title, one.cells()) for one in tables))
    return Output(text, {one.name: one.records() for one in tables})


def _papers(runs: int | None, random_state: int, folder: Path | None) -> list[Results]:
    """Repeat the papers' studies, and write their figures to `folder`, if one is given."""
    if folder:
        for figure in papers.FIGURES:
            write_atomically(folder / f"{figure.name}.svg", figure.svg().encode())
    return [
        papers.yip_table_2(runs or 4000, random_state),
        papers.lloyd_table_1(runs or 1000, random_state),
        *(figure.table() for figure in papers.FIGURES),
        papers.gupta_lee_table_2(runs or 1000, random_state),
    ]


def _experiment(asked: argparse.Namespace, runs: int, random_state: int) -> Output:
    """Simulate the experiment that was asked for, and report how each method did."""
    if asked.design == "removal" and asked.hits not in (None, 1):
        raise InputError("the removal design stops at the first hit. Leave out --hits, or use recapture.")
    try:
        logs = estimators.simulate_logs(
            asked.faults,
            asked.seeded,
            effort=-math.log1p(-asked.detection),
            theta=asked.theta,
            design=asked.design,
            cap=asked.hits,
            runs=runs,
            random_state=random_state,
        )
    except ValueError as error:
        raise InputError(f"{error}.") from error
    methods, theta = asked.method or estimators.METHODS, asked.assume_theta or asked.theta
    results = estimators.evaluate(logs, asked.faults, methods, asked.confidence, theta)
    title = (
        f"{runs} {asked.design} experiments with {asked.faults} real and {asked.seeded} seeded faults, "
        f"detection {level(asked.detection)}, theta {asked.theta:g}, random state {random_state}:"
    )
    formats = {"method": "", "runs": "", "unbounded": ".1%"}
    formats |= dict.fromkeys(("mean", "bias", "spread", "std error"), ".1f") | {"coverage": ".1%"}
    result = Results("methods", title, formats, [*map(astuple, results)])
    legend = (
        "Runs are those to which the method applied. Mean, bias and spread are of the estimated total, where "
        "it was finite. Std error is the spread that the method claimed, and coverage how often its "
        f"{level(asked.confidence)} limits held the truth."
    )
    settings = {name: value for name, value in vars(asked).items() if name != "method"}
    data = {**settings, "runs": runs, "random_state": random_state, "methods": result.records()}
    return Output(page(table(title, result.cells()), paragraphs([legend])), data)
