"""Having the kernel hold each system call that changes a file or reaches a socket until we answer.

Landlock refuses in silence. This is how we learn of a call, in any program, and before it happens.
See seccomp_unotify(2).
"""

from __future__ import annotations

import contextlib
import ctypes
import errno
import os
import struct
import sys

from pytest_faultseed.trials.workspace.confinement import system_calls
from pytest_faultseed.trials.workspace.confinement.kernel import forbid_new_privileges, system_call
from pytest_faultseed.trials.workspace.confinement.system_calls import Call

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
    code = [(_LOAD, 0, 0, 4), (_IF_EQUAL, 1, 0, system_calls.ARCHITECTURE or 0), allow, (_LOAD, 0, 0, 0)]
    for number, flags in system_calls.OPENS.items():
        code += [(_IF_EQUAL, 0, 4, number), (_LOAD, 0, 0, 16 + 8 * flags)]
        code += [(_IF_ANY_BIT, 0, 1, system_calls.WRITING), notify, notify if survey else allow]
    # Most sends name no address, so its length is 0.
    code += [(_IF_EQUAL, 0, 4, system_calls.SEND_TO or 0), (_LOAD, 0, 0, 16 + 8 * 5)]
    code += [(_IF_EQUAL, 1, 0, 0), notify, allow]
    # What goes through io_uring passes no filter. Its users fall back on plain calls, as in most containers.
    code += [(_IF_EQUAL, 0, 1, system_calls.IO_URING_SETUP), (_RETURN, 0, 0, _FAIL | errno.ENOSYS)]
    for number in system_calls.OTHERS + (system_calls.SHARING if survey else []):
        code += [(_IF_EQUAL, 0, 1, number), notify]
    return b"".join(struct.pack("HBBI", *instruction) for instruction in (*code, allow))


def install(survey: bool = False) -> int:
    """Filter this thread and all that it starts. Whoever has the descriptor must answer their calls.

    For the `survey`, the kernel also tells of reads, and of what is shared with other processes.
    """
    if not system_calls.SECCOMP:
        raise OSError(errno.ENOSYS, "the system calls of this processor are not known")
    code = _program(survey)
    buffer = ctypes.create_string_buffer(code)
    program = struct.pack("HP", len(code) // 8, ctypes.addressof(buffer))
    forbid_new_privileges()
    flags = _KEEP_SPEED | _NEW_LISTENER
    try:
        listener = system_call(system_calls.SECCOMP, _SET_FILTER, flags | _IGNORE_SIGNALS, program)
    except OSError:  # before Linux 5.19
        listener = system_call(system_calls.SECCOMP, _SET_FILTER, flags, program)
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
