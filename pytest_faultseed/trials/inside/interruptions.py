"""Repeating a call that a signal interrupted while it waited for the guard.

Without seccomp these calls cannot be interrupted, so Python does not repeat them as it does `open`.
"""

from __future__ import annotations

import functools
import os
import socket
from collections.abc import Callable
from errno import EINTR, ENOTCONN
from typing import Any

_OF_OS = (
    *("mkdir", "rmdir", "remove", "unlink", "rename", "replace", "link", "symlink", "truncate"),
    *("chmod", "chown", "lchown", "utime", "setxattr", "removexattr", "kill", "killpg"),
)
_MOST_CONNECTS = 20


def repeat_interrupted_calls() -> None:
    """Wrap those calls. Do so before the project is imported, which may bind their names."""
    abilities = (os.supports_dir_fd, os.supports_fd, os.supports_follow_symlinks)
    for name in _OF_OS:
        function = getattr(os, name)
        repeating = _Repeating(function)
        setattr(os, name, repeating)
        for functions in abilities:
            if function in functions:
                functions.add(repeating)
    bind = _Repeating(socket.socket.bind)
    methods = {
        "bind": lambda self, address: bind(self, address),
        "connect": _until_connected(socket.socket.connect),
        "connect_ex": _until_connected(socket.socket.connect_ex),
    }
    for name, method in methods.items():
        setattr(socket.socket, name, method)


class _Repeating:
    """A call that is repeated. It is no function, since the built-in one does not bind in a class."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        functools.update_wrapper(self, function)

    def __call__(self, /, *arguments: Any, **keywords: Any) -> Any:
        while True:
            try:
                return self._function(*arguments, **keywords)
            except InterruptedError:
                continue

    def __getattr__(self, name: str) -> Any:
        return getattr(self._function, name)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """Pass for the function itself. pyfakefs, for one, looks for those that a module has imported."""
        return type(self._function)

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_os, (self._function.__name__,)


def _from_os(name: str) -> object:
    return getattr(os, name)


def _until_connected(connect: Callable[[socket.socket, Any], Any]) -> Callable[[socket.socket, Any], Any]:
    """Wrap `connect`. Python takes an interrupted one for one that has begun, and may even report success."""

    def method(self: socket.socket, address: Any) -> Any:
        result = None
        for _ in range(_MOST_CONNECTS):
            before = _name_if_unconnected(self)
            try:
                result = connect(self, address)
            except InterruptedError:
                continue
            has_not_begun = not result and before is not None and _name_if_unconnected(self) == before
            if result != EINTR and not has_not_begun:
                break
        return result

    return method


def _name_if_unconnected(one: socket.socket) -> object:
    try:
        one.getpeername()
    except OSError as error:
        if error.errno == ENOTCONN:
            return one.getsockname()
    return None
