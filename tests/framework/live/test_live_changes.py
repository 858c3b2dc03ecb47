from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import topostream
from support.live import RING, changes, coupled, pairs, play, timed
from topostream import Edge, Node, Resolver, Topology, simulate
from topostream.live.monitor import Monitor
from topostream.theory import Network

OPEN = RING[1:]
MEMORIES = [{"window": 3600}, {"half_life": 2400}, {}]


def altered(table, rows, change):
    values = np.column_stack(table.columns)
    values[rows] = change(values[rows])
    return pa.table(dict(zip(table.column_names, values.T, strict=True)))


def assert_only(updates, expected, *, at, within):
    """The changes are the expected ones, and from the first on they are all that alters the graph."""
    found = changes(updates)
    assert [change[1:] for change in found] == expected
    assert all(at < row <= at + within for row, *_ in found)
    for before, after in pairwise(update for update in updates if update.samples >= at):
        assert before.pairs ^ after.pairs == {frozenset((c.source, c.target)) for c in after.changes if c.target}


@pytest.mark.parametrize("memory", MEMORIES, ids=str)
def test_a_removed_edge_is_reported_once_and_older_rows_are_left_out(memory):
    updates = play(coupled((4000, RING), (2600, OPEN)), **memory)
    assert_only(updates, [("edge_removed", {"a", "b"})], at=4000, within=900)
    assert updates[-1].pairs == pairs(OPEN)
    assert 2300 < updates[-1].spectrum.samples <= 2700
    assert updates[-1].samples == 6600


@pytest.mark.parametrize("memory", MEMORIES, ids=str)
def test_an_added_edge_is_reported(memory):
    updates = play(coupled((4000, OPEN), (2000, RING)), **memory)
    assert_only(updates, [("edge_added", {"a", "b"})], at=4000, within=1200)


def test_a_line_that_opens_and_closes_again_is_two_changes():
    updates = play(coupled((3000, RING), (2400, OPEN), (2400, RING)), window=3600)
    assert_only(updates, [("edge_removed", {"a", "b"}), ("edge_added", {"a", "b"})], at=3000, within=3900)


def test_a_weak_edge_that_goes_with_a_strong_one_is_confirmed_later():
    updates = play(coupled((7000, ("ab1.3", "cd", "ef0.55")), (5000, ("cd",))), window=3600)
    assert_only(updates, [("edge_removed", {"a", "b"}), ("edge_removed", {"e", "f"})], at=7000, within=5000)


def test_an_edge_that_fades_slowly_is_reported():
    fading = [(1000, (f"ab{share}", *OPEN)) for share in np.linspace(1, 0, 30)]
    updates = play(coupled((10_000, RING), *fading, (8000, OPEN)), every=2000, window=8000)
    assert [change[1:] for change in changes(updates)] == [("edge_removed", {"a", "b"})]


def test_a_change_between_two_far_apart_updates_is_reported():
    updates = play(coupled((13_000, RING), (11_000, OPEN)), every=12_000)
    assert_only(updates, [("edge_removed", {"a", "b"})], at=12_000, within=12_000)


@pytest.mark.parametrize(
    "table",
    [
        coupled((4000, RING), (3000, ("ab0.6", "bc1.3", *RING[2:]))),
        coupled((4000, RING), (150, OPEN), (3000, RING)),
        altered(coupled((7000, RING)), np.s_[4000:], lambda rows: rows * [1, 30, 1, 1, 0.1, 1]),
        altered(coupled((7000, RING)), np.s_[4000:], lambda rows: np.add(rows, [500, -300, 0, 0, 0, 20])),
        altered(coupled((9000, RING)), np.s_[4000:, 0], lambda column: column * np.nan),
        altered(coupled((9000, RING)), np.s_[4000:, 0], lambda column: column * 0),
        pa.concat_tables([(rows := timed(coupled((20_000, RING)))).slice(0, 4000), rows.slice(17_000)]),
    ],
    ids=["weights", "brief", "gains", "step", "sensor-lost", "sensor-frozen", "gap"],
)
def test_what_is_no_change_of_wiring_is_not_reported_and_moves_no_edge(table):
    updates = play(table, window=2400)
    assert_only(updates, [], at=3900, within=0)
    assert {update.status for update in updates} == {"ok"}


