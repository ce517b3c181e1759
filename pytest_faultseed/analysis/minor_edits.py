"""The edits that few people would write a test for."""

from __future__ import annotations

import ast
import builtins
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from pytest_faultseed.analysis.places import Syntaxes, last_name, target_of
from pytest_faultseed.record.run import RunRecord

_LOGS = re.compile(r"(?i)(\w*log\w*)\.(debug|info|warning|warn|error|exception|critical|log|getLogger)")
_METADATA = re.compile(r"__(version\w*|author\w*|copyright|license|title|email|url|doc)__|(?i:_?version)")
_MESSAGE = re.compile(r"(?i)(\w*_)?(msg|messages?|help|hint|description|epilog|metavar|reason|stacklevel)")
_SENTENCE = re.compile(
    r"(?s)(?!\s*(?i:select|insert|update|delete|create|with)\s).*?[a-z]{2} [a-z]+ [a-z]{2}"
)
_TYPING = ("TypeVar", "ParamSpec", "TypeVarTuple", "NewType")
_PLATFORM = re.compile(
    r"sys\.(version_info|platform|implementation)|os\.name|platform\.\w+\(\)|\b_?(IS_)?(PY\d+|PYPY|WIN(DOWS)?)\b"
)
_SUBJECTS = {
    "its subject names a Python or a platform": re.compile(
        r"(?i)\b(pypy\d?|jython|windows|win32|cygwin|mac ?os|os ?x"
        r"|py(thon)? ?[23][.\dk]*|old(er)? pythons?|on 3\.\d+)\b"
    ),
    "its subject calls it tidying": re.compile(
        r"\b[EFW]\d{3}\b|(?i:\b(code smells?|formatting issues)\b|^\W*(clean[ -]?up|tidy|refactor)\b)"
    ),
}


def with_minor_left_out(record: RunRecord) -> RunRecord:
    """Mark the minor seeds, detected or not: a reworded message is no model of a real fault."""
    syntaxes = Syntaxes(record.sources)
    trials = []
    for trial in record.seeds:
        nodes = syntaxes[trial.seed.path].around(trial.seed)
        if not trial.left_out and minor_kind(nodes, is_run=trial.status != "unreached"):
            trials.append(replace(trial, left_out="minor"))
        else:
            trials.append(trial)
    return replace(record, seeds=tuple(trials))


def minor_subject(subject: str) -> str | None:
    """Why a fix may need no test here, going by its commit's subject."""
    return next((why for why, pattern in _SUBJECTS.items() if pattern.search(subject)), None)


def minor_kind(nodes: Sequence[ast.AST], *, is_run: bool = True) -> str | None:
    """What the edit is in, if it is minor. `nodes` hold it, from the outside in."""
    for node, inner in pairwise([*nodes, None]):
        if node and (kind := _kind(node, inner)):
            return kind
        # A branch that runs here is ordinary code. The other one is for a test on another machine.
        test = node.test if isinstance(node, ast.If | ast.IfExp) else None
        if test and (inner is test or not is_run) and _PLATFORM.search(ast.unparse(test)):
            return "code for another Python or platform"
    return "a message" if _is_in_message(nodes) else None


def _kind(node: ast.AST, inner: ast.AST | None) -> str | None:
    target = target_of(node)
    if isinstance(node, ast.FunctionDef) and node.name[0] == "_" and "repr" in node.name.split("_"):
        return "__repr__"
    if target in ("__all__", "__slots__"):
        return target
    if _METADATA.fullmatch(target) and isinstance(getattr(node, "value", None), ast.Constant | ast.Tuple):
        return "a version or a credit"
    if isinstance(node, ast.Assign | ast.AnnAssign | ast.Expr) and isinstance(node.value, ast.Call):
        node = node.value  # the whole call may be what is edited
    if isinstance(node, ast.Call):
        called = last_name(node.func)
        owner = last_name(node.func.value) if isinstance(node.func, ast.Attribute) else ""
        if _LOGS.fullmatch(f"{owner}.{called}") or called == "getLogger":
            return "logging"
        if called == "warn":
            return "a message"
        if called in _TYPING or (
            called == "cast" and owner in ("", "t", "typing") and inner in node.args[:1]
        ):
            return "a type hint"
    return None


def _is_in_message(nodes: Sequence[ast.AST]) -> bool:
    for node, inner in pairwise(nodes):
        if isinstance(node, ast.Assert) and inner is node.msg:
            return True
        name = node.arg or "" if isinstance(node, ast.keyword) else target_of(node)
        if _MESSAGE.fullmatch(name) and _has_words(inner):
            return True
        if isinstance(node, ast.Raise) and isinstance(inner, ast.Call):
            argument = next(iter(nodes[nodes.index(inner) + 1 :]), inner)
            called = last_name(inner.func)
            is_built_in = (
                called.endswith("Error") and hasattr(builtins, called) and argument is not inner.func
            )
            if is_built_in or _has_words(argument) or _MESSAGE.fullmatch(last_name(argument)):
                return True
        if isinstance(node, ast.Call) and last_name(node.func) in ("_", "gettext", "ngettext"):
            return True
    text = getattr(nodes[-1], "value", None) if nodes else None
    return isinstance(text, str) and _SENTENCE.match(text) is not None


def _has_words(node: ast.AST) -> bool:
    texts = (part.value for part in ast.walk(node) if isinstance(part, ast.Constant))
    return any(isinstance(text, str) and re.search(r"[A-Za-z]{2}", text) for text in texts)
