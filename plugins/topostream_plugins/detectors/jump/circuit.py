"""The operator's model as an AC circuit in the first moments after a switching.

Rotors have not moved yet, so each generator is a fixed voltage behind its subtransient reactance, and each load an
admittance. Any switching is then the same as currents injected at a branch's two ends, and the jump of the voltages is
the bus impedance matrix times those currents.
"""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from topostream import ComplexArray, Indices, Mask, PowerNetwork, RealArray

if TYPE_CHECKING:
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import SuperLU

GENERATOR_REACTANCE = 0.25
"""Per unit on the machine's rating, which is taken to be its output. Power-flow models hold neither."""
MIN_RATING = 0.5
"""An idling generator is taken to have this share of the median rating."""
USUAL_REACTANCE = 0.05
"""Per unit. Where a model gives none, or gives no base, the median branch is taken to have this."""
LEAKAGE = 1e-6
"""Per unit, to ground at every bus, so that an island without load or generator has a solution."""
UNKNOWN_SOURCES = 0.1
"""In a model without generators, every bus is grounded by this share of a usual branch's admittance."""
KNOWN_ERROR, GUESSED_ERROR = 0.04, 0.6
"""The relative standard error of a branch's admittance, where the model gives its reactance and where it does not."""


class Circuit:
    """A network with some branches in service. Buses and branches are numbered as the model lists them."""

    def __init__(self, model: PowerNetwork, metered: Indices, in_service: Mask | None = None) -> None:
        self.model, self.metered = model, metered
        place = {bus.id: k for k, bus in enumerate(model.buses)}
        self.ends: Indices = np.array([(place[b.source], place[b.target]) for b in model.branches], np.intp)
        as_modelled = np.array([branch.in_service for branch in model.branches], bool)
        self.in_service = as_modelled if in_service is None else in_service
        self.series, self.branch_error = _series_admittances(model)
        self.ratio = np.array([branch.tap * np.exp(1j * np.radians(branch.shift)) for branch in model.branches])
        own = self.series + 0.5j * np.array([branch.b for branch in model.branches]) * (model.unit == "pu")
        mutual = -self.series / self.ratio.conj(), -self.series / self.ratio
        self.blocks: ComplexArray = np.column_stack([own / np.abs(self.ratio) ** 2, *mutual, own]).reshape(-1, 2, 2)
        """For each branch, the 2 × 2 matrix that gives the currents into it from the voltages at its ends."""
        self.load = np.array([bus.load for bus in model.buses], complex) / model.base_mva
        self.generation = np.array([bus.generation for bus in model.buses], complex) / model.base_mva
        self.generators = _generator_admittances(model, self.generation)
        self.voltages = self._operating_point(as_modelled)
        shunts = np.array([bus.shunt for bus in model.buses], complex) / model.base_mva
        self._ground = self.generators + self.load.conj() / np.abs(self.voltages) ** 2 + shunts + LEAKAGE
        self._factors = _factorised(self._admittances(self.in_service))
        if (self.in_service != as_modelled).any():
            self.voltages = self._factors.solve(self._admittances(as_modelled) @ self.voltages)

    def switched(self, branch: int, *, closed: bool) -> "Circuit":
        """The circuit with one branch closed or opened."""
        in_service = self.in_service.copy()
        in_service[branch] = closed
        return Circuit(self.model, self.metered, in_service)

    def between(self, a: int, b: int) -> Indices:
        """The branches that join two buses, in service or not."""
        return np.flatnonzero((np.sort(self.ends, axis=1) == sorted((a, b))).all(axis=1))

    def response(self, buses: Indices) -> ComplexArray:
        """The change of every voltage for a unit current into each of ``buses``: shape (all buses, buses)."""
        return np.asarray(self._factors.solve(self._units(buses)))

    @cached_property
    def seen(self) -> ComplexArray:
        """`seen_at` the metered buses."""
        return self.seen_at(self.metered)

    def seen_at(self, buses: Indices) -> ComplexArray:
        """The change of the voltages at ``buses`` for a unit current into every bus: shape (buses, all buses)."""
        return np.asarray(self._factors.solve(self._units(buses), trans="T").T)

    @cached_property
    def spurs(self) -> Mask:
        """The branches that alone feed a part with no PMU. Losing one looks just like losing what lies behind it."""
        import networkx as nx

        graph: nx.MultiGraph[int] = nx.MultiGraph(self.ends[self.in_service].tolist())
        # With all PMUs tied together twice, the bridges that remain have no PMU on one side.
        graph.add_edges_from([(-1, bus) for bus in 2 * self.metered.tolist()])
        bridges: nx.Graph[int] = nx.Graph(nx.bridges(graph))  # type: ignore[arg-type]  # The stubs say nodes.
        return np.asarray(self.in_service & np.array([bridges.has_edge(a, b) for a, b in self.ends.tolist()]))

    def compensation(self, branch: int, impedances: ComplexArray) -> ComplexArray:
        """The matrix that turns a branch's currents, as they are or would be, into the injections that switch it.

        ``impedances`` is the 2 × 2 part of the bus impedance matrix at its ends.
        """
        sign = 1 if self.in_service[branch] else -1
        return np.asarray(sign * np.linalg.pinv(np.eye(2) - sign * self.blocks[branch] @ impedances))

    def _units(self, buses: Indices) -> ComplexArray:
        units = np.zeros((len(self.load), len(buses)), complex)
        units[buses, np.arange(len(buses))] = 1
        return units

    def _admittances(self, in_service: Mask) -> "csc_array":
        return _assembled(self.ends[in_service], self.blocks[in_service], self._ground)

    def _operating_point(self, in_service: Mask) -> ComplexArray:
        """The model's solved voltages, or else those of a DC power flow."""
        buses, ends = self.model.buses, self.ends[in_service]
        angles = np.radians([bus.angle or 0.0 for bus in buses])
        if not angles.any():
            weights = np.abs(self.series[in_service])
            power = (self.generation - self.load).real
            slack = np.array([bus.kind == "slack" for bus in buses])
            shifts = weights * np.angle(self.ratio[in_service])
            np.add.at(power, ends, np.column_stack([shifts, -shifts]))
            power -= power.sum() * (slack / slack.sum() if slack.any() else 1 / len(buses))
            laplacian = _assembled(ends, weights[:, None, None] * [[1, -1], [-1, 1]], np.full(len(buses), LEAKAGE))
            angles = _factorised(laplacian).solve(power)
        return np.asarray(np.array([bus.voltage or 1.0 for bus in buses]) * np.exp(1j * angles))


