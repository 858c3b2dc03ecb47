"""The voltage resolver, on a simulated grid in which a third of the buses have no load."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import signal

from topostream import SURE, Edge, InputError, Node, Prior, Problem, Topology
from topostream_plugins.decomposers.admm import Admm
from topostream_plugins.estimators.correlation import Correlation
from topostream_plugins.resolvers.voltage import Voltage
from topostream_plugins.resolvers.voltage.bands import AngleBands
from topostream_plugins.resolvers.voltage.fit import GridFit, error_allowance
from topostream_plugins.resolvers.voltage.model import GridModel
from topostream_plugins.resolvers.voltage.scoring import _information

RATE, BUSES = 30, 15
LINES = [*((k, (k + 1) % 12) for k in range(12)), (1, 7), (4, 10), (0, 12), (4, 13), (8, 14)]
GENERATORS, UNLOADED = [12, 13, 14], [1, 4, 8, 10]
TRUTH = {frozenset(map(str, line)) for line in LINES}


@cache
def angles(seconds, unloaded=tuple(UNLOADED), faint=0):
    """Rotors behind a reactance, loads that wander, and 0.001° of sensor noise."""
    rng, n = np.random.default_rng(1), len(GENERATORS)
    weights = np.zeros((BUSES, BUSES))
    weights[tuple(np.transpose(LINES))] = rng.uniform(30, 90, len(LINES))
    weights += weights.T
    rotors = 30 * np.eye(BUSES)[:, GENERATORS]
    inverse = np.linalg.inv(np.diag(weights.sum(axis=1) + rotors.sum(axis=1)) - weights)
    inertia, zeros = np.array([[0.3], [0.4], [0.5]]), np.zeros((n, n))
    pull = (rotors.T @ inverse @ rotors - 30 * np.eye(n)) / inertia
    system = (
        np.block([[zeros, np.eye(n)], [pull, -np.eye(n)]]),
        np.vstack([np.zeros((n, BUSES)), rotors.T @ inverse / inertia]),
        np.hstack([inverse @ rotors, np.zeros((BUSES, n))]),
        inverse,
    )
    sizes = rng.uniform(0.02, 0.05, BUSES)
    sizes[GENERATORS], sizes[list(unloaded)] = 0.003, faint
    loads = sizes * signal.lfilter([0.08], [1, -0.997], rng.standard_normal((seconds * RATE, BUSES)), axis=0)
    moved = signal.lsim(system, loads, np.arange(len(loads)) / RATE)[1]
    return np.degrees(moved) + rng.normal(0, 0.001, moved.shape)


def problem_of(values, names=None, **keywords):
    sums, n = Correlation().start(values.shape[1]), values.shape[1]
    sums.update(values)
    return Problem(
        sums.spectrum(np.arange(n), [str(k) for k in (range(n) if names is None else names)]),
        Admm(),
        rate=RATE,
        **keywords,
    )


def never(problem):
    raise AssertionError("A short recording needs no second opinion.")


@cache
def two_minutes():
    return Voltage().suggest(problem_of(angles(120)), never)


def assert_complete_and_honest(found):
    assert found.pairs >= TRUTH
    assert len(found.pairs) <= 1.25 * len(TRUTH)
    assert {edge.pair for edge in found.edges if edge.confidence >= SURE} <= TRUTH


def test_two_minutes_give_every_line_and_no_false_one_as_sure():
    found = two_minutes()
    assert_complete_and_honest(found)
    assert found.method["exact_relations"] == len(UNLOADED)
    assert found.method["generators"] == [str(bus) for bus in GENERATORS]
    assert sum(edge.confidence >= SURE for edge in found.edges) > 0.6 * len(TRUTH)


def test_angles_against_a_bus_that_is_not_recorded_give_the_other_lines():
    found = Voltage().suggest(problem_of(np.delete(angles(120) - angles(120)[:, [14]], 14, axis=1)), never)
    assert len(found.pairs & TRUTH) >= len(TRUTH) - 3


def test_angles_in_unlike_units_are_left_to_other_methods():
    assert Voltage().suggest(problem_of(angles(120) * np.where(np.arange(BUSES) % 3, 1, np.pi / 180)), never) is None


def test_a_grid_with_a_load_at_every_bus_is_left_to_other_methods():
    assert Voltage().suggest(problem_of(angles(120, ())), never) is None


def test_two_sensors_on_one_bus_are_no_exact_relation():
    values = angles(120, ())
    copies = values[:, :5] + np.random.default_rng(0).normal(0, 0.001, (len(values), 5))
    assert AngleBands.of(problem_of(np.hstack([values, copies]))).exact_relations() == 0


def test_an_update_starts_from_the_last_answer_and_takes_few_steps():
    steps = []
    problem = problem_of(angles(120)[300:], previous=two_minutes(), progress=lambda *step: steps.append(step))
    assert_complete_and_honest(Voltage().suggest(problem, never))
    assert len(steps) == 2


def test_a_live_stream_keeps_the_method_while_its_rows_show_no_exact_relation():
    problem = problem_of(angles(120, ()), previous=two_minutes())
    assert Voltage().suggest(problem, never).method["chosen"] == "voltage"


def test_a_forbidden_line_is_not_fitted():
    forbidden = frozenset({frozenset({"1", "7"})})
    found = Voltage().resolve(problem_of(angles(120), prior=Prior(forbidden=forbidden)))
    assert not found.pairs & forbidden
    assert len(found.pairs & TRUTH) >= len(TRUTH) - 2


def without_bus(number, seconds, names=range(BUSES)):
    return problem_of(np.delete(angles(seconds), number, axis=1), np.delete(names, number))


def test_an_unmetered_bus_is_found_from_the_voltages_and_is_not_sure():
    found = Voltage().suggest(without_bus(7, 120), never)
    assert {frozenset("7" if end in found.hidden else end for end in pair) for pair in found.pairs} == TRUTH
    assert all(edge.confidence < SURE for edge in found.edges if edge.pair & set(found.hidden))
    assert "Put a sensor at the unmetered bus that seems to lie between 1, 6, 8." in found.advice


@pytest.mark.parametrize("prior", [Prior(max_hidden=0), Prior(required=frozenset({frozenset({"1", "6"})}))])
def test_a_mesh_stays_where_the_user_knows_better(prior):
    found = Voltage().suggest(replace(without_bus(7, 120), prior=prior), never)
    assert not found.hidden
    assert found.neighbours("1") >= {"6", "8"}


def test_an_unmetered_bus_takes_no_channels_name():
    names = ("hidden-1", *map(str, range(1, BUSES)))
    assert Voltage().suggest(without_bus(7, 120, names), never).hidden == ("hidden-2",)


def test_a_second_opinion_gives_an_unmetered_bus_only_where_there_is_a_mesh():
    def second_opinion(problem):
        stars = {"real": ("6", "8", "1"), "false": ("2", "5", "9")}
        lines = [Edge(str(a), str(b), 0.5) for a, b in LINES if 7 not in (a, b)]
        spokes = [Edge(centre, end, 0.5) for centre, ends in stars.items() for end in ends]
        return Topology(tuple(Node(name, hidden=True) for name in stars), (*lines, *spokes))

    found = Voltage().suggest(without_bus(7, 420), second_opinion)
    assert {frozenset("7" if end in found.hidden else end for end in pair) for pair in found.pairs} == TRUTH


def test_buses_with_a_faint_load_take_this_method_too_but_do_not_change_a_streams():
    problem = problem_of(angles(120, faint=0.003))
    assert AngleBands.of(problem).exact_relations() == 0
    assert_complete_and_honest(Voltage().suggest(problem, never))
    assert Voltage().suggest(replace(problem, previous=Topology(())), never) is None


@pytest.mark.parametrize("fault", ["wandering", "late"])
def test_a_bad_sensor_makes_no_unmetered_bus(fault):
    values, walk = angles(120).copy(), np.random.default_rng(0).normal(0, 0.002, 120 * RATE).cumsum()
    values[:, 7] = values[:, 7] + walk if fault == "wandering" else np.roll(values[:, 7], 1)
    found = Voltage().suggest(problem_of(values[10:]), never)
    assert (found.hidden, found.neighbours("7")) == ((), {"1", "6", "8"})


def test_noisy_sensors_leave_fewer_edges_sure():
    noisy = angles(120) + np.random.default_rng(0).normal(0, 0.02, angles(120).shape)
    found = Voltage().suggest(problem_of(noisy), never)
    sure = {edge.pair for edge in found.edges if edge.confidence >= SURE}
    assert len(found.pairs & TRUTH) > 0.7 * len(TRUTH)
    assert sure <= TRUTH
    assert len(sure) < 0.5 * len(TRUTH)


def test_a_band_that_is_too_narrow_is_refused():
    with pytest.raises(InputError, match="widen --band"):
        Voltage().resolve(problem_of(angles(120), band=(1.0, 2.0)))


def test_the_slope_is_that_of_the_cost():
    bands = AngleBands.of(problem_of(angles(120)))
    model = GridModel.initial(bands)
    fit = GridFit(model, bands, error_allowance(model, bands), edge_penalty=0)
    slope = sum(_information(fit, band, model.links)[1] for band in range(len(bands.weights)))[: len(model.links)]
    step = 1e-4 * model.weights * np.random.default_rng(0).standard_normal(len(slope))
    higher, lower = (replace(fit, model=replace(model, weights=model.weights + s)).cost for s in (step, -step))
    assert (higher - lower) / 2 == pytest.approx(slope @ step, rel=1e-3)
