"""Keeping a run from changing files outside its workspace, and from reaching servers.

`guard` is asked about each write and each connection. It decides on a write itself, and `connections` decides
on a connection, both by the `rules`. The questions come from Linux's `kernel`, or else from an `audit_hook`.
"""
