"""Paths for people to read.

pytest's node ids.
"""

from __future__ import annotations

import posixpath
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True)
class View:
    """Paths are kept relative to pytest's rootdir, and shown from the folder where pytest was started."""

    rootdir: str = "."  # from that folder
    started_in: str = "."  # from the rootdir
    test_files: Mapping[str, str] = field(default_factory=dict)  # outside the rootdir, by their node ids

    def path(self, path: str) -> str:
        if f"{path}/".startswith(f"{self.started_in}/"):
            return path[len(self.started_in) + 1 :] or "."
        return posixpath.normpath(posixpath.join(self.rootdir, path))

    def test(self, node_id: str) -> str:
        file, separator, name = node_id.partition("::")
        file = self.test_files.get(file, file)
        return self.path(file) + separator + name if file and separator else node_id


def some(names: Sequence[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")


def without_parameters(test_id: str) -> str:
    path, separator, name = test_id.partition("::")
    return path + separator + name.partition("[")[0]
