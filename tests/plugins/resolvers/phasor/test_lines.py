"""The phasor method on simulated grids whose lines are known."""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from scipy.signal import lfilter

from support.phasor_grids import edited, faults, reactance_errors, renamed, solved, with_capacitors, with_phasor
from topostream import SURE, Edge, Node, Topology
from topostream.simulate.ac_grid import AcBranch, AcGrid
from topostream.simulate.pmu_grid import PhasorSimulation, phasors

ROWS = 1200
GRID = phasors(14, hidden=2, seed=0)
WHOLE = phasors(12, seed=5)


@cache
def table_of(simulation):
    return simulation.table(ROWS)


def each_column(table, change, part=""):
    for name in table.schema.names[1:]:
        table = edited(table, name, change) if part in name else table
    return table


def one_ended(simulation):
    """Each line between two metered buses keeps the current of one end."""
    branches = enumerate(simulation.grid.branches)
    return replace(
        simulation, unmeasured={(k, b.ends[k % 2]) for k, b in branches if simulation.hidden.isdisjoint(b.ends)}
    )


def chain(*impedances, loads, **options):
    """Buses in a row with a generator at each end."""
    branches = tuple(AcBranch((k, k + 1), z, 10 * z.imag * (z.real > 0)) for k, z in enumerate(impedances))
    generators = np.isin(np.arange(len(loads)), (0, len(loads) - 1))
    grid = AcGrid(branches, np.full(len(loads), 345.0), np.array(loads, float), generators)
    return PhasorSimulation(grid, **{"load_spread": 0.03} | options)


def sure(topology):
    return [edge for edge in topology.edges if edge.confidence >= SURE]


def test_lines_transformers_and_unmetered_buses_are_found_with_their_ohms():
    found, truth = solved(table_of(GRID)), GRID.truth()
    assert faults(found, truth) == []
    assert len(sure(found)) == len(truth.edges)
    assert {(n.label, n.kv) for n in found.nodes if not n.hidden} == {
        (n.label, n.kv) for n in truth.nodes if not n.hidden
    }
    assert {node.kv for node in truth.nodes} == {138, 345}
    shares, in_errors = reactance_errors(found, truth)
    assert np.median(shares) < 0.01
    assert 0.3 < np.sqrt(np.mean(in_errors**2)) < 1.5


def test_each_terminal_is_matched_with_its_own_circuit():
    line = WHOLE.grid.branches[0]
    doubled = replace(WHOLE.grid, branches=(*WHOLE.grid.branches, replace(line, impedance=1.25 * line.impedance)))
    simulation = replace(WHOLE, grid=doubled)
    found = solved(table_of(simulation))
    circuits = {f"{name}.angle": terminal for name, terminal in simulation.terminals.items()}
    for terminal in found.terminals:
        number, bus = circuits[terminal.channel]
        ohms = doubled.branches[number].impedance * doubled.kv[bus] ** 2 / 100
        assert (terminal.leads_to, circuits[terminal.far_channel][0]) == ("terminal", number)
        assert complex(terminal.resistance, terminal.reactance) == pytest.approx(ohms, rel=0.06)
    assert reactance_errors(found, simulation.truth())[1].max() < 3


@pytest.mark.parametrize(
    "simulation",
    [
        one_ended(GRID),
        replace(GRID, frequency=59.5),
        replace(GRID, ratio_error=0.01),
        replace(GRID, sensor_noise=0.0),
        replace(GRID, sensor_noise=0.003),
        replace(GRID, load_spread=0.2),
    ],
    ids=["one end", "off nominal", "ratio errors", "no noise", "much noise", "large swings"],
)
def test_nothing_needs_to_be_known_of_the_instruments(simulation):
    found = solved(table_of(simulation))
    assert faults(found, simulation.truth()) == []
    assert np.median(reactance_errors(found, simulation.truth())[0]) < 0.02


@pytest.mark.parametrize("share", [0.3, 0.4], ids=["partly", "cancelling a section"])
def test_series_capacitors_between_buses_with_no_load(share):
    lines = [k for k, branch in enumerate(WHOLE.grid.branches) if branch.charging]
    simulation = with_capacitors(WHOLE, lines[::4], share)
    found = solved(table_of(simulation))
    assert faults(found, simulation.truth()) == []
    assert sum(edge.reactance < 0 for edge in found.edges) == len(lines[::4])
    assert not any(terminal.reversed for terminal in found.terminals)


