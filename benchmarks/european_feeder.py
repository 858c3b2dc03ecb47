"""The IEEE European low-voltage test feeder as smart meters would record it, solved by OpenDSS.

The cables and the 55 customers' phases are read from pandapower's copy of the feeder. Each cable becomes four like
wires, with a neutral that is earthed at the transformer only. Each customer draws constant power from one phase.
"""

import json
from importlib.util import find_spec
from itertools import islice
from pathlib import Path

import networkx as nx
import numpy as np
import pyarrow as pa

from topostream import Topology
from topostream.simulate.feeders import PHASES, ROWS_PER_DAY, household_loads, phase_trees, supply_volts

BUSBAR, PHASE_VOLTS = 1, 416 / 3**0.5


def published(element: str) -> list[dict]:
    """The rows of one of the feeder's tables."""
    package = Path(find_spec("pandapower").origin).parent
    tables = json.loads((package / "networks/IEEE_European_LV_On_Peak_566.json").read_text())["_object"]
    table = json.loads(tables[element]["_object"])
    return [dict(zip(table["columns"], row, strict=True)) for row in table["data"]]


def customers() -> dict[int, str]:
    """Each customer's bus and phase."""
    return {load["bus"]: max(PHASES, key=lambda p: load[f"p_{p.lower()}_mw"]) for load in published("asymmetric_load")}


def cables() -> nx.DiGraph:
    """The feeder from its busbar on, with the impedance of one wire. Cables in series are joined."""
    graph, served = nx.Graph(), {BUSBAR, *customers()}
    for line in published("line"):
        ohms = line["length_km"] * complex(line["r_ohm_per_km"], line["x_ohm_per_km"])
        graph.add_edge(line["from_bus"], line["to_bus"], ohms=ohms)
    while ends := [bus for bus in graph if graph.degree[bus] == 1 and bus not in served]:
        graph.remove_nodes_from(ends)
    for bus in [bus for bus in graph if graph.degree[bus] == 2 and bus not in served]:
        (one, first), (other, second) = graph[bus].items()
        graph.remove_node(bus)
        graph.add_edge(one, other, ohms=first["ohms"] + second["ohms"])
    return nx.DiGraph((above, bus, graph.edges[above, bus]) for above, bus in nx.bfs_edges(graph, BUSBAR))


def truth() -> Topology:
    """Each phase's tree."""
    feeder, phases = cables(), customers()
    buses = [*(bus for bus in feeder if bus not in phases), *phases]
    upstream, ohms = [-1], [0.0]
    for bus in buses[1:]:
        (above,) = feeder.predecessors(bus)
        upstream.append(buses.index(above))
        ohms.append(2 * feeder.edges[above, bus]["ohms"].real)
    return phase_trees(upstream, ohms, {f"load{number + 1}": phase for number, phase in enumerate(phases.values())})


def recording(days: int, seed: int) -> pa.Table:
    """Quarter-hour voltages to 0.1 V, with 0.03 V of noise, and each customer's active and reactive power."""
    import opendssdirect as dss

    phases = customers()
    dss.Text.Commands(_circuit(phases))
    dss.Solution.Solve()
    nodes = dss.Circuit.AllNodeNames()
    live = [nodes.index(f"b{bus}.{PHASES.index(phase) + 1}") for bus, phase in phases.items()]
    neutral = [nodes.index(f"b{bus}.4") for bus in phases]
    homes, network, sensors = np.random.default_rng(seed).spawn(3)
    loads = np.array(list(islice(household_loads(homes, len(phases)), days * ROWS_PER_DAY)))
    volts = np.empty(loads.shape)
    for row, supply in enumerate(islice(supply_volts(network, 1), len(loads))):
        dss.Vsources.PU(supply.mean() / PHASE_VOLTS)
        for number, load in enumerate(loads[row] / 1000, 1):
            dss.Loads.Idx(number)
            dss.Loads.kW(load.real)
            dss.Loads.kvar(load.imag)
        dss.Solution.Solve()
        if not dss.Solution.Converged():
            raise RuntimeError(f"The power flow of row {row} did not converge.")
        phasors = np.array(dss.Circuit.AllBusVolts()).view(complex)
        volts[row] = np.abs(phasors[live] - phasors[neutral])
    volts = (volts + sensors.normal(0, 0.03, volts.shape)).round(1)
    columns = {"voltage": (volts, "V"), "power": (loads.real.round(), "W"), "reactive": (loads.imag.round(), "var")}
    fields = [
        (pa.field(f"load{number + 1}.{name}", pa.float64(), metadata={"unit": unit}), values[:, number])
        for number in range(len(phases))
        for name, (values, unit) in columns.items()
    ]
    times = np.datetime64("2026-01-01", "s") + np.arange(len(loads)) * np.timedelta64(86_400 // ROWS_PER_DAY, "s")
    schema = pa.schema([pa.field("time", pa.timestamp("s")), *(field for field, _ in fields)])
    return pa.table([times, *(values for _, values in fields)], schema=schema)


def _circuit(phases: dict[int, str]) -> list[str]:
    (transformer,) = published("trafo")
    commands = [
        "clear",
        "set DefaultBaseFrequency=50",
        "new circuit.feeder basekv=11 bus1=supply isc3=3000 isc1=2500",
        f"new transformer.t buses=[supply b{BUSBAR}.1.2.3.4] conns=[delta wye] kvs=[11 0.416] "
        f"kvas=[800 800] xhl={transformer['vk_percent']} %loadloss={transformer['vkr_percent']}",
        f"new reactor.earth phases=1 bus1=b{BUSBAR}.4 r=0.001 x=0",
    ]
    for above, bus, ohms in cables().edges(data="ohms"):
        r, x = (f"[{z} | 0 {z} | 0 0 {z} | 0 0 0 {z}]" for z in (ohms.real, ohms.imag))
        commands.append(
            f"new line.l{bus} phases=4 bus1=b{above}.1.2.3.4 bus2=b{bus}.1.2.3.4 length=1 "
            f"rmatrix={r} xmatrix={x} cmatrix=[0 | 0 0 | 0 0 0 | 0 0 0 0]"
        )
    commands += [
        f"new load.l{bus} phases=1 bus1=b{bus}.{PHASES.index(phase) + 1}.4 kv=0.24 kw=1 vminpu=0.6 vmaxpu=1.4"
        for bus, phase in phases.items()
    ]
    return [*commands, "set voltagebases=[11 0.416]", "calcvoltagebases", "set tolerance=1e-6 maxiterations=100"]
