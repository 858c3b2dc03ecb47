from topostream import Edge, Node, Topology
from topostream.core.hidden_ids import name_hidden_nodes


def feeder(left, right, middle):
    pairs = [("a", left), ("b", left), ("c", right), ("d", right), (left, middle), (right, middle)]
    nodes = (*map(Node, "abcd"), *(Node(name, hidden=True) for name in (left, right, middle)))
    return Topology(nodes, tuple(Edge(*pair, 0.5) for pair in pairs))


def test_a_node_with_only_hidden_neighbours_keeps_its_id():
    previous = feeder("hidden-7", "hidden-4", "hidden-9")
    assert name_hidden_nodes(feeder("x", "y", "z"), previous).pairs == previous.pairs
