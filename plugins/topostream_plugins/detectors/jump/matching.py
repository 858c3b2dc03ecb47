"""Weighs the possible causes of a jump against the operator's model.

Each cause predicts the jump up to the size of a flow, and up to the model's own errors, which are carried through the
circuit to first order. That makes the jump Gaussian under each cause, and Bayes' rule gives the cause's probability.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from topostream import ComplexArray, Indices, Mask, RealArray
from topostream_plugins.detectors.jump.circuit import Circuit
from topostream_plugins.detectors.jump.step import Step
from topostream_plugins.detectors.jump.switching import MAX_CANDIDATES

Kind = Literal["branch", "tap", "injection", "unknown"]

GENERATOR_ERROR = 0.5
"""The relative standard error of a generator's admittance, which is a guess."""
LOAD_ERROR = 1.5
"""The standard error of the exponent with which a load follows its voltage; an admittance has 2."""
ROTOR_ERROR = 1.0
"""The standard error of a rotor's angle after a step, in units of the largest `Step.swing`."""
FLUX_ERROR = 0.1
"""The share of its voltage that a machine may have lost, for each unit of the dip's depth."""
SITE_ERROR = 0.01
"""The share of its own jump by which each PMU may be off: filters differ, and a large jump is not linear."""
ERROR_SCALES = ((1.0, 0.9), (3.0, 0.1))
"""Multiples of all the model's errors with their prior chances, since some models are far worse than others."""
FLOW_ERROR = 0.25
"""The relative standard error of a branch's flow in the model, where the model is of the present hour."""
STALE_FLOWS = 0.2
"""The prior chance that the model's flow says nothing of the present one."""
SIZE_PRIOR = 0.3
"""The prior chance that a flow of unknown size is of the order that fits."""
TAP_STEP = 0.015
"""The usual relative step of a tap changer."""
PRIOR_ODDS = {"branch": 1.0, "tap": 3.0, "injection": 3.0, "unknown": 1.0}
"""For each branch or bus: loads, generators and taps step more often than lines switch."""
MAX_SITES, MAX_BRANCHES, MAX_BUSES = 40, 24, 12
"""The PMUs that jumped most, and the causes that fit them best at a glance, are weighed in full."""
MAX_ERROR_SOURCES = 100
"""In a large model, only the errors of this many branches and buses are carried through: those that matter most."""
MIN_CHANCE = 0.8
"""A change is sent only if its candidates together are at least this likely."""
RIVAL_CHANCE = 0.005
"""A line that is less likely than this is no candidate."""
MAX_ANGLE_DEPARTURE = np.radians(20)
"""A measured angle that is further from the model's has a winding's shift or a wrong phase, and is not used."""


@dataclass(frozen=True)
class Cause:
    """A branch that switched, a transformer's tap, a bus's injection, or something that the model lacks."""

    kind: Kind
    place: int
    """Among the model's branches or buses."""
    probability: float


@dataclass(frozen=True)
class Shortlist:
    """The likeliest lines, each by one of its circuits, with their chances. They all opened, or all closed."""

    branches: tuple[int, ...]
    chances: tuple[float, ...]

    @property
    def convincing(self) -> bool:
        return sum(self.chances) >= MIN_CHANCE


def shortlist(found: list[Cause], circuit: Circuit) -> Shortlist | None:
    """The candidates among some causes; None if it is more likely that no branch switched."""
    switched = [cause for cause in found if cause.kind == "branch"]
    if sum(cause.probability for cause in switched) < 1 / 2:
        return None
    likeliest: dict[frozenset[int], int] = {}
    chances: dict[int, float] = defaultdict(float)
    for cause in switched:
        if circuit.in_service[cause.place] == circuit.in_service[switched[0].place]:
            chances[likeliest.setdefault(frozenset(circuit.ends[cause.place]), cause.place)] += cause.probability
    first, *others = sorted(chances, key=lambda branch: -chances[branch])[:MAX_CANDIDATES]
    branches = (first, *(branch for branch in others if chances[branch] >= RIVAL_CHANCE))
    return Shortlist(branches, tuple(chances[branch] for branch in branches))


def causes(
    step: Step,
    circuit: Circuit,
    voltages: Indices,
    has_magnitude: Mask,
    at: int | None = None,
    stale: float = STALE_FLOWS,
) -> list[Cause]:
    """The possible causes, the likeliest first.

    Args:
        step: The jump.
        circuit: The model as it was before the jump.
        voltages: For each metered bus of the circuit, its place among the step's voltages.
        has_magnitude: For each of the step's voltages, whether its magnitude is measured.
        at: A bus at which a current was lost or has returned. The cause is then there.
        stale: The prior chance that the model's flows say nothing of the present ones.
    """
    if step.valid[voltages].sum() < 2:
        return [Cause("unknown", 0, 1.0)]
    observed = Observation(step, circuit, voltages, has_magnitude)
    weighed = [*_branch_causes(observed, circuit, at, stale), *_injection_causes(observed, circuit, at)]
    weighed.append(("unknown", 0, observed.unexplained()))
    scores = np.array([score + np.log(PRIOR_ODDS[kind]) for kind, _, score in weighed])
    chances = np.exp(scores - np.logaddexp.reduce(scores))
    found = [Cause(kind, place, float(chance)) for (kind, place, _), chance in zip(weighed, chances, strict=True)]
    return sorted(found, key=lambda cause: -cause.probability)


