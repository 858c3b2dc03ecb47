from dataclasses import replace

import numpy as np
import pytest

from support.topologies import chain
from topostream import Edge, Node
from topostream.server.dashboard.placement import Placement

LINE = chain("abcdefgh")


def length(points, edge):
    return np.linalg.norm(np.subtract(points[edge.source], points[edge.target]))


def test_nodes_stay_put_when_the_network_changes():
    placement = Placement()
    before, _ = placement.update(LINE, [], None)
    edges = (*LINE.edges[1:], Edge("c", "new", 0.5), Edge("d", "new", 0.5))
    after, _ = placement.update(replace(LINE, nodes=(*LINE.nodes, Node("new", True)), edges=edges), [], None)
    assert all(length(after, edge) < 1 for edge in edges[-2:])
    assert after.items() >= before.items()


@pytest.mark.parametrize("early_edges", [0, 2, 6])
def test_a_sparse_first_graph_does_not_fix_the_layout(early_edges):
    placement = Placement()
    placement.update(replace(LINE, edges=LINE.edges[:early_edges]), [], None)
    points, _ = placement.update(LINE, [], None)
    assert all(0.5 < length(points, edge) < 1.5 for edge in LINE.edges)


@pytest.mark.parametrize("confirmed", [False, True])
def test_a_far_reaching_edge_moves_nodes_only_while_the_graph_sharpens(confirmed):
    placement, ring = Placement(), replace(LINE, edges=(*LINE.edges, Edge("a", "h", 0.5)))
    before, _ = placement.update(LINE, [], None)
    after, _ = placement.update(ring, [{"kind": "edge_added", "source": "a", "target": "h"}] * confirmed, None)
    assert (after == before) == confirmed
    assert (length(after, ring.edges[-1]) > 2) == confirmed


def test_coordinates_are_followed_and_may_be_edited(tmp_path):
    placement, path = Placement(), tmp_path / "map.csv"
    path.write_text("a,500,100\nb,900,100\nc,500,300\nd,500,300\n")
    points, warnings = placement.update(LINE, [], path)
    assert points["b"][0] > points["a"][0]
    assert points["c"][1] > points["a"][1] == points["b"][1]
    assert points["c"] != points["d"]
    assert warnings == ["map.csv gives no position for e, f, g, h."]

    path.write_text("a,oops,1\n")
    points, warnings = placement.update(LINE, [], path)
    assert len(points) == len(LINE.nodes)
    assert "'oops' is not a number" in warnings[0]
