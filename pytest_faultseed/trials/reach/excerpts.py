"""One function of a file, cut out so that it compiles as it does in its place, in a fraction of the time."""

from __future__ import annotations

import ast
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

_Headers = tuple[tuple[int, str], ...]


@dataclass(frozen=True, slots=True)
class Excerpt:
    headers: _Headers  # by line, what stands above the function
    first: int
    last: int
    imports: str

    def cut(self, lines: Sequence[str]) -> str:
        above = [""] * (self.first - 1)
        for line, header in self.headers:
            above[line - 1] = header
        return "\n".join([*above, "".join(lines[self.first - 1 : self.last]), self.imports])


def outermost_functions(tree: ast.Module, lines: Sequence[str]) -> tuple[Excerpt, ...]:
    """Those at the top level or directly in classes. The caller checks that they compile the same."""
    imports = [node for node in tree.body if isinstance(node, ast.Import | ast.ImportFrom)]
    futures = [node for node in imports if getattr(node, "module", None) == "__future__"]
    # A call on an imported name compiles differently, wherever in the module the import is.
    others = "\n".join(ast.unparse(node) for node in imports if node not in futures)
    headers = tuple((node.lineno, ast.unparse(node)) for node in futures)
    return tuple(_functions(tree.body, lines, headers, others))


def _functions(
    body: list[ast.stmt], lines: Sequence[str], headers: _Headers, imports: str
) -> Iterator[Excerpt]:
    for node in body:
        if isinstance(node, ast.ClassDef):
            header = f"{lines[node.lineno - 1][: node.col_offset]}class {node.name}:"
            yield from _functions(node.body, lines, (*headers, (node.lineno, header)), imports)
        elif isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            first = min(part.lineno for part in (node, *node.decorator_list))
            yield Excerpt(headers, first, node.end_lineno or first, imports)
