"""How close a graph is to the truth."""

from dataclasses import replace

from topostream import Topology, compare


def f1_of_all_edges(found: Topology, truth: Topology) -> float:
    """A hidden node stands for the true one that shares most neighbours with it."""
    return compare(found, truth).f1


def f1_between_channels(found: Topology, truth: Topology) -> float:
    """Leaves out the edges of hidden nodes, which a method that names none cannot get."""
    return compare(_without_hidden(found), _without_hidden(truth)).f1


def _without_hidden(graph: Topology) -> Topology:
    return replace(graph, edges=tuple(edge for edge in graph.edges if edge.pair.isdisjoint(graph.hidden)))
