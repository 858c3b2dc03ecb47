"""PMU recordings of a simulated transmission grid, with the voltage of each bus and the current of each line."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from itertools import count
from typing import Any, cast

import networkx as nx
import numpy as np
import pyarrow as pa

from topostream.core.arrays import ComplexArray
from topostream.core.errors import InputError, unknown_name
from topostream.core.topology import Edge, Node, Topology
from topostream.simulate.ac_grid import BASE_MVA, AcGrid, Machines
from topostream.simulate.simulation import START, TIME, Trip

NOMINAL_HZ = 60.0
LOAD_SECONDS = 8.0
"""How long a load remembers its last deviation."""
CURRENT_NOISE = 5.0
"""A current's noise in per unit, as a multiple of a voltage's."""
_CHUNK = 256
"""Rows that are made at once, whatever the size of the batches."""


@dataclass(frozen=True, eq=False)
class PhasorSimulation:
    """An endless, repeatable recording of an `AcGrid`, with columns named as those of a C37.118 stream."""

    grid: AcGrid
    _: KW_ONLY
    hidden: frozenset[int] = frozenset()
    """The buses that have no PMU."""
    unmeasured: frozenset[tuple[int, int]] = frozenset()
    """The terminals that have no current, each as a branch and a bus."""
    seed: int = 0
    sensor_noise: float = 0.001
    """The standard deviation of a voltage angle's noise, in degrees. Magnitudes get as much, relatively."""
    ratio_error: float = 0.002
    """The largest fixed error of an instrument transformer: relative, and in radians."""
    load_spread: float = 0.01
    """The standard deviation of each load, as a share of it."""
    frequency: float = 60.01
    """In Hz. Off 60, all angles drift."""
    rate: float = 30.0
    trip: Trip | None = None
    """See `with_trip`."""

    def __post_init__(self) -> None:
        if not 0 <= self.sensor_noise < math.inf:
            raise InputError(f"The sensor noise is a standard deviation, so it cannot be {self.sensor_noise}.")

    @cached_property
    def terminals(self) -> dict[str, tuple[int, int]]:
        """The branch and the bus of each measured current, by its name, such as "bus3.I2"."""
        at_bus: dict[int, list[int]] = {bus: [] for bus in self._metered}
        for k, branch in enumerate(self.grid.branches):
            for bus in branch.ends:
                if bus in at_bus and (k, bus) not in self.unmeasured:
                    at_bus[bus].append(k)
        return {f"bus{bus + 1}.I{n}": (k, bus) for bus, own in at_bus.items() for n, k in enumerate(own, start=1)}

    @cached_property
    def schema(self) -> pa.Schema:
        voltages = [(f"bus{bus + 1}.V", "voltage", "V") for bus in self._metered]
        fields = [
            pa.field(f"{name}.{part}", pa.float32(), metadata={"unit": unit, "quantity": f"{kind}_{part}"})
            for name, kind, size in voltages + [(name, "current", "A") for name in self.terminals]
            for part, unit in (("magnitude", size), ("angle", "deg"))
        ]
        return pa.schema([pa.field("time", TIME), *fields])

    def with_trip(self, row: int, edge: tuple[str, str] | None = None) -> "PhasorSimulation":
        """The same recording up to ``row``, where every circuit between two buses opens.

        ``edge`` names them, as "bus3" or by their ids. By default it is the busiest line that is safe to open.
        """
        if row < 0:
            raise InputError(f"An edge cannot open before the first row, at {row}.")
        graph = nx.Graph(branch.ends for branch in self.grid.branches)
        vital: set[frozenset[Any]] = set(map(frozenset, cast(Iterable[Any], nx.bridges(graph))))
        if edge is None:
            voltages = self.grid.operating_point()
            safe = [b for b in self.grid.branches if frozenset(b.ends) not in vital and self.hidden.isdisjoint(b.ends)]
            if not safe:
                raise InputError("No edge between channels can open safely; ask for more channels, or another seed.")
            ends = max(safe, key=lambda b: abs((voltages[b.ends[0]] - voltages[b.ends[1]]) / b.impedance)).ends
        else:
            buses = {name: bus for bus in graph for name in (f"bus{bus + 1}", self._id(bus))}
            if unknown := [name for name in edge if name not in buses]:
                raise unknown_name("node", unknown[0], (f"bus{bus + 1}" for bus in graph))
            ends = buses[edge[0]], buses[edge[1]]
            if not graph.has_edge(*ends):
                around = ", ".join(f"bus{bus + 1}" for bus in graph[ends[0]])
                raise InputError(f"{edge[0]} has no edge to {edge[1]}; its neighbours are {around}.")
            if frozenset(ends) in vital:
                raise InputError(f"Opening {'–'.join(edge)} would split the network in two; choose an edge in a loop.")
        return replace(self, trip=Trip(row, *map(self._id, ends)))

    def truth(self, row: int = 0) -> Topology:
        """The graph at ``row``, with each edge's ohms referred to its source."""
        admittances: dict[tuple[int, int], complex] = {}
        opened = self._opened if self.trip and row >= self.trip.row else frozenset()
        for k, branch in enumerate(self.grid.branches):
            if k not in opened:
                admittances[branch.ends] = admittances.get(branch.ends, 0) + 1 / branch.impedance
        kv, strongest = self.grid.kv.tolist(), max(map(abs, admittances.values()))
        nodes = (
            Node(self._id(bus), hidden=bus in self.hidden, label=f"bus{bus + 1}", kv=kv[bus])
            for bus in (*self._metered, *sorted(self.hidden))
        )
        edges = (
            Edge(self._id(i), self._id(j), abs(y) / strongest, resistance=ohms.real, reactance=ohms.imag)
            for (i, j), y in admittances.items()
            for ohms in [kv[i] ** 2 / BASE_MVA / y]
        )
        return Topology(tuple(nodes), tuple(edges))

    def table(self, rows: int) -> pa.Table:
        """The first ``rows`` rows."""
        return pa.Table.from_batches(self.batches(rows), self.schema)

    def batches(self, rows: int | None = None, *, batch_rows: int = 2048) -> Iterator[pa.RecordBatch]:
        """The first ``rows`` rows, or rows without end, in fixed memory. ``batch_rows`` does not change the values."""
        if batch_rows < 1 or (rows or 0) < 0:
            raise InputError(f"Cannot make {rows} rows in batches of {batch_rows}; give positive numbers.")
        chunks, held = self._chunks(), np.empty((len(self.schema) - 1, 0), np.float32)
        for first in count(0, batch_rows) if rows is None else range(0, rows, batch_rows):
            size = batch_rows if rows is None else min(batch_rows, rows - first)
            if (lacking := size - held.shape[1]) > 0:
                held = np.hstack([held, *(next(chunks) for _ in range(math.ceil(lacking / _CHUNK)))])
            times = np.rint(1e6 * (START.timestamp() + np.arange(first, first + size) / self.rate)).astype(np.int64)
            yield pa.record_batch([times, *np.ascontiguousarray(held[:, :size])], schema=self.schema)
            held = held[:, size:]

    @property
    def _metered(self) -> list[int]:
        return [bus for bus in range(len(self.grid.kv)) if bus not in self.hidden]

    def _id(self, bus: int) -> str:
        return f"bus{bus + 1}" + ("" if bus in self.hidden else ".V.angle")

    @cached_property
    def _opened(self) -> frozenset[int]:
        ends = {self.trip.source, self.trip.target} if self.trip else set()
        return frozenset(k for k, branch in enumerate(self.grid.branches) if set(map(self._id, branch.ends)) == ends)

    def _voltages(self, rng: np.random.Generator) -> Iterator[ComplexArray]:
        """Every bus's voltage in per unit, a chunk at a time."""
        machines, n_buses = Machines(self.grid, self.rate), len(self.grid.kv)
        memory = math.exp(-1 / (self.rate * LOAD_SECONDS))
        last = _complex_normal(rng, (n_buses,))
        # The first chunks let the rotors settle, and are dropped.
        for first in count(-2 * _CHUNK, _CHUNK):
            wander = math.sqrt(1 - memory**2) * _complex_normal(rng, (_CHUNK, n_buses))
            for row in wander:
                row += memory * last
                last = row
            # Reactive power follows active power in part.
            shares = wander.real + 0.3j * (wander.real + wander.imag)
            extra = np.asarray(self.load_spread * self.grid.loads * shares, dtype=np.complex128)
            if self.trip and 0 <= (intact := self.trip.row - first) < _CHUNK:
                before = machines.run(extra[:intact])
                machines.switch(self._opened)
                voltages = np.vstack([before, machines.run(extra[intact:])])
            else:
                voltages = machines.run(extra)
            if first >= 0:
                yield voltages

    def _chunks(self) -> Iterator[np.ndarray]:
        """What the PMUs report, of shape (columns, rows)."""
        process, sensors = np.random.default_rng(self.seed).spawn(2)
        branches, terminals, metered = self.grid.branches, list(self.terminals.values()), self._metered
        ends = np.array([branches[k].ends for k, _ in terminals], dtype=np.intp).reshape(-1, 2)
        gains = np.array([branches[k].admittances[branches[k].ends.index(bus)] for k, bus in terminals]).reshape(-1, 2)
        opening = np.array([k in self._opened for k, _ in terminals], dtype=bool)
        volts = 1e3 * self.grid.kv / math.sqrt(3)
        scale = np.r_[volts[metered], 1e6 * BASE_MVA / 3 / volts[[bus for _, bus in terminals]]]
        scale = scale * np.exp(self.ratio_error * sensors.uniform(-1, 1, (len(scale), 2)) @ [1, 1j])
        noise = math.radians(self.sensor_noise) * np.r_[np.ones(len(metered)), np.full(len(ends), CURRENT_NOISE)]
        for first, voltages in zip(count(0, _CHUNK), self._voltages(process)):
            rows = np.arange(first, first + _CHUNK)
            currents = voltages[:, ends[:, 0]] * gains[:, 0] + voltages[:, ends[:, 1]] * gains[:, 1]
            if self.trip:
                currents[np.ix_(rows >= self.trip.row, opening)] = 0
            turned = np.exp(2j * np.pi * (self.frequency - NOMINAL_HZ) * rows / self.rate)[:, None]
            exact = np.hstack([voltages[:, metered], currents]) * turned
            measured = ((exact + noise * _complex_normal(sensors, exact.shape)) * scale).T
            yield np.stack([np.abs(measured), np.angle(measured, deg=True)], axis=1, dtype=np.float32).reshape(
                -1, _CHUNK
            )


