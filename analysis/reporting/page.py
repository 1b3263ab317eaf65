"""A self-contained page, and figures in one style. Text in a figure is shown literally."""

import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from io import BytesIO, StringIO
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter, LogFormatter, NullFormatter

from ...core.errors import escape_bidi, option, write_failure
from ...core.files import replacing
from ..presentation.html import Html, escape, number, tag

# After Okabe and Ito, so that readers who are colour-blind can tell them apart.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6f4c9b", "#8c6d31")
INK, FAINT, PALE = "#1f2933", "#7b8794", "#dde2e6"

_STYLE: dict[str, Any] = {
    "text.parse_math": False,
    "svg.fonttype": "none",  # the browser draws the text, so it has every glyph
    "svg.hashsalt": "racnet",
    "pdf.fonttype": 42,
    "figure.constrained_layout.h_pad": 0.06,
    "figure.constrained_layout.w_pad": 0.07,
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.titlepad": 4,
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": FAINT,
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#edf0f2",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.labelcolor", "ytick.labelcolor"), INK),
    **dict.fromkeys(("xtick.color", "ytick.color"), FAINT),
    **dict.fromkeys(("xtick.labelsize", "ytick.labelsize"), 8),
}
if "font.enable_last_resort" in matplotlib.rcParams:
    _STYLE["font.enable_last_resort"] = False  # it only has boxes, and takes a second to embed
_WIDTH_INCHES = 9
_UNSEEN = re.compile(r"(?<=\.\d\d)\d+|\s(?=\s)")  # in a path: further decimals, and spare spaces
_LEGEND_CHARACTERS = 135
# Even if some text did get through as markup, the browser would run and fetch nothing.
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


class _Figure(Figure):
    """A figure that a notebook shows even if pyplot has not been used."""

    def _repr_png_(self) -> bytes:
        self.savefig(picture := BytesIO(), format="png", dpi=100)
        return picture.getvalue()


def page(title: str, body: Iterable[Html]) -> str:
    """Return a whole document, which needs no other file."""
    style_sheet = Path(__file__).with_name("page.css").read_text(encoding="utf-8")
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        tag("title", title),
        f"<style>\n{style_sheet}</style>\n</head>\n<body>",
        *map(escape, body),
        "</body>\n</html>\n",
    ]
    return "\n".join(lines)


def write_page(path: Path, title: str, body: Iterable[Html]) -> None:
    """Write the page whole or not at all."""
    text = escape_bidi(page(title, body))  # the figures hold names too
    try:
        with replacing(path) as draft:
            draft.write_text(text, encoding="utf-8", errors="replace")
    except OSError as error:
        cause = f"{path}: cannot be written ({error.strerror})"
        hint = "copy its folder to a place where you can write"
        raise write_failure(error, cause, hint) from None


@contextmanager
def figure_style() -> Iterator[None]:
    """Draw within this. Matplotlib's settings are as before afterwards."""
    with matplotlib.style.context(_STYLE, after_reset=True), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
        yield


def new_figure(height: float = 3.0) -> Figure:
    """Return a figure as wide as the page, and so many inches high."""
    return _Figure(figsize=(_WIDTH_INCHES, height), layout="constrained")


def shortened(text: str, most: int = 28) -> str:
    """Shorten a label in its middle, since names often differ only at their end."""
    return text if len(text) <= most else f"{text[: most - 7]}…{text[-6:]}"


def legend(figure: Figure, entries: Sequence[tuple[Any, str]]) -> None:
    """Add a legend of (artist, label) pairs, above the plots."""
    if not entries:
        return
    handles, labels = zip(*entries, strict=True)
    widths = [len(label) + 6 for label in labels]
    fits = sum(widths) <= _LEGEND_CHARACTERS
    columns = len(labels) if fits else _LEGEND_CHARACTERS // max(widths)
    # The labels are set afterwards, since matplotlib drops those that begin with an underscore.
    box = figure.legend(
        handles,
        ["label"] * len(labels),
        loc="outside upper left",
        ncols=max(columns, 1),
        columnspacing=1.4,
        handlelength=1.6,
        handletextpad=0.5,
    )
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(label)


