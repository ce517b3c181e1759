"""The ledger file: read and appended to under a lock, and never rewritten."""

from __future__ import annotations

import codecs
import io
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from pytest_faultseed.common.errors import InputError
from pytest_faultseed.common.files import read_within
from pytest_faultseed.faults.ledger.entries import Contents, Entry, parse, to_line

MAX_BYTES = 256 * 2**20


def read(path: Path) -> Contents:
    try:
        with _locked(path, "r") as file:
            return from_bytes(read_within(file, MAX_BYTES, too_large(path)))
    except FileNotFoundError:
        return Contents()
    except OSError as error:
        raise InputError(
            f"cannot read the ledger {path}: {error.strerror}. Repair that, or choose another ledger."
        ) from error


def update(path: Path, decide: Callable[[Contents], Sequence[Entry]]) -> Contents:
    """Appends the entries that `decide` returns, with no other writer between reading and writing."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with _locked(path, "a+") as file:
            file.seek(0)
            before = read_within(file, MAX_BYTES, too_large(path))
            contents = from_bytes(before)
            if entries := decide(contents):
                _append(file, before, "".join(map(to_line, entries)))
            return contents
    except OSError as error:
        raise InputError(
            f"cannot write the ledger {path}: {error.strerror}. Nothing was recorded and earlier entries "
            "are kept. Repair that, or choose another ledger."
        ) from error


def too_large(path: Path) -> str:
    return (
        f"the ledger {path} is too large: a ledger has at most {MAX_BYTES >> 20} MiB. "
        "Remove repeated lines (their order does not matter), or choose another ledger."
    )


def shown_path(path: Path, root: Path) -> str:
    return str(path.relative_to(root) if path.is_relative_to(root) else path)


def _codec(content: bytes) -> str:
    """Windows PowerShell saves text as UTF-16."""
    return {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}.get(content[:2], "utf-8")


def from_bytes(content: bytes) -> Contents:
    return parse(io.TextIOWrapper(io.BytesIO(content), _codec(content), errors="replace"))


def _append(file: io.FileIO, before: bytes, text: str) -> None:
    codec = _codec(before)
    newline = "\n".encode(codec)
    data = text.encode(codec)
    if before and not before.endswith(newline):  # a writer was killed, or an editor dropped it
        data = b"\0" * (len(before) % len(newline)) + newline + data
    if len(before) + len(data) > MAX_BYTES:  # it could not be read again
        raise OSError(0, f"it would grow past the limit of {MAX_BYTES >> 20} MiB")
    try:
        while data:
            data = data[os.write(file.fileno(), data) :]
        os.fsync(file.fileno())
    except BaseException:
        with suppress(OSError):
            file.truncate(len(before))
        raise


@contextmanager
def _locked(path: Path, mode: str) -> Iterator[io.FileIO]:
    if path.exists() and not path.is_file():  # reading a pipe or a device may never end
        raise OSError(0, "it is not a regular file")
    with io.FileIO(path, mode) as file:
        # Some network file systems have no locks. Entries written twice still count once.
        with suppress(OSError):
            if sys.platform == "win32":
                import msvcrt

                file.seek(0)
                msvcrt.locking(file.fileno(), msvcrt.LK_LOCK, 1)
            else:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_SH if mode == "r" else fcntl.LOCK_EX)
        yield file
