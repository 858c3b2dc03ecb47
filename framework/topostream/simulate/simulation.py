"""A network, and how it is recorded."""

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, replace
from datetime import UTC, datetime
from itertools import count

import networkx as nx
import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from topostream import theory
from topostream.core.arrays import RealArray
from topostream.core.errors import InputError, unknown_name
from topostream.core.spectrum import Spectrum
from topostream.core.topology import Topology
from topostream.simulate.dynamics import Equations, Stepper

SETTLING_ROWS = 1000
"""Run and dropped before the first row, so that the recording does not start from rest."""
START = datetime(2026, 1, 1, tzinfo=UTC)
TIME = pa.timestamp("us", tz="UTC")


@dataclass(frozen=True)
class Trip:
    """The edge between ``source`` and ``target`` is open from ``row`` on."""

    row: int
    source: str
    target: str


@dataclass(frozen=True, eq=False)
class Simulation:
    """An endless, repeatable recording of any `theory.Network`. Every reading starts again from the first row.

    >>> from topostream.theory import Network
    >>> Simulation(Network([[0.5, 0], [0.4, 0.5]])).table(50).shape
    (50, 2)
    """

    network: theory.Network
    _: KW_ONLY
    seed: int = 0
    sensor_noise: float = 0.0
    """The standard deviation of white noise added to each channel, in the channels' unit."""
    wander: float = 0.0
    """How much of the network's driving noise carries over from one row to the next; 0 keeps it white."""
    level: RealArray | float = 0.0
    """The operating point, for all nodes or for each."""
    drift: float = 0.0
    """Added to every channel with each row."""
    conserving: bool = False
    """True if edges carry flows, such as power or heat, which must go elsewhere when one opens."""
    rate: float | None = None
    """Rows a second. With it, the recording has a ``time`` column."""
    unit: str | None = None
    """The channels' ``unit`` metadata. Values in "deg" are wrapped at ±180."""
    trip: Trip | None = None
    """See `with_trip`."""

    def __post_init__(self) -> None:
        if not 0 <= self.sensor_noise < math.inf:
            raise InputError(f"The sensor noise is a standard deviation, so it cannot be {self.sensor_noise}.")
        if not -1 < self.wander < 1:
            raise InputError(f"The wander must lie between -1 and 1, not at {self.wander}.")

    @property
    def schema(self) -> pa.Schema:
        metadata = {"unit": self.unit} if self.unit else None
        channels = [pa.field(name, pa.float64(), metadata=metadata) for name in self.network.channels]
        return pa.schema([pa.field("time", TIME), *channels] if self.rate else channels)

    def with_trip(self, row: int, edge: tuple[str, str] | None = None) -> "Simulation":
        """The same recording up to ``row``, where ``edge`` opens: by default the strongest that is safe to open.

        Args:
            row: The first row without the edge.
            edge: The names of its two ends.

        >>> from topostream import simulate
        >>> grid = simulate.swing(10).with_trip(600)
        >>> len(grid.truth().edges) - len(grid.truth(600).edges)
        1
        """
        if row < 0:
            raise InputError(f"An edge cannot open before the first row, at {row}.")
        graph = self.network.topology().to_networkx()
        vital = set(map(frozenset, nx.bridges(graph))) if self.conserving else set()
        if edge is None:
            safe = [pair for pair in graph.subgraph(self.network.channels).edges if frozenset(pair) not in vital]
            if not safe:
                raise InputError("No edge between channels can open safely; ask for more channels, or another seed.")
            edge = max(sorted(safe), key=lambda pair: graph.edges[pair]["strength"])
            edge = min(edge, edge[::-1], key=lambda pair: self.network.names.index(pair[0]))
        source, target = edge
        if source not in graph:
            raise unknown_name("node", source, graph)
        if target not in graph[source]:
            raise InputError(f"{source} has no edge to {target}; its neighbours are {', '.join(graph[source])}.")
        if frozenset(edge) in vital:
            raise InputError(f"Opening {source}–{target} would split the network in two; choose an edge in a loop.")
        return replace(self, trip=Trip(row, source, target))

    def truth(self, row: int = 0) -> Topology:
        """The graph at ``row``. Hidden nodes are under their own names."""
        return self._network_at(row).topology()

    def spectrum(self, frequencies: ArrayLike, row: int = 0) -> Spectrum:
        """The channels' exact spectrum at ``row``, sensor noise included, at frequencies in radians a sample."""
        exact = theory.exact_spectrum(self._network_at(row), frequencies)
        colour = np.abs(1 - self.wander * np.exp(-1j * exact.frequencies)) ** -2
        psd = exact.psd * colour[:, None, None] + self.sensor_noise**2 * np.eye(len(exact.channels))
        return Spectrum(exact.channels, exact.frequencies, psd, samples=math.inf, averages=math.inf)

    def table(self, rows: int) -> pa.Table:
        """The first ``rows`` rows."""
        return pa.Table.from_batches(self.batches(rows), self.schema)

    def batches(self, rows: int | None = None, *, batch_rows: int = 2048) -> Iterator[pa.RecordBatch]:
        """The first ``rows`` rows, or rows without end, in fixed memory. ``batch_rows`` does not change the values."""
        if batch_rows < 1 or (rows or 0) < 0:
            raise InputError(f"Cannot make {rows} rows in batches of {batch_rows}; give positive numbers.")
        run, schema = _Run(self), self.schema
        for first in count(0, batch_rows) if rows is None else range(0, rows, batch_rows):
            positions = np.arange(first, first + batch_rows if rows is None else min(first + batch_rows, rows))
            values = run.measure(len(positions)) + self.drift * positions[:, None]
            columns = list(np.ascontiguousarray(((values + 180) % 360 - 180 if self.unit == "deg" else values).T))
            if self.rate:
                columns.insert(0, np.rint(1e6 * (START.timestamp() + positions / self.rate)).astype(np.int64))
            yield pa.record_batch(columns, schema=schema)

    def _equations_at(self, row: int) -> Equations:
        equations = Equations.of(self.network)
        if self.trip is None or row < self.trip.row:
            return equations
        ends = map(self.network.names.index, (self.trip.source, self.trip.target))
        return equations.without(*ends, conserving=self.conserving)

    def _network_at(self, row: int) -> theory.Network:
        return self._equations_at(row).network(self.network)


