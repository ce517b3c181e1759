"""How many standing fixes can be undone: python -m tests.benchmarks.undoing CLONE...

It runs no test, so it does not see an undoing that fails only when it is imported. `git apply -R`, with
one line of context, is there to compare: where both work, they should give the same functions.
"""

import argparse
import ast
import re
import subprocess
import tempfile
import time
from collections import Counter
from pathlib import Path

from pytest_faultseed.commands.history import project_today
from pytest_faultseed.faults.history.counting import read_fixes
from pytest_faultseed.faults.history.repository import Repository
from pytest_faultseed.faults.history.undoing import past_faults
from pytest_faultseed.record.edits import seeded_bytes
from pytest_faultseed.settings.loading import project_settings


def reversed_plainly(clone, fix):
    """The files that result, or None."""
    paths = [path for patch in fix.change.code for path in (patch.old_path, patch.new_path) if path]
    show = ["git", "show", "--format=", "-m", "--first-parent", fix.request.head.id, "--", *paths]
    patch = subprocess.run(show, cwd=clone, capture_output=True, check=True).stdout
    with tempfile.TemporaryDirectory() as scratch:
        for path in (path for path in paths if (clone / path).is_file()):
            Path(scratch, path).parent.mkdir(parents=True, exist_ok=True)
            Path(scratch, path).write_bytes((clone / path).read_bytes())
        if subprocess.run(
            ["git", "apply", "-R", "-C1"], cwd=scratch, input=patch, capture_output=True
        ).returncode:
            return None
        return {path: Path(scratch, path).read_bytes() for path in paths if Path(scratch, path).is_file()}


def functions(source):
    nodes = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.FunctionDef)]
    for node in nodes:
        node.body, node.returns = node.body[bool(ast.get_docstring(node)) :], None
    return set(map(ast.dump, nodes))


def agrees(clone, files, edits):
    """Ours may keep a helper that the fix added."""
    return all(
        functions(theirs)
        <= functions(seeded_bytes((clone / path).read_bytes(), *(e for e in edits if e.path == path)))
        for path, theirs in files.items()
    )


def measure(clone, reasons):
    project = project_today(project_settings(clone))
    standing = {
        fix.commit.id: fix for fix in read_fixes(Repository(clone), project, None).fixes if fix.stands
    }
    began = time.process_time()
    faults = past_faults(project, None, None, lambda commit: True)
    seconds = time.process_time() - began
    reasons.update(re.sub(r"leaves \w+|`.*`", "...", fault.reason) for fault in faults if fault.reason)
    undone = {fault.commit: fault.edits for fault in faults if fault.edits}
    plain = {commit: files for commit, fix in standing.items() if (files := reversed_plainly(clone, fix))}
    both = plain.keys() & undone.keys()
    for commit in both:
        if not agrees(clone, plain[commit], undone[commit]):
            print(f"{clone.name} {commit[:8]}: git's result differs")
    ours = len(undone.keys() & standing.keys())
    return len(standing), len(plain), ours, len(both), len(undone) - ours, seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clones", nargs="+", type=Path)
    reasons = Counter()
    rows = {clone.resolve().name: measure(clone.resolve(), reasons) for clone in parser.parse_args().clones}
    rows["all"] = [sum(column) for column in zip(*rows.values(), strict=True)]
    print(
        "| Project | Standing fixes | `git apply -R` | Undone | By both | Other fixes undone | CPU seconds |"
    )
    print("|---" * 7 + "|")
    for name, (standing, plain, undone, both, others, seconds) in rows.items():
        shares = " | ".join(f"{count} ({count / max(standing, 1):.0%})" for count in (plain, undone))
        print(f"| {name} | {standing} | {shares} | {both} | {others} | {seconds:.1f} |")
    print(*(f"{count} gone: {reason}" for reason, count in reasons.most_common()), sep="\n")


if __name__ == "__main__":
    main()
