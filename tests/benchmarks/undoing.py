"""How many standing fixes can be undone: python -m tests.benchmarks.undoing CLONE...

It runs no test, so it does not see an undoing that fails only when it is imported. `git apply -R`, with
one line of context, is there to compare.
"""

import argparse
import re
import subprocess
import time
from collections import Counter
from pathlib import Path

from pytest_faultseed.commands.project import selection
from pytest_faultseed.faults.history.counting import Project, read_fixes
from pytest_faultseed.faults.history.repository import Repository
from pytest_faultseed.faults.history.undoing.fixes import past_faults
from pytest_faultseed.record.edits import read_sources
from pytest_faultseed.seeding.sources import find_sources
from pytest_faultseed.settings.checking import project_settings


def reverses_plainly(clone, fix):
    paths = [path for patch in fix.patches for path in (patch.old_path, patch.new_path) if path]
    show = ["git", "show", "--format=", fix.commit.id, "--", *paths]
    patch = subprocess.run(show, cwd=clone, capture_output=True, check=True).stdout
    apply = ["git", "apply", "-R", "-C1", "--check"]
    return not subprocess.run(apply, cwd=clone, input=patch, capture_output=True).returncode


def measure(clone, reasons):
    chosen = selection(project_settings(clone))
    project = Project(chosen.root, read_sources(chosen.root, find_sources(chosen).files), chosen.python_files)
    standing = {
        fix.commit.id: fix for fix in read_fixes(Repository(clone), project, None).fixes if fix.stands
    }
    began = time.process_time()
    faults = past_faults(project, None, None, lambda commit: True)
    seconds = time.process_time() - began
    reasons.update(re.sub(r"leaves \w+|`.*`", "...", fault.reason) for fault in faults if fault.reason)
    undone = {fault.commit for fault in faults if fault.edits}
    plain = sum(reverses_plainly(clone, fix) for fix in standing.values())
    return len(standing), plain, len(undone & standing.keys()), len(undone - standing.keys()), seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clones", nargs="+", type=Path)
    reasons = Counter()
    rows = {clone.resolve().name: measure(clone.resolve(), reasons) for clone in parser.parse_args().clones}
    rows["all"] = [sum(column) for column in zip(*rows.values(), strict=True)]
    print("| Project | Standing fixes | `git apply -R` | Undone | Other fixes undone | CPU seconds |")
    print("|---" * 6 + "|")
    for name, (standing, plain, undone, others, seconds) in rows.items():
        shares = " | ".join(f"{count} ({count / max(standing, 1):.0%})" for count in (plain, undone))
        print(f"| {name} | {standing} | {shares} | {others} | {seconds:.1f} |")
    print(*(f"{count} gone: {reason}" for reason, count in reasons.most_common()), sep="\n")


if __name__ == "__main__":
    main()
