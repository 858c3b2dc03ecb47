from dataclasses import replace

import networkx as nx
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from support.topologies import SMALL, feeder
from topostream.views.tree_layout import arrange_tree, roots_of

NAME_ROOM = 5


@given(st.integers(2, 90), st.integers(0, 99), st.integers(0, 3), st.booleans())
def test_no_node_or_line_lies_where_a_meters_name_goes(size, seed, cuts, rooted):
    graph = nx.relabel_nodes(nx.random_labeled_tree(size, seed=seed), str)
    graph.remove_edges_from(list(graph.edges)[:cuts])
    junctions = {node for node in graph if graph.degree[node] > 1 and int(node) % 3}
    layout = arrange_tree(graph, ["0"] * rooted, junctions, NAME_ROOM)
    assert layout.points.keys() == set(graph)
    assert pdist(list(layout.points.values())).min() > 0.99
    assert not (rooted and "0" in layout.parents)
    legs = np.array([leg for edge in graph.edges for leg in (layout.route(*edge)[:2], layout.route(*edge)[1:])])
    low, high = legs.reshape(-1, 2, 2).min(axis=1), legs.reshape(-1, 2, 2).max(axis=1)
    for meter in layout.parents.keys() - junctions:
        x, y = layout.points[meter]
        assert not ((high > (x + 0.5, y - 0.4)) & (low < (x + NAME_ROOM, y + 0.4))).all(axis=1).any()


def test_a_long_feeder_is_a_column_for_each_phase():
    topology = feeder(170)
    layout = arrange_tree(topology.to_networkx(), roots_of(topology), set(topology.hidden), NAME_ROOM)
    assert len(layout.column_heads) == 3
    assert np.ptp(list(layout.points.values()), axis=0)[0] < 40


def test_a_loop_is_closed_by_a_straight_line():
    layout = arrange_tree(nx.cycle_graph("abcde"), ["a"], set(), NAME_ROOM)
    assert sorted(len(layout.route(*edge)) for edge in nx.cycle_graph("abcde").edges) == [2, 3, 3, 3, 3]


def test_the_root_is_the_methods_and_is_never_guessed():
    assert roots_of(SMALL) is roots_of(replace(SMALL, method={"roots": [0.5]})) is None
    assert roots_of(replace(feeder(1), method={"roots": []})) == []
    assert roots_of(replace(feeder(1), method={"root": "gone"})) == []
    assert roots_of(replace(feeder(1), method={"root": "m2"})) == ["m2"]
