"""Confinement by the Linux kernel, which covers compiled code and other programs too.

Landlock refuses writes outside some places, in silence. See the kernel's userspace-api/landlock.
seccomp holds each call that changes a file or reaches a socket until we answer. See seccomp_unotify(2).
The bindings on offer are early releases, and would be loaded into the process of the user's tests.
"""

from __future__ import annotations

import contextlib
import ctypes
import errno
import os
import stat
import struct
import sys
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from pytest_faultseed.common import InputError
from pytest_faultseed.trials.system import platforms
from pytest_faultseed.trials.workspace.confinement.rules import (
    DEVICES,
    WRITING,
    Action,
    Rules,
    Write,
    writes_of_open,
)

if TYPE_CHECKING:
    from pytest_faultseed.record.run import Confinement

if sys.platform == "linux":
    from fcntl import ioctl

_libc = ctypes.CDLL(None, use_errno=True) if sys.platform == "linux" else None
_MACHINE = os.uname().machine if sys.platform == "linux" and struct.calcsize("P") == 8 else None
_NO_NEW_PRIVILEGES = 38

# Landlock
_CREATE_RULESET, _ADD_RULE, _RESTRICT_SELF = 444, 445, 446
_ASK_VERSION = _PATH_BENEATH = 1
_WRITE_FILE, _TRUNCATE, _SCOPE_SIGNAL = 1 << 1, 1 << 14, 1 << 1
_MAKE_REMOVE_AND_MOVE = sum(1 << bit for bit in range(4, 14))
# The first versions that know of these. Version 1 refuses every move between two folders.
_KNOWS_MOVES, _KNOWS_TRUNCATION, _KNOWS_SIGNALS = 2, 3, 6

# seccomp
_LOAD, _IF_EQUAL, _IF_ANY_BIT, _RETURN = 0x20, 0x15, 0x45, 0x06  # instructions of BPF
_AT_NUMBER, _AT_ARCHITECTURE, _AT_ARGUMENTS = 0, 4, 16  # where a filter finds these of a call
_ALLOW, _NOTIFY, _FAIL = 0x7FFF0000, 0x7FC00000, 0x00050000
_SET_FILTER = _GO_AHEAD = _WAKE_AT_ONCE = 1
_KEEP_SPEED, _NEW_LISTENER, _IGNORE_SIGNALS = 1 << 2, 1 << 3, 1 << 5
_RECEIVE, _SEND, _SET_FLAGS = 0xC0502100, 0xC0182101, 0x40082104
_NOTICE, _ANSWER = struct.Struct("QIIiIQ6Q"), struct.Struct("QqiI")

# Arguments of system calls
_AT_FDCWD, _AT_SYMLINK_NOFOLLOW, _AT_REMOVEDIR, _O_TMPFILE = -100, 0x100, 0x200, 0o20000000
_AF_UNIX, _AF_INTERNET = 1, (2, 10)
_LONGEST_PATH, _LONGEST_ADDRESS, _MESSAGE_SIZE, _MOST_MESSAGES = 4096, 128, 64, 1024


def _pick(x86_64: int | None, aarch64: int | None) -> int | None:
    """Return a number for this processor. None if it lacks that system call, or is another one."""
    return {"x86_64": x86_64, "aarch64": aarch64}.get(_MACHINE or "")


class _Path(NamedTuple):
    """Where a system call has a path, by the positions of its arguments."""

    action: Action
    folder: int | None  # a descriptor; None is the current folder
    name: int | None  # None is the descriptor's own file
    follow: bool = True
    flags: int | None = None  # that can turn `follow` round


