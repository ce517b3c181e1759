"""One run's failures, grouped into distinct real faults."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

from pytest_faultseed.faults.failures import MARKED, Failure, short_id
from pytest_faultseed.record import Fault


def group_failures(
    failures: Sequence[Failure],
    sources: Collection[str],
    lines: Mapping[int, Mapping[str, Collection[int]]] | None = None,
) -> tuple[Fault, ...]:
    groups: dict[str, list[Failure]] = {}
    for failure in failures:
        inner = [frame for frame in failure.frames if frame.path in sources]
        if failure.label is not None:
            why = f"{MARKED}{failure.label}"
        elif inner:
            why = f"{failure.exception} at {inner[-1].path}:{inner[-1].line}"
        else:
            why = f"failures of {failure.test.partition('[')[0]}"
        groups.setdefault(why, []).append(failure)
    faults = []
    for why, group in groups.items():
        tests = dict(sorted((failure.index, failure.test) for failure in group))
        faults.append(Fault(short_id(why), tuple(tests.values()), tuple(tests), why))
    return tuple(faults)


def masking_note(faults: Sequence[Fault], tests: int) -> str | None:
    """The warning for when one fault fails so much of the suite that others may hide behind it."""
    widest = max(faults, key=lambda fault: len(fault.hits), default=None)
    if widest is None:
        return None
    failed = len(widest.hits)
    if not ((failed >= 3 and 2 * failed >= tests) or (failed > 20 and 5 * failed >= tests)):
        return None
    return (
        f"Fault {widest.id} fails {failed} of {tests} tests and may hide other faults: fix it and run again."
    )
