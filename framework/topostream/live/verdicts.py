"""Which differences between the published graph and a solve after a suspected change are changes of the network.

A solve of few rows misses weak edges and finds stray ones, so each difference must show in the couplings too.
"""

from collections.abc import Callable
from itertools import combinations, product

from topostream.live.detection import Suspicion
from topostream.live.links import Key, parts_of
from topostream.topology import Change, ChangeKind, Edge, Topology

Pair = tuple[str, str]


def confirmed_changes(suspicion: Suspicion, before: Topology, after: Topology) -> list[Change]:
    """A hidden node's edges come and go with it, so that applying the changes to ``before`` gives a whole graph."""
    removed = _missing(before, after, suspicion.vanished, "edge_removed", "hidden_removed")
    return [*reversed(removed), *_missing(after, before, suspicion.appeared, "edge_added", "hidden_added")]


def coupled_pairs(key: Key, topology: Topology) -> list[Pair]:
    """The pairs of channels that an edge or a hidden node of ``topology`` couples."""
    hidden = set(topology.hidden)
    sides = [sorted(topology.neighbours(end) - hidden - key) if end in hidden else [end] for end in sorted(key)]
    pairs = combinations(sides[0], 2) if len(sides) == 1 else product(sides[0], sides[1])
    return [(a, b) for a, b in pairs if a != b]


def _missing(
    having: Topology, lacking: Topology, test: Callable[[list[Pair]], bool], edge: ChangeKind, node: ChangeKind
) -> list[Change]:
    changes, others = [], parts_of(lacking)
    present = {node.id for node in (*lacking.nodes, *(having.nodes if edge == "edge_removed" else ()))}
    whole_nodes: set[str] = set()
    for key, part in parts_of(having).items():
        if key in others:
            continue
        pairs = [pair for pair in coupled_pairs(key, having) if frozenset(pair) not in others]
        if isinstance(part, Edge):
            if key & whole_nodes or (key <= present and test(pairs)):
                changes.append(Change(edge, part.source, part.target))
        elif _holds_without_any_one(pairs, test):
            whole_nodes.add(part.id)
            changes.append(Change(node, part.id))
    ends = present | whole_nodes
    return [change for change in changes if change.target is None or {change.source, change.target} <= ends]


def _holds_without_any_one(pairs: list[Pair], test: Callable[[list[Pair]], bool]) -> bool:
    """One channel's link must not speak for a whole hidden node."""
    channels = {channel for pair in pairs for channel in pair}
    left_out = channels if len(channels) > 2 else set()
    return test(pairs) and all(test([pair for pair in pairs if channel not in pair]) for channel in left_out)