_CREATE, _REMOVE, _REPLACE, _METADATA = Action.CREATE, Action.REMOVE, Action.REPLACE, Action.SET_METADATA
# By system call that changes a file: its paths. The key None, of those that are lacking, is never used.
_PATHS: dict[int | None, list[_Path]] = {
    _pick(85, None): [_Path(Action.CREATE_OR_WRITE, None, 0)],  # creat
    _pick(76, 45): [_Path(Action.WRITE, None, 0)],  # truncate
    _pick(83, None): [_Path(_CREATE, None, 0, False)],  # mkdir
    _pick(258, 34): [_Path(_CREATE, 0, 1, False)],  # mkdirat
    _pick(133, None): [_Path(_CREATE, None, 0, False)],  # mknod
    _pick(259, 33): [_Path(_CREATE, 0, 1, False)],  # mknodat
    _pick(88, None): [_Path(_CREATE, None, 1, False)],  # symlink
    _pick(266, 36): [_Path(_CREATE, 1, 2, False)],  # symlinkat
    _pick(86, None): [_Path(Action.HARD_LINK, None, 0), _Path(_CREATE, None, 1, False)],  # link
    _pick(265, 37): [_Path(Action.HARD_LINK, 0, 1), _Path(_CREATE, 2, 3, False)],  # linkat
    _pick(87, None): [_Path(_REMOVE, None, 0, False)],  # unlink
    _pick(84, None): [_Path(_REMOVE, None, 0)],  # rmdir, which must find a folder and not its lazy copy
    _pick(263, 35): [_Path(_REMOVE, 0, 1, False, flags=2)],  # unlinkat
    _pick(82, None): [_Path(_REMOVE, None, 0, False), _Path(_REPLACE, None, 1, False)],  # rename
    _pick(264, 38): [_Path(_REMOVE, 0, 1, False), _Path(_REPLACE, 2, 3, False)],  # renameat
    _pick(316, 276): [_Path(_REMOVE, 0, 1, False), _Path(_REPLACE, 2, 3, False)],  # renameat2
    _pick(90, None): [_Path(_METADATA, None, 0)],  # chmod
    _pick(91, 52): [_Path(_METADATA, 0, None)],  # fchmod
    _pick(268, 53): [_Path(_METADATA, 0, 1)],  # fchmodat
    _pick(452, 452): [_Path(_METADATA, 0, 1, flags=3)],  # fchmodat2
    _pick(92, None): [_Path(_METADATA, None, 0)],  # chown
    _pick(94, None): [_Path(_METADATA, None, 0, False)],  # lchown
    _pick(93, 55): [_Path(_METADATA, 0, None)],  # fchown
    _pick(260, 54): [_Path(_METADATA, 0, 1, flags=4)],  # fchownat
    _pick(132, None): [_Path(_METADATA, None, 0)],  # utime
    _pick(235, None): [_Path(_METADATA, None, 0)],  # utimes
    _pick(261, None): [_Path(_METADATA, 0, 1)],  # futimesat
    _pick(280, 88): [_Path(_METADATA, 0, 1, flags=3)],  # utimensat
    _pick(188, 5): [_Path(_METADATA, None, 0)],  # setxattr
    _pick(189, 6): [_Path(_METADATA, None, 0, False)],  # lsetxattr
    _pick(190, 7): [_Path(_METADATA, 0, None)],  # fsetxattr
    _pick(463, 463): [_Path(_METADATA, 0, 1, flags=2)],  # setxattrat
    _pick(197, 14): [_Path(_METADATA, None, 0)],  # removexattr
    _pick(198, 15): [_Path(_METADATA, None, 0, False)],  # lremovexattr
    _pick(199, 16): [_Path(_METADATA, 0, None)],  # fremovexattr
    _pick(466, 466): [_Path(_METADATA, 0, 1, flags=2)],  # removexattrat
}
_ARCHITECTURE = _pick(0xC000003E, 0xC00000B7)
SECCOMP, KILL, _FLOCK, _IO_URING_SETUP = _pick(317, 277), _pick(62, 129), _pick(73, 32), 425
_OPEN, _OPENAT, _OPENAT2 = _pick(2, None), _pick(257, 56), _pick(437, 437)
_BIND, _CONNECT, _SEND_TO = _pick(49, 200), _pick(42, 203), _pick(44, 206)
_SEND_MESSAGE, _SEND_MESSAGES = _pick(46, 211), _pick(307, 269)
CONTACTS = (_CONNECT, _SEND_MESSAGE, _SEND_MESSAGES, _SEND_TO)
_FLAGS_OF_OPEN = {_OPEN: 1, _OPENAT: 2}  # their position
# shmget, semget, msgget, mq_open, add_key
_SHARED_BY_NAME = (_pick(29, 194), _pick(64, 190), _pick(68, 186), _pick(240, 180), _pick(248, 217))


