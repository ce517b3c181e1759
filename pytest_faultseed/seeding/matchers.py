"""The little of `libcst.matchers` that mutmut's operators use.

The real module builds a dataclass for every kind of node, which is over half of mutmut's import time.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from types import SimpleNamespace

import libcst

_KINDS = "Attribute AugAssign BinaryOperation BooleanOperation ComparisonTarget Lambda UnaryOperation"


class _Matcher:
    def __init__(self, accepts: Callable[[object], bool]) -> None:
        self.accepts = accepts

    def __or__(self, other: _Matcher) -> _Matcher:
        return _Matcher(lambda node: self.accepts(node) or other.accepts(node))


def _matches(node: object, wanted: object) -> bool:
    return wanted.accepts(node) if isinstance(wanted, _Matcher) else node == wanted


def _node(kind: type, **fields: object) -> _Matcher:
    return _Matcher(
        lambda node: (
            isinstance(node, kind) and all(_matches(getattr(node, name), fields[name]) for name in fields)
        )
    )


STAND_IN = SimpleNamespace(
    matches=_matches,
    DoNotCare=lambda: _Matcher(lambda node: True),
    Name=lambda value: _node(libcst.Name, value=value),
    **{kind: partial(_node, getattr(libcst, kind)) for kind in _KINDS.split()},
)
