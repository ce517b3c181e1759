"""System calls of Linux that Python has no function for.

The system calls that change files or reach sockets, and what each of them is about to do.

Linux's Landlock, by its three system calls. See the kernel's userspace-api/landlock.

The bindings on offer are early releases, and would be loaded into the process of the user's tests.

Having the kernel hold each system call that changes a file or reaches a socket until we answer.

Landlock refuses in silence. This is how we learn of a call, in any program, and before it happens.
See seccomp_unotify(2).

What this machine can do to confine a run.
"""

from __future__ import annotations

import contextlib
import ctypes
import errno
import os
import platform
import stat
import struct
import sys
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pytest_faultseed.common import InputError
from pytest_faultseed.record.run import Confinement
from pytest_faultseed.trials.system import platforms
from pytest_faultseed.trials.workspace.confinement.rules import DEVICES, Action, Rules, Write

_NO_NEW_PRIVS = 38
_libc = ctypes.CDLL(None, use_errno=True) if sys.platform == "linux" else None


def system_call(number: int, *arguments: int | bytes | None) -> int:
    return _call("syscall", number, *arguments)


def forbid_new_privileges() -> None:
    """The kernel asks this of whoever confines a process without being root. It stops `sudo`."""
    _call("prctl", _NO_NEW_PRIVS, 1, 0, 0, 0)


def _call(function: str, *arguments: int | bytes | None) -> int:
    if _libc is None:
        raise OSError(errno.ENOSYS, "this is not Linux")
    words = [ctypes.c_long(one) if isinstance(one, int) else one for one in arguments]
    result: int = getattr(_libc, function)(*words)
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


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


_CREATE_RULESET, _ADD_RULE, _RESTRICT_SELF = 444, 445, 446
_ASK_VERSION = _PATH_BENEATH = 1
_WRITE_FILE, _TRUNCATE = 1 << 1, 1 << 14
_MAKE_REMOVE_AND_MOVE = sum(1 << bit for bit in range(4, 14))
_SCOPE_SIGNAL = 1 << 1

MOVES, TRUNCATION, SIGNALS = 2, 3, 6
"""The first versions that know of these. Version 1 refuses every move between two folders."""


def version() -> int:
    """0 if there is none."""
    try:
        return system_call(_CREATE_RULESET, None, 0, _ASK_VERSION)
    except OSError:
        return 0


def restrict_writes(rules: Rules, guarded: bool = False) -> None:
    """From now on, this thread and all that it starts can change only these places.

    If seccomp has it `guarded` too, /proc is left to the guard, which can tell each process's own part.
    """
    known = version()
    on_files = _WRITE_FILE | _TRUNCATE if known >= TRUNCATION else _WRITE_FILE
    scopes = _SCOPE_SIGNAL if known >= SIGNALS else 0
    handled = struct.pack("QQQ", on_files | _MAKE_REMOVE_AND_MOVE, 0, scopes)
    ruleset = system_call(_CREATE_RULESET, handled, len(handled), 0)
    try:
        for path in (rules.root, *map(_nearest, rules.writable), *rules.folders):
            _allow(ruleset, path, on_files, on_files | _MAKE_REMOVE_AND_MOVE)
        for path in DEVICES:
            _allow(ruleset, path, on_files, on_files)
        if guarded:
            _allow(ruleset, "/proc", on_files, on_files)
        for path in rules.changed:
            _allow(ruleset, path, on_files, 0)
        forbid_new_privileges()
        system_call(_RESTRICT_SELF, ruleset, 0)
    finally:
        os.close(ruleset)


def _nearest(path: str) -> str:
    """A place that is yet to be made needs the folder that it will be in."""
    return path if os.path.exists(path) else _nearest(os.path.dirname(path))


def _allow(ruleset: int, path: str, if_file: int, if_folder: int) -> None:
    with contextlib.suppress(OSError):  # a place that is missing stays closed
        descriptor = os.open(path, os.O_PATH | os.O_CLOEXEC)
        try:
            if rights := if_folder if stat.S_ISDIR(os.fstat(descriptor).st_mode) else if_file:
                system_call(_ADD_RULE, ruleset, _PATH_BENEATH, struct.pack("=Qi", rights, descriptor), 0)
        finally:
            os.close(descriptor)


if sys.platform == "linux":
    from fcntl import ioctl

_LOAD, _IF_EQUAL, _IF_ANY_BIT, _RETURN = 0x20, 0x15, 0x45, 0x06  # instructions of BPF
_ALLOW, _NOTIFY, _FAIL = 0x7FFF0000, 0x7FC00000, 0x00050000
_SET_FILTER = 1
_KEEP_SPEED, _NEW_LISTENER, _IGNORE_SIGNALS = 1 << 2, 1 << 3, 1 << 5
_RECEIVE, _SEND, _SET_FLAGS = 0xC0502100, 0xC0182101, 0x40082104
_GO_AHEAD = _WAKE_AT_ONCE = 1
_NOTICE, _ANSWER = struct.Struct("QIIiIQ6Q"), struct.Struct("QqiI")


