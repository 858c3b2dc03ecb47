"""The ``phasor`` resolver: lines and impedances from voltage and current phasors."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from topostream import SURE, InputError, Problem, Resolver, RunningSums, Site, SiteProblem, Topology, hookimpl
from topostream_plugins.resolvers.phasor.account import explained, trust
from topostream_plugins.resolvers.phasor.candidates import SHARP
from topostream_plugins.resolvers.phasor.graph import EVIDENCE, Drawing
from topostream_plugins.resolvers.phasor.joining import joined, needs_voltages
from topostream_plugins.resolvers.phasor.levels import Levels, Magnitudes
from topostream_plugins.resolvers.phasor.regression import MIN_BLOCKS
from topostream_plugins.resolvers.phasor.search import Wiring, search
from topostream_plugins.resolvers.phasor.sums import BLOCK_FRAMES, BlockMeans, Blocks, PhasorLayout, layout_of
from topostream_plugins.resolvers.phasor.survey import PhasorSurvey

MIN_FRAMES = 2 * MIN_BLOCKS * BLOCK_FRAMES
"""Twice what one fit needs, so that a first graph survives some missing frames."""
COARSER = 5
"""Where noise hides some lines, blocks this many times as long are tried too. They lose fast swings, and most noise."""
FEW = 0.02
"""The share of terminals in doubt for which a second search is not worth its time."""
MAX_DRIFT = 0.5
"""Where instruments drift by more than this share of their white noise, longer blocks have no less error."""
MAX_PHASORS = 6000
"""Ranking every pair of terminals takes memory as their square: about 3 GB at this many."""


class Phasor(Resolver):
    """Finds buses, lines and impedances from the voltage and current phasors of PMUs."""

    name = "phasor"

    magnitudes: Magnitudes = "auto"
    """What the voltage magnitudes are. "auto" takes the reading that gives standard voltage levels."""

    def start_sums(self, sites: Sequence[Site]) -> Mapping[str, RunningSums]:
        layout = layout_of(tuple(sites))
        at_station = Counter(sites[k].station for k, _ in layout.voltages if sites[k].station)
        if len(layout.voltages) < 2 or not (layout.currents or max(at_station.values(), default=0) > 1):
            return {}
        if len(layout.phasors) > MAX_PHASORS:
            raise InputError(
                f"There are {len(layout.phasors):,} phasors, and the limit is {MAX_PHASORS:,}. "
                "Learn one region at a time with --columns."
            )
        return {"blocks": BlockMeans(layout)}

    def needs_spectrum(self, sites: Sequence[Site]) -> bool:
        """Only if two sites have no currents, or most have just one, which may be a load's and show no line."""
        counts = Counter(k for k, _ in layout_of(tuple(sites)).currents)
        return len(sites) - len(counts) >= 2 or 2 * sum(count > 1 for count in counts.values()) < len(sites)

    def resolve(self, problem: Problem) -> Topology:
        """With no currents there is only the spectrum, which is left to ``auto``."""
        found = _from_spectrum(problem)
        warning = (
            "No currents with magnitude and angle were recognised, so the graph rests on the spectrum alone. "
            "`topostream inspect` shows the sites, and --sites FILE corrects them."
        )
        return replace(found, warnings=(warning, *found.warnings))

    def resolve_sites(self, problem: SiteProblem) -> Topology | None:
        def from_spectrum() -> Topology | None:
            spectral = problem.spectral()
            return _from_spectrum(spectral) if spectral else None

        return self.suggest(problem, from_spectrum) if problem.sums else None

    def suggest(self, problem: SiteProblem, fallback: Callable[[], Topology | None]) -> Topology | None:
        """The graph that the currents show, joined with ``fallback``'s for the sites that have none."""
        sums = problem.sums["blocks"]
        assert isinstance(sums, BlockMeans)
        blocks = sums.blocks
        if blocks is None or len(blocks.weights) * BLOCK_FRAMES < MIN_FRAMES:
            return Topology((), status="collecting", samples_needed=MIN_FRAMES)
        problem.progress("Matching terminals", 0.0)
        found, wiring = self._from_currents(sums.layout, blocks, problem.alpha)
        count = len(blocks.weights) // COARSER
        if count >= 2 * MIN_BLOCKS and _is_limited_by_noise(found, wiring):
            coarse = blocks.compacted(len(sums.layout.voltages), count)
            found = max(found, self._from_currents(sums.layout, coarse, problem.alpha)[0], key=_expected_gain)
        if self.needs_spectrum(problem.sites) and needs_voltages(found, problem.sites):
            voltages = fallback()
            if voltages and voltages.status == "ok":
                found = joined(found, voltages)
            elif not found.edges and not found.terminals:
                return voltages
            else:
                lacking = "There are too few rows to look in the voltages for lines whose current is not measured."
                found = replace(found, warnings=(*found.warnings, lacking))
        if found.trust and not any(edge.evidence == EVIDENCE for edge in found.edges):
            return found
        return replace(found, trust=trust(found))

    def _from_currents(self, layout: PhasorLayout, blocks: Blocks, alpha: float) -> tuple[Topology, Wiring]:
        survey = PhasorSurvey(layout, blocks)
        wiring = search(survey, alpha)
        levels = Levels(survey, wiring, self.magnitudes)
        drawing = Drawing(survey, wiring, levels)
        return explained(drawing.topology(), survey, wiring, levels, drawing.opened), wiring


def _from_spectrum(problem: Problem) -> Topology:
    # That module imports this one.
    from topostream_plugins.resolvers.auto import Auto

    return Auto().resolve(problem)


def _is_limited_by_noise(found: Topology, wiring: Wiring) -> bool:
    """Whether more than a few terminals are in doubt, for a reason that longer blocks would lessen."""
    drops = [reach.drop.unexplained for reach in (*(pair.forward for pair in wiring.pairs), *wiring.reaches)]
    # Where the lines that were found fit sharply, a terminal that fits nothing does lead out.
    is_sharp = 4 * sum(share > SHARP for share in drops) < len(drops)
    kinds = ("unknown",) if is_sharp else ("unknown", "outside")
    doubtful = sum(terminal.leads_to in kinds for terminal in found.terminals)
    doubtful += sum((edge.confidence or 0) < SURE for edge in found.edges)
    return wiring.tolerance.drift < MAX_DRIFT and doubtful > FEW * len(found.terminals)


def _expected_gain(found: Topology) -> float:
    """The edges that are expected to be right, less those expected to be wrong."""
    return sum(2 * (edge.confidence or 0) - 1 for edge in found.edges)


@hookimpl
def topostream_resolvers() -> list[type[Resolver]]:
    return [Phasor]
