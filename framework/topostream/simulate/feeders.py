"""Low-voltage feeders as their smart meters record them. Every customer has a meter, and no pole has one."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace

import networkx as nx
import numpy as np
import pyarrow as pa

from topostream.core.arrays import ComplexArray, Indices, RealArray
from topostream.core.errors import InputError, unknown_name
from topostream.core.topology import Edge, Node, Topology
from topostream.simulate.models import MAX_NODES
from topostream.simulate.simulation import START, TIME

ROWS_PER_DAY = 96
NOMINAL_VOLTS = 230.0
PHASES = "ABC"
METERS_PER_TRANSFORMER = 60
POLE_OHMS, SERVICE_OHMS, TRANSFORMER_OHMS = (0.008, 0.025), (0.02, 0.09), 0.008
"""There and back: 15 to 45 m of a main, 8 to 35 m of a service cable, and a 160 kVA transformer."""
REACTANCE_PER_OHM = 0.3
NEUTRAL_COUPLING = -0.25
"""The neutral is half of a loop, and another phase's current in it is turned by 120°."""
TAP_VOLTS = 2.5


@dataclass(frozen=True)
class PhaseMove:
    """From ``row`` on, ``meter`` is on ``phase``."""

    row: int
    meter: str
    phase: str


@dataclass(frozen=True, eq=False)
class FeederSimulation:
    """An endless, repeatable recording of quarter-hour means. `feeder` makes one."""

    upstream: Indices
    """For each pole and then each meter, the pole that feeds it; −1 for a transformer's busbar."""
    ohms: RealArray
    """The resistance of the cable that feeds each."""
    phases: str
    """Each meter's phase."""
    _: KW_ONLY
    seed: int = 0
    power: bool = True
    sensor_noise: float = 0.03
    resolution: float = 0.1
    move: PhaseMove | None = None
    """See `with_move`."""

    rate = ROWS_PER_DAY / 86_400
    """Rows a second."""

    @property
    def meters(self) -> list[str]:
        return [f"meter{number + 1}" for number in range(len(self.phases))]

    @property
    def schema(self) -> pa.Schema:
        units = {"voltage": "V", "power": "W"} if self.power else {"voltage": "V"}
        fields = [
            pa.field(f"{meter}.{quantity}", pa.float64(), metadata={"unit": unit})
            for meter in self.meters
            for quantity, unit in units.items()
        ]
        return pa.schema([pa.field("time", TIME), *fields])

    def with_move(self, row: int, meter: str | None = None) -> "FeederSimulation":
        """The same recording up to ``row``, where ``meter`` (by default the last) is put on the next phase."""
        meter, used = meter or self.meters[-1], sorted(set(self.phases))
        if meter not in self.meters:
            raise unknown_name("meter", meter, self.meters)
        if row < 0 or len(used) < 2:
            raise InputError("A meter can move only from row 0 on, and on a feeder with more than one phase.")
        after = used[(used.index(self.phases[self.meters.index(meter)]) + 1) % len(used)]
        return replace(self, move=PhaseMove(row, meter, after))

    def truth(self, row: int = 0) -> Topology:
        """The graph at ``row``: one tree for each phase. Meters go by their voltage columns."""
        return phase_trees(
            self.upstream.tolist(), self.ohms.tolist(), dict(zip(self.meters, self._phases_at(row), strict=True))
        )

    def table(self, rows: int) -> pa.Table:
        """The first ``rows`` rows."""
        return pa.Table.from_batches(self.batches(rows), self.schema)

    def batches(self, rows: int | None = None, *, batch_rows: int = 2048) -> Iterator[pa.RecordBatch]:
        """The first ``rows`` rows, or rows without end, in fixed memory. ``batch_rows`` does not change the values."""
        if batch_rows < 1 or (rows or 0) < 0:
            raise InputError(f"Cannot make {rows} rows in batches of {batch_rows}; give positive numbers.")
        schema, readings, first = self.schema, self._readings(), 0
        while size := batch_rows if rows is None else min(batch_rows, rows - first):
            values = np.array([next(readings) for _ in range(size)])
            times = np.rint(1e6 * (START.timestamp() + np.arange(first, first + size) / self.rate)).astype(np.int64)
            yield pa.record_batch([times, *np.ascontiguousarray(values.T)], schema=schema)
            first += size

    def _phases_at(self, row: int) -> list[str]:
        moved = {self.move.meter: self.move.phase} if self.move and row >= self.move.row else {}
        return [moved.get(meter, phase) for meter, phase in zip(self.meters, self.phases, strict=True)]

    def _readings(self) -> Iterator[RealArray]:
        from scipy.sparse import csr_array

        count = len(self.phases)
        fed_by = np.eye(len(self.upstream), dtype=bool)
        for node in np.flatnonzero(self.upstream >= 0):
            fed_by[node] |= fed_by[self.upstream[node]]
        transformer = fed_by[-count:, self.upstream < 0].argmax(axis=1)
        paths = csr_array(fed_by[-count:].astype(float))
        feeds = paths.T.tocsr()
        homes, network, sensors = np.random.default_rng(self.seed).spawn(3)
        gain = sensors.normal(1, 0.001, count)
        coupling = np.where(np.eye(3, dtype=bool), 1, NEUTRAL_COUPLING)
        drivers = zip(household_loads(homes, count), supply_volts(network, transformer.max() + 1), strict=True)
        for row, (load, supply) in enumerate(drivers):
            if row == 0 or (self.move and row == self.move.row):
                phase = np.array([PHASES.index(name) for name in self._phases_at(row)])
            no_load = supply[transformer, phase]
            amperes = np.eye(3)[phase] * ((load.real + REACTANCE_PER_OHM * load.imag) / no_load)[:, None]
            drops = paths @ (self.ohms[:, None] * (feeds @ amperes) @ coupling)
            volts = gain * (no_load - drops[np.arange(count), phase])
            volts += self.sensor_noise * sensors.standard_normal(count)
            volts = np.round(np.round(volts / self.resolution) * self.resolution, 9) if self.resolution else volts
            yield np.column_stack([volts, load.real.round()]).ravel() if self.power else volts


