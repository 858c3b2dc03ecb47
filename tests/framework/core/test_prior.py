import pytest

import topostream
from topostream import Edge, InputError, Node, Resolver, Topology, simulate

TABLE = simulate.thermal(6).table(2000)


class Deaf(Resolver):
    """Ignores the prior, as a third party's resolver may."""

    name = "deaf"

    def resolve(self, problem):
        hidden = Node("weak", hidden=True, support=5.0), Node("strong", hidden=True, support=50.0)
        pairs = [("room1", "room2"), ("room2", "room3"), ("weak", "room1"), ("weak", "room2"), ("strong", "room3")]
        return Topology((*map(Node, problem.spectrum.channels), *hidden), tuple(Edge(*pair, 0.5) for pair in pairs))


@pytest.fixture
def known(tmp_path):
    def write(text):
        (path := tmp_path / "known.csv").write_text(text)
        return path

    return write


def test_required_and_forbidden_edges_hold_for_any_resolver(known):
    path = known("room2,room1,forbidden\nroom5,room4\nroom2,room3\nroom5,room6,forbidden\n")
    found = topostream.learn(TABLE, resolver=Deaf(), known=path)
    between_channels = [edge for edge in found.edges if edge.pair.isdisjoint(found.hidden)]
    assert [(edge.source, edge.target) for edge in between_channels] == [("room2", "room3"), ("room4", "room5")]
    assert 0 < between_channels[1].strength < 1
    assert between_channels[1].p_value is None
    assert "These edges are required, but the data do not show them: room4–room5." in found.warnings
    assert "These edges are forbidden and left out, but the data show them: room1–room2." in found.warnings


def test_the_default_resolver_obeys_too(known):
    truth = simulate.thermal(6).truth()
    real = truth.edges[0]
    absent = next(
        pair for node in truth.nodes[1:] if (pair := frozenset((truth.nodes[0].id, node.id))) not in truth.pairs
    )
    found = topostream.learn(TABLE, known=known(f"{real.source},{real.target},forbidden\n{','.join(absent)}\n"))
    assert absent in found.pairs
    assert real.pair not in found.pairs


def test_the_cap_keeps_the_best_supported_hidden_nodes():
    found = topostream.learn(TABLE, resolver=Deaf(), max_hidden=1)
    assert found.hidden == ("hidden-1",)
    assert found.neighbours("hidden-1") == {"room3"}
    assert any("next to room1, room2" in warning for warning in found.warnings)
    assert len(topostream.learn(TABLE, resolver=Deaf(), max_hidden=0).edges) == 2


def test_a_misspelt_name_is_refused_with_the_first_batch(known):
    engine = topostream.Engine(known=known("source,target\nroom1,room2\nroom2,rom3\n"))
    with pytest.raises(InputError, match=r"line 3: There is no channel 'rom3'\. Did you mean 'room3'"):
        engine.update(TABLE.to_batches()[0].slice(0, 1))
    assert engine.samples == 0


def test_a_column_that_is_not_in_use_is_no_misspelling(known):
    found = topostream.learn(TABLE, resolver=Deaf(), known=known("room1,room6\n"), columns="room[1-5]")
    assert not found.neighbours("room6")


def test_no_edge_is_added_while_collecting(known):
    engine = topostream.Engine(known=known("room1,room6\n"))
    engine.update(TABLE.to_batches()[0].slice(0, 5))
    assert (engine.topology().status, engine.topology().edges) == ("collecting", ())


@pytest.mark.parametrize(
    ("text", "message"),
    [("a,b\nb,a,forbidden\n", "lines 1 and 2: b–a is both required and forbidden"), ("a,a\n", "linked to itself")],
)
def test_contradictions_are_refused_before_any_row(known, text, message):
    with pytest.raises(InputError, match=message):
        topostream.Engine(known=known(text))