def test_identical_strings_keep_their_own_buses_and_are_not_called_sure():
    line = AcBranch((0, 0), 0.002 + 0.02j, 0.2)
    ends = [(0, 2), (2, 3), (3, 1), (0, 4), (4, 5), (5, 1)]
    loads = np.array([1.0, 3, 0, 0, 0, 0])
    grid = AcGrid(tuple(replace(line, ends=pair) for pair in ends), np.full(6, 345.0), loads, np.arange(6) < 1)
    found = solved(PhasorSimulation(grid, ratio_error=0.0).table(ROWS))
    assert (len(found.nodes), len(found.edges)) == (6, 6)
    middle = [edge for edge in found.edges if edge.pair.isdisjoint({"bus1.V.angle", "bus2.V.angle"})]
    assert [edge.confidence < SURE for edge in middle] == [True, True]


def with_strings(*strings, hidden=()):
    """`WHOLE` at 345 kV with strings of (impedance, charging) between its first two buses. New buses count from 12."""
    branches, count = list(WHOLE.grid.branches), 12
    for string in strings:
        buses = [0, *range(count, count := count + len(string) - 1), 1]
        branches += [AcBranch(ends, *part) for ends, part in zip(pairwise(buses), string, strict=True)]
    loads, generators = (np.pad(each, (0, count - 12)) for each in (WHOLE.grid.loads, WHOLE.grid.generators))
    return replace(
        WHOLE, grid=AcGrid(tuple(branches), np.full(count, 345.0), loads, generators), hidden=frozenset(hidden)
    )


LINE, CAPACITOR = (0.002 + 0.04j, 1.5), (-0.03j, 0)
STRING = [LINE, CAPACITOR, LINE, CAPACITOR]


@pytest.mark.parametrize(
    "simulation",
    [
        with_strings([*STRING, LINE], [*STRING, (0.002 + 0.037j, 1.4)]),
        with_strings([CAPACITOR, LINE], STRING, hidden={12}),
        with_strings([LINE, CAPACITOR], STRING, hidden={12}),
        with_strings([CAPACITOR, LINE], [(-0.015j, 0), LINE], hidden={0}),
    ],
    ids=["nearly alike", "unmetered after a capacitor", "unmetered before one", "capacitors at an unmetered bus"],
)
def test_compensated_lines_keep_their_order(simulation):
    found, truth = solved(simulation.table(ROWS)), simulation.truth()
    assert faults(found, truth) == []
    capacitors = [sorted(edge.reactance for edge in graph.edges if edge.reactance < 0) for graph in (found, truth)]
    assert capacitors[0] == pytest.approx(capacitors[1], rel=0.15)


@pytest.mark.parametrize(
    "unmeasured",
    [set(), {(0, 1), (1, 1)}, {(0, 1), (1, 2)}, {(0, 0), (1, 2)}],
    ids=["all", "only its voltage", "both forward", "only its own"],
)
def test_a_metered_bus_with_no_load_is_not_skipped(unmeasured):
    simulation = chain(0.002 + 0.02j, 0.003 + 0.03j, loads=[2, 0, 2], unmeasured=unmeasured)
    found = solved(simulation.table(ROWS))
    assert faults(found, simulation.truth()) == []
    assert not any(terminal.reversed for terminal in found.terminals)


def test_a_line_out_of_the_area_invents_no_edge_even_as_a_mirror_of_the_other_line():
    simulation = chain(0.002 + 0.02j, 0.003 + 0.03j, loads=[2, 0, 2], hidden=frozenset({2}))
    table = simulation.table(ROWS)
    found = solved(table)
    assert [(t.leads_to, t.far_node) for t in found.terminals][1:] == [("terminal", "bus1.V.angle"), ("outside", None)]
    assert [edge.reactance for edge in found.edges] == [pytest.approx(0.02 * 345**2 / 100, rel=0.02)]
    assert solved(renamed(table, **{"bus2.I2": "bus2.Gen1 I"})).terminals[-1].leads_to == "generator"


def test_a_small_load_between_two_terminals_is_an_unmetered_bus():
    simulation = chain(0.002 + 0.02j, 0.003 + 0.03j, loads=[3, 0.2, 3], hidden=frozenset({1}))
    found = solved(simulation.table(ROWS))
    assert [terminal.leads_to for terminal in found.terminals] == ["hidden", "hidden"]
    assert [edge.reactance for edge in found.edges] == pytest.approx([23.8, 35.7], rel=0.1)


