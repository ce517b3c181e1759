"""The lines that run, as probes mark them."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from pytest_faultseed.trials.inside.untraced import COMPILERS
from pytest_faultseed.trials.runs import marks
from pytest_faultseed.trials.runs.audit_events import listen
from pytest_faultseed.trials.runs.exchange import MARKS_FILE, Layout
from pytest_faultseed.trials.runs.run import Probed
from pytest_faultseed.trials.runs.trace import PROBES_UNFIT, Trace


class ProbedLines(marks.Marks):
    """It gives up if a source is loaded without its probes, as when pytest rewrites its assertions."""

    def __init__(
        self, layout: Layout, probed: Sequence[Probed], trace: Trace, give_up: Callable[[str], NoReturn]
    ) -> None:
        super().__init__(f"{layout.folder}/{MARKS_FILE}", probed)
        sources = {file: one.source for one in probed for file in layout.files[one.source]}

        def notice(event: str, arguments: tuple[Any, ...]) -> None:
            if event == "exec" and (source := sources.get(getattr(arguments[0], "co_filename", ""))):
                if marks.NAME not in arguments[0].co_names and source not in trace.readers:
                    give_up(PROBES_UNFIT)
            elif event == "import" and arguments[0] in COMPILERS:
                give_up(PROBES_UNFIT)

        if not COMPILERS.isdisjoint(sys.modules):
            give_up(PROBES_UNFIT)
        listen(("exec", "import"), notice)