def _series_admittances(model: PowerNetwork) -> tuple[ComplexArray, RealArray]:
    """Each branch's, per unit, and its relative standard error."""
    impedances = np.array([complex(branch.r or 0, branch.x or 0) for branch in model.branches], complex)
    given = impedances != 0
    usual = float(np.median(np.abs(impedances[given]))) if given.any() else USUAL_REACTANCE
    impedances[~given] = 1j * usual
    scale = 1 if model.unit == "pu" else USUAL_REACTANCE / usual
    return 1 / (scale * impedances), np.where(given, KNOWN_ERROR, GUESSED_ERROR)


def _generator_admittances(model: PowerNetwork, generation: ComplexArray) -> ComplexArray:
    running = np.array([bus.kind in ("generator", "slack") for bus in model.buses]) | (generation != 0)
    if not running.any():
        return np.full(len(running), UNKNOWN_SOURCES / (1j * USUAL_REACTANCE))
    ratings = np.abs(generation)
    usual = np.median(ratings[ratings > 0]) if ratings.any() else 1 / MIN_RATING
    return np.asarray(running * np.maximum(ratings, MIN_RATING * usual) / (1j * GENERATOR_REACTANCE))


def _assembled(ends: Indices, blocks: ComplexArray, diagonal: ComplexArray | RealArray) -> "csc_array":
    from scipy.sparse import csc_array

    buses = np.arange(len(diagonal))
    rows, columns = np.r_[np.repeat(ends, 2, axis=1).ravel(), buses], np.r_[np.tile(ends, 2).ravel(), buses]
    return csc_array((np.r_[blocks.ravel(), diagonal], (rows, columns)))


def _factorised(matrix: "csc_array") -> "SuperLU":
    from scipy.sparse.linalg import splu

    return splu(matrix)
