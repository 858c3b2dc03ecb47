"""A solve keeps to its budget of work, says when that ran out, and still reports only what it can stand by."""

import logging
from dataclasses import replace
from functools import cache

import pytest

import topostream
from topostream import Prior, Problem, compare, simulate
from topostream_plugins.decomposers.admm import Admm
from topostream_plugins.resolvers.likelihood import Likelihood
from topostream_plugins.resolvers.likelihood.solving import usual_work

HUBS, GRID = simulate.autoregressive(14, hidden=2, seed=0), simulate.swing(14, seed=0)


@cache
def problem_of(simulation, rows=3000):
    return Problem(topostream.learn(simulation.table(rows), resolver="real").spectrum, Admm())


def solved(simulation, **changes):
    return Likelihood().resolve(replace(problem_of(simulation), **changes))


@pytest.mark.parametrize("simulation", [HUBS, GRID], ids=["delayed", "diffusive"])
def test_a_search_that_runs_out_of_work_says_so_and_repeats_exactly(simulation):
    whole = solved(simulation)
    effort = whole.method["work"] / usual_work(14) / 4
    cut, again = solved(simulation, effort=effort), solved(simulation, effort=effort)
    assert (whole.method["stopped_early"], cut.method["stopped_early"]) == (False, True)
    assert "--effort" in cut.warnings[-1]
    assert cut.method["work"] < whole.method["work"] / 2
    assert (cut.edges, cut.nodes, cut.method) == (again.edges, again.nodes, again.method)


def test_edges_come_before_hidden_nodes():
    found, truth = solved(HUBS, effort=1e-6), HUBS.truth()
    assert not found.hidden
    assert {pair for pair in truth.pairs if pair.isdisjoint(truth.hidden)} <= found.pairs
    assert compare(solved(HUBS), truth).f1 == 1


@pytest.mark.parametrize("alpha", [0.01, 1e-9])
def test_no_edge_has_a_p_value_above_alpha(alpha):
    # An unfinished search still holds the two-hop links that it started from.
    found = solved(GRID, effort=0.01, alpha=alpha)
    assert found.edges
    assert max(edge.p_value for edge in found.edges) <= alpha


def test_a_required_edge_stays_whatever_its_p_value():
    channels = problem_of(GRID).spectrum.channels
    pair = next(pair for other in channels[1:] if (pair := frozenset((channels[0], other))) not in GRID.truth().pairs)
    found = solved(GRID, prior=Prior(required=frozenset({pair})))
    assert next(edge.p_value for edge in found.edges if edge.pair == pair) > 0.01


def test_progress_names_the_activities_and_never_goes_back():
    told = []
    solved(HUBS, progress=lambda activity, share: told.append((activity, share)))
    activities, shares = zip(*told, strict=True)
    assert activities.index("choosing links") < activities.index("looking for hidden nodes")
    assert list(shares) == sorted(shares)
    assert 0 <= shares[0] < shares[-1] <= 1


def test_the_debug_log_shows_the_moves(caplog):
    with caplog.at_level(logging.DEBUG, "topostream.likelihood"):
        solved(HUBS)
    assert any(line.startswith("kept new hidden nodes") and "2 hidden" in line for line in caplog.messages)
    assert any(line.startswith("refused removing a hidden node") for line in caplog.messages)


def test_a_live_update_still_says_that_its_search_stopped_early():
    assert solved(GRID, previous=solved(GRID, effort=0.02)).method["stopped_early"]
    assert not solved(GRID, previous=solved(GRID)).method["stopped_early"]
