"""Turning a slot into an edit of the text, and telling whether the edit changes the compiled code.

mutmut sees a node's skeleton: its own tokens, with a placeholder for each operand. The tokens that it
changes are then changed in the file. So libcst parses very little, and layout and comments stay.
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

_LONG = 400  # characters; in a longer expression the mutated node is compiled alone
_WITH_CONSTANT = frozenset(dis.hasconst)
_COMPILE_ERRORS = (SyntaxError, ValueError, RecursionError, MemoryError, OverflowError)


class Edit(NamedTuple):
    """A span of the text, and what takes its place."""

    span: Span
    new: str


class _Token(NamedTuple):
    """A token of a skeleton, and the span of the text that it stands for."""

    text: str
    start: int
    end: int


def edit_for(slot: Slot, source: Text) -> Edit | None:
    """Return the smallest edit, in whole tokens, that makes the slot's mutation. None if it is empty."""
    node, operator, index, token = slot
    if isinstance(node, ast.Constant | ast.MatchSingleton):
        token = token or source.span(node)
    if token:
        mutated = mutate(source[token], operator, index)
        return Edit(token, mutated.removesuffix("\n")) if mutated else None
    if isinstance(node, ast.BoolOp | ast.Compare):
        return _edit_skeleton(_skeleton_of_link(node, index, source), operator, 0, source)
    return _edit_skeleton(_skeleton(node, source), operator, index, source)


def _edit_skeleton(old: list[_Token], operator: str, index: int, source: Text) -> Edit | None:
    """Mutate a skeleton, and return the edit of the tokens that this changes."""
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
        return _spaced((removed[0].start, removed[-1].end), written, source)
    if index > 0:
        previous = mutate(snippet, operator, index - 1)
        if previous and _filled(previous, holes) == _filled(mutated, holes):
            return None  # dropping either `a` of f(a, a) is one mutation
    return _deletion(old, first, first + len(removed), source)


def _tokens(text: str, span: Span) -> Iterator[_Token]:
    """Yield the tokens in a span. `is not` and `not in` are one each, however they are spaced."""
    for found in _TOKEN.finditer(text, *span):
        if token := found["token"]:
            if _HOLE not in token:
                token = re.sub(f"{_SPACE}+", " ", token)
            yield _Token(token, *found.span())


def _skeleton(node: Any, source: Text) -> list[_Token]:
    at, end = source.span(node)
    is_match = isinstance(node, ast.Match)
    skeleton: list[_Token] = []
    for number, span in enumerate(_operands(node, source)):
        skeleton += _tokens(source.text, (at, span[0]))
        if source[span] in ("None", "dict") and not is_match:  # operators look at these
            skeleton.append(_Token(source[span], *span))
        elif is_match and number > 0:
            skeleton.append(_Token(f"\n    case {_HOLE}{number}: pass", *span))
        else:
            skeleton.append(_Token(f"{_HOLE}{number}", *span))
        at = span[1]
    return [*skeleton, *_tokens(source.text, (at, end))]


def _skeleton_of_link(node: ast.BoolOp | ast.Compare, index: int, source: Text) -> list[_Token]:
    """Return the skeleton of one operator of `a and b and c`, as a chain may be too deep for libcst."""
    operands = node.values if isinstance(node, ast.BoolOp) else [node.left, *node.comparators]
    left, right = map(source.span, operands[index : index + 2])
    between = [token for token in _tokens(source.text, (left[1], right[0])) if token.text not in ("(", ")")]
    return [_Token(f"{_HOLE}0", *left), *between, _Token(f"{_HOLE}1", *right)]


def _operands(node: Any, source: Text) -> list[Span]:
    """Return the parts of a node that its skeleton has placeholders for, in the order of the text."""
    if isinstance(node, ast.Match):
        return [source.span(node.subject), *_cases(node, source)]
    is_call = isinstance(node, ast.Call)
    spans = []
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.arguments):
            spans += [source.span(default) for default in (*child.defaults, *child.kw_defaults) if default]
        elif is_call and isinstance(child, ast.keyword | ast.Starred):
            spans.append(source.span(child.value))
        elif is_call and child is node.func and isinstance(child, ast.Attribute):
            spans.append(source.span(child.value))  # a method's name may be mutated
        elif isinstance(child, ast.expr):
            start, end = source.span(child)
            if is_call and end == source.span(node)[1]:  # f(x for x in y) shares its brackets
                start, end = start + 1, end - 1
            spans.append((start, end))
    return sorted(spans)


