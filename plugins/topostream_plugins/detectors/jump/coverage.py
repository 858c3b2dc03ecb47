"""Which lines of a model some PMUs can watch by their voltages, and where further PMUs would help most.

Each opening, and each step of load or generation, moves the metered voltages in a pattern of its own. A line is told
from another cause if the part of its jump that the other's pattern cannot make exceeds the noise and model errors.
"""

from collections.abc import Collection

import numpy as np

from topostream import ComplexArray, Coverage, Indices, PowerNetwork, RealArray
from topostream_plugins.detectors.jump.angles import MIN_JUMP
from topostream_plugins.detectors.jump.circuit import Circuit
from topostream_plugins.detectors.jump.modelled import MAX_CANDIDATES

MODEL_ERROR = 0.04
"""The share of a jump that the model's errors can account for."""
NOISE = np.radians(0.015)
"""The part of a jump that the grid's ambient motion can account for."""
USUAL_FLOW = 0.5
"""Per unit, for a model that has no flows."""
RIVALS = 12
"""The lines, and the buses, with the patterns nearest to a line's; the others are not compared with it."""
MAX_PLACES = 300
"""In a larger grid, only the buses with the most unwatched lines are tried for a further PMU."""
LINES_AT_ONCE = 256
"""Bounds the working memory."""


def coverage(model: PowerNetwork, metered: Collection[str], more: int) -> Coverage:
    """The coverage of PMUs at the buses ``metered``, with the best places for ``more``, chosen one after another."""
    ids = [bus.id for bus in model.buses]
    circuit = Circuit(model, np.flatnonzero([bus in metered for bus in ids]))
    patterns = JumpPatterns(circuit)
    lines = [(ids[a], ids[b]) for a, b in circuit.ends[patterns.branches].tolist()]
    seen = patterns.at(circuit.metered)
    rivals = patterns.rivals(seen)
    margins, faint = patterns.margins(seen, rivals), patterns.faint(seen)
    named, shortlisted, unwatched = [], {}, {}
    for k, line in enumerate(lines):
        alike = rivals[k][np.argsort(margins[k])][: (margins[k] < 1).sum()].tolist()
        if faint[k]:
            unwatched[line] = "its opening hardly moves the metered voltages"
        elif any(rival >= len(lines) for rival in alike):
            unwatched[line] = "its opening looks like a step of load or generation"
        elif len(alike) >= MAX_CANDIDATES:
            unwatched[line] = "too many other lines look the same"
        elif alike:
            shortlisted[line] = tuple(lines[rival] for rival in alike)
        else:
            named.append(line)
    places = tuple((ids[bus], watched) for bus, watched in _best_places(patterns, circuit, more))
    return Coverage(tuple(named), shortlisted, unwatched, places)


