"""Drawings of the graph, alone and against a model."""

from collections import defaultdict
from dataclasses import replace

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from topostream.core.comparison import Comparison, Pairs
from topostream.core.errors import InputError
from topostream.core.topology import Edge, Topology
from topostream.network_files.network_model import Model, compare
from topostream.plots.canvas import GREEN, LINE, RED, figure_of, label
from topostream.plots.meshed import draw_meshed
from topostream.plots.radial import draw_radial
from topostream.plots.symbols import Scene, Stroke
from topostream.views.layout import Positions
from topostream.views.phrases import NodeNames
from topostream.views.tree_layout import roots_of

UNCHECKED = "#c9d1da"
DASHED = (0, (3, 1.6))


def graph(topology: Topology, *, positions: Positions | None = None, ax: Axes | None = None) -> Figure:
    """A figure of the network. A radial one is drawn as a tree, unless ``positions`` are given.

    Dotted edges are doubtful, arrows show known directions, and outside a tree wider edges are stronger. Hidden nodes
    are hollow diamonds, with a question mark if they are doubtful. Each phase has a shape.

    Args:
        topology: The result.
        positions: ``(x, y)`` for any of the nodes, by id or label.
        ax: The axes to draw in; a new figure by default.

    >>> from topostream import Edge, Node, Topology, plots
    >>> topology = Topology((Node("a"), Node("b")), (Edge("a", "b", 0.5, confidence=0.6),))
    >>> plots.graph(topology).axes[0].get_title("left")
    '2 channels, 0 hidden nodes, 1 edge; 1 edge doubtful'
    """
    return _draw(Scene(topology, [Stroke(topology.edges)], str(topology)), positions, ax)


def comparison(
    topology: Topology, model: "Model | None" = None, *, positions: Positions | None = None, ax: Axes | None = None
) -> Figure:
    """A figure of the graph over a known model.

    Agreed edges are thin, unexpected ones thick and missing ones dashed. Lines that the sensors cannot check are
    faint, and a meter that disagrees with the records says so after its name.

    Args:
        topology: The result.
        model: Whatever `topostream.compare` takes; the result's own ``comparison`` is drawn by default.
        positions: ``(x, y)`` for any of the nodes, by id or label.
        ax: The axes to draw in; a new figure by default.

    >>> from topostream import Edge, Node, Topology, plots
    >>> topology = Topology((Node("a"), Node("b"), Node("c")), (Edge("a", "b", 0.5),))
    >>> plots.comparison(topology, [("a", "b"), ("b", "c")]).axes[0].get_title("left")
    'Against the known model: F1 0.67'
    """
    found = topology.comparison if model is None else compare(topology, model)
    if found is None:
        raise InputError("There is nothing to compare with; give a model, such as a file of edges.")
    strokes = _compared_strokes(topology, found) if found.edges_checked else [Stroke(topology.edges)]
    ends = (end for stroke in strokes for edge in stroke.edges for end in (edge.source, edge.target))
    ids = {node.id for node in topology.nodes}
    model_only = [node for node in dict.fromkeys((*found.unmatched, *ends)) if node not in ids]
    objections: dict[str, str] = defaultdict(str)
    for meter in found.meters:
        objections[meter.node] += f" ✕ recorded on {meter.what} {label(meter.recorded)}"
    return _draw(Scene(topology, strokes, _heading(found), model_only, dict(objections)), positions, ax)


def _compared_strokes(topology: Topology, found: Comparison) -> list[Stroke]:
    learned = {edge.pair: replace(edge, direction="unknown") for edge in topology.edges}

    def edges(pairs: Pairs) -> list[Edge]:
        return [learned.get(frozenset(pair)) or Edge(*pair, 0.0) for pair in pairs]

    strokes = [
        Stroke(edges(found.agreed), LINE, "solid", f"{len(found.agreed):,} agreed", 1.5),
        Stroke(edges(found.missing), RED, DASHED, f"{len(found.missing):,} missing", 2.4),
        Stroke(edges(found.unexpected), GREEN, "solid", f"{len(found.unexpected):,} unexpected", 4.2),
    ]
    if found.unchecked:
        strokes.insert(
            0, Stroke(edges(found.unchecked), UNCHECKED, "solid", f"{len(found.unchecked):,} unchecked", 0.6)
        )
    # An edge of a site that the model lacks is in none of the comparison's lists.
    judged = {edge.pair for stroke in strokes for edge in stroke.edges}
    if others := [edge for pair, edge in learned.items() if pair not in judged]:
        strokes.append(Stroke(others, LINE, "dashdot", f"{len(others):,} found, and not compared", 1.2))
    return strokes


def _heading(found: Comparison) -> str:
    """An F1 is given only where some edge was checked."""
    parts = []
    if found.edges_checked:
        is_scored = found.agreed or found.missing or found.unexpected or not found.unchecked
        parts.append(f"F1 {found.f1:.2f}" if is_scored else "no line could be checked")
    if found.meters_checked:
        parts.append(f"{len({meter.node for meter in found.meters}):,} of {found.meters_checked:,} meters disagree")
    against = "the known model" if found.edges_checked else "the records"
    return f"Against {against}: {'; '.join(parts) or 'no meter could be checked'}"


def _draw(scene: Scene, positions: Positions | None, ax: Axes | None) -> Figure:
    if not positions and scene.topology.edges and (roots := roots_of(scene.topology)) is not None:
        return figure_of(draw_radial(scene, roots, ax))
    names = NodeNames(scene.topology.nodes)
    return figure_of(draw_meshed(scene, {names.id_of(name): point for name, point in (positions or {}).items()}, ax))
