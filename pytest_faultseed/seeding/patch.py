"""A seed as a patch for `git apply`."""

from __future__ import annotations

import io
import os
import re
from pathlib import Path

from pytest_faultseed.common.git import GitError
from pytest_faultseed.record.edits import seeded_bytes
from pytest_faultseed.record.run import Seed
from pytest_faultseed.seeding.changes import top_level
from pytest_faultseed.seeding.globs import relative
from pytest_faultseed.seeding.sequences import shared_ends

_CONTEXT = 3


def patch_for(seed: Seed, root: Path, here: Path | None = None) -> bytes:
    """Its path is from the top of the repository, which git takes in any folder above the file.

    With no repository it is from the rootdir, or from `here` if that lies above.
    """
    file = Path(os.path.realpath(root / seed.path))
    try:
        top = top_level(file.parent)
    except GitError:
        top = Path(os.path.commonpath([os.path.realpath(root), file]))
        top = here if here and here in top.parents else top
    content = file.read_bytes()
    old, new = (io.BytesIO(data).readlines() for data in (content, seeded_bytes(content, seed)))
    first, kept = shared_ends(old, new)
    before, after = old[max(first - _CONTEXT, 0) : first], old[len(old) - kept :][:_CONTEXT]
    removed, added = old[first : len(old) - kept], new[first : len(new) - kept]
    start, around = first - len(before) + 1, len(before) + len(after)
    a, b = (_quoted(f"{side}/{relative(file, top)}") for side in "ab")
    tab = b"\t" if b" " in a else b""  # marks the end of a name with spaces
    header = b"diff --git %s %s\n--- %s\n+++ %s\n" % (a, b, a + tab, b + tab)
    header += b"@@ -%d,%d +%d,%d @@\n" % (start, around + len(removed), start, around + len(added))
    return header + b"".join(
        mark + line + (b"" if line.endswith(b"\n") else b"\n\\ No newline at end of file\n")
        for mark, lines in ((b" ", before), (b"-", removed), (b"+", added), (b" ", after))
        for line in lines
    )


def _quoted(name: str) -> bytes:
    plain = os.fsencode(name)
    escaped = re.sub(rb'[^ -~]|["\\]', lambda byte: b"\\%03o" % ord(byte[0]), plain)
    return plain if escaped == plain else b'"%s"' % escaped
