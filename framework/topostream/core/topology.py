"""The result: a graph, how sure it is, and how it was found."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import TYPE_CHECKING, Any, Literal, cast

from topostream.core.comparison import Comparison
from topostream.core.credentials import redact
from topostream.core.errors import InputError
from topostream.core.providers import provided_by
from topostream.core.wording import headline

if TYPE_CHECKING:
    import networkx as nx
    import pyarrow as pa
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from topostream.core.arrays import RealArray
    from topostream.core.spectrum import Spectrum

FORMAT = 1
SURE = 0.9
"""The confidence from which an edge or a hidden node is shown as sure."""

Direction = Literal["forward", "backward", "both", "unknown"]
ChangeKind = Literal["edge_added", "edge_removed", "hidden_added", "hidden_removed"]


@dataclass(frozen=True)
class Node:
    """A channel, or a hidden node with the evidence for it."""

    id: str
    hidden: bool = False
    support: float | None = None
    """For a hidden node, how much better the data are explained with it: a log-likelihood ratio or the like."""
    p_value: float | None = None
    confidence: float | None = None
    """For a hidden node, the chance that it is real, allowing for a wrong model."""
    label: str | None = None
    """The site's name for people."""
    channels: tuple[str, ...] = ()
    """The columns that are measured at the site."""
    phase: str | None = None
    """On a feeder, the phase that the data put the node on."""
    transformer: str | None = None
    """On a feeder, the transformer that the data put the node behind."""
    kv: float | None = None
    """The nominal voltage, line to line, in kV."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "channels", tuple(self.channels))


@dataclass(frozen=True)
class Edge:
    """A link. ``direction`` is "forward" when ``source`` drives ``target``."""

    source: str
    target: str
    strength: float
    """From 0 to 1, whatever the channels' units."""
    p_value: float | None = None
    direction: Direction = "unknown"
    confidence: float | None = None
    """The chance that the edge is real, allowing for a wrong model. From `SURE` it is shown as sure."""
    evidence: str | None = None
    """What the edge rests on, such as "currents" or "voltages"."""
    resistance: float | None = None
    """In ohms, as are the reactance and the two standard errors. Parallel circuits are taken together."""
    reactance: float | None = None
    resistance_error: float | None = None
    reactance_error: float | None = None

    @property
    def pair(self) -> frozenset[str]:
        return frozenset((self.source, self.target))


@dataclass(frozen=True)
class Change:
    """A confirmed change of the network. A hidden node's id is in ``source``."""

    kind: ChangeKind
    source: str
    target: str | None = None
    candidates: tuple[tuple[str, str], ...] = ()
    """Where the sensors cannot tell lines apart, at most three, the likeliest first."""
    sample: int | None = None
    """The number of the first row that showed it."""
    time: str | None = None
    """That row's time in ISO 8601."""
    evidence: str | None = None
    """A sentence on what showed it."""
    withdraws: bool = False
    """True if it takes back an earlier change that the later rows did not bear out."""
    circuits_left: int | None = None
    """Where the edge has parallel circuits, how many are in service after the change. It stays while any is."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "candidates", tuple(map(tuple, self.candidates)))


@dataclass(frozen=True)
class Event:
    """A disturbance that is no change of the network, such as a load step."""

    kind: str
    node: str | None = None
    sample: int | None = None
    time: str | None = None
    evidence: str | None = None


@dataclass(frozen=True)
class Terminal:
    """A measured current, and where its line leads."""

    channel: str
    """The current's column."""
    node: str
    leads_to: str
    """One of "terminal", "bus", "hidden", "outside", "generator", "load" and "unknown"."""
    far_node: str | None = None
    far_channel: str | None = None
    """The current at the line's other end, where that is measured."""
    resistance: float | None = None
    """This circuit's, in ohms."""
    reactance: float | None = None
    reversed: bool = False
    """True if the current transformer is connected the wrong way round."""


