"""A `sitecustomize` module, by which code of ours runs first in each Python that a test starts."""

from __future__ import annotations

from pathlib import Path

from pytest_faultseed.trials.runs import marks
from pytest_faultseed.trials.runs.launch import PACKAGE_PARENT

# Any version of Python may read this. It leaves no trace in sys.modules, for tests of lazy imports.
_TEXT = """\
import sys

def start(path=sys.path[:], modules=set(sys.modules)):
    ours = sys.modules.pop("sitecustomize")
    if sys.version_info >= (3, 10) and {boot!a} not in " ".join(sys.orig_argv):
        sys.path[:] = [entry for entry in path if entry.startswith((sys.base_prefix, sys.base_exec_prefix))]
        sys.path.insert(0, {package!a})
        try:
            if {hooked!a}:
                from pytest_faultseed.trials.inside.redirect import install
                install(*{hooked!a})
            if sys.argv[0].endswith(".py"):
                from pytest_faultseed.trials.inside.scripts import follow
                follow({tree!a}, {marks!a})
            if {guard}:
                from pytest_faultseed.trials.inside.children import main
                main({folder!a})
        finally:
            for name in set(sys.modules) - modules:
                del sys.modules[name]
    sys.path[:] = [entry for entry in path if entry != {startup!a}]
    try:
        import sitecustomize
    except ImportError as error:
        if "sitecustomize" not in str(error):
            raise
    finally:
        sys.modules.setdefault("sitecustomize", ours)

start()
"""
BOOT = "pytest_faultseed.trials.inside.boot"


def write_startup(folder: Path, tree: Path, guard: bool, hooked: tuple[str, ...]) -> Path:
    """Returns the folder to put first on PYTHONPATH. The module goes on to the one that it hides."""
    startup = folder / "startup"
    startup.mkdir()
    places = {"package": PACKAGE_PARENT, "folder": str(folder), "startup": str(startup), "tree": str(tree)}
    text = _TEXT.format(boot=BOOT, marks=marks.NAME, guard=guard, hooked=hooked, **places)
    (startup / "sitecustomize.py").write_text(text, encoding="ascii")
    return startup