class _Run:
    """The state of one pass through a simulation."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation, self._row = simulation, -SETTLING_ROWS
        # Separate generators keep the values independent of the batch size, and the process of its sensors.
        self._process, self._sensors = np.random.default_rng(simulation.seed).spawn(2)
        equations = simulation._equations_at(self._row)
        level = np.broadcast_to(simulation.level, simulation.network.noise.shape)
        self._stepper = Stepper(equations)
        self._steady_drive = equations.terms.sum(axis=0) @ level
        self._recent = np.tile(level, (len(equations.terms) - 1, 1))
        self._noise = np.zeros(len(level))
        self._advance(SETTLING_ROWS)

    def measure(self, rows: int) -> RealArray:
        """The sensors' next readings."""
        simulation, trip = self._simulation, self._simulation.trip
        if trip and self._row <= trip.row < self._row + rows:
            before = self._advance(intact := trip.row - self._row)
            self._stepper = Stepper(simulation._equations_at(trip.row))
            values = np.concatenate([before, self._advance(rows - intact)])
        else:
            values = self._advance(rows)
        values = values[:, simulation.network.observed]
        return values + simulation.sensor_noise * self._sensors.standard_normal(values.shape)

    def _advance(self, rows: int) -> RealArray:
        noise = self._process.standard_normal((rows, len(self._noise))) * np.sqrt(self._simulation.network.noise)
        if wander := self._simulation.wander:
            for row in noise:
                row += wander * self._noise
                self._noise = row
        with np.errstate(over="ignore", invalid="ignore"):
            values = self._stepper.run(self._recent, self._steady_drive + noise)
        if not np.isfinite(values).all():
            raise InputError("The network is unstable: its values grow without bound. Weaken its weights.")
        self._recent, self._row = values[rows:], self._row + rows
        return values[len(self._recent) :]
