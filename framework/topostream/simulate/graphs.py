"""Random wirings. Nodes are numbered from 0, and the hidden ones come last."""

import networkx as nx
import numpy as np

from topostream.core.errors import InputError

CHILDREN_OF_A_HUB = (3, 8)
SHARE_OF_CHANNELS_UNDER_HUBS = 0.6
SHARE_OF_LOOPS_THAT_ARE_TRIANGLES = 0.2
MIN_HOPS_BETWEEN_HIDDEN = 3


def flow_graph(rng: np.random.Generator, channels: int, hidden: int, loops: int) -> "nx.DiGraph[int]":
    """A tree of influences with ``loops`` feedback paths. Each hidden hub hangs from it and has children of its own."""
    fewest, most = CHILDREN_OF_A_HUB
    if channels < (needed := hidden * (fewest + 1)):
        raise InputError(f"{hidden} hidden hubs need at least {needed} channels; ask for fewer hubs or more channels.")
    brood = int(np.clip(SHARE_OF_CHANNELS_UNDER_HUBS * channels // max(hidden, 1), fewest, most))
    trunk = channels - hidden * brood
    graph: nx.DiGraph[int] = nx.empty_graph(trunk, nx.DiGraph)
    for node in range(1, trunk):
        older = int(rng.integers(max(0, node - 3), node))
        graph.add_edge(*((older, node) if rng.random() < 0.75 else (node, older)))
    parents = _far_apart(graph.to_undirected(), list(range(trunk)), hidden, least_hops=1)
    _add_feedback(rng, graph, loops)
    for k, parent in enumerate(parents):
        hub, children = channels + k, range(trunk + k * brood, trunk + (k + 1) * brood)
        graph.add_edges_from([(parent, hub), *((hub, child) for child in children)])
        if brood > fewest:
            graph.add_edge(children[0], children[1])
    return graph


def _add_feedback(rng: np.random.Generator, graph: "nx.DiGraph[int]", loops: int) -> None:
    """Link nodes back to ones that drive them from two to four steps upstream."""
    returns = [
        (node, origin)
        for origin in graph
        for node, steps in nx.single_source_shortest_path_length(graph, origin, cutoff=4).items()
        if steps > 1
    ]
    if not 0 <= loops <= len(returns):
        raise InputError(f"This network has room for 0 to {len(returns)} loops, not {loops}; ask for more channels.")
    graph.add_edges_from(returns[k] for k in rng.permutation(len(returns))[:loops])


def spatial_graph(rng: np.random.Generator, channels: int, hidden: int, loops_per_node: float) -> "nx.Graph[int]":
    """Sites on a map, grown as grids are: each joins the nearest older one, and some get a second route.

    The hidden ones are junctions of three links or more, since data cannot show others.
    """
    size = channels + hidden
    sites = rng.random(size) + 1j * rng.random(size)
    graph: nx.Graph[int] = nx.empty_graph(size)
    graph.add_edges_from((site, int(np.abs(sites[:site] - sites[site]).argmin())) for site in range(1, size))
    for site in sorted(rng.permutation(size).tolist(), key=graph.degree)[: round(loops_per_node * size)]:
        reach = 1 if rng.random() < SHARE_OF_LOOPS_THAT_ARE_TRIANGLES else 2
        distance = np.abs(sites - sites[site])
        distance[list(nx.single_source_shortest_path_length(graph, site, cutoff=reach))] = np.inf
        if np.isfinite(distance.min()):
            graph.add_edge(site, int(distance.argmin()))
    junctions = [site for site in graph if graph.degree(site) >= 3]
    unseen = _far_apart(graph, junctions, hidden, least_hops=MIN_HOPS_BETWEEN_HIDDEN)
    order = [site for site in graph if site not in unseen] + unseen
    return nx.relabel_nodes(graph, {site: k for k, site in enumerate(order)})


def _far_apart(graph: "nx.Graph[int]", candidates: list[int], count: int, *, least_hops: int) -> list[int]:
    """Takes the last candidate, and then each time the one farthest from those taken."""
    hops = dict.fromkeys(reversed(candidates), len(graph))
    taken: list[int] = []
    while len(taken) < count:
        if max(hops.values(), default=0) < least_hops:
            raise InputError(
                f"This network has room for {len(taken)} hidden nodes, not {count}; "
                "ask for more channels, or try another seed."
            )
        taken.append(max(hops, key=hops.__getitem__))
        from_taken = nx.single_source_shortest_path_length(graph, taken[-1])
        hops = {node: min(distance, from_taken[node]) for node, distance in hops.items()}
    return taken