def _cases(node: ast.Match, source: Text) -> Iterator[Span]:
    """Yield the span of each `case`, which `ast` does not give."""
    ends = [source.span(node.subject)[1], *(source.span(case.body[-1])[1] for case in node.cases)]
    for previous, end in pairwise(ends):
        start = next(token.start for token in _tokens(source.text, (previous, end)) if token.text == "case")
        if semicolon := re.compile(r"[ \t]*;").match(source.text, end):
            end = semicolon.end()
        yield start, end


def _filled(skeleton: str, holes: dict[str, str]) -> list[str]:
    """Return a skeleton's tokens, without commas and with the code in place of each placeholder."""
    tokens = _tokens(skeleton, (0, len(skeleton)))
    return [holes.get(token.text, token.text) for token in tokens if token.text != ","]


def _deletion(skeleton: list[_Token], first: int, stop: int, source: Text) -> Edit:
    """Return the edit that drops these tokens, with the space or the comma that they would leave behind."""
    # Of f(*a, *b) this drops `*a,` and not `a, *`.
    while (
        first > 0 and skeleton[first - 1].text == skeleton[stop - 1].text and skeleton[stop - 1].text != ","
    ):
        first, stop = first - 1, stop - 1
    start, end = skeleton[first].start, skeleton[stop - 1].end
    if stop < len(skeleton) and "\n" not in source[end, skeleton[stop].start]:
        before, after = skeleton[first - 1], skeleton[stop]
        end = after.start
        if after.text == ")" and before.text == "," and "\n" not in source[before.start, start]:
            start = before.start
    return _spaced((start, end), "", source)


def _spaced(span: Span, new: str, source: Text) -> Edit:
    """Return the edit, with a space between words that only punctuation parted, as in `return~x`."""
    start, end = span
    before, after = source[max(start - 1, 0), start], source[end, end + 1]
    if re.fullmatch(f"{_WORD}{{2}}", before + (new + after)[:1]):
        new = f" {new}"
    if re.fullmatch(f"{_WORD}{{2}}", new[-1:] + after):
        new = f"{new} "
    return Edit(span, new)


def widened(edit: Edit, slot: Slot, source: Text) -> Edit:
    """Return the same edit with enough around it to read, as far as that stays on the edited lines."""
    node, _, _, token = slot
    if token:
        return edit
    start, end = edit.span
    near = [*_operands(node, source), *map(source.span, getattr(node, "keywords", ()))]
    earlier = [span for span in near if span[0] <= start]
    before = max(earlier, default=edit.span, key=lambda span: (span[1], -span[0]))
    after = min((span for span in near if span[1] >= end), default=edit.span)
    left, right = min(before[0], start), max(after[1], end)
    whole = source.span(node)
    choices = [whole]
    if not isinstance(node, ast.Call):
        choices += [(left, right), (start, right), (left, end)]
    elif before[1] >= end:  # the edit is within an argument
        choices.append((left, end))
    for span in choices:
        lead, tail = source[span[0], start], source[end, span[1]]
        is_short = "\n" not in lead + tail and len(lead + tail) <= _CONTEXT
        if is_short and (span == whole or _is_balanced(source[span])):
            return Edit(span, lead + edit.new + tail)
    return edit


def _is_balanced(code: str) -> bool:
    return code.count("(") == code.count(")") and code.find("(") <= code.find(")")


def has_effect(edit: Edit, node: Any, statement: Statement, source: Text) -> bool:
    """Tell whether an edit compiles, and to other code than before. Its top-level statement must compile.

    Compiling all that for every edit would take quadratic time, so a piece is compiled where that gives the
    same answer.
    """
    frame, span = "{}", top_span(statement, source)
    live = _lines_with_code(source[span])
    lines = range(first_line(statement.node), last_line(statement.node) + 1)
    is_live = any(line - statement.top[0] + 1 in live for line in lines)
    if is_live and ":=" not in source[edit.span]:
        piece = _piece(node, statement.node, source)
        if piece and _unedited_fingerprint(piece[0].format(source[piece[1]])):
            frame, span = piece
    after = _fingerprint(
        frame.format(source[span[0], edit.span[0]] + edit.new + source[edit.span[1], span[1]])
    )
    return after is not None and after != _unedited_fingerprint(frame.format(source[span]))