class JumpPatterns:
    """The patterns of every line's opening followed by those of every bus's injection, as columns."""

    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit
        in_service = np.flatnonzero(circuit.in_service)
        first = np.unique(np.sort(circuit.ends[in_service], axis=1), axis=0, return_index=True)[1]
        self.branches: Indices = in_service[np.sort(first)]
        """One circuit of each line that is in service."""
        self._injections = np.array([self._injection(branch) for branch in self.branches.tolist()]).reshape(-1, 2)

    def at(self, buses: Indices) -> ComplexArray:
        """The patterns as PMUs at ``buses`` see them. A line's has the size of its jump."""
        seen = self._circuit.seen_at(buses) / self._circuit.voltages[buses, None]
        return np.hstack([(seen[:, self._circuit.ends[self.branches]] * self._injections).sum(axis=2), seen])

    def faint(self, seen: ComplexArray) -> RealArray:
        """Which lines move no metered voltage enough to be noticed."""
        return np.asarray(np.abs(seen[:, : len(self.branches)]).max(axis=0, initial=0) < MIN_JUMP)

    def rivals(self, seen: ComplexArray) -> Indices:
        """For each line, the columns of the lines and of the buses with the nearest patterns."""
        n, units = len(self.branches), seen / np.linalg.norm(seen, axis=0).clip(1e-30)
        found = []
        for lines in np.array_split(np.arange(n), n // LINES_AT_ONCE + 1):
            likeness = np.abs(units[:, lines].conj().T @ units)
            likeness[np.arange(len(lines)), lines] = -1
            of_lines, of_buses = np.argsort(-likeness[:, :n]), n + np.argsort(-likeness[:, n:])
            found.append(np.hstack([of_lines[:, : min(RIVALS, n - 1)], of_buses[:, :RIVALS]]))
        return np.concatenate(found)

    def margins(self, seen: ComplexArray, rivals: Indices) -> RealArray:
        """How far each line's jump lies from each rival's pattern; they can be told apart from 1."""
        return _margins(*_products(seen, rivals), rivals)

    def _injection(self, branch: int) -> ComplexArray:
        circuit, ends = self._circuit, self._circuit.ends[branch]
        currents = circuit.blocks[branch] @ circuit.voltages[ends]
        if not circuit.load.any():
            currents = USUAL_FLOW * np.array([1, -1])
        return np.asarray(circuit.compensation(branch, circuit.response(ends)[ends]) @ currents)


def _best_places(patterns: JumpPatterns, circuit: Circuit, more: int) -> list[tuple[int, int]]:
    """Buses for further PMUs, each with the count of lines that are watched once it and the earlier ones have one."""
    free = np.array([bus.kind != "star" for bus in circuit.model.buses])
    free[circuit.metered] = False
    seen, places = patterns.at(circuit.metered), []
    rivals = patterns.rivals(seen)
    watched = (_clearance(patterns.margins(seen, rivals), rivals) >= 1) & ~patterns.faint(seen)
    while len(places) < more and free.any() and not watched.all():
        wanting = np.bincount(circuit.ends[patterns.branches[~watched]].ravel(), minlength=len(free))
        buses = np.flatnonzero(free)[np.argsort(-wanting[free], kind="stable")][:MAX_PLACES]
        rows = patterns.at(buses)
        # With very few PMUs all patterns look alike, so the rivals that many PMUs would leave are compared too.
        rivals = np.hstack([rivals, patterns.rivals(np.vstack([seen, rows]))])
        power, cross = _products(seen, rivals)
        gains = []
        for row in rows:
            own_power, own_cross = _products(row[None], rivals)
            clearance = _clearance(_margins(power + own_power, cross + own_cross, rivals), rivals)
            visible = np.sqrt((power + own_power)[: len(rivals)]) / MIN_JUMP
            # Progress towards watching a line counts too, and so does seeing it at all, for the first PMUs.
            gains.append((clearance >= 1).sum() + clearance.clip(max=1).sum() + 1e-3 * visible.clip(max=10).sum())
        best = int(np.argmax(gains))
        free[buses[best]], seen = False, np.vstack([seen, rows[best]])
        rivals = patterns.rivals(seen)
        watched = (_clearance(patterns.margins(seen, rivals), rivals) >= 1) & ~patterns.faint(seen)
        places.append((int(buses[best]), int(watched.sum())))
    return places


def _products(seen: ComplexArray, rivals: Indices) -> tuple[RealArray, ComplexArray]:
    """Each pattern's squared length, and each line's inner product with its rivals."""
    cross = np.zeros(rivals.shape, complex)
    for row in seen:
        cross += row[: len(rivals), None].conj() * row[rivals]
    return (np.abs(seen) ** 2).sum(axis=0), cross


def _margins(power: RealArray, cross: ComplexArray, rivals: Indices) -> RealArray:
    own = power[: len(rivals), None]
    left = (own - np.abs(cross) ** 2 / power[rivals].clip(1e-30)).clip(0)
    return np.asarray(np.sqrt(left / (NOISE**2 + MODEL_ERROR**2 * own)))


def _clearance(margins: RealArray, rivals: Indices) -> RealArray:
    """Each line's margin from the nearest bus, or from the first line for which the candidates have no room."""
    order = np.argsort(rivals, axis=1)
    rivals, margins = np.take_along_axis(rivals, order, 1), np.take_along_axis(margins, order, 1)
    is_line, repeated = rivals < len(rivals), np.diff(rivals, axis=1, prepend=-1) == 0
    of_lines = np.sort(np.where(is_line & ~repeated, margins, np.inf), axis=1)[:, MAX_CANDIDATES - 1 :]
    return np.asarray(np.minimum(of_lines.min(axis=1, initial=np.inf), np.where(is_line, np.inf, margins).min(axis=1)))
