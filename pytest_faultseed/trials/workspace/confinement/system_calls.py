"""The system calls that change files or reach sockets, and what each of them is about to do."""

from __future__ import annotations

import os
import platform
import struct
from collections.abc import Sequence
from typing import NamedTuple

from pytest_faultseed.trials.workspace.confinement.rules import Action, Write

_COLUMN = {"x86_64": 0, "aarch64": 1}.get(platform.machine()) if struct.calcsize("P") == 8 else None
_AT_FDCWD, _AT_SYMLINK_NOFOLLOW, _AT_REMOVEDIR = -100, 0x100, 0x200
_O_CREAT, _O_EXCL, _O_TRUNC, _O_TMPFILE = 0o100, 0o200, 0o1000, 0o20000000
_AF_UNIX, _AF_INTERNET = 1, (2, 10)
_LONGEST_ADDRESS, _MESSAGE_SIZE, _MOST_MESSAGES = 128, 64, 1024
WRITING = 0o3 | _O_CREAT | _O_TRUNC  # among the flags of `open`


class _Path(NamedTuple):
    """Where a call has a path, by the positions of its arguments."""

    action: Action
    folder: int | None  # a descriptor; None is the current folder
    name: int | None  # None is the descriptor's own file
    follow: bool = True
    flags: int | None = None  # that can turn `follow` round


def _for_this_machine(*numbers: int | None) -> int | None:
    return None if _COLUMN is None else numbers[_COLUMN]


_n = _for_this_machine  # (x86-64, ARM64)
_CREATE, _REMOVE, _REPLACE, _DESCRIBE = Action.CREATE, Action.REMOVE, Action.REPLACE, Action.DESCRIBE
_RENAME_AT = (_Path(_REMOVE, 0, 1, False), _Path(_REPLACE, 2, 3, False))
_TABLE: list[tuple[Sequence[int | None], Sequence[_Path]]] = [
    ([_n(85, None)], [_Path(Action.CREATE_OR_WRITE, None, 0)]),  # creat
    ([_n(76, 45)], [_Path(Action.WRITE, None, 0)]),  # truncate
    ([_n(83, None), _n(133, None)], [_Path(_CREATE, None, 0, False)]),  # mkdir, mknod
    ([_n(258, 34), _n(259, 33)], [_Path(_CREATE, 0, 1, False)]),  # mkdirat, mknodat
    ([_n(88, None)], [_Path(_CREATE, None, 1, False)]),  # symlink
    ([_n(266, 36)], [_Path(_CREATE, 1, 2, False)]),  # symlinkat
    ([_n(86, None)], [_Path(Action.HARD_LINK, None, 0), _Path(_CREATE, None, 1, False)]),  # link
    ([_n(265, 37)], [_Path(Action.HARD_LINK, 0, 1), _Path(_CREATE, 2, 3, False)]),  # linkat
    ([_n(87, None)], [_Path(_REMOVE, None, 0, False)]),  # unlink
    ([_n(84, None)], [_Path(_REMOVE, None, 0)]),  # rmdir, which must find a folder and not its stand-in
    ([_n(263, 35)], [_Path(_REMOVE, 0, 1, False, flags=2)]),  # unlinkat
    ([_n(82, None)], [_Path(_REMOVE, None, 0, False), _Path(_REPLACE, None, 1, False)]),  # rename
    ([_n(264, 38), _n(316, 276)], _RENAME_AT),  # renameat, renameat2
    # chmod, chown, utime, utimes, setxattr, removexattr; then their forms for links, descriptors and folders
    (
        [_n(90, None), _n(92, None), _n(132, None), _n(235, None), _n(188, 5), _n(197, 14)],
        [_Path(_DESCRIBE, None, 0)],
    ),
    ([_n(94, None), _n(189, 6), _n(198, 15)], [_Path(_DESCRIBE, None, 0, False)]),
    ([_n(91, 52), _n(93, 55), _n(190, 7), _n(199, 16)], [_Path(_DESCRIBE, 0, None)]),
    ([_n(268, 53), _n(261, None)], [_Path(_DESCRIBE, 0, 1)]),  # fchmodat, futimesat
    ([_n(463, 463), _n(466, 466)], [_Path(_DESCRIBE, 0, 1, flags=2)]),  # setxattrat, removexattrat
    ([_n(280, 88), _n(452, 452)], [_Path(_DESCRIBE, 0, 1, flags=3)]),  # utimensat, fchmodat2
    ([_n(260, 54)], [_Path(_DESCRIBE, 0, 1, flags=4)]),  # fchownat
]
_PATHS = {number: paths for numbers, paths in _TABLE for number in numbers if number}
_OPEN, _OPENAT, _OPENAT2, _BIND = _n(2, None), _n(257, 56), _n(437, 437), _n(49, 200)
_CONNECT, _SEND_MESSAGE, _SEND_MESSAGES, _FLOCK = _n(42, 203), _n(46, 211), _n(307, 269), _n(73, 32)
# shmget, semget, msgget, mq_open, add_key
_BY_NAME = (_n(29, 194), _n(64, 190), _n(68, 186), _n(240, 180), _n(248, 217))

