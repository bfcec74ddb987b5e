"""Pieces of HTML. Every text that they are given is escaped here, so a capture's words stay words."""

import re
from collections.abc import Iterable, Sequence
from html import escape
from typing import NewType

from .figures import Figure

Html = NewType("Html", str)

_MOST_CHARACTERS = 1000
_MOST_LINES = 100
# Control characters, and the marks that reverse the direction of what follows.
_UNSHOWABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def text(words: str) -> Html:
    """`words`, shortened if they are very long."""
    short = words if len(words) <= _MOST_CHARACTERS else words[:_MOST_CHARACTERS] + "…"
    return Html(escape(_UNSHOWABLE.sub("\ufffd", short)))


def element(name: str, content: Iterable[Html], style: str = "") -> Html:
    """An element of the CSS class `style`."""
    attribute = f' class="{style}"' if style else ""
    return Html(f"<{name}{attribute}>{''.join(content)}</{name}>")


def words(name: str, content: str) -> Html:
    """An element that holds only text; nothing if there is none."""
    return element(name, [text(content)]) if content else Html("")


def section(title: str, content: Iterable[Html], note: str = "") -> Html:
    """A titled part of the page."""
    return element("section", [words("h2", title), words("p", note), *content])


def row(cards: Iterable[Html], style: str = "") -> Html:
    """Cards side by side, as many as fit."""
    return element("div", cards, f"row {style}".strip())


def card(title: str, content: Html) -> Html:
    """A titled box."""
    return element("div", [words("h3", title), content], "card")


def tile(label: str, value: str, detail: str = "", *, bad: bool = False) -> Html:
    """A headline figure."""
    content = [words("small", label), words("b", value), words("small", detail)]
    return element("div", content, "card bad" if bad else "card")


def figure(drawn: Figure) -> Html:
    """A plot with its title and caption."""
    content = [
        words("h3", drawn.title),
        Html(drawn.plot.svg(drawn.title)),
        words("figcaption", drawn.caption),
    ]
    return element("figure", content, "card")


def table(rows: Iterable[tuple[str, str]]) -> Html:
    """Names and their values."""
    return element("table", (element("tr", [words("th", name), words("td", value)]) for name, value in rows))


def lines(entries: Sequence[str], shown: int, style: str = "") -> Html:
    """A list. What follows the first `shown` entries is folded away."""
    items = [words("li", entry) for entry in entries[:_MOST_LINES]]
    if len(entries) > _MOST_LINES:
        items.append(words("li", f"{len(entries) - _MOST_LINES:,} more are in summary.json."))
    if len(items) <= shown:
        return element("ul", items, style)
    folded = [words("summary", f"{len(entries) - shown:,} more"), element("ul", items[shown:], style)]
    return Html(element("ul", items[:shown], style) + element("details", folded))
