from topostream import Edge, Node, Topology
from topostream.network_files import read_network
from topostream_plugins.sinks.matpower import MatpowerCase


def test_a_case_is_written_with_the_names_and_the_ohms(tmp_path):
    names = ["Süd'); quit; %", "bus7"]
    found = Topology(tuple(Node(name, kv=100) for name in names), (Edge(*names, 1, resistance=1.0, reactance=10.0),))
    sink, target = MatpowerCase(), str(tmp_path / "case.m")
    assert sink.claims(target)
    sink.write(found, target)
    network = read_network(target)
    assert [(bus.number, bus.name) for bus in network.buses] == [(8, names[0]), (7, "bus7")]
    assert (network.branches[0].r, network.branches[0].x) == (0.01, 0.1)
