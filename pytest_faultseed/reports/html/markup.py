"""Building HTML so that text is escaped unless it came from here."""

from __future__ import annotations

import base64
import hashlib
import html
import re
from collections.abc import Iterable, Mapping, Sequence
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
    """Join the content into markup, and escape all of it that is not `Html`."""
    if isinstance(content, Html):
        return content
    if isinstance(content, str):
        return Html(html.escape(visible(content, keep="\t"), quote=False))
    return Html("".join(map(join, content or ())))


def tag(element: str, /, *content: Content, **attributes: str | float | None) -> Html:
    """Make an element. It may carry classes, as in "p.remark". In attribute names, _ stands for -."""
    name, *classes = element.split(".")
    opening = name
    if classes:
        opening += f' class="{" ".join(classes)}"'
    for attribute, value in attributes.items():
        if isinstance(value, float):
            value = f"{value:.1f}"
        if value is not None:
            opening += f' {attribute.replace("_", "-")}="{html.escape(visible(str(value)))}"'
    if name in _VOID:
        return Html(f"<{opening}>")
    return Html(f"<{opening}>{join(content)}</{name}>")


def prose(sentence: str) -> list[Content]:
    """Set the `commands` of a sentence as code."""
    pieces = re.split(r"`((?:--|faultseed|pytest|git )[^`]*)`", sentence)
    return [tag("code", piece) if index % 2 else piece for index, piece in enumerate(pieces)]


def section(anchor: str, title: str, *content: Content) -> Html:
    return tag("section", tag("h2", title), content, id=anchor)


def table(element: str, header: Iterable[Content], rows: Iterable[Html]) -> Html:
    heads = tag("tr", (tag("th", name, scope="col") for name in header))
    return tag("div.card", tag(element, tag("thead", heads), tag("tbody", rows)))


def text_table(cells: Sequence[Sequence[str]]) -> Html:
    """Make a table of plain text. The first row is the header."""
    return table("table", cells[0], (tag("tr", (tag("td", cell) for cell in row)) for row in cells[1:]))


def key(style: str, text: str) -> Html:
    """Make an entry of a legend."""
    return tag(f"span.key.{style}", text)


def legend(keys: Mapping[str, str]) -> Content:
    return [(key(style, text), " ") for style, text in keys.items()]


def folded_list(title: Content, names: Iterable[Content], **attributes: str | None) -> Html:
    items = tag("ul.names", (tag("li", name) for name in names))
    return tag("details", tag("summary", title), items, **attributes)


def tile(row: Row, style: str) -> Html:
    """Show a figure. A number is set large, and words are not."""
    value: list[Content] = [tag("strong" if row.value[:1].isdigit() else "strong.words", row.value)]
    if row.unit:
        value.append(f" {row.unit}")
    parts = [tag("h3", row.label), tag("p.value", value)]
    if row.limits:
        parts.append(tag("p.limits", row.limits))
    if row.remark:
        parts.append(tag("p.remark", prose(row.remark)))
    return tag(f"div.tile.{style}", parts)


def tiles(rows: Iterable[Row]) -> Html:
    return tag("div.tiles", (tile(row, "card") for row in rows))


def gate(row: Row, *content: Content) -> Html:
    return tag("p.gate.passed" if row.passed else "p.gate.failed", "Gate ", content)


def document(subject: str, *body: Content, with_script: bool = False) -> str:
    """Return a whole page, with the style sheet and perhaps the script inside."""
    files = resources.files(__package__)
    # Should any text ever escape its escaping, it can still run nothing and fetch nothing.
    policy = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
    if with_script:
        script = files.joinpath("report.js").read_text("utf-8")
        digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
        policy += f"; script-src 'sha256-{digest}'"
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