class Observation:
    """The jump at the PMUs that matter most, as a real vector of angles and then magnitudes, with its noise."""

    def __init__(self, step: Step, circuit: Circuit, voltages: Indices, has_magnitude: Mask) -> None:
        usable = np.flatnonzero(step.valid[voltages])
        jump = step.jump[voltages[usable]]
        chosen = usable[np.argsort(-np.abs(jump - 1j * np.median(jump.imag)))[:MAX_SITES]]
        places, self._circuit = voltages[chosen], circuit
        self._sized, jump = has_magnitude[places], step.jump[places]
        self.values = self.real(np.where(self._sized, np.expm1(jump), jump))
        modelled = circuit.voltages[circuit.metered[chosen]]
        self.seen = circuit.seen[chosen] / _turned_as_measured(modelled, step.before[-1, places])[:, None]
        """The relative change of each chosen voltage for a unit current into every bus."""
        swing = self.real(step.swing[places])
        own = (SITE_ERROR * np.abs(jump) + np.abs(jump) ** 2 / 2) ** 2
        self._noise = np.outer(swing, swing) + np.diag(self.real(own * (1 + 1j) + step.magnitude_variance[places]))
        self._noise[: len(places), : len(places)] += step.angle_covariance[np.ix_(places, places)]
        self._noise += self._machine_error(step)
        a, b = circuit.ends.T
        self._across = self.seen[:, a] / circuit.ratio.conj() - self.seen[:, b]
        self._seen_size, self._across_size = np.linalg.norm(self.seen, axis=0), np.linalg.norm(self._across, axis=0)

    def real(self, values: ComplexArray) -> RealArray:
        """The measured parts of complex changes, which have a row for each chosen voltage."""
        return np.concatenate([values.imag, values.real[self._sized]])

    def best_branches(self, allowed: Mask) -> Indices:
        return self._best(self._across, allowed, MAX_BRANCHES)

    def best_buses(self, allowed: Mask) -> Indices:
        return self._best(self.seen, allowed, MAX_BUSES)

    def fitted(self, pattern: ComplexArray, known: ComplexArray) -> complex:
        """The multiple of ``pattern`` that, added to ``known``, comes nearest to the jump."""
        basis = self.real(np.outer(pattern, [1, 1j]))
        normal = basis.T @ basis
        # Angles alone say little of a reactive flow, so a little ridge keeps it small.
        ridge = (1e-3 * np.trace(normal) + 1e-30) * np.eye(2)
        return complex(*np.linalg.solve(normal + ridge, basis.T @ (self.values - self.real(known))))

    def model_error(self, change: ComplexArray, without: int | None = None) -> RealArray:
        """The covariance that the model's errors give a jump in which all voltages change by ``change``."""
        circuit = self._circuit
        a, b = circuit.ends.T
        through = circuit.in_service * circuit.branch_error * circuit.series * (change[a] / circuit.ratio - change[b])
        if without is not None:
            through[without] = 0
        generated = GENERATOR_ERROR * circuit.generators * change
        # Loads, and generators in part, err in no known direction, so half goes to each of the two.
        either = np.hypot(np.abs(generated), LOAD_ERROR * np.abs(circuit.load) * (change / circuit.voltages).real) / 2
        branches, buses = _largest(self._across_size * np.abs(through)), _largest(self._seen_size * either)
        seen, either = self.seen[:, buses], either[buses]
        sources = [
            self._across[:, branches] * through[branches],
            seen * generated[buses],
            seen * either,
            1j * seen * either,
        ]
        spread = self.real(np.hstack(sources))
        return np.asarray(spread @ spread.T)

    def score(self, mean: ComplexArray, pattern: ComplexArray, spread: complex, error: RealArray) -> float:
        """The log-likelihood that the jump is ``mean`` plus a multiple of ``pattern``.

        The multiple's real and imaginary parts have the standard deviations in ``spread``.
        """
        free = self.real(np.outer(pattern, [spread.real, 1j * spread.imag]))
        residual, fixed = self.values - self.real(mean), self._noise + free @ free.T
        scores = [np.log(chance) + _log_density(residual, fixed + scale**2 * error) for scale, chance in ERROR_SCALES]
        return float(np.logaddexp.reduce(scores))

    def unexplained(self) -> float:
        """The log-likelihood of a jump of this size with no pattern but a common part."""
        size, common = np.mean(self.values**2), self.real(np.full(len(self._sized), 1j))
        return _log_density(self.values, self._noise + size * (np.eye(len(common)) + np.outer(common, common)))

    def _machine_error(self, step: Step) -> RealArray:
        """The covariance from the machines' voltages, which turn during a step and weaken in a short circuit.

        They do so all together, and each by itself.
        """
        circuit = self._circuit
        each = self.seen * (circuit.generators * circuit.voltages)
        each = np.column_stack([each.sum(axis=1), each[:, circuit.generators != 0]])
        turn = ROTOR_ERROR * np.abs(step.swing.imag[step.valid]).max()
        spread = self.real(np.hstack([1j * turn * each, FLUX_ERROR * step.depth.max() * each]))
        return np.asarray(spread @ spread.T)

    def _best(self, patterns: ComplexArray, allowed: Mask, count: int) -> Indices:
        """The patterns of which a complex multiple explains most of the jump."""
        places = np.flatnonzero(allowed)
        first, second = (self.real(patterns[:, places] * unit) for unit in (1, 1j))
        first = first / np.linalg.norm(first, axis=0).clip(1e-30)
        second = second - first * (first * second).sum(axis=0)
        second = second / np.linalg.norm(second, axis=0).clip(1e-30)
        return places[np.argsort(-np.hypot(self.values @ first, self.values @ second))[:count]]