def test_a_borderline_edge_does_not_flicker_although_single_solves_do():
    table, engine, solves = coupled((15_000, (*OPEN, "ab0.3"))), topostream.Engine(resolver="real", window=1200), []
    for batch in table.to_batches(300):
        engine.update(batch)
        solves.append(engine.topology())
    updates = play(table, window=1200)
    single, steady = (sum(a.pairs != b.pairs for a, b in pairwise(run[4:])) for run in (solves, updates))
    assert (single >= 5, steady <= 1, changes(updates)) == (True, True, [])


def test_without_forgetting_the_last_update_is_what_learn_gives():
    table = coupled((5000, (*OPEN, "ab0.3")))
    assert play(table)[-1].pairs == topostream.learn(table, resolver="real").pairs


def test_a_trip_in_a_simulated_grid_is_told_from_its_swing():
    grid = simulate.swing(10, seed=1).with_trip(3700)
    updates = play(grid.table(6000), window="2min")
    assert_only(updates, [("edge_removed", {grid.trip.source, grid.trip.target})], at=3700, within=900)


def test_a_lagged_edge_is_seen_to_go_by_the_default_resolver():
    weights = np.diag([0.3] * 4) + np.diag([0.6, -0.6, 0.6], k=-1)
    chain = simulate.Simulation(Network(weights, names="abcd")).with_trip(3000, ("b", "c"))
    updates = play(chain.table(4800), every=600, resolver=None, window=3600)
    assert_only(updates, [("edge_removed", {"b", "c"})], at=3000, within=1200)


class Factor(Resolver):
    """One hidden node, joined to every channel that is correlated with another."""

    name = "factor"

    def resolve(self, problem):
        names, covariance = problem.spectrum.channels, problem.spectrum.step_covariance()
        linked = (covariance > 0.2 * np.sqrt(np.outer(*[np.diag(covariance)] * 2))).sum(axis=0) > 1
        edges = tuple(Edge("?", name, 0.5) for name, on in zip(names, linked, strict=True) if on)
        return Topology((*map(Node, names), *[Node("?", hidden=True)] * bool(edges)), edges)


def test_a_hidden_node_loses_a_child_goes_and_returns_under_its_id():
    rng, stages = np.random.default_rng(0), ["abcd", "abc", "", "abc"]
    loadings = np.repeat([[name in stage for name in "abcdef"] for stage in stages], 3000, axis=0)
    values = rng.standard_normal(loadings.shape) + loadings * rng.standard_normal((len(loadings), 1))
    updates = play(pa.table(dict(zip("abcdef", values.T, strict=True))), resolver=Factor(), window=2400)
    found = [{(kind, *sorted(ends)) for row, kind, ends in changes(updates) if row // 3000 == k} for k in range(4)]
    assert found == [
        set(),
        {("edge_removed", "d", "hidden-1")},
        {("hidden_removed", "hidden-1"), *(("edge_removed", name, "hidden-1") for name in "abc")},
        {("hidden_added", "hidden-1"), *(("edge_added", name, "hidden-1") for name in "abc")},
    ]


@pytest.mark.parametrize(("name", "expected"), [("ieee39-trip", [("edge_removed", {"bus3", "bus4"})]), ("ieee39", [])])
def test_the_ieee_39_bus_grid(datasets, name, expected):
    table = pq.read_table(datasets / "grid" / f"{name}.parquet").slice(12_000, 9000)
    assert_only(play(table, window="2min"), expected, at=6000, within=900)


def test_a_change_is_reported_although_all_rows_came_before_the_first_solve():
    monitor, updates = Monitor(topostream.Settings(resolver="real")), []
    monitor.listeners.append(updates.append)
    for batch in coupled((10_000, RING), (10_000, OPEN)).to_batches(500):
        monitor.take(batch)
    assert monitor.update().pairs == pairs(OPEN)
    assert changes(updates) == [(20_000, "edge_removed", {"a", "b"})]
