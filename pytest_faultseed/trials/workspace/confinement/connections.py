"""Which connections are refused, and who listens at the address that a run is about to contact.

A `contact_...` function describes the other end, and `decide` applies the rules to that.
An address is written `127.0.0.1:5432`, `[::1]:5432`, `/path/of/a/socket` or `@abstract-name`.
"""

from __future__ import annotations

import contextlib
import functools
import os
import socket
import struct
from collections.abc import Callable, Iterable, Iterator
from errno import EACCES, ECONNREFUSED
from ipaddress import IPv4Address, IPv6Address, ip_address
from pathlib import Path
from typing import Any

from pytest_faultseed.common import InputError
from pytest_faultseed.trials.workspace.confinement.rules import Contact, Found, Peer, Rules

_Ip = IPv4Address | IPv6Address
_Listeners = Iterable[tuple[_Ip, bool]]  # of one port: where each listens, and whether it is the run's own

_get_addresses, _Socket = socket.getaddrinfo, socket.socket  # bound now, since a test may replace them

_LISTENING = "0A"  # a TCP socket's state in /proc
_HARMLESS_FAMILIES = (0, 16, 38)  # none, and the kernel's own: netlink and crypto
# The C library asks these for the names of hosts and users, which changes nothing.
_NAME_SERVICES = (
    "/run/nscd/socket",
    "/run/systemd/resolve/io.systemd.Resolve",
    "/run/systemd/userdb/",
    "/run/avahi-daemon/socket",
    "/var/lib/sss/pipes/nss",
)


def decide(contact: Contact, rules: Rules) -> tuple[int, Found | None]:
    """Return the number of the error that a contact should get, or 0, and what to report of it."""
    address, peer = contact
    if peer is Peer.HARMLESS:
        return 0, None
    any_port = address.rpartition(":")[0] + ":*"
    if rules.mode != "enforce" or address in rules.addresses or any_port in rules.addresses:
        return 0, Found.SERVER if peer is Peer.SERVER else Found.EMPTY_ADDRESS
    if peer is Peer.NOBODY:
        return ECONNREFUSED, None  # as it would with no guard
    return EACCES, Found.REFUSED_ADDRESS


def look_up(named: Iterable[str], root: Path) -> tuple[str, ...]:
    """Turn the values of --faultseed-connect into addresses. A host's name may give several."""
    addresses = []
    for name in named:
        host, _, port = name.rpartition(":")
        if name.startswith("@"):
            addresses.append(name)
        elif "/" in name or os.sep in name:
            addresses.append(os.path.realpath(root / os.path.expanduser(name)))
        else:
            try:
                found = _get_addresses(host.strip("[]"), None, type=socket.SOCK_STREAM)
            except (OSError, UnicodeError):
                raise InputError(
                    f"--faultseed-connect: the host {host!r} is not known. Correct it."
                ) from None
            if port != "*":
                port = str(int(port))  # without leading zeros
            addresses += [_address(_read_ip(one[4][0]), port) for one in found]
    return tuple(dict.fromkeys(addresses))


def contact_of_file(path: str) -> Contact:
    """Describe a Unix socket, by its real path. The guard knows whether the run made the file."""
    if path.startswith(_NAME_SERVICES) or not os.path.exists(path):
        return Contact(path, Peer.HARMLESS)
    return Contact(path, Peer.SERVER)


def contact_by_kernel(raw: bytes, pid: int, descriptor: int, is_own: Callable[[str], bool]) -> Contact:
    """Describe a `struct sockaddr` that names no file. `is_own` is asked about a socket's inode."""
    family, tables = int.from_bytes(raw[:2], "little"), f"/proc/{pid}/net"
    if family in _HARMLESS_FAMILIES:
        return Contact("", Peer.HARMLESS)
    if family == socket.AF_UNIX:
        name = "@" + os.fsdecode(raw[3:]).replace("\0", "@")
        inodes = [row[6] for row in _rows(f"{tables}/unix") if " ".join(row[7:]) == name]
        if not inodes or any(map(is_own, inodes)):
            return Contact(name, Peer.HARMLESS)
        return Contact(name, Peer.SERVER)
    if family not in (socket.AF_INET, socket.AF_INET6):
        return Contact(f"an address of socket family {family}", Peer.SERVER)
    raw = raw.ljust(24, b"\0")
    ip = _target(ip_address(raw[4:8] if family == socket.AF_INET else raw[8:24]))
    port = int.from_bytes(raw[2:4], "big")
    if _address(ip, port) in _name_servers():
        return Contact("", Peer.HARMLESS)
    is_udp = b"UDP" in os.getxattr(f"/proc/{pid}/fd/{descriptor}", "system.sockprotoname")
    listeners = _listeners_in_proc(f"{tables}/udp" if is_udp else f"{tables}/tcp", port)
    return _contact(ip, port, is_udp, ((place, is_own(inode)) for place, inode in listeners))