def top_span(statement: Statement, source: Text) -> Span:
    """Return the span of the top-level statement that holds this one."""
    first, last = statement.top
    return source.offset(first), source.offset(last) + len(source.lines[last - 1])


def compile_error(code: str) -> str | None:
    try:
        _compile_cached(code)
    except _COMPILE_ERRORS as error:
        return str(getattr(error, "msg", "it is nested too deeply"))
    return None


def _piece(node: Any, statement: Any, source: Text) -> tuple[str, Span] | None:
    """Return a frame, and a span around the node that may compile alone in that frame."""
    if isinstance(statement, ast.match_case | ast.Break | ast.Continue) or isinstance(node, ast.Match):
        return None
    choices = []
    if not blocks(statement):
        choices.append(("{}", source.span(statement)))
    if isinstance(statement, ast.If | ast.While):
        choices.append(("if ({}): _()", source.span(statement.test)))
    for child in ast.iter_child_nodes(statement):
        if isinstance(child, ast.expr):
            choices.append(("return ({},)", source.span(child)))
    start, end = source.span(node)
    choices = [(frame, (a, b)) for frame, (a, b) in choices if a <= start and end <= b and b - a <= _LONG]
    # If all those are too long, the node stands alone.
    choices.append(("{}" if node is statement else "return ({},)", (start, end)))
    frame, span = choices[0]
    keyword = "def" if "yield" in source[span] else "async def"
    return f"{keyword} _():\n {frame}", span


def _compile(code: str) -> CodeType:
    return compile(code, "<seed>", "exec", dont_inherit=True, optimize=0)


def _fingerprint(code: str) -> object:
    """Return a value that is equal for texts that compile to the same code. None if this one does not."""
    try:
        return _comparable(_compile(code))
    except _COMPILE_ERRORS:
        return None


# For the file's own text, which many edits share.
_compile_cached = lru_cache(maxsize=256)(_compile)
_unedited_fingerprint = lru_cache(maxsize=256)(_fingerprint)


@lru_cache(maxsize=256)
def _lines_with_code(code: str) -> frozenset[int | None]:
    """Return the lines that the compiler keeps. It drops those that can never run."""
    lines: set[int | None] = set()
    waiting = [_compile_cached(code)]
    for part in waiting:  # grows as it is read
        lines.update(line for _, _, line in part.co_lines())
        if any(isinstance(constant, CodeType) for constant in part.co_consts):
            waiting += [argument for _, argument in _instructions(part) if isinstance(argument, CodeType)]
    return frozenset(lines)


def _comparable(value: object) -> object:
    """Return a value that tells 1 from 1.0 and True, and ignores positions and unused constants."""
    if isinstance(value, CodeType):
        names = value.co_name, value.co_varnames, value.co_freevars, value.co_names
        steps = []
        for opcode, argument in _instructions(value):
            if opcode in _WITH_CONSTANT:
                argument = _comparable(argument)
            steps.append((opcode, argument))
        return names, value.co_flags, tuple(steps)
    if isinstance(value, tuple | frozenset):
        return type(value)(map(_comparable, value))
    if isinstance(value, float | complex):
        return type(value), repr(value)
    return type(value), value


def _instructions(code: CodeType) -> Iterator[tuple[int, object]]:
    """Yield opcodes and their arguments, with constants looked up. `dis` is far slower at this."""
    high, packed = 0, code.co_code
    for opcode, low in zip(packed[::2], packed[1::2], strict=True):
        if opcode == dis.EXTENDED_ARG:
            high = (high | low) << 8
        elif opcode in _WITH_CONSTANT:
            yield opcode, code.co_consts[high | low]
            high = 0
        elif opcode:  # 0 is room for the interpreter's caches
            yield opcode, high | low
            high = 0
