"""How a topology looks in a notebook."""

from base64 import b64encode
from html import escape

from topostream import plots
from topostream.core.topology import Topology
from topostream.core.wording import printable
from topostream.views.result_tables import ResultTable, tables


def to_html(topology: Topology) -> str:
    """The trust and advice, the drawing and the warnings, with the tables and the method folded away.

    Styling is left to the notebook.
    """
    title = escape(str(topology))
    parts = [f"<p><b>{_text(topology.trust)}</b></p>"] if topology.trust else []
    parts += [f"<p>{_text(advice)}</p>" for advice in topology.advice]
    if topology.status == "collecting":
        parts.append(f"<p>{title}</p>")
    else:
        drawing = b64encode(plots.image(plots.graph, topology, format="svg")).decode()
        picture = f'<img alt="{title}" style="max-width: 100%" src="data:image/svg+xml;base64,{drawing}">'
        parts.append(f'<div style="max-height: 60rem; overflow: auto">{picture}</div>')
    parts += [f"<p><b>Warning:</b> {_text(warning)}</p>" for warning in topology.warnings]
    parts += [_folded(f"{table.title} ({len(table.rows):,})", _table(table)) for table in tables(topology).values()]
    if reasons := "".join(f"<li>{_text(reason)}</li>" for reason in topology.method.get("reasons", ())):
        parts.append(_folded(f"Method: {topology.resolver}", f"<ul>{reasons}</ul>"))
    # The classes keep MathJax from reading a name with dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _text(value: object) -> str:
    return escape(printable(str(value)))


def _table(table: ResultTable) -> str:
    rows = (_row("td", row, italic=k in table.doubtful) for k, row in enumerate(table.rows))
    return f"<table>{_row('th', table.headers)}{''.join(rows)}</table>"


def _row(tag: str, cells: tuple[str, ...], *, italic: bool = False) -> str:
    style = ' style="font-style: italic"' if italic else ""
    return f"<tr{style}>{''.join(f'<{tag}>{_text(cell)}</{tag}>' for cell in cells)}</tr>"


def _folded(summary: str, content: str) -> str:
    return f"<details><summary>{_text(summary)}</summary>{content}</details>"
