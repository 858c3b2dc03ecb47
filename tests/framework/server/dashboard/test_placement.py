from dataclasses import replace

import numpy as np
import pytest

from support.topologies import GRID, chain, feeder
from topostream import Branch, Bus, Change, Edge, Node, PowerNetwork, Site, WatchedGrid
from topostream.server.dashboard import model as models
from topostream.server.dashboard.placement import StreamLayout

LINE = chain("abcdefgh")


def length(points, edge):
    return np.linalg.norm(np.subtract(points[edge.source], points[edge.target]))


def test_nodes_stay_put_when_the_network_changes():
    placement = StreamLayout()
    before = placement.update(LINE, [], None).positions
    edges = (*LINE.edges[1:], Edge("c", "new", 0.5), Edge("d", "new", 0.5))
    after = placement.update(replace(LINE, nodes=(*LINE.nodes, Node("new", True)), edges=edges), [], None).positions
    assert all(length(after, edge) < 1 for edge in edges[-2:])
    assert after.items() >= before.items()


@pytest.mark.parametrize("early_edges", [0, 2, 6])
def test_a_sparse_first_graph_does_not_fix_the_layout(early_edges):
    placement = StreamLayout()
    placement.update(replace(LINE, edges=LINE.edges[:early_edges]), [], None)
    points = placement.update(LINE, [], None).positions
    assert all(0.5 < length(points, edge) < 1.5 for edge in LINE.edges)


@pytest.mark.parametrize("confirmed", [False, True])
def test_a_far_reaching_edge_moves_nodes_only_while_the_graph_sharpens(confirmed):
    placement, ring = StreamLayout(), replace(LINE, edges=(*LINE.edges, Edge("a", "h", 0.5)))
    before = placement.update(LINE, [], None).positions
    after = placement.update(ring, [{"kind": "edge_added", "source": "a", "target": "h"}] * confirmed, None).positions
    assert (after == before) == confirmed
    assert (length(after, ring.edges[-1]) > 2) == confirmed


def test_coordinates_are_followed_and_may_be_edited(tmp_path):
    placement, path = StreamLayout(), tmp_path / "map.csv"
    path.write_text("a,500,100\nb,900,100\nc,500,300\nd,500,300\n")
    points, warnings, _ = placement.update(LINE, [], path)
    assert points["b"][0] > points["a"][0]
    assert points["c"][1] > points["a"][1] == points["b"][1]
    assert points["c"] != points["d"]
    assert warnings == ["map.csv gives no position for e, f, g, h."]

    path.write_text("a,oops,1\n")
    points, warnings, _ = placement.update(LINE, [], path)
    assert len(points) == len(LINE.nodes)
    assert "'oops' is not a number" in warnings[0]


def test_coordinates_may_name_sites_by_their_labels(tmp_path):
    (path := tmp_path / "map.csv").write_text("Ash,0,0\nElm,10,0\n")
    points, warnings, _ = StreamLayout().update(GRID, [], path)
    assert points["Elm.va"][0] > points["Ash.va"][0]
    assert warnings == ["map.csv gives no position for Oak."]


def test_a_feeder_is_a_tree_in_the_shape_of_a_screen():
    points, _, elbows = StreamLayout().update(feeder(20), [], None)
    assert {(parent, child) for parent, child, _ in elbows} == {(e.source, e.target) for e in feeder(20).edges}
    width, height = np.ptp(list(points.values()), axis=0)
    assert 1 < width / height < 2


def modelled(topology, switched=(), positions=(None,) * 5):
    """Ash = Elm - bus4 - Oak - bus5, where the last line is out of service."""
    nodes = dict(zip("12345", ("Ash.va", "Elm.va", "Oak.va", "bus4", "bus5"), strict=True))
    buses = tuple(Bus(bus, position=position) for bus, position in zip(nodes, positions, strict=True))
    branches = (*(Branch(*ends) for ends in ("12", "21", "24", "43")), Branch("3", "5", in_service=False))
    sites = tuple(Site(node.id, node.label, ()) for node in GRID.nodes[:3])
    grid = WatchedGrid(sites, 30, PowerNetwork(buses, branches), nodes)
    return models.drawn_model(grid, {frozenset((c.source, c.target)): c for c in switched}, topology)


def test_a_models_lines_follow_the_changes():
    def in_service(*switched):
        return [line["in_service"] for line in modelled(GRID, switched).to_dict()["lines"]]

    assert in_service() == [2, 1, 1, 0]
    opened = Change("edge_removed", "Elm.va", "Ash.va", circuits_left=1), Change("edge_removed", "bus4", "Elm.va")
    assert in_service(*opened, Change("edge_added", "Oak.va", "bus5")) == [1, 0, 1, 1]


def test_a_model_fixes_the_layout_and_a_hidden_node_takes_its_buss_place():
    placement, early = StreamLayout(), replace(GRID, nodes=GRID.nodes[:3], edges=(Edge("Ash.va", "Oak.va", 0.5),))
    before = placement.update(early, [], None, modelled(early)).positions
    after = placement.update(GRID, [], None, modelled(GRID)).positions
    assert after == before | {"hidden-1": before["bus4"]}


def test_a_models_own_positions_are_used():
    model = modelled(GRID, positions=[(0, 0), (0, 5), (0, 20), (0, 10), None])
    points = StreamLayout().update(GRID, [], None, model).positions
    assert (
        sorted(["Oak.va", "bus4", "Elm.va", "Ash.va"], key=points.get) == ["Oak.va", "bus4", "Elm.va", "Ash.va"][::-1]
    )
    assert "bus5" in points


def test_of_a_huge_model_the_buses_near_the_sensors_are_drawn(monkeypatch):
    monkeypatch.setattr(models, "MAX_BUSES", 4)
    model = modelled(GRID)
    assert set(model.graph) == {"Ash.va", "Elm.va", "Oak.va", "bus4"}
    assert "has 5 buses" in StreamLayout().update(GRID, [], None, model).warnings[0]