def _complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> ComplexArray:
    return rng.standard_normal((*shape, 2)).view(np.complex128)[..., 0]


def phasors(channels: int = 14, *, hidden: int = 0, seed: int = 0, sensor_noise: float = 0.001) -> PhasorSimulation:
    """A transmission grid whose PMUs report each bus's voltage and each line's current, 30 times a second.

    Args:
        channels: The buses that have a PMU.
        hidden: Further buses that have none. No two are neighbours, and each has three lines where the grid allows.
        seed: Chooses the grid and its noise.
        sensor_noise: The standard deviation of a voltage angle's noise, in degrees.

    >>> grid = phasors(6, hidden=1)
    >>> grid.schema.names[:3], len(grid.truth().hidden)
    (['time', 'bus1.V.magnitude', 'bus1.V.angle'], 1)
    """
    if channels < 2 or hidden < 0 or seed < 0:
        raise InputError("A grid needs two metered buses or more, and neither hidden buses nor seed can be negative.")
    grid = AcGrid.random(channels + hidden, np.random.default_rng([seed, channels + hidden]))
    graph, chosen = nx.Graph(branch.ends for branch in grid.branches), set[int]()
    for bus in sorted(graph, key=lambda bus: (-graph.degree[bus], bus)):
        if len(chosen) < hidden and graph.degree[bus] >= 2 and chosen.isdisjoint(graph[bus]):
            chosen.add(bus)
    if len(chosen) < hidden:
        raise InputError(f"This grid has room for {len(chosen)} hidden buses; ask for fewer, or for more channels.")
    return PhasorSimulation(grid, hidden=frozenset(chosen), seed=seed, sensor_noise=sensor_noise)