ARCHITECTURE = _n(0xC000003E, 0xC00000B7)
SECCOMP, KILL, SEND_TO, IO_URING_SETUP = _n(317, 277), _n(62, 129), _n(44, 206), 425
CONTACTS = (_CONNECT, _SEND_MESSAGE, _SEND_MESSAGES, SEND_TO)
OPENS = {number: flags for number, flags in ((_OPEN, 1), (_OPENAT, 2)) if number}  # where the flags are
OTHERS = [
    number for number in (*_PATHS, _OPENAT2, _BIND, KILL, _CONNECT, _SEND_MESSAGE, _SEND_MESSAGES) if number
]
SHARING = [number for number in (_FLOCK, *_BY_NAME) if number]


class Call(NamedTuple):
    """A system call that waits for our answer."""

    pid: int
    number: int
    arguments: Sequence[int]

    def writes(self) -> list[Write]:
        """Raises OSError if the process has gone, or hides its memory."""
        if self.number == _BIND:
            file = self.socket_file(self.addresses()[0])
            return [Write(_CREATE, file, False)] if file else []
        if opened := self.opens():
            return _writes_of_open(*opened)
        return [
            Write(path.action, self._path(path.folder, path.name), self._follows(path))
            for path in _PATHS.get(self.number, ())
        ]

    def may_share(self, root: str) -> bool:
        """Whether it takes a port, a lock or a name that others on the machine can too."""
        if self.number == _FLOCK:
            return not os.path.realpath(self._path(0, None)).startswith(root + os.sep)
        if self.number != _BIND:
            return self.number in _BY_NAME
        address = self.addresses()[0]
        family, port = struct.unpack_from("HH", address.ljust(4, b"\0"))
        if family in _AF_INTERNET:
            return bool(port)  # for 0, the system picks a free one
        return family == _AF_UNIX and not self.socket_file(address)

    def addresses(self) -> list[bytes]:
        """Read each `struct sockaddr` that the call names."""
        if self.number in (_BIND, _CONNECT):
            places = [(self.arguments[1], self.integer(2))]
        elif self.number == SEND_TO:
            places = [(self.arguments[4], self.integer(5))]
        else:  # each message begins with the place and the length of its address
            count = min(self.integer(2), _MOST_MESSAGES) if self.number == _SEND_MESSAGES else 1
            starts = (self.arguments[1] + number * _MESSAGE_SIZE for number in range(count))
            places = [struct.unpack("Qi", self._memory_at(start, 12).ljust(12, b"\0")) for start in starts]
        return [
            self._memory_at(place, min(size, _LONGEST_ADDRESS)) if place and size > 0 else b""
            for place, size in places
        ]

    def socket_file(self, address: bytes) -> str | None:
        is_file = address[:2] == struct.pack("H", _AF_UNIX) and address[2:3].strip(b"\0")
        return self._absolute(None, address[2:]) if is_file else None

    def only_reads(self) -> bool:
        return self.number in OPENS and not self.arguments[OPENS[self.number]] & WRITING

    def opens(self) -> tuple[str, int] | None:
        """The path and the flags."""
        if self.number == _OPEN:
            return self._path(None, 0), self.arguments[1]
        if self.number == _OPENAT:
            return self._path(0, 1), self.arguments[2]
        if self.number == _OPENAT2:
            return self._path(0, 1), int.from_bytes(self._memory(2, 8), "little")
        return None

    def integer(self, position: int) -> int:
        return (self.arguments[position] + 2**31) % 2**32 - 2**31

    def _follows(self, path: _Path) -> bool:
        flags = 0 if path.flags is None else self.arguments[path.flags]
        return path.follow != bool(flags & (_AT_SYMLINK_NOFOLLOW | _AT_REMOVEDIR))

    def _path(self, folder: int | None, name: int | None) -> str:
        return self._absolute(
            folder, self._memory(name, 4096) if name is not None and self.arguments[name] else b""
        )

    def _absolute(self, folder: int | None, name: bytes) -> str:
        descriptor = _AT_FDCWD if folder is None else self.integer(folder)
        start = f"/proc/{self.pid}/" + ("cwd" if descriptor == _AT_FDCWD else f"fd/{descriptor}")
        return os.path.join(start, os.fsdecode(name.partition(b"\0")[0]))

    def _memory(self, position: int, size: int) -> bytes:
        return self._memory_at(self.arguments[position], size)

    def _memory_at(self, place: int, size: int) -> bytes:
        descriptor = os.open(f"/proc/{self.pid}/mem", os.O_RDONLY)
        try:
            return os.pread(descriptor, size, place % 2**63)
        finally:
            os.close(descriptor)


def _writes_of_open(path: str, flags: int) -> list[Write]:
    if flags & _O_TMPFILE:
        return [Write(_CREATE, f"{path}/(a file with no name)")]
    if flags & _O_CREAT:
        return [Write(_CREATE, path, False) if flags & _O_EXCL else Write(Action.CREATE_OR_WRITE, path)]
    return [Write(Action.WRITE, path)] if flags & WRITING else []
