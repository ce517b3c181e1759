"""What a run may change and contact, and what a guard found while it went on."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, auto
from os import O_CREAT, O_EXCL, O_RDWR, O_TRUNC, O_WRONLY
from typing import Literal, NamedTuple

DEVICES = tuple(
    f"/dev/{name}" for name in ("null", "zero", "full", "random", "urandom", "tty", "ptmx", "pts")
)
WRITING = O_WRONLY | O_RDWR | O_CREAT | O_TRUNC  # among the flags of `open`

Mode = Literal["enforce", "observe", "redirect"]
"""The last two are for runs with no seed. `redirect` refuses only what a private copy may serve for."""


@dataclass(frozen=True, slots=True)
class Rules:
    """What one run may do."""

    mode: Mode
    root: str  # of the workspace
    tree: str
    writable: frozenset[str] = frozenset()  # with all that is below them
    read_only: tuple[str, ...] = ()  # where a refused write does no harm, and goes unremarked
    apart: bool = False  # nor may it use a port, a lock or a service: the visible run may be using them
    supervisor: int = 0  # its process id. What descends from it was started by a run
    # What runs with no seed did:
    addresses: frozenset[str] = frozenset()  # a seed may contact these. A port may be `*`
    made: frozenset[str] = frozenset()  # a seed may change these, and all below them
    changed: frozenset[str] = frozenset()  # and these
    folders: frozenset[str] = frozenset()  # and add to these, until the end of its run


class Action(Enum):
    """A way to change a path."""

    CREATE = auto()  # fails if the path exists
    WRITE = auto()  # to a file that exists
    CREATE_OR_WRITE = auto()
    REMOVE = auto()  # or rename away
    REPLACE = auto()  # rename to
    SET_METADATA = auto()  # its mode, owner, times or attributes
    HARD_LINK = auto()  # give it a second name


class Write(NamedTuple):
    """A change that a run is about to make."""

    action: Action
    path: str  # absolute
    follow: bool = True  # a link at its end


def writes_of_open(path: str, flags: int) -> list[Write]:
    """List what opening a file with these flags changes."""
    if flags & O_CREAT and flags & O_EXCL:
        return [Write(Action.CREATE, path, follow=False)]
    if flags & O_CREAT:
        return [Write(Action.CREATE_OR_WRITE, path)]
    if flags & WRITING:
        return [Write(Action.WRITE, path)]
    return []


class Peer(Enum):
    """Who is at the other end of an address."""

    HARMLESS = auto()  # the run itself, or a service that only looks up names
    NOBODY = auto()  # as far as can be seen: a port may be forwarded, as from WSL to Windows
    SERVER = auto()  # that the run did not start


class Contact(NamedTuple):
    """A connection that a run is about to make, or a datagram that it is about to send."""

    address: str
    peer: Peer


class Found(Enum):
    """The kinds of thing that a guard reports, each with a path, an address or a phrase."""

    REFUSED = auto()  # what the run was not allowed to do
    REFUSED_ADDRESS = auto()
    SERVER = auto()  # the address of one that was contacted
    EMPTY_ADDRESS = auto()  # it was contacted, though nobody seemed to listen
    MADE = auto()  # outside the workspace, where there was nothing at first
    CHANGED = auto()  # outside the workspace
    FOLDER_CHANGED = auto()  # outside the workspace, an entry came or went
    COPIED = auto()  # a lazy copy that became a true one, by its place in the workspace
    REDIRECTED = auto()  # the place in the workspace of a real path that was about to be written


Finding = tuple[Found, str]
