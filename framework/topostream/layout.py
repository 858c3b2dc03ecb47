"""Where nodes go. The same graph always gets the same picture."""

from collections.abc import Mapping, Sequence

import networkx as nx
import numpy as np

from topostream.arrays import RealArray

Positions = Mapping[str, Sequence[float]]

MARGIN = 0.9
"""Between components, in edge lengths."""
ASPECT = 1.5


def arrange(graph: "nx.Graph[str]", given: Positions | None = None) -> dict[str, RealArray]:
    """A point for each node. Those in ``given`` stay there, and the others settle among their neighbours."""
    fixed = {node: np.array(point, dtype=float) for node, point in (given or {}).items() if node in graph}
    if fixed:
        return _settle(graph, fixed)
    rank = {node: k for k, node in enumerate(graph)}
    components = [sorted(nodes, key=rank.__getitem__) for nodes in nx.connected_components(graph)]
    components.sort(key=len, reverse=True)
    shapes = _pack([_unfold(graph, nodes) for nodes in components])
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
    # Classical scaling gives an untangled start; the jitter parts nodes that have the same neighbours.
    centring = np.eye(len(nodes)) - 1 / len(nodes)
    values, vectors = np.linalg.eigh(-centring @ hops**2 @ centring / 2)
    start = vectors[:, -2:] * np.sqrt(np.abs(values[-2:])) + np.random.default_rng(0).normal(0, 0.1, (len(nodes), 2))
    distances = {i: dict(enumerate(row)) for i, row in enumerate(hops)}
    placed = nx.kamada_kawai_layout(nx.empty_graph(len(nodes)), dist=distances, pos=dict(enumerate(start)))
    points = np.array([placed[k] for k in range(len(nodes))])
    points = points @ np.linalg.svd(points, full_matrices=False)[2].T
    sources, targets = np.nonzero(hops == 1)
    return np.asarray(points / np.median(np.linalg.norm(points[sources] - points[targets], axis=1)))


def _pack(shapes: list[RealArray]) -> list[RealArray]:
    """Components in rows, like words on a page."""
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
    """Outwards from the fixed nodes, each goes near the middle of its neighbours; the unreachable go underneath."""
    points, corners = dict(fixed), np.array(list(fixed.values()))
    step = (np.ptp(corners, axis=0).max() or 1.0) / np.sqrt(len(graph))
    golden_angle = np.pi * (3 - np.sqrt(5))
    for layer in list(nx.bfs_layers(graph, list(fixed)))[1:]:
        for node in layer:
            around = [points[other] for other in graph[node] if other in points]
            turn, reach = golden_angle * len(points), step * (0.6 if len(around) == 1 else 0.15)
            points[node] = np.mean(around, axis=0) + reach * np.array([np.cos(turn), np.sin(turn)])
    if rest := arrange(nx.Graph(graph.subgraph(node for node in graph if node not in points))):
        corner = np.min(list(points.values()), axis=0) - np.array([0, step])
        points |= {node: corner + step * point for node, point in rest.items()}
    return points
