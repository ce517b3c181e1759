"""A process confining itself, before it runs any of the project's code."""

from __future__ import annotations

import os
import socket

from pytest_faultseed.trials.runs import exchange
from pytest_faultseed.trials.runs.exchange import Layout
from pytest_faultseed.trials.workspace.confinement import landlock, seccomp
from pytest_faultseed.trials.workspace.confinement.audit import AuditGuard
from pytest_faultseed.trials.workspace.confinement.rules import Rules


class Confiner:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._watch_socket = layout.watch_socket
        self._audit = AuditGuard(f"{layout.folder}/{exchange.FINDINGS_FILE}", self._watch_socket is not None)

    def confine(self, reads: bool = False) -> None:
        """Once in a server, whose forks inherit it, and again for each run. `reads`: watch those too."""
        if self._layout.confinement == "none":
            return
        rules: Rules = exchange.load(self._layout.folder, exchange.RULES_FILE)
        self._audit.follow(rules)
        if self._watch_socket is not None:
            with socket.socket(fileno=self._watch_socket) as watch:
                listener = seccomp.install(reads, rules.apart)
                socket.send_fds(watch, [exchange.READS_TOO if reads else exchange.WRITES], [listener])
                os.close(listener)
            self._watch_socket = None
        if self._layout.confinement == "kernel" and rules.mode == "enforce":
            landlock.restrict(rules)