def figure_html(figure: Figure, title: str, caption: str, **attributes: str) -> Html:
    """Return the figure as inline SVG, under its title and caption."""
    buffer = StringIO()
    _save(figure, buffer, format="svg", dpi=150)
    plot = tag("div", _slimmed(buffer.getvalue()), class_="plot")
    return tag("figure", tag("figcaption", tag("h3", title), tag("p", caption)), plot, **attributes)


def save_figure(figure: Figure, folder: Path, name: str) -> list[Path]:
    """Write `name`.pdf and `name`.png."""
    pdf, png = folder / f"{name}.pdf", folder / f"{name}.png"
    # Drawn in memory, since Matplotlib hides a failed write to a PDF behind an error of its own.
    drawn = {pdf: BytesIO(), png: BytesIO()}
    _save(figure, drawn[pdf], format="pdf", dpi=300, metadata={"CreationDate": None})
    _save(figure, drawn[png], format="png", dpi=150)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in drawn.items():
            with replacing(path) as draft:
                draft.write_bytes(content.getvalue())
    except OSError as error:
        cause = f"{folder}: cannot hold the figures ({error.strerror})"
        raise write_failure(error, cause, "name another with " + option("--figures")) from None
    return [pdf, png]


def _save(figure: Figure, target: BytesIO | StringIO, **options: Any) -> None:
    with figure_style():
        finished(figure)
        # Laid out once for all formats: savefig would draw twice for each.
        if engine := figure.get_layout_engine():
            for axes in figure.axes:
                _spare_measuring(axes)
            engine.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(target, **options)


def _spare_measuring(axes: Axes) -> None:
    """To place a title, a spine or even an empty label, matplotlib works out all ticks again."""
    for spine in axes.spines.values():
        spine.set_in_layout(False)
    for axis in (axes.xaxis, axes.yaxis):
        if not axis.get_label_text():
            axis.set_label_coords(0.5, 0.5)
    if title := axes.get_title("left"):
        formatter = axes.yaxis.get_major_formatter()
        formatter.set_locs(axes.get_yticks().tolist())
        if not formatter.get_offset():  # such as 1e9, which the title must make way for
            axes.set_title(title, y=1)


def finished(figure: Figure) -> Figure:
    """Give the figure ticks that read the same in any style."""
    everywhere = [each for axes in figure.axes for each in (axes, *axes.child_axes)]
    for axis in (axis for axes in everywhere for axis in (axes.xaxis, axes.yaxis)):
        # A logarithmic axis writes its ticks in TeX, which this style would show literally.
        if isinstance(axis.get_major_formatter(), LogFormatter):
            axis.set_major_formatter(FuncFormatter(lambda value, _: _log_tick(value)))
        if isinstance(axis.get_minor_formatter(), LogFormatter):
            low, high = sorted(axis.get_view_interval())
            few_decades = FuncFormatter(lambda value, _: _round_tick(value))
            axis.set_minor_formatter(few_decades if high < 30 * low else NullFormatter())
    return figure


def _log_tick(value: float) -> str:
    return number(value) if abs(value) < 1e5 else f"{value:.0e}".replace("+0", "").replace("+", "")


def _round_tick(value: float) -> str:
    return _log_tick(value) if f"{value:e}"[0] in "235" else ""


def _slimmed(svg: str) -> Html:
    """Remove the SVG's prologue, the ids that would repeat on a page, and invisible digits."""

    def slim_tag(match: re.Match[str]) -> str:
        text = re.sub(r'(?<=<g) id="[^"]*"| xmlns(:\w+)?="[^"]*"', "", match[0])
        text = re.sub(r'font-family: [^;"]*;? ?', "", text)  # the page's own font takes over
        return re.sub(r' d="[^"]*"', lambda d: _UNSEEN.sub("", d[0]), text)

    svg = re.sub(r"<(metadata|style)\b.*?</\1>", "", svg[svg.index("<svg") :], flags=re.S)
    return Html(re.sub(r">\n\s*<", "><", re.sub(r"<[^>]*>", slim_tag, svg)))
