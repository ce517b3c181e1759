"""Whether the tests load something else in place of a source, so that they could not notice its seed."""

from __future__ import annotations

import contextlib
import itertools
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

from pytest_faultseed.trials.runs.trace import Trace, stem
from pytest_faultseed.trials.workspace.copying import Original

_COPY = "the tests load another copy of this file; reinstall the project, editable"
_COMPILED = "the tests load a compiled module in place of this file; remove it, or install without compiling"


def doubt_about(source: str, trace: Trace, original: Original) -> str | None:
    if source in trace.bypassed:
        return _COPY
    if trace.lines.get(source) or trace.readers.get(source) or source in (trace.read_by_children or ()):
        return None
    for file in sorted(Path(file) for file in trace.namesakes if stem(file) == stem(source)):
        if _is_twin(file, original.sources[source], original.read(source)):
            return _COPY if file.suffix == ".py" else _COMPILED
    return None


def _is_twin(file: Path, source: Path, content: bytes) -> bool:
    packages = list(itertools.takewhile(lambda folder: (folder / "__init__.py").is_file(), source.parents))
    pairs = zip(packages, file.parents, strict=False)
    same_name = all(package.name == folder.name for package, folder in pairs)
    if file.name.endswith(tuple(EXTENSION_SUFFIXES)):
        return same_name or "build" in file.parts
    with contextlib.suppress(OSError):
        return file.read_bytes() == content or (same_name and bool(packages))
    return same_name and bool(packages)  # it was in a workspace, and has been removed