def contact_by_python(caller: Any, address: Any, own: Iterable[Any], supervisor: int) -> Contact:
    """Describe the address of an audit event. `own` are this process's sockets, which saves a search."""
    host, port = address[:2]
    if host == "<broadcast>":
        host = "255.255.255.255"
    ip = _read_ip(_get_addresses(host or None, port, caller.family)[0][4][0])
    is_udp = caller.type == socket.SOCK_DGRAM

    def listeners() -> _Listeners:
        if _is_taken(ip, port, is_udp):
            yield ip, port in _ports_of(own) or port in _ports_below(supervisor)

    return _contact(ip, port, is_udp, listeners())


def _contact(ip: _Ip, port: int, is_udp: bool, listeners: _Listeners) -> Contact:
    """Tell who is at an IP address and port. `listeners` is slow, and is read only if it matters."""
    address = _address(ip, port)
    if is_udp and port == 0:  # it only asks for the route
        return Contact(address, Peer.HARMLESS)
    if not _is_this_machine(ip):
        return Contact(address, Peer.SERVER)
    are_own = [is_own for place, is_own in listeners if _serves(place, ip)]
    if not are_own and not is_udp:
        return Contact(address, Peer.NOBODY)
    return Contact(address, Peer.HARMLESS if all(are_own) else Peer.SERVER)


def _address(ip: _Ip, port: int | str) -> str:
    """Write an IP address and a port in the one way that rules and reports use."""
    return f"[{ip}]:{port}" if ip.version == 6 else f"{ip}:{port}"


def _read_ip(text: object) -> _Ip:
    """Return the `_target` of an IP address in text, which may end with an interface."""
    return _target(ip_address(str(text).partition("%")[0]))


def _target(ip: _Ip) -> _Ip:
    """Return the address that a packet for this one reaches."""
    if isinstance(ip, IPv6Address) and ip.ipv4_mapped:
        ip = ip.ipv4_mapped
    if ip.is_unspecified:
        return ip_address("::1" if ip.version == 6 else "127.0.0.1")
    return ip


def _serves(place: _Ip, ip: _Ip) -> bool:
    """Whether a socket that is bound to `place` gets what is sent to `ip`."""
    if place.is_unspecified:
        return place.version >= ip.version  # an IPv6 socket takes IPv4 too
    return _target(place) == ip


def _is_this_machine(ip: _Ip) -> bool:
    if ip.is_loopback:
        return True
    with contextlib.suppress(ImportError):  # a Python that a test started may lack it
        import psutil

        own = [one.address for interface in psutil.net_if_addrs().values() for one in interface]
        return any(address.partition("%")[0] == str(ip) for address in own)
    return False


@functools.cache
def _name_servers() -> set[str]:
    found = set()
    for row in _rows("/etc/resolv.conf"):
        if len(row) > 1 and row[0] == "nameserver":
            with contextlib.suppress(ValueError):
                found.add(_address(_read_ip(row[1]), 53))
    return found


def _rows(path: str) -> Iterator[list[str]]:
    """Read a table in small steps, since the kernel works out only as many rows as are asked for."""
    with contextlib.suppress(FileNotFoundError), open(path, "rb", buffering=256) as file:
        for line in file:
            yield os.fsdecode(line).split()


def _listeners_in_proc(table: str, port: int) -> Iterator[tuple[_Ip, str]]:
    """List the address and the inode of each socket at this port. psutil would read whole tables."""
    for path in (table, f"{table}6"):
        for row in _rows(path):
            place, _, its_port = row[1].partition(":")
            if not its_port:  # the heading
                continue
            if table.endswith("tcp") and row[3] != _LISTENING:  # those that listen come first
                break
            if int(its_port, 16) == port:
                words = [int(place[start : start + 8], 16) for start in range(0, len(place), 8)]
                yield ip_address(struct.pack(f"={len(words)}I", *words)), row[9]


def _is_taken(ip: _Ip, port: int, is_udp: bool) -> bool:
    """Whether a port is in use. This tries to bind it, since macOS does not list other users' sockets."""
    family = socket.AF_INET6 if ip.version == 6 else socket.AF_INET
    for host in (str(ip), ""):
        with _Socket(family, socket.SOCK_DGRAM if is_udp else socket.SOCK_STREAM) as probe:
            if not is_udp and os.name == "posix":  # or a connection that has just ended would count
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            try:
                probe.bind((host, port))
            except OSError:
                return True
    return False


def _ports_of(sockets: Iterable[Any]) -> Iterator[object]:
    for one in sockets:
        with contextlib.suppress(OSError):  # it is closed
            if type(place := one.getsockname()) is tuple:
                yield place[1]


def _ports_below(supervisor: int) -> Iterator[object]:
    """List the ports of all the processes that runs have started."""
    with contextlib.suppress(ImportError):  # a Python that a test started may lack it
        import psutil

        for process in psutil.Process(supervisor).children(recursive=True):
            with contextlib.suppress(psutil.Error, OSError):
                list_sockets = getattr(process, "net_connections", None) or process.connections  # psutil 5
                yield from (one.laddr.port for one in list_sockets("inet") if one.laddr)
