"""Building HTML so that text is escaped unless it came from here."""

from __future__ import annotations

import html
import re
from collections.abc import Iterable, Sequence
from typing import TypeAlias

from pytest_faultseed.reports.text import visible

Content: TypeAlias = "str | Iterable[Content] | None"

_VOID = ("input", "meta", "link")


class Html(str):
    """Markup that is safe as it stands."""

    __slots__ = ()


def join(content: Content) -> Html:
    if isinstance(content, Html):
        return content
    if isinstance(content, str):
        return Html(html.escape(visible(content, keep="\t"), quote=False))
    return Html("".join(map(join, content or ())))


def tag(element: str, /, *content: Content, **attributes: str | float | None) -> Html:
    """`element` may carry classes, as in "p.remark". In attribute names, _ stands for -."""
    name, *classes = element.split(".")
    opening = name + (f' class="{" ".join(classes)}"' if classes else "")
    for key, value in attributes.items():
        if value is not None:
            text = f"{value:.1f}" if isinstance(value, float) else html.escape(visible(str(value)))
            opening += f' {key.replace("_", "-")}="{text}"'
    return Html(f"<{opening}>" if name in _VOID else f"<{opening}>{join(content)}</{name}>")


def prose(sentence: str) -> list[Content]:
    """A sentence in which `commands` are set as code."""
    pieces = re.split(r"`((?:--|faultseed|pytest|git )[^`]*)`", sentence)
    return [tag("code", piece) if index % 2 else piece for index, piece in enumerate(pieces)]


def section(anchor: str, title: str, *content: Content) -> Html:
    return tag("section", tag("h2", title), content, id=anchor)


def table(header: Sequence[str], rows: Iterable[Html], *, sortable: bool = False) -> Html:
    heads = [
        tag("th", tag("button", name, type="button") if sortable else name, scope="col") for name in header
    ]
    parts = tag("thead", tag("tr", heads)), tag("tbody", rows)
    return tag("div.scroll", tag("table.sortable" if sortable else "table", parts), tabindex=0)


def text_table(cells: list[list[str]], chosen: str = "") -> Html:
    rows = (tag("tr.chosen" if row[0] == chosen else "tr", (tag("td", c) for c in row)) for row in cells[1:])
    return table(cells[0], rows)


def folded_list(title: str, names: Iterable[Content], *, is_open: bool = False) -> Html:
    items = tag("ul.tests", (tag("li", name) for name in names))
    return tag("details", tag("summary", title), items, open="" if is_open else None)