def test_a_dead_end_hangs_from_its_bus_and_has_no_impedance():
    grid = WHOLE.grid
    spur = AcGrid(
        (*grid.branches, AcBranch((3, 12), 0.02j)),
        np.r_[grid.kv, grid.kv[3]],
        np.r_[grid.loads, 0],
        np.r_[grid.generators, False],
    )
    found = solved(PhasorSimulation(spur).table(ROWS))
    assert faults(found, PhasorSimulation(spur).truth()) == []
    assert [edge.reactance for edge in found.edges if "bus13.V.angle" in edge.pair] == [None]


@pytest.mark.parametrize("simulation", [GRID, one_ended(GRID)], ids=["two ends", "one end"])
def test_reversed_currents_are_named(simulation):
    table, names = table_of(simulation), [f"{name}.angle" for name in simulation.terminals][::7]
    for name in names:
        table = edited(table, name, lambda angles: angles + 180)
    found = solved(table)
    assert faults(found, simulation.truth()) == []
    assert [terminal.channel for terminal in found.terminals if terminal.reversed] == names
    assert all(edge.reactance > 0 for edge in found.edges)


@pytest.mark.parametrize("part", ["V.magnitude", "bus2.V.magnitude"], ids=["all", "one PMU"])
def test_line_to_line_kilovolts_give_the_same_ohms(part):
    table = table_of(WHOLE)
    for name in table.schema.names:
        table = edited(table, name, lambda volts: volts * 3**0.5 / 1e3, "kV") if name.endswith(part) else table
    found = solved(table)
    assert faults(found, WHOLE.truth()) == []
    assert reactance_errors(found, WHOLE.truth())[0].max() < 0.03


def test_the_option_overrules_the_guess_at_the_magnitudes():
    guessed, stated = solved(table_of(WHOLE)), solved(table_of(WHOLE), magnitudes="line-to-line")
    assert stated.edges[0].reactance == pytest.approx(guessed.edges[0].reactance / 3**0.5)


@pytest.mark.parametrize("parts", [("V.magnitude",), ("magnitude",)], ids=["voltages", "currents too"])
def test_per_unit_magnitudes_give_lines_and_no_ohms(parts):
    table = table_of(GRID)
    for name in (name for name in table.schema.names if name.endswith(parts)):
        volts = 1e3 * GRID.grid.kv[int(name.split(".")[0][3:]) - 1] / 3**0.5
        base = volts if ".V." in name else 1e8 / 3 / volts
        table = edited(table, name, lambda values, base=base: values / base, "pu")
    found = solved(table)
    assert faults(found, GRID.truth()) == []
    assert {edge.reactance for edge in found.edges} == {node.kv for node in found.nodes} == {None}


def spiked(values, rng):
    return np.where(rng.random(len(values)) < 0.01, values * rng.uniform(0, 3), values)


def dropped(values, rng):
    return np.where(rng.random(len(values)) < 0.05, np.nan, values)


def drifting(values, rng):
    return values + lfilter([5e-5], [1, -0.99], rng.standard_normal(len(values)))


@pytest.mark.parametrize(("flaw", "part"), [(spiked, ""), (dropped, ""), (drifting, "V.angle")])
def test_flaws_in_every_channel(flaw, part):
    rng = np.random.default_rng(0)
    found = solved(each_column(table_of(GRID), lambda values: flaw(values, rng), part))
    assert faults(found, GRID.truth()) == []
    assert np.median(reactance_errors(found, GRID.truth())[0]) < 0.02


@pytest.mark.parametrize("filler", ["missing", "zero", "held", "a mark"])
def test_a_pmu_that_is_out_for_half_the_time(filler):
    def out(values):
        values[300:900] = {"missing": np.nan, "zero": 0, "held": values[299], "a mark": 9.9e37}[filler]
        return values

    found = solved(each_column(table_of(WHOLE), out, "bus4."))
    assert faults(found, WHOLE.truth()) == []
    assert found.warnings == ()


def test_a_pmu_that_never_reports_is_named_and_becomes_an_unmetered_bus():
    found = solved(each_column(table_of(WHOLE), lambda values: values * np.nan, "bus4."))
    assert "bus4.V" in found.warnings[0]
    assert [found.neighbours(node) for node in found.hidden] == [WHOLE.truth().neighbours("bus4.V.angle")]


