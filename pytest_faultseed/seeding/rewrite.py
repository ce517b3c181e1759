"""From a slot to an edit of the text.

mutmut sees a node's outline: its own tokens, with a placeholder for each operand. The tokens that it
changes are then changed in the file. So libcst parses very little, and layout and comments stay.

Whether an edit compiles, and to other code than before.

Compiling the whole file for every edit would take quadratic time, so a piece is compiled where that
gives the same answer.
"""

from __future__ import annotations

import ast
import dis
import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from types import CodeType
from typing import Any, NamedTuple

from pytest_faultseed.seeding.comparing import shared_ends
from pytest_faultseed.seeding.mutations import Slot, mutate
from pytest_faultseed.seeding.syntax import Span, Statement, Text, blocks, first_line, last_line

_HOLE = "\u01c1"  # a letter, so that a placeholder is a name, but one that nobody types
_WORD = r"[\w\x80-\U0010ffff]"
_SPACE = r"(?:[ \t\f\n\\]|#.*\n)"
_TOKEN = re.compile(
    rf"#.*|(?P<token>\n    case {_HOLE}\d+: pass|is{_SPACE}+not(?!{_WORD})|not{_SPACE}+in(?!{_WORD})"
    rf'|{_WORD}+|""|(?:\*\*|//|<<|>>|[-+*/%@&|^<>=!])=?|[^\s\\])'
)
_CONTEXT = 60  # characters that a span may take in beyond its edit, to be readable


class Edit(NamedTuple):
    span: Span
    new: str


class _Token(NamedTuple):
    text: str
    start: int
    end: int


def edit_for(slot: Slot, source: Text) -> Edit | None:
    """The smallest edit, in whole tokens, that makes the slot's mutation. None if the slot is empty."""
    node, operator, index, token = slot
    if isinstance(node, ast.Constant | ast.MatchSingleton):
        token = token or source.span(node)
    if token:
        mutated = mutate(source[token], operator, index)
        return Edit(token, mutated.removesuffix("\n")) if mutated else None
    if isinstance(node, ast.BoolOp | ast.Compare):
        old, index = _link(node, index, source), 0
    else:
        old = _outline(node, source)
    snippet = " ".join(token.text for token in old).replace(" \n", "\n")
    mutated = mutate(snippet, operator, index)
    if mutated is None:
        return None
    new = list(_tokens(mutated, (0, len(mutated))))
    first, kept = shared_ends([token.text for token in old], [token.text for token in new])
    if first + kept == len(old):  # an insertion needs something to replace
        first -= 1
    removed, added = old[first : len(old) - kept], new[first : len(new) - kept]
    holes = {token.text: source[token.start, token.end] for token in old if _HOLE in token.text}
    if added:
        written = re.sub(r"(?<=[(]) | (?=[)])", "", mutated[added[0].start : added[-1].end])
        written = re.sub(rf"{_HOLE}\d+", lambda hole: holes[hole[0]], written)
        return _spaced(Edit((removed[0].start, removed[-1].end), written), source)
    previous = mutate(snippet, operator, index - 1) if index else None
    if previous and _filled(previous, holes) == _filled(mutated, holes):
        return None  # dropping either `a` of f(a, a) is one mutation
    return _deletion(old, first, first + len(removed), source)


def widened(edit: Edit, slot: Slot, source: Text) -> Edit:
    """The same edit with enough around it to read, as far as that stays on the edited lines."""
    node, _, _, token = slot
    if token:
        return edit
    start, end = edit.span
    near = [*_operands(node, source), *(source.span(keyword) for keyword in getattr(node, "keywords", ()))]
    before = max(
        (span for span in near if span[0] <= start), default=edit.span, key=lambda span: (span[1], -span[0])
    )
    after = min((span for span in near if span[1] >= end), default=edit.span)
    left, right = min(before[0], start), max(after[1], end)
    wider = [source.span(node), (left, right), (start, right), (left, end)]
    if isinstance(node, ast.Call):
        wider[1:] = [(left, end)] if before[1] >= end else []
    for left, right in wider:
        lead, tail = source[left, start], source[end, right]
        is_short = "\n" not in lead + tail and len(lead + tail) <= _CONTEXT
        if is_short and ((left, right) == wider[0] or _is_balanced(source[left, right])):
            return Edit((left, right), lead + edit.new + tail)
    return edit


