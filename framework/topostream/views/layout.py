"""Where nodes go. The same graph always gets the same picture."""

from collections.abc import Mapping

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from topostream.core.arrays import RealArray

Positions = Mapping[str, ArrayLike]

MARGIN = 0.9
"""Between components, in edge lengths."""
ASPECT = 1.5
WIND_FROM_NODES = 50
RETRIES, RETRY_UP_TO_EDGES = 10, 80
MAJORIZE_FROM_NODES, MAJORIZATION_STEPS = 400, 60
"""From this size a fixed number of cheap steps takes seconds, where converging would take minutes."""
_SEEDS = np.sqrt(np.arange(400)) / 5 * np.exp(1j * np.pi * (3 - np.sqrt(5)) * np.arange(400))
_SPIRAL = np.column_stack([_SEEDS.real, _SEEDS.imag])
"""Evenly spread spots, the nearest first, as in a sunflower."""


def arrange(graph: "nx.Graph[str]", given: Positions | None = None) -> dict[str, RealArray]:
    """A point for each node. Those in ``given`` stay there, and the others settle among their neighbours."""
    fixed = {node: np.array(point, dtype=float) for node, point in (given or {}).items() if node in graph}
    if fixed:
        return _settle(graph, fixed)
    rank = {node: k for k, node in enumerate(graph)}
    components = [sorted(nodes, key=rank.__getitem__) for nodes in nx.connected_components(graph)]
    components.sort(key=len, reverse=True)
    shapes = pack([_unfold(graph, nodes) for nodes in components])
    return {
        node: point
        for nodes, shape in zip(components, shapes, strict=True)
        for node, point in zip(nodes, shape, strict=True)
    }


def _unfold(graph: "nx.Graph[str]", nodes: list[str]) -> RealArray:
    """One component, lying on its long side, with distances on the page close to those along edges."""
    from scipy.sparse.csgraph import shortest_path

    if len(nodes) <= 2:
        return np.array([[float(k), 0.0] for k in range(len(nodes))])
    hops = shortest_path(nx.to_scipy_sparse_array(graph, nodes, weight=None).toarray(), unweighted=True)
    edges = np.argwhere(np.triu(hops == 1))
    if len(nodes) >= WIND_FROM_NODES:
        # Laid out straight, a long feeder or river leaves most of the page empty; this lets it wind.
        hops **= np.clip(np.log(np.sqrt(len(nodes))) / np.log(hops.max() + 1), 0.7, 1)
    # Classical scaling gives an untangled start. Jitter parts nodes with the same neighbours, and varies the attempts.
    centring = np.eye(len(nodes)) - 1 / len(nodes)
    values, vectors = np.linalg.eigh(-centring @ hops**2 @ centring / 2)
    start, random = vectors[:, -2:] * np.sqrt(np.abs(values[-2:])), np.random.default_rng(0)
    points = _relax(hops, random.normal(start, 0.1))
    if len(edges) <= RETRY_UP_TO_EDGES and _crossings(points[edges]):
        attempts = [points, *(_relax(hops, random.normal(start, 1.0)) for _ in range(RETRIES))]
        points = min(attempts, key=lambda attempt: _crossings(attempt[edges]))
    points = points @ np.linalg.svd(points, full_matrices=False)[2].T
    return np.asarray(points / np.median(np.linalg.norm(np.diff(points[edges], axis=1), axis=2)))


def _relax(hops: RealArray, start: RealArray) -> RealArray:
    if len(hops) >= MAJORIZE_FROM_NODES:
        return _majorize(hops, start)
    distances = {i: dict(enumerate(row)) for i, row in enumerate(hops)}
    placed = nx.kamada_kawai_layout(nx.empty_graph(len(hops)), dist=distances, pos=dict(enumerate(start)))
    return np.array(list(placed.values()))


def _majorize(hops: RealArray, points: RealArray) -> RealArray:
    """Stress majorization: each step lowers the same misfit of distances that Kamada and Kawai's method does."""
    from scipy.spatial.distance import cdist

    pull = np.divide(1, hops, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.inv(np.diag((pull**2).sum(axis=1)) - pull**2 + 1 / len(hops))
    for _ in range(MAJORIZATION_STEPS):
        push = pull / (cdist(points, points) + 1e-9)
        points = inverse @ (push.sum(axis=1)[:, None] * points - push @ points)
    return points


def _crossings(segments: RealArray) -> int:
    """Two segments cross when each has the other's ends on opposite sides."""
    tails, heads = (segments @ np.array([1, 1j])).T
    along = (heads - tails).conj()[:, None]
    straddles = (along * (tails - tails[:, None])).imag * (along * (heads - tails[:, None])).imag < -1e-12
    return int((straddles & straddles.T).sum()) // 2


def pack(shapes: list[RealArray]) -> list[RealArray]:
    """The shapes, moved into rows like words on a page."""
    sizes = [np.ptp(shape, axis=0) + MARGIN for shape in shapes]
    page = max([np.sqrt(ASPECT * sum(size.prod() for size in sizes)), *(size[0] for size in sizes)])
    packed, left, top, bottom = [], 0.0, 0.0, 0.0
    for shape, (width, height) in zip(shapes, sizes, strict=True):
        if left + width > page:
            left, top = 0.0, bottom
        packed.append(shape + np.array([left - shape[:, 0].min(), top - shape[:, 1].max()]))
        left, bottom = left + width, min(bottom, top - height)
    return packed


def _settle(graph: "nx.Graph[str]", fixed: dict[str, RealArray]) -> dict[str, RealArray]:
    """Outwards from the fixed nodes, each takes the first free spot near its neighbours; the rest go underneath."""
    from scipy.spatial.distance import cdist

    points, step = dict(fixed), _spacing(graph, fixed)
    for layer in list(nx.bfs_layers(graph, list(fixed)))[1:]:
        for node in layer:
            spots = np.mean([points[other] for other in graph[node] if other in points], axis=0) + step * _SPIRAL
            room = cdist(spots, list(points.values())).min(axis=1)
            points[node] = spots[np.minimum(room, 0.6 * step).argmax()]
    rest = graph.copy()
    rest.remove_nodes_from(points)
    corner = np.min(list(points.values()), axis=0) - np.array([0, 0.6 * step])
    return points | {node: corner + step * point for node, point in arrange(rest).items()}


def _spacing(graph: "nx.Graph[str]", fixed: dict[str, RealArray]) -> float:
    """A typical edge's length in the fixed nodes' units."""
    if lengths := [d for a, b in graph.subgraph(fixed).edges if (d := np.linalg.norm(fixed[a] - fixed[b]))]:
        return float(np.median(lengths))
    return float(np.ptp(list(fixed.values()), axis=0).max() / np.sqrt(len(fixed))) or 1.0
