"""From the files of a fix to the edits that undo it in today's sources."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from difflib import SequenceMatcher
from itertools import pairwise

from pytest_faultseed.faults.history.undoing import names
from pytest_faultseed.faults.history.undoing.changes import FileFix, Today
from pytest_faultseed.faults.history.undoing.merging import Gone, Splice, rewritten
from pytest_faultseed.faults.history.undoing.statements import Module
from pytest_faultseed.record.edits import encoding_of, split_lines
from pytest_faultseed.record.run import Seed

_ROUNDS = 3  # of bringing back definitions, each of which may need others


def undo(name: str, files: Sequence[FileFix], today: Today) -> tuple[Seed, ...]:
    """Edits of whole lines, each with `name` as its id. Raises Gone."""
    splices: dict[str, list[Splice]] = {}
    origins: dict[str, Module] = {}
    for file in files:
        for path, splice in file.undo(today):
            splices.setdefault(path, []).append(splice)
            origins[path] = file.before
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # old code has escapes that Python now warns of
            texts = {path: _completed(today[path], splices[path], origins[path], today) for path in splices}
            all_texts = {**today.texts, **texts}
            changed = [path for path in texts if _differs(path, today[path], origins[path], all_texts)]
    except (SyntaxError, ValueError, RecursionError):
        raise Gone("the old code does not compile among today's") from None
    if not changed:
        raise Gone("undoing it changes nothing that runs, or only takes a name away")
    return tuple(
        edit for path in sorted(changed) for edit in _edits(name, path, today.texts[path], texts[path])
    )


def _spliced(module: Module, splices: Sequence[Splice]) -> str:
    ordered = sorted(splices, key=lambda splice: splice[:2])
    if any(one.stop > other.first for one, other in pairwise(ordered)):
        raise rewritten()
    lines = split_lines(module.text)
    for one, other in pairwise(ordered):  # blank lines go with the statements on both sides
        if not (one.text or other.text or "".join(lines[one.stop : other.first]).strip()):
            lines[one.stop : other.first] = [""] * (other.first - one.stop)
    for splice in reversed(ordered):
        lines[splice.first : splice.stop] = [splice.text]
    return "".join(lines)


def _completed(module: Module, splices: list[Splice], before: Module, today: Today) -> str:
    """With the imports and definitions of that time which the old code needs."""
    tops = [one for one in module.statements if not one.depth]
    first_edit = min(splice.first for splice in splices)
    # After the imports that lead the file, which may have to be the first statements.
    line = next((one.first for one in tops if one.keyword not in ("import", "from")), first_edit)
    imports_end = max((one.stop for one in tops if one.first < line), default=line)
    starts = (b.first for a, b in pairwise(tops) if a.keyword != "@" and b.keyword in ("@", "def", "class"))
    above_edit = max((start for start in starts if start <= first_edit), default=line)
    known = names.undefined(module.text)
    if "*" in names.imports_of(module):
        known |= {name[0] for path in today.texts for name in today[path].blocks if name}
    # Other modules may use these. The fix may have moved one into an `if` that is now taken away.
    lasting = names.bound(module.text) & {name[0] for name in before.blocks if name}
    for _ in range(_ROUNDS):
        text = _spliced(module, splices)
        if not (missing := sorted((names.undefined(text) - known) | (lasting - names.bound(text)))):
            return text
        for name in missing:
            if statement := names.imports_of(before).get(name):
                splices = [Splice(imports_end, imports_end, statement), *splices]
            else:
                splices = [Splice(above_edit, above_edit, _definition(name, before, module.step)), *splices]
    raise Gone(f"undoing it leaves {missing[0]} undefined")


def _definition(name: str, before: Module, step: str) -> str:
    assignments = [one for one in before.blocks[()] if one.assigns == name and not one.depth]
    if not (statements := before.whole((name,)) or assignments):
        raise Gone(f"undoing it leaves {name} undefined")
    return "".join(one.indented(step * one.depth) for one in statements) + "\n\n"


def _differs(path: str, module: Module, before: Module, texts: Mapping[str, str]) -> bool:
    """Raises Gone if the undone file would fail for a reason of its own."""
    old, new = names.outline(module.text), names.outline(texts[path])
    texts[path].encode(encoding_of(module.text.encode()))
    if statement := names.broken_import(path, old, new, texts):
        raise Gone(f"the old code needs `{statement}`, which no longer works")
    others = {other: text for other, text in texts.items() if other != path}
    if member := names.lost_member(old, new, before, others):
        raise Gone(f"undoing it leaves {member} undefined")
    return old.code != new.code


def _edits(name: str, path: str, text: str, undone: str) -> Iterator[Seed]:
    """`undone` has plain line ends, and the edits get the file's own."""
    lines, new = split_lines(text), undone.split("\n")[:-1]
    old = [line.rstrip("\r\n") for line in lines]
    ending = lines[0][len(old[0]) :] or "\n"
    for kind, first, stop, new_first, new_stop in SequenceMatcher(None, old, new).get_opcodes():
        if kind != "equal":
            # The last line may lack its end.
            lead = ending if first == len(old) and lines[-1] == old[-1] else ""
            replacement = lead + "".join(line + ending for line in new[new_first:new_stop])
            yield Seed(
                name, path, (first + 1, 0), (stop + 1, 0), "".join(lines[first:stop]), replacement, "past"
            )
