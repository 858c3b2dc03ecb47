"""The sentence on trust counts a solve's edges, which the published graph follows only after several votes."""

from topostream import Edge, Node, Topology
from topostream.live.hysteresis import Votes


def test_the_sentence_says_when_the_published_graph_is_not_the_solves():
    nodes, votes = tuple(map(Node, "abc")), Votes()
    first = Topology(nodes, (Edge("a", "b", 0.5),), trust="The one edge is sure.")
    second = Topology(nodes, (*first.edges, Edge("b", "c", 0.5)), trust="Both edges are sure.")
    votes.vote(first, 1, ())
    assert votes.shown(first).trust == first.trust
    votes.vote(second, 0.3, ())
    assert votes.shown(second).trust.endswith("sure. That is the latest solve; the graph shown differs in one edge.")