@dataclass(frozen=True, slots=True)
class Support:
    """What this machine can do to confine a run."""

    level: Confinement
    seccomp: bool = False  # the guard hears of writes from the kernel, and not from Python


def find_support(wanted: str) -> Support:
    """Find the best confinement for this value of the setting. Raise InputError if it cannot be met."""
    if wanted == "off":
        return Support("none")
    has_seccomp = has_landlock = False

    def try_both() -> None:
        nonlocal has_seccomp, has_landlock
        with contextlib.suppress(OSError):
            if _is_seccomp_usable():
                os.close(install_filter())
                has_seccomp = True
        with contextlib.suppress(OSError):
            restrict_writes(Rules("enforce", os.devnull, os.devnull))
            has_landlock = True

    if platforms.ON_LINUX:
        # Both confine only the thread that asks. Trying is the one sure way, under a container's own filters.
        thread = threading.Thread(target=try_both)
        thread.start()
        thread.join()
    needed = _KNOWS_MOVES if has_seccomp else _KNOWS_TRUNCATION
    if has_landlock and _landlock_version() >= needed:
        return Support("kernel", has_seccomp)
    if wanted == "required":
        raise InputError(
            "--faultseed-confine=required needs Landlock, of Linux 6.2 or later, and this system lacks or "
            "forbids it. Run on one that has it, or accept the weaker guard of --faultseed-confine=auto."
        )
    return Support("python", has_seccomp)


def restrict_writes(rules: Rules, guarded: bool = False) -> None:
    """Have Landlock keep this thread, and all that it starts, to the places that the rules name.

    If seccomp has it `guarded` too, /proc is left to the guard, which can tell each process's own part.
    """
    version = _landlock_version()
    on_files = _WRITE_FILE
    if version >= _KNOWS_TRUNCATION:
        on_files |= _TRUNCATE
    scopes = _SCOPE_SIGNAL if version >= _KNOWS_SIGNALS else 0
    handled = struct.pack("QQQ", on_files | _MAKE_REMOVE_AND_MOVE, 0, scopes)
    ruleset = _call("syscall", _CREATE_RULESET, handled, len(handled), 0)
    try:
        for path in (rules.root, *map(_nearest_existing, rules.writable), *rules.folders):
            _allow(ruleset, path, on_files, on_files | _MAKE_REMOVE_AND_MOVE)
        for path in DEVICES:
            _allow(ruleset, path, on_files, on_files)
        if guarded:
            _allow(ruleset, "/proc", on_files, on_files)
        for path in rules.changed:
            _allow(ruleset, path, on_files, 0)
        _forbid_new_privileges()
        _call("syscall", _RESTRICT_SELF, ruleset, 0)
    finally:
        os.close(ruleset)


def _landlock_version() -> int:
    """Return Landlock's version, or 0 if there is none."""
    try:
        return _call("syscall", _CREATE_RULESET, None, 0, _ASK_VERSION)
    except OSError:
        return 0


def _nearest_existing(path: str) -> str:
    """Return the path, or the folder in which it is yet to be made."""
    return path if os.path.exists(path) else _nearest_existing(os.path.dirname(path))


def _allow(ruleset: int, path: str, if_file: int, if_folder: int) -> None:
    """Add the rights to a file, or to all below a folder, to a Landlock ruleset."""
    with contextlib.suppress(OSError):  # a place that is missing stays closed
        descriptor = os.open(path, os.O_PATH | os.O_CLOEXEC)
        try:
            rights = if_folder if stat.S_ISDIR(os.fstat(descriptor).st_mode) else if_file
            if rights:
                _call("syscall", _ADD_RULE, ruleset, _PATH_BENEATH, struct.pack("=Qi", rights, descriptor), 0)
        finally:
            os.close(descriptor)


