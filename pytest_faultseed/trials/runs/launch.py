"""How the user started pytest, which every run repeats."""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from pathlib import Path

from pytest_faultseed.private.interpreter import interpreter_flags

WORKER_VARIABLE = "FAULTSEED_WORKER"
TREE_VARIABLE = "FAULTSEED_WORKSPACE"
XDIST_VARIABLES = {  # each with its key in `config.workerinput`
    "PYTEST_XDIST_WORKER": "workerid",
    "PYTEST_XDIST_WORKER_COUNT": "workercount",
    "PYTEST_XDIST_TESTRUNUID": "testrunuid",
}

# These would make our processes add to the user's coverage data and CI summary, or share their folders.
_DROPPED = (
    *("COVERAGE_PROCESS_", "COVERAGE_FILE", "COVERAGE_CORE", "COV_CORE_", "GITHUB_STEP_SUMMARY"),
    *XDIST_VARIABLES,
    *("PYTEST_DEBUG", "PYTHONPYCACHEPREFIX", "PYTHONINSPECT"),
    *("HYPOTHESIS_STORAGE_DIRECTORY", "NUMBA_CACHE_DIR"),
)
PACKAGE_PARENT = str(Path(__file__).parents[3])


@dataclass(frozen=True, slots=True)
class Launch:
    """The command, folders and environment of the user's pytest."""

    root: Path
    cwd: Path
    arguments: tuple[str, ...]
    program: str
    main: Mapping[str, object]  # what code can ask of `__main__` to learn how it was started
    python: tuple[str, ...]
    sys_path: tuple[str, ...]
    environment: Mapping[str, str]
    controller_flags: tuple[str, ...] | None = None  # for an xdist worker, whose Python did not get them

    @classmethod
    def here(cls, root: Path, cwd: Path, arguments: Sequence[str]) -> Launch:
        """Describe this process. Call it before conftest files load, since runs load them again."""
        return cls(
            root=Path(os.path.realpath(root)),
            cwd=Path(os.path.realpath(cwd)),
            arguments=tuple(map(str, arguments)),
            program=sys.argv[0] if sys.argv else "pytest",
            main=_main_names(),
            python=(sys.executable, *interpreter_flags()),
            sys_path=tuple(os.path.abspath(entry) for entry in sys.path),
            environment={name: text for name, text in os.environ.items() if not name.startswith(_DROPPED)},
        )

    def command(self, module: str, *arguments: str, plain: bool = False) -> list[str]:
        """Make the command that runs `main` of one of our modules. No local file can shadow its imports."""
        code = (
            "import sys; sys.path[:] = filter(None, sys.path); sys.path.append(sys.argv.pop(1)); "
            f"from {module} import main; main(*sys.argv[1:])"
        )
        python = self.python
        if plain and self.controller_flags is not None:
            python = (python[0], *self.controller_flags)
        return [*python, "-c", code, PACKAGE_PARENT, *arguments]


def with_options(arguments: Sequence[str], *options: str) -> list[str]:
    """Add options after the user's, since the last of equal options wins."""
    end = arguments.index("--") if "--" in arguments else len(arguments)
    return [*arguments[:end], *options, *arguments[end:]]


def _main_names() -> dict[str, object]:
    names = getattr(sys.modules.get("__main__"), "__dict__", {})
    found: dict[str, object] = {name: names[name] for name in ("__file__", "__package__") if name in names}
    if spec := names.get("__spec__"):
        found["__spec__"] = ModuleSpec(spec.name, None, origin=spec.origin)
    return found
