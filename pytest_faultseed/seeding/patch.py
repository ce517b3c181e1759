"""Seeds as a patch for `git apply`."""

from __future__ import annotations

import difflib
import io
import os
import re
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

from pytest_faultseed.common.git import GitError
from pytest_faultseed.record.edits import seeded_bytes
from pytest_faultseed.record.run import Seed
from pytest_faultseed.seeding.changes import top_level
from pytest_faultseed.seeding.tree import relative


def patch_for(seeds: Sequence[Seed], root: Path, here: Path | None = None) -> bytes:
    """For seeds in one file. The path is from the top of the repository, so git takes it in any folder.

    With no repository it is from the rootdir, or from `here` if that lies above.
    """
    file = Path(os.path.realpath(root / seeds[0].path))
    try:
        top = top_level(file.parent)
    except GitError:
        top = Path(os.path.commonpath([os.path.realpath(root), file]))
        top = here if here and here in top.parents else top
    content = file.read_bytes()
    old, new = (io.BytesIO(data).readlines() for data in (content, seeded_bytes(content, *seeds)))
    a, b = (_quoted(f"{side}/{relative(file, top)}") for side in "ab")
    tab = b"\t" if b" " in a else b""  # marks the end of a name with spaces
    header = b"diff --git %s %s\n--- %s\n+++ %s\n" % (a, b, a + tab, b + tab)
    hunks = islice(difflib.diff_bytes(difflib.unified_diff, old, new), 2, None)  # after its own header
    return header + b"".join(
        line if line.endswith(b"\n") else line + b"\n\\ No newline at end of file\n" for line in hunks
    )


def _quoted(name: str) -> bytes:
    plain = os.fsencode(name)
    escaped = re.sub(rb'[^ -~]|["\\]', lambda byte: b"\\%03o" % ord(byte[0]), plain)
    return plain if escaped == plain else b'"%s"' % escaped
