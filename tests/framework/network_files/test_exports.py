import numpy as np
import pytest

from topostream import Edge, InputError, Node, Topology, compare
from topostream.network_files.exports import to_matpower, to_pandapower

FOUND = Topology(
    (
        Node("a", label="bus7", kv=230),
        Node("b", label="O'Hara'; quit %\n", kv=115),
        Node("c", kv=230),
        Node("d", kv=230),
        Node("hidden-1", hidden=True),
    ),
    (
        Edge("a", "hidden-1", 1, resistance=2.0, reactance=20.0),
        Edge("a", "b", 1, resistance=0.5, reactance=40.0),
        Edge("hidden-1", "c", 1, resistance=1.0, reactance=-5.0),
        Edge("c", "d", 1),
    ),
)


def test_powsybl_carries_a_load_through_the_learned_ohms(tmp_path, caplog):
    frames, powsybl = pytest.importorskip("matpowercaseframes"), pytest.importorskip("pypowsybl")
    from scipy.io import savemat

    (tmp_path / "learned.m").write_text(to_matpower(FOUND))
    assert "left out of the model: c–d" in caplog.text
    case = frames.CaseFrames(str(tmp_path / "learned.m"))
    tables = {name: getattr(case, name).to_numpy(float, copy=True) for name in ("bus", "gen", "branch")}
    assert tables["bus"][:, 0].tolist() == [7, 8, 9, 10, 11]
    tables["bus"][2, 2] = 100
    savemat(tmp_path / "learned.mat", {"mpc": {"version": "2", "baseMVA": 100.0, **tables}})
    grid = powsybl.network.load(str(tmp_path / "learned.mat"), {"matpower.import.ignore-base-voltage": "false"})
    powsybl.loadflow.run_ac(grid, powsybl.loadflow.Parameters(distributed_slack=False))
    far = grid.get_bus_breaker_view_buses().loc["BUS-9"]
    voltage = far.v_mag * np.exp(1j * np.radians(far.v_angle))
    assert voltage * ((230 - voltage) / (3 + 15j)).conjugate() == pytest.approx(100, abs=0.05)


def test_a_result_agrees_with_its_own_case(tmp_path):
    (tmp_path / "learned.m").write_text(to_matpower(FOUND))
    nodes = tuple(Node("b", label="bus8") if node.id == "b" else node for node in FOUND.nodes)
    comparison = compare(Topology(nodes, FOUND.edges[:3]), tmp_path / "learned.m")
    assert (comparison.f1, comparison.reactances, comparison.reactances_checked) == (1, (), 3)


def test_pandapower_carries_loads_through_the_learned_ohms():
    pp = pytest.importorskip("pandapower")
    for bus, kv, ohms in (9, 230, 3 + 15j), (8, 115, (0.5 + 40j) / 4):
        net = to_pandapower(FOUND)
        pp.create_load(net, bus, 100)
        pp.runpp(net, numba=False)
        voltage = kv * net.res_bus.vm_pu[bus] * np.exp(1j * np.radians(net.res_bus.va_degree[bus]))
        assert voltage * ((kv - voltage) / ohms).conjugate() == pytest.approx(100)


def test_a_graph_without_impedances_is_no_model():
    with pytest.raises(InputError, match="No edge has an impedance"):
        to_matpower(Topology(FOUND.nodes, FOUND.edges[3:]))