def _is_balanced(code: str) -> bool:
    return code.count("(") == code.count(")") and code.find("(") <= code.find(")")


def _tokens(text: str, span: Span) -> Iterator[_Token]:
    for found in _TOKEN.finditer(text, *span):
        if token := found["token"]:
            yield _Token(token if _HOLE in token else re.sub(f"{_SPACE}+", " ", token), *found.span())


def _outline(node: Any, source: Text) -> list[_Token]:
    at, end = source.span(node)
    outline: list[_Token] = []
    for number, span in enumerate(_operands(node, source)):
        outline += _tokens(source.text, (at, span[0]))
        if source[span] in ("None", "dict") and not isinstance(node, ast.Match):  # operators look at these
            outline.append(_Token(source[span], *span))
        elif number and isinstance(node, ast.Match):
            outline.append(_Token(f"\n    case {_HOLE}{number}: pass", *span))
        else:
            outline.append(_Token(f"{_HOLE}{number}", *span))
        at = span[1]
    return [*outline, *_tokens(source.text, (at, end))]


def _link(node: ast.BoolOp | ast.Compare, index: int, source: Text) -> list[_Token]:
    """The outline of one operator in a chain such as `a and b and c`, which may be too deep for libcst."""
    operands = node.values if isinstance(node, ast.BoolOp) else [node.left, *node.comparators]
    left, right = map(source.span, operands[index : index + 2])
    between = [token for token in _tokens(source.text, (left[1], right[0])) if token.text not in ("(", ")")]
    return [_Token(f"{_HOLE}0", *left), *between, _Token(f"{_HOLE}1", *right)]


def _operands(node: Any, source: Text) -> list[Span]:
    if isinstance(node, ast.Match):
        return [source.span(node.subject), *_cases(node, source)]
    spans = []
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.arguments):
            spans += [source.span(default) for default in (*child.defaults, *child.kw_defaults) if default]
        elif isinstance(node, ast.Call) and (
            isinstance(child, ast.keyword | ast.Starred)
            or (child is node.func and type(child) is ast.Attribute)
        ):
            spans.append(source.span(child.value))
        elif isinstance(child, ast.expr):
            start, end = source.span(child)
            shares_brackets = isinstance(node, ast.Call) and end == source.span(node)[1]  # f(x for x in y)
            spans.append((start + 1, end - 1) if shares_brackets else (start, end))
    return sorted(spans)


def _cases(node: ast.Match, source: Text) -> Iterator[Span]:
    ends = [source.span(node.subject)[1], *(source.span(case.body[-1])[1] for case in node.cases)]
    for previous, end in pairwise(ends):
        start = next(token.start for token in _tokens(source.text, (previous, end)) if token.text == "case")
        semicolon = re.compile(r"[ \t]*;").match(source.text, end)
        yield start, semicolon.end() if semicolon else end


def _filled(outline: str, holes: dict[str, str]) -> list[str]:
    tokens = _tokens(outline, (0, len(outline)))
    return [holes.get(token.text, token.text) for token in tokens if token.text != ","]


def _deletion(outline: list[_Token], first: int, stop: int, source: Text) -> Edit:
    while first and outline[first - 1].text == outline[stop - 1].text != ",":  # f(*a, *b) drops `*a,`
        first, stop = first - 1, stop - 1
    start, end = outline[first].start, outline[stop - 1].end
    if stop < len(outline) and "\n" not in source[end, outline[stop].start]:
        end, comma = outline[stop].start, outline[first - 1]
        if outline[stop].text == ")" and comma.text == "," and "\n" not in source[comma.start, start]:
            start = comma.start
    return _spaced(Edit((start, end), ""), source)


def _spaced(edit: Edit, source: Text) -> Edit:
    """Keep words apart that only punctuation parted, as in `return~x`."""
    start, end = edit.span
    before, after, new = source[max(start - 1, 0), start], source[end, end + 1], edit.new
    if re.fullmatch(f"{_WORD}{{2}}", before + (new + after)[:1]):
        new = f" {new}"
    if re.fullmatch(f"{_WORD}{{2}}", new[-1:] + after):
        new = f"{new} "
    return Edit(edit.span, new)


