"""Keeping a run from changing anything outside its workspace.

`guard` decides on each write and each connection. It hears of them from the kernel (`seccomp`), or else from
Python (`audit`). `landlock` has the kernel enforce the rules on writes too, more coarsely.
"""
