"""Comparisons and priors with an operator's model: labels, unmetered buses, reactances and meter records."""

import json
import pickle
from dataclasses import replace

import pytest

from topostream import Comparison, Edge, InputError, Node, Prior, Topology, compare
from topostream.core.comparison import MeterDifference
from topostream.core.network import Bus, PowerNetwork, match_sites
from topostream.network_files.network_model import NetworkModel


def site(number, **keys):
    columns = (f"PMU{number} angle", f"PMU{number} magnitude")
    return Node(columns[0], label=f"bus{number}", channels=columns, **keys)


def at(end):
    return f"PMU{end} angle" if isinstance(end, int) else end


def found(*edges, kv=None):
    """Each edge is two ends, and optionally its reactance and standard error."""
    ends = dict.fromkeys(end for edge in edges for end in edge[:2])
    nodes = (site(end, kv=kv) if isinstance(end, int) else Node(end, hidden=True) for end in ends)
    values = (dict(zip(("reactance", "reactance_error"), edge[2:], strict=False)) for edge in edges)
    return Topology(tuple(nodes), tuple(Edge(at(e[0]), at(e[1]), 0.5, **v) for e, v in zip(edges, values, strict=True)))


@pytest.fixture
def write(tmp_path):
    def write(text, name="model.csv", encoding="utf-8"):
        (path := tmp_path / name).write_text(text, encoding)
        return path

    return write


@pytest.fixture
def case(write):
    """A MATPOWER case of 100 kV, so that 0.1 per unit is 10 ohms. Only the ``idle`` buses have no load."""

    def case(*branches, idle=(), kv=100):
        numbers = sorted({end for branch in branches for end in branch[:2]})
        buses = ";".join(f"{k} 1 {int(k not in idle)} 0 0 0 1 1 0 {kv} 1 1.1 0.9" for k in numbers)
        rows = ((*branch, *(0, 0, 0.1, 1, 0)[len(branch) :]) for branch in branches)
        lines = ";".join(f"{a} {b} 0 {x} 0 0 0 0 {tap} 0 {status}" for a, b, x, status, tap in rows)
        return write(f"mpc.baseMVA = 100; mpc.bus = [{buses}]; mpc.branch = [{lines}];", "case.m")

    return case


def test_names_win_over_numbers_that_contradict_them_unless_numbers_place_more():
    network = PowerNetwork(tuple(Bus(str(k), k, str(k + 1)) for k in range(3)))
    assert match_sites(network, [site(1), site(2)]) == {"0": at(1), "1": at(2), "2": "bus3"}
    assert match_sites(network, [site(0), site(1)]) == {"0": at(0), "1": at(1), "2": "bus2"}


def test_a_name_that_two_buses_share_places_neither():
    network = PowerNetwork((Bus("1", 1, "Ash"), Bus("2", 2, "ASH")))
    assert match_sites(network, [Node("ash")]) == {"1": "bus1", "2": "bus2"}


@pytest.mark.parametrize(
    ("encoding", "names"),
    [("cp1251", "Северная Южная"), ("cp1250", "Łódź Płock"), ("gbk", "城北 城南"), ("cp932", "東京変電所 よこはま")],
)
def test_names_match_in_any_code_page(write, encoding, names):
    a, b = names.split()
    topology = Topology((Node(a), Node(b)), (Edge(a, b, 0.5),))
    assert compare(topology, write(f"from,to\n{a},{b}\n", encoding=encoding)).agreed == ((a, b),)


def test_a_list_may_mix_labels_columns_and_numbers(write):
    path = write("from,to\nbus1,2\nPMU1 magnitude,bus3\nbus3,bus4\n")
    topology = found((1, 2), (1, 3), (3, 4))
    assert compare(topology, path).f1 == 1
    assert pickle.loads(pickle.dumps(Prior.read(path))).at_sites(topology.nodes).required == topology.pairs


def test_a_matrix_without_names_follows_the_order_of_the_sites(write):
    path = write("0,1,0\n1,0,1\n0,1,0")
    assert compare(found((7, 3), (3, 5)), path).f1 == 1
    with pytest.raises(InputError, match="3 rows and no names, and the recording has 2 sites"):
        compare(found((7, 3)), path)


def test_a_model_requires_its_lines_in_service_and_forbids_the_others(case):
    prior = Prior.read(case((1, 2), (1, 2, 0.1, 0), (2, 3, 0.1, 0), (3, 9))).at_sites([site(1), site(2), site(3)])
    assert (prior.required, prior.forbidden) == (found((1, 2)).pairs, found((2, 3)).pairs)
    with pytest.raises(InputError, match="no channel '1'"):
        Prior.read(case((1, 2))).at_sites([site(5), site(6)])


def test_one_pair_under_two_names_cannot_be_both_required_and_forbidden(write):
    with pytest.raises(InputError, match="both required and forbidden"):
        Prior.read(write("bus1,bus2\nPMU1 angle,bus2,forbidden")).at_sites([site(1), site(2)])


def test_lines_at_unmetered_buses_are_unchecked_and_joints_are_seen_through(case):
    model = case((1, 2), (2, 30), (2, 8), (8, 3), (3, 9), (9, 1), (1, 7), (7, 4), idle=(7, 8))
    comparison = compare(found((1, 2), (2, 3, 20.0), (4, 5)), model)
    assert comparison.agreed == ((at(1), at(2)), (at(2), at(3)))
    assert comparison.missing == ((at(1), at(4)),)
    assert set(comparison.unchecked) == {(at(2), "bus30"), (at(1), "bus9"), (at(3), "bus9")}
    assert (comparison.unmodelled, comparison.reactances, comparison.reactances_checked) == ((at(5),), (), 1)


