import csv
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.hubs import favourable, wiring, with_roles
from topostream import Edge, InputError, Node, Settings, Topology, theory
from topostream.engine.ipsd import learn_exact

NETWORK = favourable()
IPSD = theory.exact_spectrum(NETWORK).inverse_psd[0]


def test_the_command_finds_the_plateau_and_the_graph(cli, tmp_path):
    np.save(tmp_path / "ipsd.npy", IPSD)
    topology = Topology.from_dict(json.loads(cli("learn", "--ipsd", tmp_path / "ipsd.npy", "--json").stdout))
    assert wiring(topology) == wiring(NETWORK.topology())
    assert topology.hidden == ("hidden-1", "hidden-2", "hidden-3")
    assert topology.method["sweep"]["plateau"]
    assert (topology.resolver, topology.warnings) == ("imaginary", ())


def test_both_decomposers_find_the_same_plateau_and_graph():
    network = favourable(hubs=1)
    matrix = theory.exact_spectrum(network).inverse_psd[0]
    fast, slow = (learn_exact(matrix, Settings(decomposer=name)) for name in ("admm", "cvxpy"))
    assert wiring(fast) == wiring(slow) == wiring(network.topology())
    assert fast.method["sweep"]["plateau"] == slow.method["sweep"]["plateau"] is not None


@settings(max_examples=8)
@given(st.permutations(range(len(IPSD))), st.integers(-100, 100), st.integers(0, 100))
def test_order_scale_and_units_change_nothing(order, exponent, seed):
    units = 10.0 ** (exponent + np.random.default_rng(seed).uniform(-6, 6, len(IPSD)))
    topology = learn_exact((IPSD * np.outer(units, units))[np.ix_(order, order)])
    assert wiring(topology, lambda node: str(order[int(node)])) == wiring(NETWORK.topology())
    assert topology.method["sweep"]["plateau"]


def test_single_precision_is_exact_enough():
    topology = learn_exact(IPSD.astype(np.complex64))
    assert wiring(topology) == wiring(NETWORK.topology())
    assert not topology.warnings


def test_without_a_plateau_it_says_so_and_refits():
    network = with_roles(np.random.default_rng(0), [(5, 2, 2), (6, 0, 0)])
    matrix = theory.exact_spectrum(network).inverse_psd[0]
    topology = learn_exact(matrix)
    assert topology.method["sweep"]["plateau"] is None
    assert "no middle plateau" in topology.warnings[0]
    assert wiring(topology, lambda node: network.channels[int(node)]) == wiring(network.topology())


def test_past_the_cap_a_blanket_appears_as_links():
    topology = learn_exact(IPSD, Settings(max_hidden=2))
    assert len(topology.hidden) == 2
    assert len(topology.edges) > len(NETWORK.topology().edges)
    assert "3 hidden nodes" in topology.warnings[0]


def test_a_real_matrix_still_has_a_moral_graph():
    topology = learn_exact(np.eye(4) + 0.3 * np.eye(4, k=3) + 0.3 * np.eye(4, k=-3), Settings(resolver="complex"))
    assert topology.pairs == {frozenset(("0", "3"))}


def test_a_resolver_that_needs_a_recording_is_refused():
    with pytest.raises(InputError, match="imaginary or complex"):
        learn_exact(IPSD, Settings(resolver="real"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "Cannot read"),
        (b"", "not a whole .npy"),
        (b"a,b\n1,2\n", "not a whole .npy"),
        (np.array([{}, {}]), "not a whole .npy"),
        (IPSD[:5], "square"),
        (np.full((2, 2), "a"), "square matrix of numbers"),
        (np.triu(IPSD), "not Hermitian"),
        (IPSD.imag, "not Hermitian"),
        (IPSD.real, "purely real"),
        (IPSD * np.nan, "NaN"),
        (np.array([[1, 2j], [-2j, 1]]), "not positive definite"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unusable_file_is_named_with_the_cause(tmp_path, content, message):
    path = tmp_path / "ipsd.npy"
    if isinstance(content, bytes):
        path.write_bytes(content)
    elif content is not None:
        np.save(path, content)
    with pytest.raises(InputError, match=message) as refusal:
        learn_exact(path)
    assert str(path) in str(refusal.value)


def test_the_example_network(datasets):
    with (datasets / "paper/edges.csv").open() as file:
        edges = tuple(Edge(row["source"], row["target"], 1) for row in csv.DictReader(file))
    truth = Topology(tuple(Node(str(k), hidden=k >= 29) for k in range(32)), edges)
    assert wiring(learn_exact(datasets / "paper/ipsd.npy")) == wiring(truth)
