"""How a topology looks in a notebook."""

from base64 import b64encode
from html import escape

from topostream import plots
from topostream.core.topology import Topology
from topostream.core.wording import ARROWS, counted, p_value_text, printable


def to_html(topology: Topology) -> str:
    """The drawing, the warnings and, folded away, the edges and the method. Styling is left to the notebook."""
    title = escape(str(topology))
    if topology.status == "collecting":
        parts = [f"<p>{title}</p>"]
    else:
        drawing = b64encode(plots.image(plots.graph, topology, format="svg")).decode()
        parts = [f'<img alt="{title}" style="max-width: 100%" src="data:image/svg+xml;base64,{drawing}">']
    parts += [f"<p><b>Warning:</b> {_text(warning)}</p>" for warning in topology.warnings]
    if topology.edges:
        rows = [_row("th", "source", "", "target", "strength", "p-value")] + [
            _row("td", e.source, ARROWS[e.direction], e.target, f"{e.strength:.2f}", p_value_text(e.p_value))
            for e in topology.edges
        ]
        parts.append(_folded(counted(len(topology.edges), "edge"), f"<table>{''.join(rows)}</table>"))
    if reasons := "".join(f"<li>{_text(reason)}</li>" for reason in topology.method.get("reasons", ())):
        parts.append(_folded(f"Method: {topology.resolver}", f"<ul>{reasons}</ul>"))
    # The classes keep MathJax from reading a name with dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _text(value: object) -> str:
    return escape(printable(str(value)))


def _row(tag: str, *cells: str) -> str:
    return f"<tr>{''.join(f'<{tag}>{_text(cell)}</{tag}>' for cell in cells)}</tr>"


def _folded(summary: str, content: str) -> str:
    return f"<details><summary>{_text(summary)}</summary>{content}</details>"