_LONG = 400  # characters; in a longer expression the mutated node is compiled alone
_WITH_CONSTANT = frozenset(dis.hasconst)
_COMPILE_ERRORS = (SyntaxError, ValueError, RecursionError, MemoryError, OverflowError)


def compile_error(code: str) -> str | None:
    try:
        _compiled(code)
    except _COMPILE_ERRORS as error:
        return str(getattr(error, "msg", "it is nested too deeply"))
    return None


def top_span(statement: Statement, source: Text) -> Span:
    first, last = statement.top
    return source.offset(first), source.offset(last) + len(source.lines[last - 1])


def has_effect(edit: Edit, node: Any, statement: Statement, source: Text) -> bool:
    """The top-level statement around it must compile without the edit."""
    top = top_span(statement, source)
    live = _lines_with_code(source[top])
    lines = range(first_line(statement.node), last_line(statement.node) + 1)
    alive = any(line - statement.top[0] + 1 in live for line in lines)
    piece = _piece(node, statement.node, source) if alive and ":=" not in source[edit.span] else None
    before = _original(piece[0].format(source[piece[1]])) if piece else None
    frame, (start, end) = piece if piece and before else ("{}", top)
    after = _fingerprint(frame.format(source[start, edit.span[0]] + edit.new + source[edit.span[1], end]))
    return after is not None and after != (before or _original(source[top]))


def _piece(node: Any, statement: Any, source: Text) -> tuple[str, Span] | None:
    """Some text around the node that compiles alone, and the frame to put it in."""
    if isinstance(statement, ast.match_case | ast.Break | ast.Continue) or isinstance(node, ast.Match):
        return None
    start, end = inner = source.span(node)
    choices = [] if blocks(statement) else [("{}", source.span(statement))]
    if isinstance(statement, ast.If | ast.While):
        choices.append(("if ({}): _()", source.span(statement.test)))
    around = [child for child in ast.iter_child_nodes(statement) if isinstance(child, ast.expr)]
    choices += [("return ({},)", source.span(child)) for child in around]
    choices = [(frame, (a, b)) for frame, (a, b) in choices if a <= start and end <= b and b - a <= _LONG]
    frame, span = choices[0] if choices else ("{}" if node is statement else "return ({},)", inner)
    return f"{'def' if 'yield' in source[span] else 'async def'} _():\n {frame}", span


def _compile(code: str) -> CodeType:
    return compile(code, "<seed>", "exec", dont_inherit=True, optimize=0)


_compiled = lru_cache(maxsize=256)(_compile)


@lru_cache(maxsize=256)
def _lines_with_code(code: str) -> frozenset[int | None]:
    return frozenset(line for part in _nested(_compiled(code)) for _, _, line in part.co_lines())


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    if any(isinstance(constant, CodeType) for constant in code.co_consts):
        for _, argument in _instructions(code):
            if isinstance(argument, CodeType):
                yield from _nested(argument)


def _fingerprint(code: str) -> object:
    try:
        return _comparable(_compile(code))
    except _COMPILE_ERRORS:
        return None


_original = lru_cache(maxsize=256)(_fingerprint)


def _comparable(value: object) -> object:
    """Tells 1 from 1.0 and True, and ignores positions and constants that are never loaded."""
    if isinstance(value, CodeType):
        steps = [
            (opcode, _comparable(argument) if opcode in _WITH_CONSTANT else argument)
            for opcode, argument in _instructions(value)
        ]
        return (
            value.co_name,
            value.co_flags,
            value.co_varnames,
            value.co_freevars,
            value.co_names,
            tuple(steps),
        )
    if isinstance(value, tuple | frozenset):
        return type(value)(map(_comparable, value))
    return type(value), repr(value) if isinstance(value, float | complex) else value


def _instructions(code: CodeType) -> Iterator[tuple[int, object]]:
    """Opcodes and their arguments, with constants looked up. `dis` does this too, but far more slowly."""
    high, packed = 0, code.co_code
    for opcode, low in zip(packed[::2], packed[1::2], strict=True):
        if opcode == dis.EXTENDED_ARG:
            high = (high | low) << 8
        elif opcode:  # 0 is room for the interpreter's caches
            yield opcode, code.co_consts[high | low] if opcode in _WITH_CONSTANT else high | low
            high = 0
