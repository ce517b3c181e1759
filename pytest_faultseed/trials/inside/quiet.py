"""Options that a trial overrides: it runs alone, to its end, and writes no report."""

from __future__ import annotations

import argparse
import os
from collections.abc import Mapping

_OVERRIDES: dict[str, object] = {
    # Stopping early, or picking tests by the last run.
    "maxfail": 0,
    **dict.fromkeys(("lf", "failedfirst", "newfirst", "stepwise", "stepwise_skip", "testmon"), False),
    # Waiting for a person.
    **dict.fromkeys(("usepdb", "trace", "looponfail"), False),
    # xdist.
    "numprocesses": 0,
    "dist": "no",
    "distload": False,
    "tx": [],
    # Output, which may lie outside the workspace.
    "cov_source": [],
    "log_file": os.devnull,
    **dict.fromkeys(("xmlpath", "basetemp", "debug", "pastebin", "durations"), None),
    **dict.fromkeys(("htmlpath", "report_log", "allure_report_dir", "nunit_xmlpath"), None),
    **dict.fromkeys(("benchmark_json", "benchmark_save", "benchmark_autosave"), None),
    "json_report": False,
    "tbstyle": "no",
    "no_summary": True,
    "no_header": True,
}


def override(options: argparse.Namespace, chosen: Mapping[str, object]) -> None:
    for name, value in {**_OVERRIDES, **chosen}.items():
        if hasattr(options, name):
            setattr(options, name, value)
