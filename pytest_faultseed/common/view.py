"""Paths and the ids of tests, as people are to read them."""

from __future__ import annotations

import posixpath
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True)
class View:
    """Shows paths, which are kept relative to the rootdir, from the folder where pytest was started."""

    rootdir: str = "."  # from that folder
    started_in: str = "."  # from the rootdir
    test_files: Mapping[str, str] = field(default_factory=dict)  # outside the rootdir, by their node ids

    def path(self, path: str) -> str:
        """Return a path from the rootdir as one from that folder."""
        if f"{path}/".startswith(f"{self.started_in}/"):
            return path[len(self.started_in) + 1 :] or "."
        return posixpath.normpath(posixpath.join(self.rootdir, path))

    def test(self, node_id: str) -> str:
        """Return a node id as it would be given to pytest in that folder."""
        file, separator, name = node_id.partition("::")
        file = self.test_files.get(file, file)
        if not file or not separator:
            return node_id
        return f"{self.path(file)}::{name}"


def some(names: Sequence[str]) -> str:
    """List the first three names, and say how many more there are."""
    listed = ", ".join(names[:3])
    if len(names) > 3:
        listed += f" and {len(names) - 3} more"
    return listed


def without_parameters(test_id: str) -> str:
    path, separator, name = test_id.partition("::")
    return path + separator + name.partition("[")[0]
