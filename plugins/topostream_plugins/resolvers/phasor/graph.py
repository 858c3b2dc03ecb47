"""Turns what the currents show into nodes, edges and terminals."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import median

from topostream import Edge, Node, Terminal, Topology
from topostream_plugins.resolvers.phasor import confidence
from topostream_plugins.resolvers.phasor.circuits import Impedance, Meeting, Pair, changes_level
from topostream_plugins.resolvers.phasor.levels import Levels
from topostream_plugins.resolvers.phasor.regression import Relation
from topostream_plugins.resolvers.phasor.search import Wiring
from topostream_plugins.resolvers.phasor.survey import End, PhasorSurvey

INSTRUMENT_ERROR = 0.003
"""Of an impedance, from a voltage and a current transformer of metering class. No fit can see or remove it."""
EVIDENCE = "currents"
_NAMED = {"generator": r"gen(erator)?|gsu|unit|plant", "load": r"load|ld|feeder|fdr"}


@dataclass(frozen=True)
class _Branch:
    """One circuit, as one of its terminals sees it."""

    end: End
    far_node: str
    impedance: Impedance | None
    """None for a spur, whose flow does not vary."""
    confidence: float
    p_value: float | None
    far_end: End | None = None
    instrument_error: float = INSTRUMENT_ERROR


class Drawing:
    """The graph of one `Wiring`."""

    def __init__(self, survey: PhasorSurvey, wiring: Wiring, levels: Levels) -> None:
        self._survey, self._wiring, self._levels = survey, wiring, levels
        self._layout, self._phasors = survey.layout, survey.layout.phasors
        self._ids = {bus: self._id_of(bus) for bus in wiring.buses}
        self._hidden: list[Node] = []
        self._branches = {branch.end.current: branch for branch in self._every_branch()}
        stopped = {k for k, b in self._branches.items() if survey.opened & {k, b.far_end and b.far_end.current}}
        self.opened = sorted(stopped - set(self._still_closed(stopped)))
        """The terminals of lines that were found, and have since been opened."""

    def _still_closed(self, stopped: set[int]) -> Iterator[int]:
        """The terminals whose line still ties its two voltages, as that of a generator that has tripped does."""
        lines = [(pair.forward, pair.backward) for pair in self._wiring.pairs]
        for reaches in [*lines, *((reach,) for reach in self._wiring.reaches)]:
            if reaches[0].end.current in stopped and any(
                reach.holds_for(*self._survey.latest(reach.columns(reach.end, reach.far))) for reach in reaches
            ):
                yield from (reach.end.current for reach in reaches)

    def topology(self) -> Topology:
        edges = self._edges()
        linked = Counter(node for edge in edges for node in edge.pair)
        terminals = map(self._terminal, range(self._survey.n_voltages, len(self._phasors)))
        hidden = [node for node in self._hidden if linked[node.id]]
        return Topology((*self._nodes(), *hidden), edges, terminals=tuple(terminals))

    def _id_of(self, bus: int) -> str:
        """A site's id may be a magnitude's column, where the angles are not among the channels."""
        site, phasor = self._layout.sites[self._layout.site_of[bus]], self._phasors[bus]
        return site.id if any(channel.name == site.id for channel in phasor.channels) or site.stated else phasor.id

    def _node_of(self, voltage: int) -> str:
        return self._ids[self._wiring.buses[voltage]]

    def _voltage_of(self, current: int) -> int:
        if current in self._wiring.ends:
            return self._wiring.ends[current].voltage
        own = [k for k, (site, _) in enumerate(self._layout.voltages) if site == self._layout.site_of[current]]
        return next((k for k in own if self._phasors[k].id == self._phasors[current].voltage), own[0])

    def _nodes(self) -> Iterator[Node]:
        layout, buses, channels = self._layout, self._wiring.buses, defaultdict[int, list[str]](list)
        for column, phasor in enumerate(self._phasors):
            voltage = column if column < len(buses) else self._voltage_of(column)
            channels[buses[voltage]] += [channel.name for channel in phasor.channels]
        placed = {name for names in channels.values() for name in names}
        for voltage, (site, _) in enumerate(layout.voltages):
            rest = [channel.name for channel in layout.sites[site].channels if channel.name not in placed]
            channels[buses[voltage]] += rest
            placed.update(rest)
        stations = {
            bus: site.station or site.label for bus in self._ids for site in [layout.sites[layout.site_of[bus]]]
        }
        levels = {bus: kv for k, bus in enumerate(buses) if (kv := self._levels.kv(k))}
        seen = Counter[str]()
        for bus, name in self._ids.items():
            seen[station := stations[bus]] += 1
            label = station if seen[station] == 1 else f"{station}/{seen[station]}"
            yield Node(name, label=label, channels=tuple(channels[bus]), kv=levels.get(bus))

    def _every_branch(self) -> Iterator[_Branch]:
        tolerance = self._wiring.tolerance
        for pair, has_rival in self._wiring.pairs.items():
            sure, error = confidence.of_pair(pair, tolerance, has_rival=has_rival), _instrument_error(pair)
            if parts := self._wiring.compensated.get(pair):
                sides = zip(pair.ends, parts.impedances, strict=True)
                fits = {end: (impedance, sure * confidence.UNUSUAL, pair.through.p_value) for end, impedance in sides}
                yield from self._with_hidden_bus(fits, [pair.through])
                continue
            for (end, far), impedance in zip((pair.ends, pair.ends[::-1]), self._averaged(pair), strict=True):
                yield _Branch(end, self._node_of(far.voltage), impedance, sure, pair.through.p_value, far, error)
        for spur in self._wiring.spurs:
            for end, far in spur, spur[::-1]:
                yield _Branch(end, self._node_of(far.voltage), None, confidence.OF_SPUR, None, far)
        for reach, has_rival in self._wiring.reaches.items():
            sure = confidence.of_reach(reach, tolerance, has_rival=has_rival)
            yield _Branch(reach.end, self._node_of(reach.far), reach.impedance, sure, reach.drop.p_value)
        for junction in self._wiring.junctions:
            yield from self._branches_to(junction)

    def _averaged(self, pair: Pair) -> tuple[Impedance, Impedance]:
        """A line's impedance from both its ends, in which the errors of the voltage transformers' ratio cancel."""
        first, second = pair.impedances
        if pair.forward.is_transformer or changes_level(abs(pair.reciprocity)):
            return first, second
        mean = (first.value + second.value) / 2
        return replace(first, value=mean), replace(second, value=mean)

    def _branches_to(self, junction: list[Meeting]) -> list[_Branch]:
        by_end = defaultdict(list)
        for meeting in junction:
            sure = confidence.of_meeting(meeting, self._wiring.tolerance)
            for end, impedance in meeting.sides:
                by_end[end].append((impedance, sure, meeting.drop.p_value))
        fits = {
            end: (min(impedances, key=lambda each: each.error), max(confidences), min(p_values))
            for end, seen in by_end.items()
            for impedances, confidences, p_values in [zip(*seen, strict=True)]
        }
        return self._with_hidden_bus(fits, [meeting.drop for meeting in junction])

    def _with_hidden_bus(
        self, fits: Mapping[End, tuple[Impedance, float, float]], relations: list[Relation]
    ) -> list[_Branch]:
        """Adds a hidden node and returns its branches. ``fits`` has their impedances, confidences and p-values."""
        name, levels = f"\0junction {len(self._hidden)}", {self._levels.kv(end.voltage) for end in fits}
        branches = [_Branch(end, name, *fit) for end, fit in fits.items()]
        self._hidden.append(
            Node(
                name,
                hidden=True,
                support=max(-2 * each.independent * math.log(each.unexplained) for each in relations),
                p_value=min(each.p_value for each in relations),
                confidence=round(max(branch.confidence for branch in branches), 3),
                kv=levels.pop() if len(levels) == 1 else None,
            )
        )
        return branches

    def _edges(self) -> tuple[Edge, ...]:
        sides: dict[frozenset[str], dict[str, list[_Branch]]] = defaultdict(lambda: defaultdict(list))
        for branch in self._branches.values():
            if branch.end.current not in self.opened:
                node = self._node_of(branch.end.voltage)
                sides[frozenset((node, branch.far_node))][node].append(branch)
        order = {node: k for k, node in enumerate(self._ids.values())}
        # Terminals at the two buses may belong to the same circuits, so only one bus's are counted: that with more.
        bundles = [min(each.items(), key=lambda side: (-len(side[1]), order[side[0]])) for each in sides.values()]
        bundles.sort(key=lambda side: (order[side[0]], order.get(side[1][0].far_node, len(order))))
        weights, totals = [sum(map(self._weight, bundle)) for _, bundle in bundles], defaultdict[str, float](float)
        for (node, bundle), weight in zip(bundles, weights, strict=True):
            totals[node] += weight
            totals[bundle[0].far_node] += weight
        return tuple(
            self._edge(node, bundle, min(weight / math.sqrt(totals[node] * totals[bundle[0].far_node]), 1.0))
            for (node, bundle), weight in zip(bundles, weights, strict=True)
        )

    @cached_property
    def _usual_weight(self) -> float:
        return median([self._weight(branch) for branch in self._branches.values() if branch.impedance] or [1.0])

    def _weight(self, branch: _Branch) -> float:
        """The power that the circuit carries for each radian across it."""
        if branch.impedance is None:
            return self._usual_weight
        size = max(abs(branch.impedance.value), branch.impedance.error, 1e-30)
        return float(self._survey.magnitudes[branch.end.voltage]) ** 2 / size

    def _edge(self, node: str, bundle: list[_Branch], strength: float) -> Edge:
        sure = max(branch.confidence for branch in bundle)
        p_value = min((branch.p_value for branch in bundle if branch.p_value is not None), default=None)
        edge = Edge(node, bundle[0].far_node, strength, p_value, confidence=round(sure, 3), evidence=EVIDENCE)
        known = [(ohms, branch) for branch in bundle if (ohms := self._ohms(branch))]
        if len(known) < len(bundle):
            return edge
        total = 1 / sum(1 / ohms for ohms, _ in known)
        # Parallel circuits share their voltages' noise, so their errors add in full. Half of its variance is in X.
        share = sum(abs(total / ohms) * _relative_error(branch) for ohms, branch in known)
        error = share * abs(total)
        return replace(edge, resistance=total.real, reactance=total.imag, resistance_error=error, reactance_error=error)

    def _ohms(self, branch: _Branch) -> complex | None:
        scale = self._levels.ohms(branch.end)
        return branch.impedance.value * scale if scale and branch.impedance else None

    def _terminal(self, current: int) -> Terminal:
        phasor, node = self._phasors[current], self._node_of(self._voltage_of(current))
        if (branch := self._branches.get(current)) is None or current in self.opened:
            is_blind = current in self._wiring.quiet | self._survey.opened or current not in self._wiring.ends
            bay = phasor.name.removeprefix(self._layout.sites[self._layout.site_of[current]].label).lower()
            named = (kind for kind, word in _NAMED.items() if re.search(rf"(?<![a-z])({word})(?![a-z])", bay))
            return Terminal(phasor.id, node, next(named, "unknown" if is_blind or branch else "outside"))
        ohms, is_hidden = self._ohms(branch), branch.far_node not in self._ids.values()
        return Terminal(
            phasor.id,
            node,
            "terminal" if branch.far_end else "hidden" if is_hidden else "bus",
            branch.far_node,
            self._phasors[branch.far_end.current].id if branch.far_end else None,
            ohms.real if ohms else None,
            ohms.imag if ohms else None,
            bool(branch.impedance and branch.impedance.reversed),
        )


def _instrument_error(pair: Pair) -> float:
    """Two ends that disagree show that their instruments are worse than usual."""
    return INSTRUMENT_ERROR if changes_level(abs(pair.reciprocity)) else max(INSTRUMENT_ERROR, pair.mismatch / 2)


def _relative_error(branch: _Branch) -> float:
    """Of the reactance or the resistance alone, as a share of the impedance."""
    noise = 1 / branch.impedance.sharpness if branch.impedance else math.inf
    return math.hypot(noise / math.sqrt(2), branch.instrument_error)
