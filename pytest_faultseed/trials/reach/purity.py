"""Whether building a value leaves nothing behind in another library, where no digest would see it."""

from __future__ import annotations

import ast
import functools

_BUILTINS = {
    *("abs", "bool", "bytes", "chr", "dict", "float", "frozenset", "hasattr", "int", "isinstance", "len"),
    *("list", "max", "min", "object", "ord", "range", "set", "sorted", "str", "sum", "tuple", "zip"),
}
_MODULES = {"collections", "datetime", "decimal", "fractions", "math", "re", "string", "struct", "textwrap"}
_METHODS = {"copy", "encode", "format", "items", "join", "keys", "lower", "split", "strip", "upper", "values"}


def is_pure(value: ast.expr, module: ast.Module) -> bool:
    callable_names = _pure_names(module)
    for node in ast.walk(value):
        if isinstance(node, ast.NamedExpr):
            return False
        if isinstance(node, ast.Call):
            root = node.func
            while isinstance(root, ast.Attribute):
                root = root.value
            of_builtin_type = getattr(node.func, "attr", None) in _METHODS
            if not of_builtin_type and getattr(root, "id", None) not in callable_names:
                return False
    return True


@functools.lru_cache(maxsize=64)
def _pure_names(module: ast.Module) -> frozenset[str]:
    pure = set(_BUILTINS)
    others: set[str] = set()
    for node in module.body:
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                origin = (
                    alias.name if isinstance(node, ast.Import) else "." * node.level + (node.module or "")
                )
                (pure if origin in _MODULES else others).add(alias.asname or alias.name)
        elif isinstance(node, ast.FunctionDef | ast.ClassDef):
            others.add(node.name)
    return frozenset(pure - others)