def feeder(
    meters: int = 30,
    *,
    phases: int = 3,
    transformers: int | None = None,
    power: bool = True,
    seed: int = 0,
    sensor_noise: float = 0.03,
    resolution: float = 0.1,
) -> FeederSimulation:
    """Homes on radial four-wire feeders, some with solar panels, under a supply with tap changes.

    Args:
        meters: How many customers there are. Each is on one phase.
        phases: 1, 2 or 3.
        transformers: By default, one for every 60 meters.
        power: Whether meters report their power as well as their voltage.
        seed: Chooses the feeder and its loads.
        sensor_noise: The standard deviation of each voltage's error, in volts.
        resolution: Voltages are rounded to this many volts; 0 leaves them as they are.

    >>> street = feeder(12, seed=1)
    >>> street.table(96).shape, sorted({node.phase for node in street.truth().nodes if not node.hidden})
    ((96, 25), ['A', 'B', 'C'])
    """
    transformers = math.ceil(meters / METERS_PER_TRANSFORMER) if transformers is None else transformers
    if phases not in (1, 2, 3):
        raise InputError(f"A feeder has 1, 2 or 3 phases, not {phases}.")
    if transformers < 1 or not 2 * phases * transformers <= meters <= MAX_NODES:
        raise InputError(
            f"Cannot simulate {meters} meters on {transformers} transformers; "
            f"give each phase of each at least 2 meters, and at most {MAX_NODES:,} in all."
        )
    if seed < 0 or not (0 <= sensor_noise < math.inf and 0 <= resolution < math.inf):
        raise InputError("The seed, the sensor noise and the resolution must each be 0 or more.")
    rng = np.random.default_rng([seed, meters])
    poles: list[int] = []
    services: list[tuple[int, str]] = []
    for customers in np.array_split(np.arange(meters), transformers):
        busbar = len(poles)
        poles.append(-1)
        # Fitters take the phases in turn, with three to eight homes on a pole of a three-phase street.
        for number in range(len(customers)):
            if number == 0 or rng.random() < 1 / (0.8 + 1.4 * phases):
                poles.append(len(poles) - 1 if rng.random() < 0.75 else int(rng.integers(busbar, len(poles))))
            services.append((len(poles) - 1, PHASES[number % phases]))
    services = [services[number] for number in rng.permutation(meters)]
    ohms = np.where(np.array(poles) < 0, TRANSFORMER_OHMS, rng.uniform(*POLE_OHMS, len(poles)))
    return FeederSimulation(
        np.array([*poles, *(pole for pole, _ in services)]),
        np.r_[ohms, rng.uniform(*SERVICE_OHMS, meters)],
        "".join(phase for _, phase in services),
        seed=seed,
        power=power,
        sensor_noise=sensor_noise,
        resolution=resolution,
    )


