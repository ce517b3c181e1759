"""The report types. A renderer is named, not imported, so that it loads only when it is used."""

from __future__ import annotations

from typing import NamedTuple


class Kind(NamedTuple):
    renderer: str
    default_file: str | None = None  # None: the terminal
    has_short_form: bool = False


KINDS = {
    "term": Kind("reports.terminal:render", has_short_form=True),
    "term-missing": Kind("reports.terminal:render_missing", has_short_form=True),
    "json": Kind("record.runfile:dumps", "faultseed.json"),
    "html": Kind("reports.html.page:render", "faultseed.html"),
    "markdown": Kind("reports.markdown:render", "faultseed.md", has_short_form=True),
    "markdown-append": Kind("reports.markdown:render", "faultseed.md", has_short_form=True),
    "stryker": Kind("reports.stryker:render", "faultseed-stryker.json"),
    "github": Kind("reports.github:render"),
}
