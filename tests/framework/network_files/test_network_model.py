import json
from dataclasses import replace

import networkx as nx
import pytest

from topostream import Comparison, Edge, InputError, Node, Topology, compare
from topostream.plugin_api.registry import installed


def pairs(text):
    return [tuple(pair.split(":")) for pair in text.split()]


def topology(text):
    nodes = [Node(f"bus{k}") for k in range(1, 7)]
    nodes += [Node(name, hidden=True) for name in sorted({n for pair in pairs(text) for n in pair if "hidden" in n})]
    return Topology(tuple(nodes), tuple(Edge(*pair, 0.5) for pair in pairs(text)))


FOUND = topology("bus1:bus2 bus2:bus3 bus3:bus4 hidden-1:bus4 hidden-1:bus5 hidden-1:bus6")
STAR = "bus16:bus4 bus16:bus5 bus16:bus6"
MODEL = f"bus2:bus1 bus2:bus3 bus1:bus3 {STAR}"
EXPECTED = Comparison(
    agreed=tuple(pairs("bus1:bus2 bus2:bus3 bus4:hidden-1 bus5:hidden-1 bus6:hidden-1")),
    missing=(("bus1", "bus3"),),
    unexpected=(("bus3", "bus4"),),
    matched={"hidden-1": "bus16"},
)


def test_differences_are_listed_and_an_unmeasured_node_is_matched():
    assert compare(FOUND, pairs(MODEL)) == EXPECTED
    assert EXPECTED.f1 == pytest.approx(10 / 12)
    assert Comparison.from_dict(json.loads(json.dumps(EXPECTED.to_dict()))) == EXPECTED


def test_parallel_lines_directions_and_self_loops_do_not_count():
    assert compare(FOUND, nx.MultiDiGraph(pairs(f"{MODEL} bus1:bus2 bus1:bus2 bus5:bus5"))) == EXPECTED


@pytest.mark.parametrize("ending", ["csv", "json", "graphml"])
def test_a_result_agrees_with_its_own_export(tmp_path, ending):
    path = str(tmp_path / f"graph.{ending}")
    installed().sink_for(path, {}).write(FOUND, path)
    comparison = compare(FOUND, path)
    assert (comparison.f1, comparison.matched) == (1, {"hidden-1": "hidden-1"})


def test_graphml_may_keep_the_names_in_an_attribute(tmp_path):
    graph = nx.convert_node_labels_to_integers(nx.Graph(pairs(MODEL)), label_attribute="name")
    nx.write_graphml(graph, tmp_path / "model.graphml")
    assert compare(FOUND, tmp_path / "model.graphml") == EXPECTED


def test_lines_out_of_service_are_not_expected(tmp_path):
    rows = ["from;to;status", *(f"{a};{b};1" for a, b in pairs(MODEL)), "bus1;bus6;0"]
    (tmp_path / "model.csv").write_text("\n".join(rows))
    assert compare(FOUND, tmp_path / "model.csv") == EXPECTED


def test_hidden_nodes_are_matched_by_neighbours_and_not_by_id():
    ours = topology("hidden-1:bus1 hidden-1:bus2 hidden-1:bus3 hidden-2:bus4 hidden-2:bus5")
    theirs = topology("hidden-2:bus1 hidden-2:bus2 hidden-2:bus3 hidden-1:bus6")
    comparison = compare(ours, theirs)
    assert comparison.matched == {"hidden-1": "hidden-2"}
    assert comparison.missing == (("bus6", "hidden-1 (model)"),)
    assert comparison.unexpected == (("bus4", "hidden-2"), ("bus5", "hidden-2"))


def test_an_edge_across_an_unmeasured_node_is_marked():
    comparison = compare(topology("bus1:bus2 bus3:bus4"), pairs("bus1:tap tap:pole pole:bus2"))
    assert comparison.unexpected == (("bus1", "bus2"), ("bus3", "bus4"))
    assert comparison.indirect == (("bus1", "bus2"),)
    assert comparison.unmatched == ("tap", "pole")


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (f"{MODEL} bus1:bsu5", "no channel 'bsu5'. Did you mean 'bus5'"),
        (f"{MODEL} bus1:bus99", "no channel 'bus99'"),
        (f"{MODEL} BUS_05:bus1 BUS_05:bus2", "Did you mean 'bus5'"),
        (MODEL.replace("bus2", "buss2"), "no channel 'buss2'. Did you mean 'bus2'"),
        ("north:east east:west west:north", "no channel 'north'"),
    ],
)
def test_a_misspelt_name_is_an_error(model, message):
    with pytest.raises(InputError, match=message):
        compare(FOUND, pairs(model))


def test_a_node_can_be_declared_unmeasured():
    model = nx.Graph(pairs(f"{MODEL} bus1:gen[1]"))
    assert compare(FOUND, model, unmeasured="gen*").unmatched == ("gen[1]",)
    assert compare(FOUND, model, unmeasured=["gen[1]"]).unmatched == ("gen[1]",)
    model.nodes["gen[1]"]["hidden"] = True
    assert ("bus1", "gen[1]") in compare(FOUND, model).missing


def test_two_empty_graphs_agree():
    assert compare(replace(FOUND, edges=()), []).f1 == 1


@pytest.mark.parametrize(
    ("name", "text"), [("a.json", "{"), ("a.json", "[1]"), ("a.json", '{"nodes": 3}'), ("a.graphml", "<graphml")]
)
def test_a_damaged_file_is_explained(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=f"{name} is not"):
        compare(FOUND, tmp_path / name)


def test_other_objects_are_refused():
    with pytest.raises(InputError, match="pairs of names"):
        compare(FOUND, 3)
