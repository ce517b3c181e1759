"""The lines that run, as probes mark them."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Callable, Sequence
from types import CodeType
from typing import Any, NoReturn

from pytest_faultseed.trials.inside.untraced import COMPILERS, real_file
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
        wanted = {one.source for one in probed if one.has_seeds}
        sources = {file: source for file, source in layout.sources_by_file().items() if source in wanted}

        def notice(event: str, arguments: tuple[Any, ...]) -> None:
            if (
                event == "exec"
                and isinstance(code := arguments[0], CodeType)
                and marks.NAME not in code.co_names
            ):
                with contextlib.suppress(OSError, ValueError):  # the current folder may be gone
                    if (source := sources.get(real_file(code.co_filename))) and source not in trace.readers:
                        give_up(PROBES_UNFIT)
            elif event == "import" and arguments[0] in COMPILERS:
                give_up(PROBES_UNFIT)

        if not COMPILERS.isdisjoint(sys.modules):
            give_up(PROBES_UNFIT)
        listen(("exec", "import"), notice)
