"""Undoing past fixes in today's code, which gives the project's own past faults as seeds.

`merging` takes a fix out of each file. This module adds the imports and definitions that the old code needs,
and gives up if a name has lost its meaning: the failures would then not be those of the old fault. It all
happens in memory: git is only read.
"""

from __future__ import annotations

import ast
import builtins
import importlib.util
import posixpath
import re
import symtable
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher
from functools import lru_cache
from itertools import pairwise

from pytest_faultseed.faults.history.counting import Fix, Project, read_fixes
from pytest_faultseed.faults.history.merging import REWRITTEN, FileFix, Gone, Splice, Today
from pytest_faultseed.faults.history.repository import Repository
from pytest_faultseed.faults.history.statements import Module, single_imports
from pytest_faultseed.record.edits import decode, encoding_of, split_lines
from pytest_faultseed.record.run import PastFault, Seed

_ROUNDS = 3  # of bringing back definitions, each of which may need others
_ALWAYS_DEFINED = {*dir(builtins), "__file__", "__path__", "__class__", "__builtins__", "__annotations__"}


def past_faults(
    project: Project,
    pattern: str | None,
    most: int | None,
    wanted: Callable[[str], bool],
    dismissed: Callable[[str], bool] = lambda commit: False,
) -> tuple[PastFault, ...]:
    """Return the `most` newest faults that can be put back, and if those are too few, some that are `gone`.

    The others are `unmeasured`, until they are tried. `wanted` is asked about the commit that a fix goes
    by, and `dismissed` about each commit of its pull request. Raises GitError and NoHistoryError.
    """
    repository = Repository(project.root)
    fixes = read_fixes(repository, project, pattern).fixes
    chosen = [fix for fix in fixes if wanted(fix.commit.id) and not any(map(dismissed, fix.request.ids))]
    return _faults_of(chosen, repository, project, most)


def past_fault(project: Project, pattern: str | None, commit: str) -> PastFault | None:
    """Return the fault of the pull request that holds this commit. Raises GitError and NoHistoryError."""
    repository = Repository(project.root)
    fixes = [fix for fix in read_fixes(repository, project, pattern).fixes if commit in fix.request.ids]
    return next(iter(_faults_of(fixes, repository, project, None)), None)


def _faults_of(
    fixes: Sequence[Fix], repository: Repository, project: Project, most: int | None
) -> tuple[PastFault, ...]:
    today = Today(project.texts)
    faults: list[PastFault] = []
    undone: set[object] = set()
    for fix in fixes:
        if len(undone) == most:
            break
        commit, title = fix.commit.id, fix.request.title
        try:
            edits = undo(commit, list(_files_of(fix, repository)), today)
        except Gone as why:
            if fix.stands:
                faults.append(PastFault(commit, title, "gone", reason=str(why)))
            continue
        effect = tuple((edit.path, edit.start, edit.replacement) for edit in edits)
        if effect not in undone:  # a fix may have been picked onto two branches
            undone.add(effect)
            faults.append(PastFault(commit, title, "unmeasured", edits=edits))
    kept = set(sorted(faults, key=lambda fault: fault.status == "gone")[:most])
    return tuple(fault for fault in faults if fault in kept)


def _files_of(fix: Fix, repository: Repository) -> Iterator[FileFix]:
    """Read each file that the fix edited. One that it added does nothing once its users are undone."""
    edited = [patch for patch in fix.change.code if patch.old_path and patch.new_path]
    commit = fix.request.head.id
    blobs = [name for one in edited for name in (f"{commit}^:{one.old_path}", f"{commit}:{one.new_path}")]
    if any("\n" in name for name in blobs):
        raise Gone("git cannot be asked for a file with a line break in its name")
    modules = list(map(_module, repository.contents(blobs)))
    for patch, before, after in zip(edited, modules[::2], modules[1::2], strict=True):
        path = repository.from_root(patch.new_path)
        tests = (test.partition("::") for test in fix.change.tests)
        yield FileFix(path, before, after, frozenset(name for file, _, name in tests if file == path))


@lru_cache(maxsize=8)  # one fix often starts from what another left
def _module(content: bytes) -> Module:
    try:
        return Module(decode(content))
    except (SyntaxError, ValueError, LookupError):
        return Module(content.decode("latin-1"))


