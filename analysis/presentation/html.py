"""Text and tables as HTML, for reports and notebooks. Only `Html` is taken as markup."""

import html
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from ...core.errors import escape_bidi
from .tables import Judged, Table

# Text in a table that is longer than this may be wrapped.
_UNBROKEN = 20
_COLOURS = {"met": "#2e9e5b", "unclear": "#c98a00", "missed": "#e0453a"}


class Html(str):
    """Markup, which is not escaped again."""


def escape(content: object) -> Html:
    return content if isinstance(content, Html) else Html(html.escape(escape_bidi(str(content))))


def tag(name: str, *children: object, **attributes: str) -> Html:
    """Return an element, as in `tag("p", text, class_="faint")`."""
    pairs = "".join(f' {key.rstrip("_")}="{escape(value)}"' for key, value in attributes.items())
    return Html(f"<{name}{pairs}>{''.join(map(escape, children))}</{name}>")


def number(value: float | None, digits: int = 4) -> str:
    """Write a count in full, and any other number to so many significant digits."""
    if value is None or value != value:
        return "–"
    if isinstance(value, int) or 1000 <= abs(value) < 1e9:
        return f"{value:,.0f}".replace("-", "−")
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{value + 0.0:.{digits}g}").replace("-", "−")


def _badge(cell: Judged) -> Html:
    return tag("span", cell, class_=f"badge {cell.verdict}")


def table_html(table: Table, verdict: Callable[[Judged], Html] = _badge) -> Html:
    """Numbers go through `number`, and verdicts through `verdict`."""

    def shown(cell: object) -> object:
        if isinstance(cell, Judged):
            return verdict(cell)
        return number(cell) if cell is None or isinstance(cell, int | float) else cell

    def row(kind: str, given: Sequence[object]) -> Html:
        cells = list(map(shown, given))
        texts = [
            tag(kind, cell, class_="text long" if len(str(cell)) > _UNBROKEN else "text")
            for cell in cells[: table.text_columns]
        ]
        return tag("tr", *texts, *(tag(kind, cell) for cell in cells[table.text_columns :]))

    caption = tag("caption", table.caption) if table.caption else ""
    body = tag("tbody", *(row("td", each) for each in table.rows))
    whole = tag("table", caption, tag("thead", row("th", table.headers)), body)
    legend = tag("p", table.legend, class_="legend") if table.legend else ""
    return tag("div", whole, legend, class_="table")


def notebook_html(sentences: list[str], tables: Iterable[Table]) -> str:
    """The first sentence is the headline. A notebook has no style sheet, and would read TeX."""

    def coloured(cell: Judged) -> Html:
        return tag("b", cell, style=f"color: {_COLOURS[cell.verdict]}")

    return tag(
        "div",
        tag("p", tag("b", sentences[0])),
        *(table_html(replace(table, text_columns=0), coloured) for table in tables),
        *(tag("p", detail, style="white-space: pre-wrap") for detail in sentences[1:]),
        class_="tex2jax_ignore mathjax_ignore",
    )
