"""When `auto` takes the tree, and what the tree does when it is forced on other networks."""

import networkx as nx
import numpy as np
import pytest

import topostream
from support.feeders import ROWS, f1, learned, street, voltages
from topostream import Channel, Site, SiteProblem
from topostream_plugins.resolvers.tree import Tree


def sites_of(count, quantity=None, unit=None):
    return tuple(Site(f"s{k}", f"s{k}", (Channel(f"s{k}", quantity, unit),)) for k in range(count))


def suggestion(rows, quantity=None, unit=None, rate=None):
    sites = sites_of(rows.shape[1], quantity, unit)
    (sums := Tree().start_sums(sites))["meters"].update(rows)
    return Tree().suggest(SiteProblem(sites, sums, rate=rate), lambda: None)


def feeder_rows():
    return np.column_stack([*voltages(street()[0]).values()])


@pytest.mark.parametrize("nominal", [230, 120, 1])
def test_voltages_need_no_unit(nominal):
    assert suggestion(feeder_rows() * nominal / 237).hidden


def test_other_quantities_are_left_alone():
    assert not Tree().start_sums(sites_of(20, unit="degC"))
    assert suggestion(feeder_rows() - 220) is None


def test_the_voltages_of_a_meshed_grid_are_left_alone():
    grid = nx.laplacian_matrix(nx.grid_2d_graph(4, 4)).toarray() + 0.3 * np.eye(16)
    rows = 1 + 0.002 * np.random.default_rng(0).standard_normal((ROWS, 16)) @ np.linalg.inv(grid)
    assert suggestion(rows, "voltage magnitude", "pu", rate=30) is None


def test_only_many_meters_do_without_a_spectrum():
    needed = [
        Tree().needs_spectrum(sites_of(*kind))
        for kind in [(30, "voltage magnitude"), (300,), (300, "voltage magnitude")]
    ]
    assert needed == [True, True, False]


def test_a_river_has_gauges_at_junctions_and_a_confluence_without_one():
    rng = np.random.default_rng(0)
    flow = {"mouth": rng.standard_normal(6000)}
    above = {"fork": "mouth", "sea": "mouth", "east": "fork", "west": "fork", "brook": "east", "spring": "west"}
    for gauge, below in above.items():
        flow[gauge] = 0.85 * flow[below] + 0.5 * rng.standard_normal(6000)
    gauges = {name: values * 10**k for k, (name, values) in enumerate(flow.items()) if name != "fork"}
    found = learned(gauges, resolver="tree")
    assert topostream.compare(found, list(above.items())).f1 == 1
    assert found.method["evidence"] == "correlations"


def test_channels_that_no_tree_with_junctions_fits_get_a_spanning_tree_that_is_not_sure():
    depth = np.arange(8)
    smooth = np.exp(-((depth[:, None] - depth) ** 2) / 6) + 0.02 * np.eye(8)
    rows = np.random.default_rng(0).multivariate_normal(np.zeros(8), smooth, 3000)
    found = learned({f"d{k}": rows[:, k] for k in depth}, resolver="tree")
    assert found.pairs == {frozenset((f"d{k}", f"d{k + 1}")) for k in range(7)}
    assert max(edge.confidence for edge in found.edges) < topostream.SURE


def test_pressures_can_be_taken_as_drops():
    columns, truth = street()
    pressures = {name: (values - 237) / 10 for name, values in voltages(columns).items()}
    found = learned(pressures, {"voltage": "bar"}, resolver="tree", options={"tree": {"model": "drops"}})
    assert f1(found, truth) == 1
