"""The start of a Python that a test has started. A `sitecustomize` in the workspace calls it."""

from __future__ import annotations

from pytest_faultseed.trials.runs import exchange
from pytest_faultseed.trials.workspace.confinement.audit_hook import AuditGuard


def main(folder: str) -> None:
    rules = exchange.load(folder, exchange.RULES_FILE)
    AuditGuard(f"{folder}/{exchange.FINDINGS_FILE}", kernel_tells=False).follow(rules)