@dataclass(frozen=True)
class Topology:
    """A learned graph. Resolvers give ``nodes``, ``edges``, ``warnings`` and ``method``; the engine adds the rest.

    >>> chain = Topology((Node("a"), Node("b"), Node("c")), (Edge("a", "b", 0.5), Edge("b", "c", 0.2)))
    >>> sorted(chain.neighbours("b")), chain.to_adjacency()[1].tolist()
    (['a', 'c'], [0.5, 0.0, 0.2])
    >>> Topology.from_dict(chain.to_dict()).pairs == chain.pairs
    True
    """

    nodes: tuple[Node, ...]
    edges: tuple[Edge, ...] = ()
    warnings: tuple[str, ...] = ()
    method: Mapping[str, Any] = field(default_factory=dict)
    """What the resolver chose, as JSON values; ``reasons`` lists sentences that say why."""
    status: Literal["collecting", "ok"] = "ok"
    samples: int = 0
    """Rows received so far."""
    samples_needed: int | None = None
    """While collecting, the rows that a first graph needs."""
    resolver: str = ""
    changes: tuple[Change, ...] = ()
    quality: Mapping[str, Any] = field(default_factory=dict)
    """What conditioning saw, as JSON values: the rate, gaps, and each channel's health."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    """The settings that repeat this result, as in a configuration file."""
    stream: str | None = None
    time: str | None = None
    """The last row's time in ISO 8601, where rows have one."""
    comparison: Comparison | None = None
    """How the graph differs from the user's own model, where one was given."""
    spectrum: "Spectrum | None" = field(default=None, repr=False, compare=False)
    """The evidence, for plots. Not stored."""
    warm_start: object = field(default=None, repr=False, compare=False)
    """Whatever lets the same resolver continue from here. Not stored."""
    trust: str | None = None
    """One plain sentence on how far to trust the graph."""
    advice: tuple[str, ...] = ()
    """Sentences on what would make it surer."""
    terminals: tuple[Terminal, ...] = ()
    events: tuple[Event, ...] = ()
    """Disturbances since the last update that changed no edge."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "warnings", tuple(map(redact, self.warnings)))

    def __str__(self) -> str:
        return headline(self)

    def _repr_html_(self) -> str:
        return str(provided_by("plots.notebook", "to_html")(self))

    @property
    def hidden(self) -> tuple[str, ...]:
        return tuple(node.id for node in self.nodes if node.hidden)

    @property
    def pairs(self) -> frozenset[frozenset[str]]:
        """The edges as unordered pairs of ids."""
        return frozenset(edge.pair for edge in self.edges)

    def neighbours(self, node: str) -> frozenset[str]:
        """The ids of the nodes that share an edge with ``node``."""
        return frozenset(other for edge in self.edges if node in edge.pair for other in edge.pair - {node})

    def to_dict(self) -> dict[str, Any]:
        """NetworkX node-link data, made of JSON values only."""
        graph = {
            "format": FORMAT,
            "status": self.status,
            "samples": self.samples,
            "resolver": self.resolver,
            "warnings": list(self.warnings),
            "changes": [_record(change) for change in self.changes],
            "method": dict(self.method),
            "quality": dict(self.quality),
            "settings": dict(self.settings),
        } | _without_none({"samples_needed": self.samples_needed, "stream": self.stream, "time": self.time})
        graph |= {"trust": self.trust} if self.trust else {}
        graph |= {"advice": list(self.advice)} if self.advice else {}
        for key in ("terminals", "events"):
            if records := getattr(self, key):
                graph[key] = [_record(record) for record in records]
        if self.comparison:
            graph["comparison"] = self.comparison.to_dict()
        return {
            "directed": False,
            "multigraph": False,
            "graph": graph,
            "nodes": [_record(node, always=("hidden",)) for node in self.nodes],
            "edges": [_record(edge, always=("p_value", "direction")) for edge in self.edges],
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Topology":
        """The inverse of `to_dict`. Keys that a later release added to the format are passed over."""
        try:
            graph = _known_fields(cls, data["graph"])
            if (version := data["graph"]["format"]) != FORMAT:
                raise InputError(f"The topology has format {version!r}, and this release reads {FORMAT}; upgrade.")
            graph["warnings"] = tuple(graph["warnings"])
            graph["advice"] = tuple(graph.get("advice", ()))
            for key, kind in ("changes", Change), ("terminals", Terminal), ("events", Event):
                graph[key] = tuple(kind(**_known_fields(kind, record)) for record in graph.get(key, ()))
            if "comparison" in graph:
                graph["comparison"] = Comparison.from_dict(graph["comparison"])
            nodes = tuple(Node(**_known_fields(Node, node)) for node in data["nodes"])
            return cls(nodes, tuple(Edge(**_known_fields(Edge, edge)) for edge in data["edges"]), **graph)
        except (AttributeError, KeyError, TypeError) as error:
            raise InputError(f"This is not a topology that topostream wrote: {error!r}.") from error

    def to_networkx(self) -> "nx.Graph[str]":
        """An undirected graph. An edge's ``direction`` refers to its ``source`` and ``target`` attributes."""
        import networkx as nx

        graph: nx.Graph[str] = nx.node_link_graph(self.to_dict(), edges="edges")
        for edge in self.edges:
            graph.edges[edge.source, edge.target].update(source=edge.source, target=edge.target)
        return graph

    def to_arrow(self) -> "pa.Table":
        """The edges, one a row. The schema is the same for every topology, an empty one included."""
        import pyarrow as pa

        text, number = pa.string(), pa.float64()
        texts = ("source", "target", "direction", "evidence")
        schema = pa.schema((field.name, text if field.name in texts else number) for field in fields(Edge))
        return pa.Table.from_pylist([asdict(edge) for edge in self.edges], schema)

    def to_adjacency(self, *, directed: bool = False) -> "RealArray":
        """The strengths as a symmetric matrix, in the order of ``nodes``, with 0 where there is no edge.

        With ``directed``, ``[i, j]`` is also 0 where the edge is known to run only from j to i.
        """
        import numpy as np

        index = {node.id: k for k, node in enumerate(self.nodes)}
        matrix = np.zeros((len(index), len(index)))
        for edge in self.edges:
            source, target = index[edge.source], index[edge.target]
            if not (directed and edge.direction == "backward"):
                matrix[source, target] = edge.strength
            if not (directed and edge.direction == "forward"):
                matrix[target, source] = edge.strength
        return matrix

    def to_matpower(self) -> str:
        """The text of a MATPOWER case with the edges whose impedances are known."""
        return str(provided_by("network_files.exports", "to_matpower")(self))

    def to_pandapower(self) -> Any:
        """A pandapower network with the edges whose impedances are known. Needs ``topostream[pandapower]``."""
        return provided_by("network_files.exports", "to_pandapower")(self)

    def plot(self, *, positions: Mapping[str, Any] | None = None, ax: "Axes | None" = None) -> "Figure":
        """Draw the graph. `topostream.plots` has the other figures.

        Args:
            positions: Each node's x and y, by its id. By default they are laid out.
            ax: The axes to draw in. By default, those of a new figure.
        """
        return cast("Figure", provided_by("plots", "graph")(self, positions=positions, ax=ax))


def _known_fields(kind: type, values: Mapping[str, Any]) -> dict[str, Any]:
    stored = {field.name for field in fields(kind) if field.compare}
    return {key: value for key, value in values.items() if key in stored}


def _record(value: Any, always: tuple[str, ...] = ()) -> dict[str, Any]:
    """A dataclass as JSON values, without the fields that have their defaults."""
    values = {field.name: (getattr(value, field.name), field.default) for field in fields(value)}
    return {key: _listed(held) for key, (held, default) in values.items() if key in always or held != default}


def _listed(value: Any) -> Any:
    return [_listed(item) for item in value] if isinstance(value, tuple) else value


def _without_none(values: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}
