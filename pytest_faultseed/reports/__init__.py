"""Reports, each made from a `RunRecord` alone. This module loads while options are parsed, so it is light."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING

from pytest_faultseed.reports.destinations import (
    KINDS,
    Request,
    append,
    check_destination,
    check_requests,
    parse_request,
    write,
)
from pytest_faultseed.reports.text import encodable, visible

if TYPE_CHECKING:
    from pytest_faultseed.record.run import RunRecord

__all__ = ["Request", "check_destination", "check_requests", "deliver", "parse_request", "render"]


def render(record: RunRecord, kind: str, *, verbose: bool = False) -> str:
    """Return the report as text. Only the kinds with a short form heed `verbose`."""
    module, function = KINDS[kind].renderer.split(":")
    renderer: Callable[..., str] = getattr(importlib.import_module(f"pytest_faultseed.{module}"), function)
    if KINDS[kind].has_short_form:
        return renderer(record, verbose=verbose)
    return renderer(record)


def deliver(record: RunRecord, request: Request, *, verbose: bool = False) -> str:
    """Make a report, and return what to print: the report itself, or where it was written."""
    # Given one character that the terminal lacks, pytest escapes a whole text, its line ends included.
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    if request.destination is None:
        text = render(record, request.kind, verbose=verbose)
        if request.kind in ("term", "term-missing"):
            from pytest_faultseed.reports import terminal

            return terminal.refit(text, encoding)
        return encodable(text, encoding)
    check_destination(request)
    if request.kind == "markdown-append":
        from pytest_faultseed.reports import markdown

        append(request.destination, lambda room: markdown.render(record, verbose=verbose, room=room))
    else:
        write(request.destination, render(record, request.kind, verbose=verbose))
    return f"{request.kind} report written to {encodable(visible(str(request.destination)), encoding)}"
