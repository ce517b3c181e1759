"""The end of a run: the estimates, the gates, the hooks and the reports."""

from __future__ import annotations

import contextlib
from dataclasses import replace

import pytest

from pytest_faultseed import reports
from pytest_faultseed.analysis.comparison import compare
from pytest_faultseed.analysis.gates import without_estimate
from pytest_faultseed.common import InputError
from pytest_faultseed.common.files import last_run_file, write_atomically
from pytest_faultseed.private import pytest_internals
from pytest_faultseed.record import runfile
from pytest_faultseed.record.run import Figures, RunRecord
from pytest_faultseed.reports.text import visible
from pytest_faultseed.session.remembered import keep_for_next_run
from pytest_faultseed.session.request import RunRequest, asked_for_more


def conclude(
    config: pytest.Config, record: RunRecord, asked: RunRequest, last: RunRecord | None, problem: str | None
) -> tuple[list[str], pytest.ExitCode]:
    """Estimate, call the hooks and write the reports. `last` is the run before this one.

    Returns the texts to print, and the exit status for a run whose tests passed.
    """
    record = _estimated(record)
    if last and record.seeds and not record.scope.partial:
        record = replace(record, changes=compare(last, record))
    run = runfile.to_data(record)
    for seed in run["seeds"]:
        config.hook.pytest_faultseed_seed(config=config, seed=seed)
    config.hook.pytest_faultseed_estimate(config=config, estimate=run["estimate"], run=run)
    if getattr(config.option, "xmlpath", None) and not _add_to_junit(config, record):
        record = replace(record, notes=(*record.notes, "This pytest takes no JUnit properties from us."))
    if record.seeds or record.past_faults:
        with contextlib.suppress(InputError):  # only `show` and a rerun miss it, and they say so
            write_atomically(last_run_file(config.rootpath), runfile.dumps(record).encode())
            keep_for_next_run(record, asked)
    texts, problems = [], [problem] if problem else []
    for request in asked.reports:
        try:
            texts.append(reports.deliver(record, request, verbose=asked_for_more(config)))
        except InputError as error:
            problems.append(str(error))
    texts += [visible(f"error: {problem}") for problem in problems]
    if record.failed_a_gate:
        return texts, pytest.ExitCode.TESTS_FAILED
    return texts, pytest.ExitCode.USAGE_ERROR if problems else pytest.ExitCode.OK


def _estimated(record: RunRecord) -> RunRecord:
    """Add the estimates and the gates. Where there can be no estimate, numpy and scipy are not loaded."""
    if not record.past_faults and (bare := without_estimate(record)):
        return bare
    from pytest_faultseed.analysis.estimates import analyse

    return analyse(record)


def _add_to_junit(config: pytest.Config, record: RunRecord) -> bool:
    """Put the figures among the JUnit file's properties, and say whether that was possible."""
    properties: dict[str, object] = {"random_state": record.random_state}
    if record.scope.dismissed:
        properties["dismissed_seeds"] = record.scope.dismissed
    if record.estimate:
        properties |= {"method": record.estimate.method, "confidence": record.estimate.confidence}
        properties |= _figures(record.estimate, "")
    else:
        properties["no_estimate"] = record.no_estimate
    if record.overall:
        properties |= {**_figures(record.overall, "overall_"), "overall_basis": record.overall.basis}
    for gate in record.gates:
        name = "gate" if gate is record.gate else f"gate_{gate.name.replace('-', '_')}"
        properties[name] = "passed" if gate.passed else "failed"
    return all(
        pytest_internals.add_junit_property(config, f"faultseed_{name}", value)
        for name, value in properties.items()
    )


def _figures(figures: Figures, prefix: str) -> dict[str, object]:
    limits = {"remaining": figures.remaining, "lower": figures.lower, "upper": figures.upper}
    texts = {prefix + name: "unbounded" if value is None else f"{value:g}" for name, value in limits.items()}
    return {f"{prefix}found": figures.found, **texts}
