"""Building HTML so that text is escaped unless it came from here."""

from __future__ import annotations

import base64
import hashlib
import html
import re
from collections.abc import Iterable, Sequence
from importlib import resources
from typing import TypeAlias

from pytest_faultseed.reports.summary import Row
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
    return tag("div.card", tag("table.sortable" if sortable else "table", parts))


def text_table(cells: Sequence[Sequence[str]]) -> Html:
    return table(cells[0], (tag("tr", (tag("td", cell) for cell in row)) for row in cells[1:]))


def folded_list(title: Content, names: Iterable[Content], **attributes: str | None) -> Html:
    items = tag("ul.names", (tag("li", name) for name in names))
    return tag("details", tag("summary", title), items, **attributes)


def tile(row: Row, style: str) -> Html:
    """A figure. The first word of its value is set large when that is a number."""
    lead, space, rest = row.value.partition(" ")
    value: Content = tag("strong.words", row.value)
    if lead[:1].isdigit():
        value = tag("strong", lead), space, rest
    limits = tag("p.limits", row.limits) if row.limits else None
    remark = tag("p.remark", prose(row.remark)) if row.remark else None
    return tag(f"div.tile.{style}", tag("h3", row.label), tag("p.value", value), limits, remark)


def document(subject: str, *body: Content, with_script: bool = False) -> str:
    """A whole page, with the style sheet and perhaps the script inside."""
    files = resources.files(__package__)
    # Should any text ever escape its escaping, it can still run nothing and fetch nothing.
    policy = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
    if with_script:
        script = files.joinpath("report.js").read_text("utf-8")
        policy += (
            f"; script-src 'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
        )
        body = (*body, tag("script", Html(script)))
    head = [
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("title", f"faultseed: {subject}" if subject else "faultseed"),
        tag("link", rel="icon", href="data:,"),
        tag("style", Html(files.joinpath("report.css").read_text("utf-8"))),
    ]
    return f"<!doctype html>\n{tag('html', tag('head', head), tag('body', body), lang='en')}\n"
