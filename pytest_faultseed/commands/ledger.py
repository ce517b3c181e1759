"""`faultseed ledger`: read and correct the record of real faults."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path

from pytest_faultseed.analysis.places import excerpt_around
from pytest_faultseed.commands import Output, add_json_option, history, path_argument, show
from pytest_faultseed.faults.history.pull_requests import commit_named
from pytest_faultseed.faults.junit import import_reports
from pytest_faultseed.faults.ledger import storage
from pytest_faultseed.faults.ledger.book import Book, Recorded, dismiss, merge
from pytest_faultseed.faults.ledger.storage import SeedInCode, timestamp
from pytest_faultseed.record.edits import read_sources, split_lines
from pytest_faultseed.record.run import Seed
from pytest_faultseed.reports.text import clip, count, inert
from pytest_faultseed.seeding.sources import find_sources
from pytest_faultseed.settings.loading import Settings, project_settings

_Action = Callable[[argparse.Namespace, Path, Settings], Output]
_TESTS_SHOWN = 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(metavar="ACTION", required=True)
    _add_ledger_option(parser)

    def add(name: str, action: _Action, summary: str) -> argparse.ArgumentParser:
        subparser = actions.add_parser(name, help=summary, description=summary)
        subparser.set_defaults(action=action)
        add_json_option(subparser)
        _add_ledger_option(subparser)
        return subparser

    listing = add("list", _list, "show the faults on record")
    listing.add_argument("--all", action="store_true", help="show dismissed faults and every test too")
    importing = add("import", _import, "record the failures of past runs")
    importing.add_argument("reports", metavar="JUNIT_XML", nargs="+", type=path_argument, help="in any order")
    dismissing = add("dismiss", _dismiss, "stop counting a seed, a fault or a past fix")
    dismissing.add_argument("ids", metavar="ID", nargs="+", help="of a seed, a fault or a commit")
    dismissing.add_argument("--reason", default="", help="kept in the ledger")
    merging = add("merge", _merge, "count several faults as one")
    merging.add_argument("ids", metavar="ID", nargs="+", help="the first one names the result")


def _add_ledger_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--ledger",
        metavar="PATH",
        type=path_argument,
        default=argparse.SUPPRESS,
        help="default: the project's setting",
    )


def run(args: argparse.Namespace) -> Output:
    settings = project_settings(Path.cwd())
    action: _Action = args.action
    return action(args, getattr(args, "ledger", settings.ledger), settings)


def _list(args: argparse.Namespace, path: Path, settings: Settings) -> Output:
    contents, name = storage.read(path), storage.shown_path(path, settings.root)
    book = Book(contents.entries)
    faults, seeds = book.faults(), list(book.dismissed_seeds.values())
    counted = [fault for fault in faults if not fault.dismissed]
    dismissed = [fault for fault in faults if fault.dismissed]
    lines = []
    for fault in faults if args.all else counted:
        tests = list(fault.tests.values())
        shown = tests if args.all else tests[:_TESTS_SHOWN]
        lines.append(f"{fault.id}  {timestamp(fault.first.time)[:10]}  {_status(fault):9}  {fault.first.why}")
        lines += [f"    {test}" for test in shown]
        if len(shown) < len(tests):
            lines.append(f"    and {len(tests) - len(shown)} more")
    total = f"{count(len(counted), 'fault')} on record in {name}"
    lines.append(f"{total}, and {len(dismissed)} dismissed." if dismissed else f"{total}.")
    if seeds:
        lines.append(f"{count(len(seeds), 'seed')} dismissed:")
    for entry in seeds:
        lines.append(f"{entry.fault}  {timestamp(entry.time)[:10]}  {entry.why or '(no reason given)'}")
        if entry.seed:
            seed = entry.seed.seed
            lines.append(f"    {seed.path}: {clip(seed.original, 60)} -> {clip(seed.replacement, 60)}")
    if not (faults or seeds):
        lines.append("Add faults with `pytest --faultseed-record` or `faultseed ledger import JUNIT_XML...`.")
    data = {
        "faults": list(map(_as_json, counted)),
        "dismissed": list(map(_as_json, dismissed)),
        "dismissed_seeds": [{"id": entry.fault, "why": entry.why} for entry in seeds],
        "incomplete": contents.incomplete,
        "notes": contents.notes(name),
    }
    return _output([*lines, *contents.notes(name)], data)


def _status(fault: Recorded) -> str:
    if fault.dismissed:
        return "dismissed"
    return "failing" if fault.red else "fixed"


def _as_json(fault: Recorded) -> dict[str, object]:
    return {
        "id": fault.id,
        "tests": list(fault.tests.values()),
        "why": fault.first.why,
        "status": _status(fault),
        "recorded": timestamp(fault.first.time),
    }


def _import(args: argparse.Namespace, path: Path, settings: Settings) -> Output:
    done = import_reports(
        path, args.reports, settings.root, lambda: find_sources(history.selection(settings)).files
    )
    line = f"Imported {count(done.reports, 'report')} with {count(done.faults, 'new fault')}"
    repeats = len(args.reports) - done.reports
    line += f"; {repeats} had been imported before." if repeats else "."
    data = {"imported": done.reports, "repeats": repeats, "new_faults": done.faults, "notes": done.notes}
    return _output([line, *done.notes], data)


def _dismiss(args: argparse.Namespace, path: Path, settings: Settings) -> Output:
    names, seeds = [], []
    for name in dict.fromkeys(args.ids):
        found = show.seed_named(name, Path.cwd())
        if found is None:
            names.append(name)
            continue
        root, seed = found
        seeds.append(_in_code(seed, root))
        if not hasattr(args, "ledger"):  # as after `pytest backend/`, whose rootdir is not this folder
            path = project_settings(root).ledger
    named = partial(commit_named, settings.root)
    dismissed, contents = dismiss(path, names, args.reason, named, seeds)
    ledger = storage.shown_path(path, Path.cwd())
    lines = [f"Dismissed {', '.join(dismissed)}."]
    if seeds:
        lines.append(
            "From the next run on, a dismissed seed is out of the list, the estimate and fail-under."
        )
        lines.append(f"Commit {ledger} to share that. To undo it, delete the seed's line there.")
    notes = contents.notes(storage.shown_path(path, settings.root))
    return _output([*lines, *notes], {"dismissed": dismissed, "notes": notes})


def _in_code(seed: Seed, root: Path) -> SeedInCode:
    """Return a seed with the code around it, and the ids of the same edit on equal lines elsewhere."""
    from pytest_faultseed.seeding.draw import draw  # slow to import

    sources = find_sources(history.selection(project_settings(root)))
    texts = read_sources(root, [seed.path, *sources.files])
    own_line = split_lines(texts[seed.path])[seed.start[0] - 1].strip()
    equal_lines = {}
    for path, text in texts.items():
        lines = enumerate(split_lines(text), 1)
        equal_lines[path] = frozenset(number for number, line in lines if line.strip() == own_line)
    lookalikes = [
        other.id
        for other in draw(sources, root, None, 0, equal_lines).seeds
        if other.replacement == seed.replacement and other.id != seed.id
    ]
    return SeedInCode(*excerpt_around(seed, texts[seed.path]), tuple(sorted(lookalikes)))


def _merge(args: argparse.Namespace, path: Path, settings: Settings) -> Output:
    fault, contents = merge(path, args.ids)
    notes = contents.notes(storage.shown_path(path, settings.root))
    return _output([f"These now count as one fault, {fault}.", *notes], {"id": fault, "notes": notes})


def _output(lines: Iterable[str], data: Mapping[str, object]) -> Output:
    return Output("\n".join(map(inert, lines)), data)