def test_a_line_that_opened_is_left_out():
    simulation = WHOLE.with_trip(ROWS // 2)
    found = solved(simulation.table(ROWS))
    assert faults(found, simulation.truth(ROWS)) == []
    assert "taken as open" in found.warnings[0]
    assert {name.split(".")[0] + ".V.angle" for name in found.method["opened"]} == {
        simulation.trip.source,
        simulation.trip.target,
    }


def test_a_line_whose_current_transformer_fails_is_not_taken_as_open():
    table = edited(table_of(WHOLE), "bus4.I1.magnitude", lambda values: values * (np.arange(ROWS) < ROWS // 2))
    found = solved(table)
    assert (faults(found, WHOLE.truth()), found.method["opened"]) == ([], [])


def test_steady_flows_give_no_lines_and_say_why():
    found = solved(replace(WHOLE, load_spread=0.0).table(ROWS))
    assert (found.edges, len(found.nodes)) == ((), 12)
    assert "varied too little" in found.warnings[0]
    assert "varied too little" in found.trust


def test_in_heavy_noise_no_wrong_line_is_sure():
    simulation = replace(one_ended(GRID), sensor_noise=0.02)
    found = solved(simulation.table(ROWS))
    assert len(found.edges) > len(sure(found))
    assert [fault for fault in faults(replace(found, edges=sure(found)), GRID.truth()) if fault[0] == "false"] == []


def second_measurement(phasor):
    noise = np.random.default_rng(1).standard_normal((len(phasor), 2)) @ [2e-5, 2e-5j]
    return phasor * (1.003 + 0.01j + noise)


@pytest.mark.parametrize("name", ["bus3.V2", "other.V"], ids=["same station", "another name"])
@pytest.mark.parametrize("change", [lambda phasor: phasor, second_measurement], ids=["copy", "own transformer"])
def test_two_measurements_of_one_voltage_are_one_bus(name, change):
    found = solved(with_phasor(table_of(WHOLE), name, "bus3.V", change))
    assert faults(found, WHOLE.truth()) == []
    assert [node.id for node in found.nodes if f"{name}.angle" in node.channels] == ["bus3.V.angle"]


@pytest.mark.parametrize("is_transformer", [True, False], ids=["two levels", "split bus"])
def test_a_station_with_two_buses_is_two_nodes(is_transformer):
    kv = WHOLE.grid.kv
    first, second = next(b.ends for b in WHOLE.grid.branches if (kv[b.ends[0]] != kv[b.ends[1]]) == is_transformer)
    old, new = f"bus{second + 1}", f"bus{first + 1}"
    names = {f"{old}.V": f"{new}.V9"} | {f"{old}.I{k}": f"{new}.I{k + 10}" for k in range(1, 9)}
    found = solved(renamed(table_of(WHOLE), **names))
    assert {new, f"{new}/2"} <= {node.label for node in found.nodes}
    assert found.pairs == {
        frozenset(name.replace(f"{old}.V", f"{new}.V9") for name in pair) for pair in WHOLE.truth().pairs
    }


def test_voltages_fill_in_between_the_sites_that_have_no_currents():
    simulation = chain(*[0.002 + 0.02j] * 4, loads=[1, 2, 1, 2, 1])
    simulation = replace(simulation, unmeasured={each for each in simulation.terminals.values() if each[1] >= 2})
    a, b, c, d, e = (f"bus{k}.V.angle" for k in range(1, 6))
    guesses = [(a, b, 0.3), (a, c, 0.95), (c, d, 0.8), (d, e, 0.95), (a, d, 0.6), (a, e, 0.95)]
    voltages = Topology(tuple(map(Node, (a, b, c, d, e))), tuple(Edge(s, t, 0.5, confidence=p) for s, t, p in guesses))
    found = solved(simulation.table(ROWS), voltages)
    assert {(edge.source, edge.target): (edge.evidence, round(edge.confidence, 1)) for edge in found.edges} == {
        (a, b): ("currents", 1.0),
        (b, c): ("currents", 1.0),
        (c, d): ("voltages", 0.8),
        (d, e): ("voltages", 0.9),
        (a, e): ("voltages", 0.5),
    }
    assert "3 more rest on voltages" in found.trust


def test_where_the_only_currents_are_loads_the_voltages_give_the_graph():
    simulation = chain(*[0.002 + 0.02j] * 2, loads=[1, 2, 1])
    table, rng = (
        replace(simulation, unmeasured=set(simulation.terminals.values())).table(ROWS),
        np.random.default_rng(0),
    )
    for bus in "bus1", "bus2", "bus3":
        for part, size in ("magnitude", 100), ("angle", 20):
            table = table.append_column(f"{bus}.I.{part}", [size + rng.standard_normal(ROWS).cumsum() / 10])
    found = solved(table, simulation.truth())
    assert (found.pairs, {edge.evidence for edge in found.edges}) == (simulation.truth().pairs, {"voltages"})
