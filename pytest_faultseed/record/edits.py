"""A seed applied to the text or the bytes of its file."""

from __future__ import annotations

import io
import tokenize
from collections.abc import Iterable
from contextlib import suppress
from functools import reduce
from pathlib import Path

from pytest_faultseed.record.run import Seed


def split_lines(text: str) -> list[str]:
    """Return the lines as Python numbers them, with their endings."""
    return io.StringIO(text, newline="").readlines()  # str.splitlines also splits at form feeds and more


def encoding_of(source: bytes) -> str:
    """Return the encoding that a source file declares, or else UTF-8."""
    first_lines = b"\n".join(source[:4096].splitlines()[:2])
    # Only the declaration matters here, and a cut or undecodable character must not hide it.
    bom = first_lines[:3] if first_lines.startswith(b"\xef\xbb\xbf") else b""
    ascii_only = first_lines.decode("ascii", "ignore").encode()
    return tokenize.detect_encoding(io.BytesIO(bom + ascii_only).readline)[0]


def decode(source: bytes) -> str:
    """Return the text of a source file, without its byte-order mark and with its own line endings."""
    return source.decode(encoding_of(source))


def read_sources(root: Path, paths: Iterable[str]) -> dict[str, str]:
    """Return the text of each file. One that cannot be read is left out: Python cannot import it either."""
    texts = {}
    for path in paths:
        with suppress(OSError, SyntaxError, ValueError, LookupError):
            texts[path] = decode((root / path).read_bytes())
    return texts


def span_of(text: str, seed: Seed) -> tuple[int, int]:
    """Return where the seed starts and ends, as indexes of the text."""
    lines = split_lines(text)
    start, end = (sum(map(len, lines[: line - 1])) + column for line, column in (seed.start, seed.end))
    return start, end


def seeded_text(text: str, seed: Seed) -> str:
    start, end = span_of(text, seed)
    return text[:start] + seed.replacement + text[end:]


def seeded_bytes(source: bytes, *seeds: Seed) -> bytes:
    """Return the file with these seeds in it. They must not overlap."""
    encoding = encoding_of(source)
    last_first = sorted(seeds, key=lambda seed: seed.start, reverse=True)
    return reduce(seeded_text, last_first, source.decode(encoding)).encode(encoding)
