"""Says in sentences what the currents showed, what was assumed, and how far to trust it."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace

from topostream import SURE, Topology
from topostream_plugins.resolvers.phasor.graph import EVIDENCE
from topostream_plugins.resolvers.phasor.levels import Levels
from topostream_plugins.resolvers.phasor.search import MIN_VARIATION, Wiring
from topostream_plugins.resolvers.phasor.survey import PhasorSurvey

MAX_NAMES = 8


def explained(
    found: Topology, survey: PhasorSurvey, wiring: Wiring, levels: Levels, opened: Collection[int]
) -> Topology:
    """The graph of the currents, with its warnings, reasons and advice."""
    phasors = survey.layout.phasors
    columns = {phasors[k].id: k for k in range(survey.n_voltages, len(phasors))}
    loose = {columns[terminal.channel] for terminal in found.terminals if terminal.far_node is None}
    quiet, stopped = loose & wiring.quiet, {*opened, *(survey.opened & loose)}
    alone = survey.fit([(k, wiring.ends[k].voltage) for k in sorted(quiet)])
    idle = {k for k, fit in zip(sorted(quiet), alone, strict=True) if fit.size**2 < MIN_VARIATION * fit.noise}
    groups = {
        "These terminals carry no current, as an open line does": idle - stopped,
        "These flows varied too little to tell where their lines lead": quiet - idle - stopped,
        "These currents have stopped, so their lines are taken as open": stopped,
        "These phasors are missing or zero nearly throughout, and were not used": {
            k for k in range(len(phasors)) if not survey.is_usable(k)
        }
        - stopped,
        "These currents are measured in the reverse direction, which was allowed for": {
            columns[terminal.channel] for terminal in found.terminals if terminal.reversed
        },
        "These voltages have no unit, so their lines have no ohms; state it in the header or with --sites": set(
            levels.without_unit
        ),
    }
    warnings = [f"{text}: {_listed([phasors[k].name for k in sorted(each)])}." for text, each in groups.items() if each]
    advice = []
    if quiet - idle or any((edge.confidence or 0) < SURE for edge in found.edges):
        advice.append("Record for longer, or at a time when the flows change more, such as a ramp or a disturbance.")
    if any(terminal.leads_to == "outside" for terminal in found.terminals):
        advice.append("Some lines lead out of the metered area. A PMU at a bus that they reach would place them.")
    method = {
        "reasons": list(_reasons(found, wiring, levels)),
        "terminals": dict(Counter(terminal.leads_to for terminal in found.terminals)),
        "opened": [phasors[k].id for k in sorted(opened)],
        "drift": round(wiring.tolerance.drift, 2),
    }
    return replace(found, warnings=tuple(warnings), advice=tuple(advice), method=method)


def trust(found: Topology) -> str:
    """One sentence on a graph in which currents had a part."""
    by_currents = [edge for edge in found.edges if edge.evidence == EVIDENCE]
    sure, others = sum((edge.confidence or 0) >= SURE for edge in by_currents), len(found.edges) - len(by_currents)
    if not found.edges:
        if 2 * sum(terminal.leads_to == "unknown" for terminal in found.terminals) > len(found.terminals):
            return "The flows varied too little to tell, so the lack of lines means nothing."
        return "No measured current leads to another metered bus; lines whose current is not measured are not shown."
    text = f"{sure} of the {len(by_currents)} lines that the measured currents show are sure"
    if others:
        return f"{text}; {others} more rest on voltages alone, which is weaker evidence."
    return f"{text}; a line whose current is not measured, or hardly varies, is not shown."


def _reasons(found: Topology, wiring: Wiring, levels: Levels) -> Iterator[str]:
    counts = Counter(terminal.leads_to for terminal in found.terminals)
    if found.terminals:
        yield (
            f"Of {len(found.terminals)} measured currents, {counts['terminal']} face another terminal, "
            f"{counts['bus']} reach a metered bus, {counts['hidden']} reach an unmetered one, "
            f"{counts['outside'] + counts['generator'] + counts['load']} lead elsewhere, "
            f"and {counts['unknown']} cannot be told."
        )
    if len(wiring.buses) > (buses := len(set(wiring.buses))):
        yield f"The {len(wiring.buses)} measured voltages are those of {buses} buses."
    if found.edges and levels.has_volts:
        taken, other = ("line-to-line", "line-to-neutral")[:: 1 if levels.is_line_to_line else -1]
        yield f"Voltages were taken as {taken}. If they are not, use --set phasor.magnitudes={other}."
    elif found.edges:
        yield "The voltages are not in volts, so the lines have no impedances in ohms."


def _listed(names: list[str]) -> str:
    return ", ".join(names[:MAX_NAMES]) + (f" and {len(names) - MAX_NAMES} more" if len(names) > MAX_NAMES else "")