def install_filter(survey: bool = False) -> int:
    """Have seccomp filter this thread and all that it starts. Return the listener, which must answer them.

    For the `survey`, the kernel also tells of reads, and of what is shared with other processes.
    """
    if not SECCOMP:
        raise OSError(errno.ENOSYS, "the system calls of this processor are not known")
    code = _filter(survey)
    buffer = ctypes.create_string_buffer(code)
    program = struct.pack("HP", len(code) // 8, ctypes.addressof(buffer))
    _forbid_new_privileges()
    flags = _KEEP_SPEED | _NEW_LISTENER
    try:
        listener = _call("syscall", SECCOMP, _SET_FILTER, flags | _IGNORE_SIGNALS, program)
    except OSError:  # before Linux 5.19
        listener = _call("syscall", SECCOMP, _SET_FILTER, flags, program)
    with contextlib.suppress(OSError):  # before Linux 6.6
        ioctl(listener, _SET_FLAGS, _WAKE_AT_ONCE)
    return listener


def receive(listener: int) -> tuple[int, Call]:
    """Take the next call that the filter holds, with the key to `answer` it by."""
    notice = bytearray(_NOTICE.size)
    ioctl(listener, _RECEIVE, notice)
    key, pid, _, number, _, _, *arguments = _NOTICE.unpack(notice)
    return key, Call(pid, number, arguments)


def answer(listener: int, key: int, error: int | None) -> None:
    """Let a call go ahead, for None. Otherwise it is not made, and ends with that error, or well for 0."""
    if error is None:
        ioctl(listener, _SEND, _ANSWER.pack(key, 0, 0, _GO_AHEAD))
    else:
        ioctl(listener, _SEND, _ANSWER.pack(key, 0, -error, 0))


def _filter(survey: bool) -> bytes:
    """Build the BPF program. Each instruction is (code, how many to skip if true, and if false, operand)."""
    allow, notify = (_RETURN, 0, 0, _ALLOW), (_RETURN, 0, 0, _NOTIFY)
    code = [(_LOAD, 0, 0, _AT_ARCHITECTURE), (_IF_EQUAL, 1, 0, _ARCHITECTURE), allow]
    code += [(_LOAD, 0, 0, _AT_NUMBER)]
    for number, flags in _FLAGS_OF_OPEN.items():
        if number:
            code += [(_IF_EQUAL, 0, 4, number), (_LOAD, 0, 0, _AT_ARGUMENTS + 8 * flags)]
            code += [(_IF_ANY_BIT, 0, 1, WRITING), notify, notify if survey else allow]
    # Most sends name no address, so its length is 0.
    code += [(_IF_EQUAL, 0, 4, _SEND_TO), (_LOAD, 0, 0, _AT_ARGUMENTS + 8 * 5)]
    code += [(_IF_EQUAL, 1, 0, 0), notify, allow]
    # What goes through io_uring passes no filter. Its users fall back on plain calls, as in most containers.
    code += [(_IF_EQUAL, 0, 1, _IO_URING_SETUP), (_RETURN, 0, 0, _FAIL | errno.ENOSYS)]
    held = [*_PATHS, _OPENAT2, _BIND, KILL, _CONNECT, _SEND_MESSAGE, _SEND_MESSAGES]
    if survey:
        held += [_FLOCK, *_SHARED_BY_NAME]
    for number in filter(None, held):
        code += [(_IF_EQUAL, 0, 1, number), notify]
    return b"".join(struct.pack("HBBI", *instruction) for instruction in (*code, allow))


def _is_seccomp_usable() -> bool:
    """Say whether a filter is worth trying. We must see a listener end, and read its callers' memory."""
    with contextlib.suppress(OSError, ValueError), open("/proc/sys/kernel/yama/ptrace_scope", "rb") as file:
        if int(file.read()) > 1:
            return False
    release = [int(part) for part in os.uname().release.split(".")[:2] if part.isdigit()]
    return release >= [5, 8] and os.path.exists("/proc/self/mem")


class Call(NamedTuple):
    """A system call that waits for our answer. Reading it raises OSError if its process is gone or hides."""

    pid: int
    number: int
    arguments: Sequence[int]

    def writes(self) -> list[Write]:
        """List what the call is about to change."""
        if self.number == _BIND:
            file = self.socket_file(self.addresses()[0])
            return [Write(_CREATE, file, follow=False)] if file else []
        if opened := self.opens():
            name, flags = opened
            if flags & _O_TMPFILE:
                return [Write(_CREATE, f"{name}/(a file with no name)")]
            return writes_of_open(name, flags)
        return [
            Write(path.action, self._path(path.folder, path.name), self._follows(path))
            for path in _PATHS.get(self.number, ())
        ]

    def may_share(self, root: str) -> bool:
        """Whether it takes a port, a lock or a name that others on the machine can too."""
        if self.number == _FLOCK:
            return not os.path.realpath(self._path(0, None)).startswith(root + os.sep)
        if self.number != _BIND:
            return self.number in _SHARED_BY_NAME
        address = self.addresses()[0]
        family, port = struct.unpack_from("HH", address.ljust(4, b"\0"))
        if family in _AF_INTERNET:
            return bool(port)  # for 0, the system picks a free one
        return family == _AF_UNIX and not self.socket_file(address)

    def addresses(self) -> list[bytes]:
        """Read each `struct sockaddr` that the call names."""
        if self.number in (_BIND, _CONNECT):
            places = [(self.arguments[1], self.integer(2))]
        elif self.number == _SEND_TO:
            places = [(self.arguments[4], self.integer(5))]
        else:  # each message begins with the place and the length of its address
            count = min(self.integer(2), _MOST_MESSAGES) if self.number == _SEND_MESSAGES else 1
            starts = (self.arguments[1] + number * _MESSAGE_SIZE for number in range(count))
            places = [struct.unpack("Qi", self._memory(start, 12).ljust(12, b"\0")) for start in starts]
        return [
            self._memory(place, min(size, _LONGEST_ADDRESS)) if place and size > 0 else b""
            for place, size in places
        ]

    def socket_file(self, address: bytes) -> str | None:
        """Return the path in one of `addresses`, if it names a file."""
        if address[:2] == struct.pack("H", _AF_UNIX) and address[2:3].strip(b"\0"):
            return self._absolute(None, address[2:])
        return None

    def only_reads(self) -> bool:
        return self.number in _FLAGS_OF_OPEN and not self.arguments[_FLAGS_OF_OPEN[self.number]] & WRITING

    def opens(self) -> tuple[str, int] | None:
        """Return the path and the flags, if the call opens a file."""
        if self.number == _OPEN:
            return self._path(None, 0), self.arguments[1]
        if self.number == _OPENAT:
            return self._path(0, 1), self.arguments[2]
        if self.number == _OPENAT2:
            return self._path(0, 1), int.from_bytes(self._memory(self.arguments[2], 8), "little")
        return None

    def integer(self, position: int) -> int:
        """Read an argument as a C `int`."""
        return (self.arguments[position] + 2**31) % 2**32 - 2**31

    def _follows(self, path: _Path) -> bool:
        if path.flags is not None and self.arguments[path.flags] & (_AT_SYMLINK_NOFOLLOW | _AT_REMOVEDIR):
            return not path.follow
        return path.follow

    def _path(self, folder: int | None, name: int | None) -> str:
        """Read the path that the arguments at these positions give, as in `_Path`."""
        if name is None or not self.arguments[name]:
            return self._absolute(folder, b"")
        return self._absolute(folder, self._memory(self.arguments[name], _LONGEST_PATH))

    def _absolute(self, folder: int | None, name: bytes) -> str:
        start = f"/proc/{self.pid}/cwd"
        if folder is not None and self.integer(folder) != _AT_FDCWD:
            start = f"/proc/{self.pid}/fd/{self.integer(folder)}"
        return os.path.join(start, os.fsdecode(name.partition(b"\0")[0]))

    def _memory(self, place: int, size: int) -> bytes:
        descriptor = os.open(f"/proc/{self.pid}/mem", os.O_RDONLY)
        try:
            return os.pread(descriptor, size, place % 2**63)
        finally:
            os.close(descriptor)


def _forbid_new_privileges() -> None:
    """Give up `sudo` and the like. The kernel asks this of whoever confines a process without being root."""
    _call("prctl", _NO_NEW_PRIVILEGES, 1, 0, 0, 0)


def _call(function: str, *arguments: int | bytes | None) -> int:
    """Call a function of the C library, and raise OSError if it fails."""
    if _libc is None:
        raise OSError(errno.ENOSYS, "this is not Linux")
    words = [ctypes.c_long(one) if isinstance(one, int) else one for one in arguments]
    result: int = getattr(_libc, function)(*words)
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result