def test_junctions_are_matched_through_joints_and_through_each_other(case):
    branches = [(1, 21), (21, 11), (2, 11), (3, 12), (4, 12), (5, 13), (6, 13), (11, 10), (12, 10), (13, 10)]
    topology = found((1, "a"), (2, "a"), (3, "b"), (4, "b"), (5, "c"), (6, "c"), ("a", "d"), ("b", "d"), ("c", "d"))
    sites = [node for node in topology.nodes if not node.hidden]
    named = NetworkModel(case(*branches), (), sites=sites, whole=True).attach(topology)
    assert [node.label for node in named.nodes if node.hidden] == ["bus11", "bus12", "bus13", "bus10"]
    assert (named.comparison.f1, named.comparison.unchecked) == (1, ())


def test_a_line_between_two_unmetered_buses_is_not_missed(case):
    model = case((1, 11), (2, 11), (3, 12), (4, 12), (11, 12))
    comparison = compare(found((1, "a"), (2, "a"), (3, "b"), (4, "b")), model)
    assert (comparison.missing, comparison.unchecked) == ((), (("a", "b"),))


def test_closed_switches_join_buses_and_a_star_point_need_not_be_found(write):
    def frame(columns, *rows):
        return {"columns": columns.split(), "index": list(range(len(rows))), "data": rows}

    net = {
        "bus": frame("vn_kv", *[[20]] * 7),
        "line": frame("from_bus to_bus", [6, 2]),
        "trafo": frame(""),
        "trafo3w": frame("hv_bus mv_bus lv_bus", [3, 4, 5]),
        "switch": frame("bus element et closed", [1, 6, "b", True], [2, 3, "b", True]),
    }
    path = write(json.dumps(net), "net.json")
    for rest in [(3, 4)], [(3, 4), (4, 5), (3, 5)], [(3, "h"), (4, "h"), (5, "h")]:
        assert compare(found((1, 2), (2, 3), *rest), path).f1 == 1
    assert Prior.read(path).at_sites(map(site, (1, 2))).required == found((1, 2)).pairs


def test_reactances_allow_for_errors_parallel_circuits_and_taps(case):
    model = case((1, 2), (1, 2), (2, 3), (3, 4), (4, 5, 0.1, 1, 1.1), (5, 6), (5, 6), (6, 7, -0.1))
    topology = found((1, 2, 5.2), (2, 3, 13.0, 0.1), (3, 4, 13.0, 2.0), (4, 5, 12.1), (5, 6, 10.0), (6, 7, -10.0))
    comparison = compare(topology, model)
    listed = [(line.source, line.measured, line.model, line.circuits) for line in comparison.reactances]
    assert listed == [(at(5), 10, pytest.approx(5), 2), (at(2), 13, pytest.approx(10), 1)]
    assert comparison.reactances_checked == 6
    assert Comparison.from_dict(json.loads(json.dumps(comparison.to_dict()))) == comparison


@pytest.mark.parametrize("kv", [0, 1, 100])
def test_the_measured_voltage_stands_in_for_a_base_that_the_case_lacks(case, kv):
    comparison = compare(found((1, 2, 10.0), kv=100), case((1, 2), kv=kv))
    assert (comparison.reactances, comparison.reactances_checked) == ((), 1)


@pytest.mark.parametrize(("x", "checked"), [(10, 3), (0.1, 3), (1000, 0)])
def test_a_table_without_units_is_taken_as_whichever_fits(write, x, checked):
    topology = found((1, 2, 10.0), (2, 3, 10.0), (3, 4, 15.0), kv=100)
    comparison = compare(topology, write(f"from,to,x\n1,2,{x}\n2,3,{x}\n3,4,{x}"))
    assert (len(comparison.reactances), comparison.reactances_checked) == (bool(checked), checked)


def test_meters_are_checked_against_records_whatever_the_groups_are_called(write):
    names = {"T1": ("East", "BCA"), "T2": ("West", ["L1", "l3", "Phase B"])}
    nodes, records = [], {}
    for group, (transformer, phases) in names.items():
        for k in range(9):
            nodes.append(Node(f"{group}m{k}.V", label=f"{group}m{k}", phase=f"P{k % 3}", transformer=group))
            records[f"{group}m{k}"] = f"{phases[k % 3]},{transformer}"
    records |= {"T1m0": "A,East", "T2m1": "A,East", "T2m2": "ABC,West", "T1m4": ",", "elsewhere": "A,North"}
    del records["T1m5"]
    path = write("\n".join(["Meter ID,Phase,Transformer", *(f"{name},{row}" for name, row in records.items())]))
    topology = Topology(tuple(nodes), (Edge("T1m0.V", "T1m3.V", 0.5),))
    comparison = compare(topology, path)
    assert comparison.meters == (
        MeterDifference("T2m1.V", "transformer", "East", "West"),
        MeterDifference("T1m0.V", "phase", "A", "B"),
    )
    assert (comparison.meters_checked, comparison.unmodelled, comparison.unexpected) == (16, ("T1m5.V",), ())
    assert comparison.to_dict()["f1"] is None
    assert Topology.from_dict(replace(topology, comparison=comparison).to_dict()).comparison == comparison


def test_a_comparison_that_an_earlier_release_stored_still_loads():
    stored = {"f1": 1.0, "missing": [], "unexpected": [], "indirect": [], "agreed": [["a", "b"]]}
    stored |= {"matched": {}, "unmatched": []}
    assert Comparison.from_dict(stored).to_dict() == stored
