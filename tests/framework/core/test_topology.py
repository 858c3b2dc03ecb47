import json
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from support.topologies import AWKWARD_NAMES, SMALL, learned
from topostream import Change, Edge, InputError, Node, Topology, compare

# As the first release wrote it. Never edit this: users have such files.
FORMAT_1 = """
{"directed": false, "multigraph": false,
 "graph": {"format": 1, "status": "ok", "samples": 36000, "resolver": "auto", "warnings": ["bus9 is frozen."],
           "changes": [{"kind": "edge_removed", "source": "bus3", "target": "bus4"},
                       {"kind": "hidden_added", "source": "hidden-1"}],
           "method": {"reasons": ["Why."]}, "quality": {"rate": 30.0}, "settings": {"window": "2min"},
           "stream": "north", "time": "2024-01-01T00:20:00",
           "comparison": {"f1": 0.5, "missing": [["bus1", "bus2"]], "unexpected": [], "indirect": [],
                          "agreed": [["bus1", "hidden-1"]], "matched": {"hidden-1": "bus7"}, "unmatched": []}},
 "nodes": [{"id": "bus1", "hidden": false}, {"id": "hidden-1", "hidden": true, "support": 12.5, "p_value": 0.001}],
 "edges": [{"source": "bus1", "target": "hidden-1", "strength": 0.31, "p_value": null, "direction": "unknown"}]}
"""


def test_a_stored_topology_opens():
    topology = Topology.from_dict(json.loads(FORMAT_1))
    assert topology.nodes == (Node("bus1"), Node("hidden-1", True, 12.5, 0.001))
    assert topology.edges == (Edge("bus1", "hidden-1", 0.31),)
    assert topology.changes == (Change("edge_removed", "bus3", "bus4"), Change("hidden_added", "hidden-1"))
    assert (topology.samples, topology.stream, topology.settings) == (36000, "north", {"window": "2min"})
    assert topology.comparison.matched == {"hidden-1": "bus7"}


def test_keys_added_later_are_passed_over():
    data = SMALL.to_dict()
    data["graph"]["later"] = data["graph"]["spectrum"] = data["nodes"][0]["x"] = data["edges"][0]["lag"] = 1
    opened = Topology.from_dict(data)
    assert opened == SMALL
    assert opened.spectrum is None


@pytest.mark.parametrize(
    ("data", "message"),
    [({"graph": {"format": 2}}, "upgrade"), ({"graph": []}, "not a topology"), ({}, "not a topology")],
)
def test_other_data_are_refused(data, message):
    with pytest.raises(InputError, match=message):
        Topology.from_dict(data)


def test_a_result_survives_strict_json():
    for topology in (learned(), replace(SMALL, comparison=compare(SMALL, [("a", "b"), ("a", "c")]))):
        assert Topology.from_dict(json.loads(json.dumps(topology.to_dict(), allow_nan=False))) == topology


def test_networkx_keeps_what_a_direction_refers_to():
    graph = SMALL.to_networkx()
    assert graph.edges["a", "b"].items() >= {"source": "b", "target": "a", "direction": "forward"}.items()
    assert graph.nodes["hidden-1"]["hidden"]


def test_arrow_has_one_schema():
    assert [Edge(**row) for row in SMALL.to_arrow().to_pylist()] == list(SMALL.edges)
    assert Topology(()).to_arrow().schema == SMALL.to_arrow().schema


def test_adjacency():
    symmetric = SMALL.to_adjacency()
    np.testing.assert_array_equal(symmetric, nx.to_numpy_array(SMALL.to_networkx(), weight="strength"))
    assert np.argwhere(SMALL.to_adjacency(directed=True) != symmetric).tolist() == [[0, 1], [1, 2]]


def test_a_notebook_shows_the_drawing_and_names_as_text():
    html = learned(AWKWARD_NAMES)._repr_html_()
    assert html.count("<img") == 1
    assert "&lt;img src=x" in html
    assert "\x1b" not in html


def test_a_notebook_shows_progress_while_collecting():
    collecting = Topology((Node("a"), Node("b")), status="collecting", samples=10, samples_needed=46)
    assert "10 of 46 samples" in collecting._repr_html_()