def _program(survey: bool) -> bytes:
    """Each instruction is (code, how many to skip if true, and if false, operand)."""
    allow, notify = (_RETURN, 0, 0, _ALLOW), (_RETURN, 0, 0, _NOTIFY)
    code = [(_LOAD, 0, 0, 4), (_IF_EQUAL, 1, 0, ARCHITECTURE or 0), allow, (_LOAD, 0, 0, 0)]
    for number, flags in OPENS.items():
        code += [(_IF_EQUAL, 0, 4, number), (_LOAD, 0, 0, 16 + 8 * flags)]
        code += [(_IF_ANY_BIT, 0, 1, WRITING), notify, notify if survey else allow]
    # Most sends name no address, so its length is 0.
    code += [(_IF_EQUAL, 0, 4, SEND_TO or 0), (_LOAD, 0, 0, 16 + 8 * 5)]
    code += [(_IF_EQUAL, 1, 0, 0), notify, allow]
    # What goes through io_uring passes no filter. Its users fall back on plain calls, as in most containers.
    code += [(_IF_EQUAL, 0, 1, IO_URING_SETUP), (_RETURN, 0, 0, _FAIL | errno.ENOSYS)]
    for number in OTHERS + (SHARING if survey else []):
        code += [(_IF_EQUAL, 0, 1, number), notify]
    return b"".join(struct.pack("HBBI", *instruction) for instruction in (*code, allow))


def install(survey: bool = False) -> int:
    """Filter this thread and all that it starts. Whoever has the descriptor must answer their calls.

    For the `survey`, the kernel also tells of reads, and of what is shared with other processes.
    """
    if not SECCOMP:
        raise OSError(errno.ENOSYS, "the system calls of this processor are not known")
    code = _program(survey)
    buffer = ctypes.create_string_buffer(code)
    program = struct.pack("HP", len(code) // 8, ctypes.addressof(buffer))
    forbid_new_privileges()
    flags = _KEEP_SPEED | _NEW_LISTENER
    try:
        listener = system_call(SECCOMP, _SET_FILTER, flags | _IGNORE_SIGNALS, program)
    except OSError:  # before Linux 5.19
        listener = system_call(SECCOMP, _SET_FILTER, flags, program)
    with contextlib.suppress(OSError):  # before Linux 6.6
        ioctl(listener, _SET_FLAGS, _WAKE_AT_ONCE)
    return listener


def is_usable() -> bool:
    """Whether `install` is worth trying: we must also see a listener's end, and read its callers' memory."""
    release = os.uname().release.split(".")[:2] if sys.platform == "linux" else []
    with contextlib.suppress(OSError, ValueError), open("/proc/sys/kernel/yama/ptrace_scope", "rb") as file:
        if int(file.read()) > 1:
            return False
    return [int(part) for part in release if part.isdigit()] >= [5, 8] and os.path.exists("/proc/self/mem")


def receive(listener: int) -> tuple[int, Call]:
    notice = bytearray(_NOTICE.size)
    ioctl(listener, _RECEIVE, notice)
    key, pid, _, number, _, _, *arguments = _NOTICE.unpack(notice)
    return key, Call(pid, number, arguments)


def answer(listener: int, key: int, error: int | None) -> None:
    """None lets the call go ahead. Otherwise it is not made, and ends with that error, or well for 0."""
    ioctl(listener, _SEND, _ANSWER.pack(key, 0, -(error or 0), _GO_AHEAD if error is None else 0))


@dataclass(frozen=True, slots=True)
class Support:
    level: Confinement
    seccomp: bool = False  # the guard hears of writes from the kernel, and not from Python


def find_support(wanted: str) -> Support:
    """`wanted` is the setting. Raises InputError if it cannot be met."""
    if wanted == "off":
        return Support("none")
    works: set[str] = set()
    # Both confine only the thread that asks. Trying is the one sure way, under a container's own filters.
    trial = threading.Thread(target=_try, args=(works,))
    if platforms.ON_LINUX:
        trial.start()
        trial.join()
    needed = MOVES if "seccomp" in works else TRUNCATION
    if "landlock" in works and version() >= needed:
        return Support("kernel", "seccomp" in works)
    if wanted == "required":
        raise InputError(
            "--faultseed-confine=required needs Landlock, of Linux 6.2 or later, and this system lacks or "
            "forbids it. Run on one that has it, or accept the weaker guard of --faultseed-confine=auto."
        )
    return Support("python", "seccomp" in works)


def _try(works: set[str]) -> None:
    with contextlib.suppress(OSError):
        if is_usable():
            os.close(install())
            works.add("seccomp")
    with contextlib.suppress(OSError):
        restrict_writes(Rules("enforce", os.devnull, os.devnull))
        works.add("landlock")
