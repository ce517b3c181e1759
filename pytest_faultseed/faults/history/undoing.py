"""Undoing a past fix in today's code. It all happens in memory: git is only read.

Whether the names in an undone module still mean something. If not, its failures are not the old fault.

What a fix changed in one file, block by block, and where each block is today.

From the files of a fix to the edits that undo it in today's sources.

The past faults of a project: its fixes, newest first, each undone if it can be.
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
from contextlib import suppress
from dataclasses import dataclass
from difflib import SequenceMatcher
from functools import cached_property, lru_cache
from itertools import pairwise

from pytest_faultseed.faults.history.counting import Fix, Project, read_fixes
from pytest_faultseed.faults.history.merging import Gone, Splice, overlap, rewritten, undo_in_block
from pytest_faultseed.faults.history.repository import Repository
from pytest_faultseed.faults.history.statements import Module, Name, Statement
from pytest_faultseed.record.edits import decode, encoding_of, split_lines
from pytest_faultseed.record.run import PastFault, Seed

_GIVEN = {*dir(builtins), "__file__", "__path__", "__class__", "__builtins__", "__annotations__"}


@dataclass(frozen=True, slots=True)
class Outline:
    """Of a module that compiles. A member is an attribute, or a parameter after the name of its function."""

    code: str  # the same whatever its layout
    imports: set[str]
    defined: set[str]  # members
    used: set[str]


@lru_cache(maxsize=32)
def outline(text: str) -> Outline:
    tree = ast.parse(text)
    compile(tree, "", "exec", dont_inherit=True)
    found = Outline(ast.dump(tree), set(), set(), set())
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            (found.defined if isinstance(node.ctx, ast.Store) else found.used).add(node.attr)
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
            found.imports.update(statement for _, statement in _bindings(node))
    return found


def imports_of(module: Module) -> dict[str, str]:
    """By each name that the top level imports, a statement that imports only that."""
    found: dict[str, str] = {}
    for statement in module.blocks[()]:
        if statement.keyword in ("import", "from") and not statement.depth:
            with suppress(SyntaxError):
                found.update(_bindings(ast.parse(statement.text).body[0]))
    return found


def _bindings(node: ast.AST) -> Iterator[tuple[str, str]]:
    if isinstance(node, ast.Import | ast.ImportFrom):
        start = f"from {'.' * node.level}{node.module or ''} " if isinstance(node, ast.ImportFrom) else ""
        for alias in node.names:
            yield alias.asname or alias.name.partition(".")[0], f"{start}import {ast.unparse(alias)}\n"


def undefined(text: str) -> frozenset[str]:
    """The global names that the module reads and never binds."""
    return _globals(text)[0] - bound(text) - _GIVEN


def bound(text: str) -> frozenset[str]:
    return _globals(text)[1]


@lru_cache(maxsize=32)
def _globals(text: str) -> tuple[frozenset[str], frozenset[str]]:
    """Those that are read, and those that are bound."""
    top = symtable.symtable(text, "", "exec")
    read, bound, tables = set(), set(), [top]
    for table in tables:
        tables += table.get_children()
        for symbol in table.get_symbols():
            if table is top or (symbol.is_global() and not symbol.is_local()) or symbol.is_declared_global():
                read.update([symbol.get_name()] * symbol.is_referenced())
                bound.update([symbol.get_name()] * (symbol.is_assigned() or symbol.is_imported()))
    return frozenset(read), frozenset(bound)


def broken_import(path: str, old: Outline, new: Outline, texts: Mapping[str, str]) -> str | None:
    """An import that only `new` has, of something that is no longer there. Nothing is imported to tell."""
    for statement in sorted(new.imports - old.imports):
        words = statement.split()
        module, name = words[1], words[3] if words[0] == "from" else "*"
        if not _can_import(path, module, name, texts):
            return statement.strip()
    return None


def _can_import(path: str, module: str, name: str, texts: Mapping[str, str]) -> bool:
    def files(stem: str) -> list[str]:
        return [one for one in texts if f"/{one}".endswith((f"/{stem}.py", f"/{stem}/__init__.py"))]

    dots, top = len(module) - len(module.lstrip(".")), module.partition(".")[0]
    stem = module[dots:].replace(".", "/")
    if dots:
        stem = posixpath.normpath(posixpath.join(path, *[".."] * dots, stem))
    elif top in sys.stdlib_module_names or not files(top):
        if module in sys.modules:
            return name == "*" or hasattr(sys.modules[module], name)
        return importlib.util.find_spec(top) is not None
    has_name = (name == "*" or re.search(rf"\b{name}\b|import \*", texts[file]) for file in files(stem))
    return any(has_name) or bool(files(f"{stem}/{name}"))


def lost_member(old: Outline, new: Outline, then: Module, others: Mapping[str, str]) -> str | None:
    """An attribute or a parameter that the code uses, and that the undoing or a later commit took away."""
    for name in sorted((old.defined | (new.used - old.used)) - new.defined):
        owner, _, word = name.rpartition(" ")
        use = rf"\b{owner}\([^()]*\b{word}=" if owner else rf"\.{word}\b"
        definition = (
            rf"\bdef {owner}\([^:]*\b{word}\b" if owner else rf"(def|class) {word}\b|\b{word} ?[:=](?!=)"
        )
        was_ours = name in old.defined or (not owner and re.search(definition, then.text))
        if was_ours and not any(re.search(definition, text) for text in others.values()):
            is_used = name in new.used or any(re.search(use, text) for text in others.values())
            # An override may go, as may a method that is named like one of a built-in type.
            if is_used and not any(hasattr(kind, word) for kind in (dict, list, str, set)):
                return word
    return None


_NO_BEHAVIOUR = ("__all__", "__version__", "__version_info__", "__author__", "__copyright__")
_SAME_BLOCK = 0.5  # the share of its statements by which a block is known under another name


class Today:
    """The sources, each split up when it is first needed."""

    def __init__(self, texts: Mapping[str, str]) -> None:
        self.texts = texts
        self._modules: dict[str, Module] = {}

    def __getitem__(self, path: str) -> Module:
        if path not in self._modules:
            self._modules[path] = Module(self.texts[path])
        return self._modules[path]

    @cached_property
    def blocks_with(self) -> dict[tuple[str, ...], set[tuple[str, Name]]]:
        """By the gist of a statement."""
        index: dict[tuple[str, ...], set[tuple[str, Name]]] = {}
        for path in self.texts:
            for name, block in self[path].blocks.items():
                for statement in block:
                    index.setdefault(statement.gist, set()).add((path, name))
        return index


@dataclass(frozen=True)
class FileFix:
    path: str  # from the project's root, as it was after the fix
    before: Module
    after: Module
    tests: frozenset[str] = frozenset()  # names of the test functions in it that came with the fix

    def undo(self, today: Today) -> Iterator[tuple[str, Splice]]:
        """Each edit with the path of its file. Raises Gone."""
        before, after = self.before.blocks, self.after.blocks
        for name in {**before, **after}:
            if name[:-1] not in before or name[:-1] not in after:
                continue  # it comes and goes with its class
            if not self.tests.isdisjoint(name):
                continue  # without its test, the fault would look unguarded
            if name not in before:
                yield from self._remove(name, today)
            elif name not in after:
                yield from self._restore(name, today)
            else:
                yield from self._change_back(name, today)

    def _change_back(self, name: Name, today: Today) -> list[tuple[str, Splice]]:
        before, after = self._telling(name, self.before), self._telling(name, self.after)
        if [(one.depth, one.words) for one in before] == [(one.depth, one.words) for one in after]:
            return []
        for path, home in self._homes(name, today):
            with suppress(Gone):
                splices = undo_in_block(before, after, today[path].blocks[home], today[path].step)
                return [(path, splice) for splice in splices]
        raise rewritten()

    def _telling(self, name: Name, module: Module) -> list[Statement]:
        """Without imports and constants that came or went with their users. Later code may need them."""

        def only_serves(statement: Statement) -> bool:
            if statement.depth != len(name):
                return False
            if not name and statement.keyword in ("import", "from"):
                return not self._rebinds_an_import
            target = statement.assigns
            return target in _NO_BEHAVIOUR or bool(target and self._is_helper(target, name, [statement]))

        block = module.blocks[name]
        is_function = any(one.keyword == "def" and one.depth < len(name) for one in block)
        return block if is_function else [one for one in block if not only_serves(one)]

    @cached_property
    def _rebinds_an_import(self) -> bool:
        old, new = imports_of(self.before), imports_of(self.after)
        changed = (name for name in {*old, *new} if old.get(name) != new.get(name))
        return any((name in old and name in new) or hasattr(builtins, name) for name in changed)

    def _is_helper(self, word: str, inside: Name, definition: Sequence[Statement]) -> bool:
        """Whether it is in one version only, and does nothing unless it is used by name."""
        if (word in self.before.names and word in self.after.names) or word[:2] == word[-2:] == "__":
            return False
        if not inside:
            return definition[0].keyword != "@" and not hasattr(builtins, word)
        # A member that nothing here uses overrides another, or is what the fix provides.
        others = set(self.after.statements).difference(definition)
        return any(word in statement.words for statement in others)

    def _remove(self, name: Name, today: Today) -> Iterator[tuple[str, Splice]]:
        definition = self.after.whole(name)
        if not self._is_helper(name[-1], name[:-1], definition):
            path, home = self._first_home(name, today)
            for statement in today[path].whole(home):
                yield path, Splice(statement.first, statement.stop, "")

    def _restore(self, name: Name, today: Today) -> Iterator[tuple[str, Splice]]:
        """One at the top level comes back only if it turns out to be needed."""
        if len(name) > 1:
            path, home = self._first_home(name[:-1], today)
            module = today[path]
            if (*home, name[-1]) in module.blocks:
                raise rewritten()
            depths = ((one, one.depth + len(home) + 1 - len(name)) for one in self.before.whole(name))
            end = module.whole(home)[-1].stop
            yield path, Splice(end, end, "\n" + "".join(one.indented(module.step * at) for one, at in depths))

    def _first_home(self, name: Name, today: Today) -> tuple[str, Name]:
        for path, home in self._homes(name, today):
            if home[-1:] == name[-1:]:
                return path, home
        raise rewritten()

    def _homes(self, name: Name, today: Today) -> Iterator[tuple[str, Name]]:
        """The block of that name, and then the one that has taken over its code, if any has."""
        if self.path in today.texts and name in today[self.path].blocks:
            yield self.path, name
        else:
            paths = [path for path in today.texts if name in today[path].blocks]
            namesakes = [path for path in paths if posixpath.basename(path) == posixpath.basename(self.path)]
            yield from ((path, name) for path in namesakes or paths if len(namesakes or paths) == 1)
        gists = [statement.gist for statement in self.after.blocks[name]]
        shares = {
            (path, home): overlap(gists, (statement.gist for statement in today[path].blocks[home]))
            for path, home in set().union(*(today.blocks_with.get(gist, ()) for gist in gists))
            # Another block that was there all along is a look-alike.
            if home == name or home not in self.after.blocks
        }
        best = [place for place, share in shares.items() if share == max(_SAME_BLOCK, *shares.values())]
        if len(best) == 1:
            yield best[0]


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
    known = undefined(module.text)
    if "*" in imports_of(module):
        known |= {name[0] for path in today.texts for name in today[path].blocks if name}
    # Other modules may use these. The fix may have moved one into an `if` that is now taken away.
    lasting = bound(module.text) & {name[0] for name in before.blocks if name}
    for _ in range(_ROUNDS):
        text = _spliced(module, splices)
        if not (missing := sorted((undefined(text) - known) | (lasting - bound(text)))):
            return text
        for name in missing:
            if statement := imports_of(before).get(name):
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
    old, new = outline(module.text), outline(texts[path])
    texts[path].encode(encoding_of(module.text.encode()))
    if statement := broken_import(path, old, new, texts):
        raise Gone(f"the old code needs `{statement}`, which no longer works")
    others = {other: text for other, text in texts.items() if other != path}
    if member := lost_member(old, new, before, others):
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


def past_faults(
    project: Project,
    pattern: str | None,
    most: int | None,
    wanted: Callable[[str], bool],
    dismissed: Callable[[str], bool] = lambda commit: False,
) -> tuple[PastFault, ...]:
    """The `most` newest that can be put back, and if those are too few, some that are `gone`.

    The others are `unmeasured`, until they are tried. `wanted` is asked about the commit that a fix goes
    by, and `dismissed` about each commit of its pull request. Raises GitError and NoHistoryError.
    """
    repository = Repository(project.root)
    fixes = read_fixes(repository, project, pattern).fixes
    chosen = [fix for fix in fixes if wanted(fix.commit.id) and not any(map(dismissed, fix.request.ids))]
    return _undone(repository, project, chosen, most)


def past_fault(project: Project, pattern: str | None, commit: str) -> PastFault | None:
    """That of the pull request which holds this commit. Raises GitError and NoHistoryError."""
    repository = Repository(project.root)
    fixes = [fix for fix in read_fixes(repository, project, pattern).fixes if commit in fix.request.ids]
    return next(iter(_undone(repository, project, fixes, None)), None)


def _undone(
    repository: Repository, project: Project, fixes: Sequence[Fix], most: int | None
) -> tuple[PastFault, ...]:
    today = Today(project.texts)
    faults: list[PastFault] = []
    undone: set[tuple[tuple[str, tuple[int, int], str], ...]] = set()
    for fix in fixes:
        commit, title = fix.commit.id, fix.request.title
        if len(undone) == most:
            break
        try:
            edits = undo(commit, list(_files(repository, fix)), today)
        except Gone as why:
            if fix.stands:
                faults.append(PastFault(commit, title, "gone", reason=str(why)))
            continue
        if (likeness := _likeness(edits)) not in undone:  # a fix may have been picked onto two branches
            undone.add(likeness)
            faults.append(PastFault(commit, title, "unmeasured", edits=edits))
    kept = set(sorted(faults, key=lambda fault: fault.status == "gone")[:most])
    return tuple(fault for fault in faults if fault in kept)


def _likeness(edits: tuple[Seed, ...]) -> tuple[tuple[str, tuple[int, int], str], ...]:
    return tuple((edit.path, edit.start, edit.replacement) for edit in edits)


def _files(repository: Repository, fix: Fix) -> Iterator[FileFix]:
    """A file that the fix added does nothing once its users are undone."""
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
