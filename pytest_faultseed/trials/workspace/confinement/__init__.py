"""Keeping a run from changing anything outside its workspace.

`guard` decides on each write. It hears of them from the kernel (`seccomp`), or else from Python (`audit`).
`landlock` has the kernel enforce the same, more coarsely, whatever the guard fails to hear of.
"""
