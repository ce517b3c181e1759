"""Runs Python as on a kernel that lacks some system calls: older_kernel.py NUMBER,... ARGUMENT..."""

import ctypes
import errno
import os
import struct
import sys

code = [(0x20, 0, 0, 0)]  # BPF: load the call's number; if it is one of these, fail; else allow
for number in sys.argv[1].split(","):
    code += [(0x15, 0, 1, int(number)), (0x06, 0, 0, 0x00050000 | errno.ENOSYS)]
code += [(0x06, 0, 0, 0x7FFF0000)]
instructions = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *each) for each in code))
prctl = ctypes.CDLL(None).prctl
assert prctl(38, 1, 0, 0, 0) == 0  # PR_SET_NO_NEW_PRIVS
assert prctl(22, 2, struct.pack("HP", len(code), ctypes.addressof(instructions)), 0, 0) == 0  # PR_SET_SECCOMP
os.execv(sys.executable, [sys.executable, *sys.argv[2:]])