def _branch_causes(
    observed: Observation, circuit: Circuit, at: int | None, stale: float
) -> Iterator[tuple[Kind, int, float]]:
    allowed = ~circuit.spurs if at is None else (circuit.ends == at).any(axis=1)
    branches = observed.best_branches(allowed)
    responses = circuit.response(circuit.ends[branches].ravel())
    for k, branch in enumerate(branches.tolist()):
        ends, response = circuit.ends[branch], responses[:, 2 * k : 2 * k + 2]
        voltages, block, seen = circuit.voltages[ends], circuit.blocks[branch], observed.seen[:, ends]
        direction = np.array([1 / circuit.ratio[branch].conj(), -1]) * np.exp(1j * np.angle(voltages[1]))
        flow = circuit.series[branch] * (voltages[0] / circuit.ratio[branch] - voltages[1]) / -direction[1]
        compensation = circuit.compensation(branch, response[ends])
        unit, charging = compensation @ direction, compensation @ (block @ voltages - flow * direction)
        fitted = observed.fitted(seen @ unit, seen @ charging)
        error = observed.model_error(response @ (charging + fitted * unit), without=branch)
        spread = (FLOW_ERROR * abs(flow) + FLOW_ERROR * abs(block[1] @ voltages - flow * direction[1])) * (1 + 1j)
        as_modelled = observed.score(seen @ (charging + flow * unit), seen @ unit, spread, error)
        any_flow = observed.score(seen @ charging, seen @ unit, abs(fitted) * (1 + 0.5j), error)
        yield "branch", branch, np.logaddexp(as_modelled + np.log1p(-stale), any_flow + np.log(stale * SIZE_PRIOR))
        if at is None and circuit.in_service[branch] and _is_transformer(circuit, branch):
            unit = block[:, 0] * voltages[0]
            error = observed.model_error(response @ unit * observed.fitted(seen @ unit, 0 * seen[:, 0]).real)
            yield "tap", branch, observed.score(0 * seen[:, 0], seen @ unit, TAP_STEP * (1 + 0.1j), error)


def _injection_causes(observed: Observation, circuit: Circuit, at: int | None) -> Iterator[tuple[Kind, int, float]]:
    buses = observed.best_buses(np.ones(len(circuit.load), bool)) if at is None else np.array([at])
    for bus, response in zip(buses.tolist(), circuit.response(buses).T, strict=True):
        pattern = observed.seen[:, bus]
        fitted = observed.fitted(pattern, 0 * pattern)
        score = observed.score(0 * pattern, pattern, abs(fitted) * (1 + 1j), observed.model_error(response * fitted))
        yield "injection", bus, score + np.log(SIZE_PRIOR)


def _largest(sizes: RealArray) -> Indices:
    count = min(MAX_ERROR_SOURCES, len(sizes))
    return np.argpartition(sizes, -count)[-count:]


def _is_transformer(circuit: Circuit, branch: int) -> bool:
    source, target = (circuit.model.buses[end].kv for end in circuit.ends[branch])
    return circuit.model.branches[branch].kind == "transformer" or circuit.ratio[branch] != 1 or source != target


def _turned_as_measured(modelled: ComplexArray, measured: ComplexArray) -> ComplexArray:
    """The model's voltages with the angles between them as they are now, since the model may be of another hour."""
    departure = measured / np.abs(measured) * (modelled / np.abs(modelled)).conj()
    angles = np.angle(departure * departure.sum().conj())
    angles -= np.median(angles)
    return np.asarray(modelled * np.exp(1j * np.where(np.abs(angles) < MAX_ANGLE_DEPARTURE, angles, 0)))


def _log_density(residual: RealArray, covariance: RealArray) -> float:
    """Of a Gaussian, less a constant."""
    return float(-(residual @ np.linalg.solve(covariance, residual) + np.linalg.slogdet(covariance)[1]) / 2)
