"""A transmission grid in per unit: its branches, an operating point, and how its voltages follow loads and rotors."""

from dataclasses import dataclass, replace

import networkx as nx
import numpy as np

from topostream.core.arrays import ComplexArray, Mask, RealArray

BASE_MVA = 100.0
HIGH_KV, LOW_KV = 345.0, 138.0
MAX_LINES = 4
"""At one bus, not counting second circuits."""
TRANSIENT_REACTANCE = 0.05
"""Of a plant of some 600 MVA."""
INERTIA, DAMPING = 0.16, 0.25
"""Of such a plant: power for each rad/s² and for each rad/s. They give swings near 1 Hz that die in seconds."""


@dataclass(frozen=True)
class AcBranch:
    """A line, a transformer or a series capacitor between two buses, as a π circuit."""

    ends: tuple[int, int]
    impedance: complex
    charging: float = 0.0

    @property
    def admittances(self) -> ComplexArray:
        """Gives the currents into its two ends from their voltages."""
        series = 1 / self.impedance
        own = series + 0.5j * self.charging
        return np.array([[own, -series], [-series, own]])


@dataclass(frozen=True, eq=False)
class AcGrid:
    """Buses with a generator, a load or neither, and the branches between them."""

    branches: tuple[AcBranch, ...]
    kv: RealArray
    loads: RealArray
    """The active power drawn at each bus."""
    generators: Mask

    @classmethod
    def random(cls, n_buses: int, rng: np.random.Generator) -> "AcGrid":
        """Buses scattered over a map and linked to near ones, with two voltage levels and some double circuits."""
        places = rng.uniform(0, np.sqrt(n_buses), (n_buses, 2))
        distances = np.linalg.norm(places[:, None] - places, axis=2)
        graph = nx.minimum_spanning_tree(nx.from_numpy_array(distances))
        for bus in rng.permutation(n_buses)[: 2 * n_buses // 3].tolist():
            near = [k for k in np.argsort(distances[bus])[1:7].tolist() if graph.degree[k] < MAX_LINES]
            apart = [k for k in near if k not in graph[bus] and not set(graph[k]) & set(graph[bus])]
            if graph.degree[bus] < MAX_LINES and apart:
                graph.add_edge(bus, apart[0])
        kv = np.where(places[:, 0] > np.quantile(places[:, 0], 0.8), LOW_KV, HIGH_KV)
        branches = []
        for i, j in sorted(map(sorted, graph.edges)):
            x = 0.006 + 0.015 * distances[i, j] * rng.uniform(0.8, 1.2)
            line = AcBranch((i, j), complex(rng.uniform(0.05, 0.12) * x, x), 10 * x)
            branches.append(line if kv[i] == kv[j] else AcBranch((i, j), complex(0.02 * x, x)))
            if rng.random() < 0.06:
                branches.append(replace(branches[-1], impedance=branches[-1].impedance * rng.uniform(1, 1.3)))
        generators = np.isin(np.arange(n_buses), np.argsort(places[:, 1] // 2 * n_buses + places[:, 0])[::4])
        is_passive = (rng.random(n_buses) < 0.2) & (np.array([graph.degree[k] for k in range(n_buses)]) >= 3)
        return cls(tuple(branches), kv, np.where(is_passive & ~generators, 0, rng.uniform(0.5, 2, n_buses)), generators)

    def admittance(self, opened: frozenset[int] = frozenset()) -> ComplexArray:
        """The bus admittance matrix, without the ``opened`` branches."""
        matrix = np.zeros((len(self.kv),) * 2, dtype=np.complex128)
        for k, branch in enumerate(self.branches):
            if k not in opened:
                matrix[np.ix_(branch.ends, branch.ends)] += branch.admittances
        return matrix

    def operating_point(self) -> ComplexArray:
        """Voltages of 1.02 per unit, at the angles of a DC flow in which each load is fed by its nearest generator."""
        admittance, n_buses = self.admittance(), len(self.kv)
        coupling = admittance.imag * ~np.eye(n_buses, dtype=bool)
        reactance = np.linalg.inv(np.diag(coupling.sum(axis=1)) - coupling + 1.0)
        distance = np.diag(reactance)[:, None] + np.diag(reactance) - 2 * reactance
        nearest = np.flatnonzero(self.generators)[distance[:, self.generators].argmin(axis=1)]
        voltages = 1.02 * np.exp(1j * reactance @ (np.bincount(nearest, self.loads, n_buses) - self.loads))
        passive = (self.loads == 0) & ~self.generators
        fed = admittance[np.ix_(passive, ~passive)] @ voltages[~passive]
        voltages[passive] = np.linalg.solve(admittance[np.ix_(passive, passive)], -fed)
        return np.asarray(voltages)


class Machines:
    """Steps a grid in time. A generator is a voltage behind a reactance; a load is an admittance and a current."""

    def __init__(self, grid: AcGrid, rate: float) -> None:
        self._grid, self._seconds, at = grid, 1 / rate, grid.generators
        self.voltages = grid.operating_point()
        injected = grid.admittance() @ self.voltages
        self._shunts = np.where(at, grid.loads / np.abs(self.voltages) ** 2, -injected / self.voltages)
        generated = (injected + self._shunts * self.voltages)[at]
        internal = self.voltages[at] + 1j * TRANSIENT_REACTANCE * generated
        self._sizes, self._start = np.abs(internal), np.angle(internal)
        self._driving = (internal * generated.conj()).real
        self._angles, self._speeds = self._start.copy(), np.zeros(len(internal))
        self.switch(frozenset())

    def switch(self, opened: frozenset[int]) -> None:
        """From now on, these branches are open."""
        at = self._grid.generators
        inner = np.where(at, 1 / (1j * TRANSIENT_REACTANCE), 0)
        self._impedance = np.linalg.inv(self._grid.admittance(opened) + np.diag(self._shunts + inner))
        self._from_rotors = self._impedance[:, at] * inner[at]

    def run(self, extra_loads: ComplexArray) -> ComplexArray:
        """The voltages, a row for each row of complex power that is drawn beyond the usual."""
        at = self._grid.generators
        sags = (extra_loads / self.voltages).conj() @ self._impedance.T
        own, own_sags = self._from_rotors[at], sags[:, at]
        rotors, turns = np.empty(own_sags.shape, np.complex128), np.empty(len(sags), np.complex128)
        for row, sag in enumerate(own_sags):
            rotors[row] = internal = self._sizes * np.exp(1j * self._angles)
            # The loads' currents turn with the grid as a whole.
            turns[row] = turn = np.exp(1j * (self._angles - self._start).mean())
            delivered = (internal * (own @ internal - turn * sag).conj()).imag / TRANSIENT_REACTANCE
            self._speeds += self._seconds * (self._driving - delivered - DAMPING * self._speeds) / INERTIA
            self._angles += self._seconds * self._speeds
        return np.asarray(rotors @ self._from_rotors.T - turns[:, None] * sags)