def undo(name: str, files: Sequence[FileFix], today: Today) -> tuple[Seed, ...]:
    """Return the edits of whole lines that undo one fix, each with `name` as its id. Raises Gone."""
    splices: dict[str, list[Splice]] = {}
    origins: dict[str, Module] = {}  # the file before the fix, by the path of its code today
    for file in files:
        for path, splice in file.undo(today):
            splices.setdefault(path, []).append(splice)
            origins[path] = file.before
    changed = []
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # old code has escapes that Python now warns of
            texts = {path: _completed(today[path], splices[path], origins[path], today) for path in splices}
            for path, text in texts.items():
                old, new = _facts(today[path].text), _facts(text)
                text.encode(encoding_of(today[path].text.encode()))  # raises if the file cannot hold it
                _check_names(path, old, new, origins[path], {**today.texts, **texts})
                if old.code != new.code:
                    changed.append(path)
    except (SyntaxError, ValueError, RecursionError):
        raise Gone("the old code does not compile among today's") from None
    if not changed:
        raise Gone("undoing it changes nothing that runs, or only takes a name away")
    edits: list[Seed] = []
    for path in sorted(changed):
        edits += _line_edits(name, path, today.texts[path], texts[path])
    return tuple(edits)


def _completed(module: Module, splices: list[Splice], before: Module, today: Today) -> str:
    """Return the spliced text, with the imports and definitions of that time which the old code needs."""
    outermost = [one for one in module.statements if not one.depth]
    first_edit = min(splice.first for splice in splices)
    # Imports go after those that lead the file, which may have to be the first statements.
    code_start = next((one.first for one in outermost if not one.is_import), first_edit)
    imports_end = max((one.stop for one in outermost if one.first < code_start), default=code_start)
    above_edit = code_start  # definitions go above the one that is edited first
    for previous, one in pairwise(outermost):
        if one.first <= first_edit and one.keyword in ("@", "def", "class") and previous.keyword != "@":
            above_edit = one.first

    undefined_today, bound_today = _global_names(module.text)
    if "*" in module.imports:
        undefined_today |= {name[0] for path in today.texts for name in today[path].blocks if name}
    # Other modules may use these. The fix may have moved one into an `if` that is now taken away.
    lasting = bound_today & {name[0] for name in before.blocks if name}
    for _ in range(_ROUNDS):
        text = _spliced(module, splices)
        undefined, bound = _global_names(text)
        missing = sorted((undefined - undefined_today) | (lasting - bound))
        if not missing:
            return text
        for name in missing:
            if name in before.imports:
                splices = [Splice(imports_end, imports_end, before.imports[name]), *splices]
            else:
                splices = [Splice(above_edit, above_edit, _definition(name, before, module.step)), *splices]
    raise Gone(f"undoing it leaves {missing[0]} undefined")


def _spliced(module: Module, splices: Sequence[Splice]) -> str:
    ordered = sorted(splices, key=lambda splice: (splice.first, splice.stop))
    lines = split_lines(module.text)
    for one, other in pairwise(ordered):
        if one.stop > other.first:
            raise Gone(REWRITTEN)
        # Blank lines go with the statements on both sides.
        if not (one.text or other.text or "".join(lines[one.stop : other.first]).strip()):
            lines[one.stop : other.first] = [""] * (other.first - one.stop)
    for splice in reversed(ordered):
        lines[splice.first : splice.stop] = [splice.text]
    return "".join(lines)


def _definition(name: str, before: Module, step: str) -> str:
    """Return the text of a top-level function, class or constant as it was before the fix."""
    assignments = [one for one in before.blocks[()] if one.assigns == name and not one.depth]
    statements = before.whole((name,)) or assignments
    if not statements:
        raise Gone(f"undoing it leaves {name} undefined")
    return "".join(one.indented(step * one.depth) for one in statements) + "\n\n"


@lru_cache(maxsize=32)
def _global_names(text: str) -> tuple[frozenset[str], frozenset[str]]:
    """Return the global names that a module reads and never binds, and those that it binds."""
    top = symtable.symtable(text, "", "exec")
    read, bound, tables = set(), set(), [top]
    for table in tables:
        tables += table.get_children()
        for symbol in table.get_symbols():
            if table is top or (symbol.is_global() and not symbol.is_local()) or symbol.is_declared_global():
                if symbol.is_referenced():
                    read.add(symbol.get_name())
                if symbol.is_assigned() or symbol.is_imported():
                    bound.add(symbol.get_name())
    return frozenset(read - bound - _ALWAYS_DEFINED), frozenset(bound)


@dataclass(frozen=True, slots=True)
class _ModuleFacts:
    """What a module imports, defines and uses. A member is an attribute, or "function parameter"."""

    code: str  # the same whatever its layout
    imports: set[str]  # statements of one name each
    defined: set[str]  # members
    used: set[str]


