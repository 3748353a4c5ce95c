"""One HTML page that needs no network and runs no script. Every block takes plain text and escapes it."""

import base64
import io
import threading
from collections.abc import Callable, Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING, Any, NewType

from ..runtime.filters import ignoring
from .layout import INDENT, spans
from .lettering import plotted_as_typed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Block = NewType("Block", str)

_FIGURE_WIDTH = 6.4
# matplotlib's style belongs to the process, so figures are drawn one at a time.
_DRAWING = threading.Lock()
# The browser sets the text, in fonts of its own.
_ABOUT_FONTS = "Glyph .* missing|Matplotlib currently does not support"
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
html { color: #1a1a1a; background: #fff; font: 16px/1.5 system-ui, -apple-system, "Segoe UI", sans-serif; }
body { max-width: 52rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word; }
h1 { font-size: 1.6rem; line-height: 1.25; }
* + h1 { margin-top: 3rem; }
h2 { font-size: 1.2rem; margin: 2.2rem 0 0.6rem; padding-bottom: 0.2rem; border-bottom: 1px solid #ccc; }
h3 { font-size: 1rem; margin: 1.4rem 0 0.4rem; }
.lead { font-size: 1.15rem; }
.note, figcaption, .references { font-size: 0.85rem; color: #444; }
.warnings { padding: 0.5rem 0.8rem 0.5rem 1.8rem; border-left: 4px solid #d55e00; background: #fdf3ec; }
.scroll { overflow-x: auto; margin: 0.8rem 0; }
table { border-collapse: collapse; font-size: 0.85rem; font-variant-numeric: tabular-nums; }
th, td { padding: 0.2rem 0.55rem; border-bottom: 1px solid #e2e2e2; text-align: right; }
thead th { vertical-align: bottom; border-bottom: 1.5px solid #444; }
td { white-space: nowrap; }
tr > :first-child, .text, .facts td { text-align: left; }
tbody th { font-weight: normal; min-width: 8rem; max-width: 18rem; overflow-wrap: anywhere; }
tbody th, td { vertical-align: top; }
thead:has(.over) + tbody td { white-space: normal; }
.over th { text-align: center; border-bottom: 1px solid #ccc; }
.over th:empty { border-bottom: none; }
tbody th.level { padding-left: 1.5rem; }
.facts th { color: #444; }
.facts td { white-space: normal; overflow-wrap: anywhere; }
figure { margin: 1rem 0; }
img { display: block; width: 100%; max-width: 42rem; }
@media screen and (max-width: 34rem) {
  table { font-size: 0.75rem; }
  th, td { padding: 0.2rem 0.3rem; }
  tbody th { min-width: 5rem; }
}
@page { margin: 18mm 16mm; }
@media print {
  html { font-size: 10.5pt; }
  body { max-width: none; margin: 0; padding: 0; }
  .scroll { overflow: visible; }
  table { font-size: 8pt; }
  th, td { padding: 0.1rem 0.35rem; }
  td.text { white-space: normal; }
  tbody th { min-width: 5rem; }
  img { max-width: 150mm; max-height: 225mm; object-fit: contain; }
  h1, h2, h3, h2 + p { break-after: avoid; }
  tr, figure, li, .short, .facts { break-inside: avoid; }
}
"""


def heading(text: str, level: int = 2) -> Block:
    return Block(f"<h{level}>{escape(text)}</h{level}>")


def paragraph(text: str, style: str = "") -> Block:
    return Block(f'<p class="{style}">{escape(text)}</p>')


def bullets(items: Iterable[str], style: str) -> Block:
    return Block(f'<ul class="{style}">{"".join(f"<li>{escape(item)}</li>" for item in items)}</ul>')


def facts(lines: Iterable[tuple[str, str]]) -> Block:
    rows = "".join(f'<tr><th scope="row">{escape(label)}</th><td>{escape(value)}</td></tr>' for label, value in lines)
    return Block(f'<table class="facts"><tbody>{rows}</tbody></table>')


def table(rows: Sequence[Sequence[str]], text_columns: Sequence[int] = (), over: Sequence[str] = ()) -> Block:
    """The rows are as in ``layout``. A wide table scrolls by itself."""

    def cells(row: Sequence[str], tag: str) -> str:
        styles = [' class="text"' if k in text_columns else "" for k in range(len(row))]
        rest = "".join(f"<{tag}{styles[k]}>{escape(row[k])}</{tag}>" for k in range(1, len(row)))
        indent = ' class="level"' * row[0].startswith(INDENT)
        return f"<tr><th{indent}>{escape(row[0].removeprefix(INDENT))}</th>{rest}</tr>"

    upper = "".join(f'<th colspan="{count}">{escape(text)}</th>' for text, count in spans(over))
    head = f'<tr class="over">{upper}</tr>' * bool(upper) + cells(rows[0], "th")
    body = "".join(cells(row, "td") for row in rows[1:])
    style = "scroll short" if len(rows) <= 16 else "scroll"
    return Block(f'<div class="{style}" tabindex="0"><table><thead>{head}</thead><tbody>{body}</tbody></table></div>')


def figure(draw: Callable[["Axes"], Any], caption: str, height: float = 3.2) -> Block:
    """Drawn apart from pyplot and from the user's style, and kept as an image, in which no script can run."""
    import matplotlib.style
    from matplotlib.figure import Figure

    @plotted_as_typed
    def fill(ax: "Axes") -> "Axes":
        draw(ax)
        return ax

    settings = {"svg.fonttype": "none", "svg.hashsalt": "pytfb"}
    with _DRAWING, matplotlib.style.context(["default", settings]), ignoring(_ABOUT_FONTS):
        drawing = Figure(figsize=(_FIGURE_WIDTH, height), layout="constrained")
        fill(drawing.subplots())
        drawing.savefig(svg := io.BytesIO(), format="svg", metadata={"Date": None})
    # XML has no control characters, which a label might hold.
    content = svg.getvalue().translate(None, bytes(set(range(32)) - set(b"\t\n\r")))
    image = f'<img alt="{escape(caption)}" src="data:image/svg+xml;base64,{base64.b64encode(content).decode()}">'
    return Block(f"<figure>{image}<figcaption>{escape(caption)}</figcaption></figure>")


def page(title: str, blocks: Iterable[Block]) -> str:
    head = [
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<link rel="icon" href="data:,">',
        f"<title>{escape(title)}</title>",
        f"<style>{_STYLE}</style>",
    ]
    body = [heading(title, 1), *blocks]
    return "\n".join(
        ["<!DOCTYPE html>", '<html lang="en">', "<head>", *head, "</head>", "<body>", *body, "</body></html>\n"]
    )
