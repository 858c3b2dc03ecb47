import networkx as nx
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from topostream.views.layout import arrange


@given(st.integers(2, 25), st.floats(0, 0.4), st.integers(0, 99), st.integers(0, 3))
def test_every_node_gets_a_place_of_its_own(size, density, seed, given_count):
    graph = nx.relabel_nodes(nx.gnp_random_graph(size, density, seed), str)
    fixed = {node: (3.0 * k, k % 2) for k, node in enumerate(list(graph)[:given_count])}
    points = arrange(graph, fixed | {"absent": (9, 9)})
    assert points.keys() == set(graph)
    assert all(tuple(points[node]) == point for node, point in fixed.items())
    assert pdist(list(points.values())).min() > 0.1


def test_a_lattice_is_unfolded():
    graph = nx.grid_2d_graph(9, 5)
    points = arrange(graph)
    on_page, true = pdist([points[node] for node in graph]), pdist(list(graph))
    assert np.corrcoef(on_page, true)[0, 1] > 0.99


def test_a_long_feeder_winds_to_fill_the_page():
    width, height = np.ptp(list(arrange(nx.path_graph(100)).values()), axis=0)
    assert height <= width < 3 * height


def test_a_large_lattice_is_unfolded_too():
    graph = nx.grid_2d_graph(25, 18)
    points = arrange(graph)
    assert np.corrcoef(pdist([points[node] for node in graph]), pdist(list(graph)))[0, 1] > 0.98