@lru_cache(maxsize=32)
def _facts(text: str) -> _ModuleFacts:
    """Read a module. Raises SyntaxError if it does not compile."""
    tree = ast.parse(text)
    compile(tree, "", "exec", dont_inherit=True)
    found = _ModuleFacts(ast.dump(tree), set(), set(), set())
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            if isinstance(node.ctx, ast.Store):
                found.defined.add(node.attr)
            else:
                found.used.add(node.attr)
        elif isinstance(node, ast.Call):
            called = getattr(node.func, "attr", None) or getattr(node.func, "id", "")
            found.used.update(f"{called} {one.arg}" for one in node.keywords if called and one.arg)
        elif isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            parameters = (*node.args.args, *node.args.kwonlyargs)
            found.defined.update([node.name], (f"{node.name} {one.arg}" for one in parameters))
        elif isinstance(node, ast.ClassDef):
            assignments = (one for one in node.body if isinstance(one, ast.Assign | ast.AnnAssign))
            parts = (part for one in assignments for part in ast.walk(one))
            found.defined.update([node.name], (part.id for part in parts if isinstance(part, ast.Name)))
        elif isinstance(node, ast.Import | ast.ImportFrom):
            found.imports.update(statement for _, statement in single_imports(node))
    return found


def _check_names(
    path: str, old: _ModuleFacts, new: _ModuleFacts, before: Module, texts: Mapping[str, str]
) -> None:
    """Raise Gone if the undone file, `new`, would fail for a reason of its own."""
    for statement in sorted(new.imports - old.imports):
        if not _can_import(statement, path, texts):
            raise Gone(f"the old code needs `{statement.strip()}`, which no longer works")
    others = [text for other, text in texts.items() if other != path]
    # A member may be used, though the undoing or a later commit took it away.
    for member in sorted((old.defined | (new.used - old.used)) - new.defined):
        function, _, word = member.rpartition(" ")
        if function:
            use, definition = rf"\b{function}\([^()]*\b{word}=", rf"\bdef {function}\([^:]*\b{word}\b"
        else:
            use, definition = rf"\.{word}\b", rf"(def|class) {word}\b|\b{word} ?[:=](?!=)"
        was_ours = member in old.defined or (not function and re.search(definition, before.text))
        # An override may go, as may a method that is named like one of a built-in type.
        if not was_ours or any(hasattr(kind, word) for kind in (dict, list, str, set)):
            continue
        if any(re.search(definition, text) for text in others):
            continue
        if member in new.used or any(re.search(use, text) for text in others):
            raise Gone(f"undoing it leaves {word} undefined")


def _can_import(statement: str, path: str, texts: Mapping[str, str]) -> bool:
    """Whether an import of one name would work in the file at `path`. Nothing is imported to tell."""

    def files(stem: str) -> list[str]:
        return [one for one in texts if f"/{one}".endswith((f"/{stem}.py", f"/{stem}/__init__.py"))]

    words = statement.split()
    module = words[1]
    name = words[3] if words[0] == "from" else "*"
    dots, top = len(module) - len(module.lstrip(".")), module.partition(".")[0]
    stem = module[dots:].replace(".", "/")
    if dots:
        stem = posixpath.normpath(posixpath.join(path, "../" * dots, stem))
    elif top in sys.stdlib_module_names or not files(top):
        if module in sys.modules:
            return name == "*" or hasattr(sys.modules[module], name)
        return importlib.util.find_spec(top) is not None
    has_name = (name == "*" or re.search(rf"\b{name}\b|import \*", texts[file]) for file in files(stem))
    return any(has_name) or bool(files(f"{stem}/{name}"))


def _line_edits(name: str, path: str, text: str, undone: str) -> Iterator[Seed]:
    """Yield the edits from `text` to `undone`, which has plain line ends. They get the file's own."""
    lines, new = split_lines(text), undone.split("\n")[:-1]
    old = [line.rstrip("\r\n") for line in lines]
    ending = lines[0][len(old[0]) :] or "\n"
    for kind, first, stop, new_first, new_stop in SequenceMatcher(None, old, new).get_opcodes():
        if kind != "equal":
            original = "".join(lines[first:stop])
            replacement = "".join(line + ending for line in new[new_first:new_stop])
            if first == len(old) and lines[-1] == old[-1]:  # the last line lacks its end
                replacement = ending + replacement
            yield Seed(name, path, (first + 1, 0), (stop + 1, 0), original, replacement, "past")