def phase_trees(upstream: Sequence[int], ohms: Sequence[float], phases: Mapping[str, str]) -> Topology:
    """The graph that meters can show: for each phase, the poles at which at least three of its cables meet.

    ``upstream`` and ``ohms`` are as in `FeederSimulation`, and ``phases`` gives the phases of their last entries.
    """
    first_meter = len(upstream) - len(phases)
    busbars = {node: f"T{k + 1}" for k, node in enumerate(n for n, above in enumerate(upstream) if above < 0)}
    graph: nx.Graph[str] = nx.Graph()
    nodes: dict[str, Node] = {}
    for node, (meter, phase) in enumerate(phases.items(), first_meter):
        path = [node]
        while upstream[path[-1]] >= 0:
            path.append(upstream[path[-1]])
        transformer = busbars[path[-1]]
        names = [f"{meter}.voltage", *(f"pole{pole}{phase}" for pole in path[1:]), transformer]
        nodes |= {name: Node(name, hidden=True, phase=phase, transformer=transformer) for name in names[1:-1]}
        nodes[transformer] = Node(transformer, hidden=True, transformer=transformer)
        nodes[names[0]] = Node(names[0], label=meter, phase=phase, transformer=transformer)
        graph.add_weighted_edges_from(zip(names, names[1:], (ohms[step] for step in path), strict=False))
    _drop_unseen_poles(graph, {name for name, node in nodes.items() if node.hidden})
    kept = sorted((node for name, node in nodes.items() if name in graph), key=lambda node: node.hidden)
    return Topology(tuple(kept), tuple(Edge(a, b, 1.0, resistance=graph[a][b]["weight"]) for a, b in graph.edges))


def household_loads(rng: np.random.Generator, count: int) -> Iterator[ComplexArray]:
    """Each quarter hour's complex power of ``count`` homes: a base load and appliances, less any solar panels."""
    size, habit = rng.lognormal(0, 0.45, count), rng.normal(0, 1.2, count)
    panels = np.where(rng.random(count) < 0.25, rng.uniform(1500, 5000, count), 0)
    reactive = rng.uniform(0.1, 0.4, count)
    running, cloud = np.zeros(count), 0.0
    while True:
        for hour in np.arange(ROWS_PER_DAY) * 24 / ROWS_PER_DAY:
            peaks = 0.1 * np.exp(-((hour + habit - 7) ** 2) / 3) + 0.22 * np.exp(-((hour + habit - 18.5) ** 2) / 9)
            started = (rng.random(count) < 0.04 + peaks) * rng.exponential(1200, count)
            running = started + running * (rng.random(count) < 0.5)
            used = size * (running + rng.uniform(100, 220, count))
            cloud = 0.9 * cloud + 0.44 * rng.standard_normal()
            sun = max(math.cos(math.pi * (hour - 12.5) / 13), 0) * (0.6 + 0.4 * math.tanh(cloud))
            yield used - sun * panels + 1j * used * (reactive + rng.normal(0, 0.08, count))


def supply_volts(rng: np.random.Generator, transformers: int) -> Iterator[RealArray]:
    """Each quarter hour's no-load voltages, of shape (transformers, 3), behind one tap changer."""
    network, local, unbalance, tap = 0.0, np.zeros((transformers, 1)), np.zeros((transformers, 3)), 0
    while True:
        for hour in np.arange(ROWS_PER_DAY) * 24 / ROWS_PER_DAY:
            network = 0.96 * network + 0.3 * rng.standard_normal()
            local = 0.9 * local + 0.25 * rng.standard_normal(local.shape)
            unbalance = 0.85 * unbalance + 0.1 * rng.standard_normal(unbalance.shape)
            level = network + 2 * math.cos(math.pi * (hour - 4) / 12)
            if abs(error := level + TAP_VOLTS * tap) > 0.8 * TAP_VOLTS:
                tap -= int(math.copysign(1, error))
            yield 1.03 * NOMINAL_VOLTS + level + TAP_VOLTS * tap + local + unbalance


def _drop_unseen_poles(graph: "nx.Graph[str]", hidden: set[str]) -> None:
    """Remove hidden ends, and join the two cables of a hidden node that has no third."""
    while ends := [name for name in graph if name in hidden and graph.degree[name] == 1]:
        graph.remove_nodes_from(ends)
    for name in [name for name in graph if name in hidden and graph.degree[name] == 2]:
        (one, first), (other, second) = graph[name].items()
        graph.remove_node(name)
        graph.add_edge(one, other, weight=first["weight"] + second["weight"])
