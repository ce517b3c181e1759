"""The code that is swapped in is the code that the seeded file compiles to."""

import marshal
from types import CodeType

import pytest

from pytest_faultseed.trials.reach.changes import change_of
from tests.seeding.helpers import seeds_of

SOURCE = '''\
"""Whatever lies around a function and bears on how it compiles."""
from __future__ import annotations

def early(x):
    def inner(y: Unknown = 1): return os.getcwd() + y
    return inner(x + 1)

class Outer(dict):
\tclass Inner:
\t\t@(
\t\t\tstaticmethod
\t\t)
\t\tdef odd(x):
\t\t\treturn x + 2

\t\tasync def private(self):
\t\t\treturn [self.__hidden + n for n in super().keys()]

if True:
    import sys
    def conditional(x):
        return sys.exit(x + 3)

def uses_it(x):
    return sys.exit(x + 4)

def moves_the_rest(x):
    return max(
        x,
        5,
    )

def last(x):
    return x + 6

import os'''


def functions(code):
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from [inner] if inner.co_flags & 1 else []
            yield from functions(inner)


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_each_function_gets_the_code_of_the_seeded_file(tmp_path, ending):
    source = SOURCE.replace("\n", ending).encode()
    before = list(functions(compile(source, "", "exec")))
    swapped = set()
    for seed in seeds_of(tmp_path, source):
        change = change_of(source, seed)
        after = list(functions(compile(change.content, "", "exec")))
        if change.swap and len(after) == len(before):
            successors = marshal.loads(change.swap)[1]
            live = [successors.get(code, code) for code in before]
            assert [(code, list(code.co_lines())) for code in live] == [
                (code, list(code.co_lines())) for code in after
            ], seed
            swapped.add(seed.start[0])
    assert swapped >= {5, 6, 14, 17, 22, 25, 34}
