"""The slow, plain way to list a file's mutations: mutmut's table on every node of a libcst tree.

`python -m tests.seeding.listing FILE...` prints where the draw of all seeds differs from it.
"""

import ast
import dis
import sys
import warnings
from collections import Counter
from pathlib import Path
from types import CodeType

import libcst
from mutmut.mutation.mutators import mutation_operators

from pytest_faultseed.record import edits
from pytest_faultseed.seeding.draw import draw
from pytest_faultseed.seeding.sources import Sources


def seedable(node):
    if isinstance(node, libcst.Annotation | libcst.TypeAlias | libcst.TypeParameters):
        return
    if isinstance(node, libcst.Expr) and isinstance(
        node.value, libcst.SimpleString | libcst.ConcatenatedString
    ):
        return
    if isinstance(node, libcst.If) and libcst.Module([]).code_for_node(node.test).endswith("TYPE_CHECKING"):
        yield from seedable(node.orelse) if node.orelse else ()
        return
    yield node
    for child in node.children:
        yield from seedable(child)


def instructions(code):
    def argument(value):
        if isinstance(value, CodeType):
            return instructions(value)
        return sorted(map(repr, value)) if isinstance(value, frozenset) else repr(value)

    return [
        (step.opname, argument(code.co_consts[step.arg] if step.opcode in dis.hasconst else step.argval))
        for step in dis.get_instructions(code)
    ]


def listed(text):
    module = libcst.parse_module(text)
    before = instructions(compile(text, "m", "exec"))
    for node in seedable(module):
        for kind, *_, operator in mutation_operators:
            for mutated in operator(node) if isinstance(node, kind) else ():
                try:
                    code = module.deep_replace(node, mutated).code
                    if instructions(compile(code, "m", "exec")) != before:
                        yield code
                except (SyntaxError, libcst.CSTValidationError):
                    pass


def differences(path):
    """The mutations that the draw lacks, and the seeds that it has too many."""
    text = edits.decode(path.read_bytes())
    seeds = draw(Sources((path.name,)), path.parent, None, 0).seeds
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        expected = {ast.dump(ast.parse(code)): code for code in listed(text)}
        drawn = [ast.dump(ast.parse(edits.seeded_text(text, seed))) for seed in seeds]
    times, lines = Counter(drawn), set(text.splitlines())
    lacking = [set(code.splitlines()) ^ lines for tree, code in expected.items() if tree not in times]
    surplus = [
        seed for seed, tree in zip(seeds, drawn, strict=True) if tree not in expected or times[tree] > 1
    ]
    assert seeds or not expected
    assert len({seed.id for seed in seeds}) == len(seeds)
    return lacking, surplus


if __name__ == "__main__":
    for name in sys.argv[1:]:
        for difference in (item for items in differences(Path(name)) for item in items):
            print(name, difference)
