"""Simulated PMU recordings with the flaws of real ones, and a quick way to solve them."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from topostream import SiteProblem, compare
from topostream.columns.quantities import quantities
from topostream.columns.sites import find_sites
from topostream.simulate.ac_grid import AcBranch
from topostream_plugins.resolvers.phasor import Phasor


def summed(table, sites_file=None):
    fields = list(table.schema)[1:]
    angles = [name for name, kind in quantities(fields).items() if kind == "voltage angle"]
    sums = Phasor().start_sums(find_sites(fields, angles, sites_file))["blocks"]
    rows = np.column_stack([table[name].to_numpy() for name in sums.columns]).astype(float)
    for first in range(0, len(rows), 2048):
        sums.update(rows[first : first + 2048])
    return sums


def solved(recording, voltages=None, **options):
    """The method's graph from a table or from sums, without the engine. ``voltages`` is the fallback's graph."""
    sums = summed(recording) if isinstance(recording, pa.Table) else recording
    return Phasor(**options).suggest(SiteProblem(sums.layout.sites, {"blocks": sums}), lambda: voltages)


def edited(table, name, change, unit=None):
    """The table with ``change`` applied to the values of one column."""
    field = table.schema.field(name)
    field = field if unit is None else field.with_metadata(field.metadata | {b"unit": unit.encode()})
    values = np.asarray(change(table[name].to_numpy().astype(float)))
    return table.set_column(table.schema.get_field_index(name), field.with_type(pa.float64()), pa.array(values))


def with_phasor(table, name, like, change=lambda phasor: phasor):
    """The table with a further phasor, which is ``change`` of the one called ``like``."""
    values = change(
        table[f"{like}.magnitude"].to_numpy() * np.exp(1j * np.radians(table[f"{like}.angle"].to_numpy(), dtype=float))
    )
    for part, column in ("magnitude", np.abs(values)), ("angle", np.angle(values, deg=True)):
        field = table.schema.field(f"{like}.{part}").with_name(f"{name}.{part}").with_type(pa.float64())
        table = table.append_column(field, pa.array(column))
    return table


def renamed(table, **stations):
    """The table with the start of each name changed, as in ``renamed(table, **{"bus2.V": "bus1.V138"})``."""
    for old, new in stations.items():
        names = [new + name[len(old) :] if name.startswith(f"{old}.") else name for name in table.schema.names]
        fields = [field.with_name(name) for field, name in zip(table.schema, names, strict=True)]
        table = pa.Table.from_arrays(table.columns, schema=pa.schema(fields))
    return table


def with_capacitors(simulation, numbers, share=0.4):
    """Each of these branches in three parts, the middle one a series capacitor between two new buses with no load."""
    grid = simulation.grid
    branches, kv = list(grid.branches), list(grid.kv)
    for number in numbers:
        line, first = branches[number], len(kv)
        kv += [kv[line.ends[0]]] * 2
        branches[number] = AcBranch((line.ends[0], first), 0.6 * line.impedance, 0.6 * line.charging)
        branches.append(AcBranch((first, first + 1), -1j * share * line.impedance.imag))
        branches.append(AcBranch((line.ends[1], first + 1), 0.4 * line.impedance, 0.4 * line.charging))
    added = (0, len(kv) - len(grid.kv))
    loads, generators = np.pad(grid.loads, added), np.pad(grid.generators, added)
    grid = replace(grid, branches=tuple(branches), kv=np.array(kv), loads=loads, generators=generators)
    return replace(simulation, grid=grid)


def faults(found, truth):
    """The missing and the false edges."""
    comparison = compare(found, truth)
    return [*(("missing", *pair) for pair in comparison.missing), *(("false", *pair) for pair in comparison.unexpected)]


def reactance_errors(found, truth):
    """For each edge between metered buses, its reactance's error as a share of the truth and in standard errors."""
    kv, edges = {node.id: node.kv for node in truth.nodes}, {edge.pair: edge for edge in found.edges}
    errors = [
        (abs(edge.reactance / ohms - 1), abs(edge.reactance - ohms) / edge.reactance_error)
        for true in truth.edges
        if (edge := edges.get(true.pair))
        for ohms in [true.reactance * (kv[edge.source] / kv[true.source]) ** 2]
    ]
    return np.array(errors).T
