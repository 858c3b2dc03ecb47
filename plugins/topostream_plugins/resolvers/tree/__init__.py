"""The ``tree`` resolver: a radial network with hidden junctions, such as a feeder seen by its smart meters.

`sums` reduces the rows, `voltages` and `resistances` turn the sums into moments, `neutral` and `phases` group the
meters, and `peeling` learns each tree by a `search` over `clades`, fitting one of the `models`. `solving` joins them.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Literal, cast

import numpy as np
from pydantic import Field

from topostream import Problem, Resolver, RunningSums, Site, SiteProblem, Topology, hookimpl
from topostream_plugins.resolvers.tree.meters import VOLTAGE, factor, loads_of, main_channel, voltage_sites
from topostream_plugins.resolvers.tree.sums import MeterSums

KEY = "meters"
MANY_METERS = 100
"""From this many, a spectrum costs far more than the tree, and no other method could use it."""
MIN_METERS = 4
"""Any three meters fit a tree, so fewer than this say nothing for one."""
MIN_TESTABLE = 12
"""With fewer sites a tree has about as many parameters as there are pairs, so its fit is no evidence."""
LOW_VOLTAGES = ((95.0, 135.0), (195.0, 260.0))
"""The ranges in which values with no unit are taken for a supply voltage."""
MAX_LOW_VOLTAGE = 1000.0
PER_UNIT = (0.85, 1.15)
MAX_STEP_SHARE = 0.03
"""Supply voltages move by less than this share from one row to the next."""
MAX_METER_RATE = 1.5
"""In rows a second. Faster voltages come from PMUs, which are mostly on meshed grids."""
GOOD_FIT = 0.005
"""The misfit below which voltages that may be of any grid are taken for a radial one's."""


class Tree(Resolver):
    """A radial network with unmetered junctions: a feeder from its meters, with phases, or a river from its gauges.

    >>> from topostream import learn, simulate
    >>> len(learn(simulate.feeder(12, phases=1).table(960), resolver=Tree()).hidden) > 1
    True
    """

    model: Literal["auto", "drops", "correlations"] = "auto"
    """"drops" for channels that share a level and lose some along each edge, as voltages and pressures do;
    "correlations" for any others. By default, drops for voltages."""
    phases: int | None = Field(None, ge=1, le=3)
    """How many phases each transformer has. By default the data tell."""

    def start_sums(self, sites: Sequence[Site]) -> Mapping[str, RunningSums]:
        meters = voltage_sites(sites)
        if self.model == "drops" and not meters:
            meters = tuple(sites)
        if self.model == "correlations" or len(meters) < 2:
            return {}
        relative = self.model == "auto" or main_channel(meters[0]).quantity == VOLTAGE
        return {KEY: MeterSums([site.id for site in meters], loads_of(meters), relative=relative)}

    def needs_spectrum(self, sites: Sequence[Site]) -> bool:
        if self.model != "auto":
            return self.model == "correlations"
        return sum(main_channel(site).quantity == VOLTAGE for site in voltage_sites(sites)) < MANY_METERS

    def resolve(self, problem: Problem) -> Topology:
        from topostream_plugins.resolvers.tree.solving import from_spectrum

        return from_spectrum(problem)

    def resolve_sites(self, problem: SiteProblem) -> Topology | None:
        if KEY not in problem.sums or (self.model == "auto" and _kind(problem) is None):
            return None
        from topostream_plugins.resolvers.tree.solving import from_sums

        return from_sums(problem, KEY, self.phases)

    def suggest(self, problem: SiteProblem, fallback: Callable[[], Topology | None]) -> Topology | None:
        """The tree if the sites are customers' meters, or other voltages that a radial network explains; else None."""
        if self.model == "drops" or not self.needs_spectrum(problem.sites):
            return self.resolve_sites(problem)
        kind, sums = _kind(problem), cast(MeterSums, problem.sums[KEY])
        # Exports give zeros for the phases that a meter lacks.
        count = np.count_nonzero(sums.totals["readings"][0]) if sums.totals else len(sums.voltages)
        if kind is None or count < (MIN_METERS if kind == "meters" else MIN_TESTABLE):
            return None
        found = self.resolve_sites(problem)
        if found is None or found.status != "ok":
            return found if kind == "meters" else None
        fits = kind == "meters" or found.method["misfit"] < GOOD_FIT
        return found if fits and len(found.edges) >= count / 2 else None


def _kind(problem: SiteProblem) -> Literal["meters", "voltages"] | None:
    """Whether the sums are of slow low voltages, of other voltages, or of something else."""
    sums, by_id = cast(MeterSums, problem.sums[KEY]), {site.id: site for site in problem.sites}
    channel = main_channel(by_id[sums.voltages[0]])
    stated = channel.quantity == VOLTAGE
    if not sums.totals or not (counts := sums.totals["readings"][0]).any():
        return "voltages" if stated else None
    levels = sums.totals["readings"][1][counts > 0] / counts[counts > 0]
    steady = np.median(sums.totals["squares"] / counts.clip(1)) < MAX_STEP_SHARE**2

    def mostly_within(*ranges: tuple[float, float]) -> bool:
        return bool(
            steady and sum(np.sum((low < levels) & (levels < high)) for low, high in ranges) > 0.9 * len(counts)
        )

    volts = np.median(levels) * (factor(channel.unit, "v") or 1)
    low = (PER_UNIT[1] < volts < MAX_LOW_VOLTAGE or bool(sums.loads)) if stated else mostly_within(*LOW_VOLTAGES)
    # A few channels with no unit can lie at such a level by chance.
    if low and (stated or len(counts) >= MIN_TESTABLE) and (problem.rate or 0) < MAX_METER_RATE:
        return "meters"
    return "voltages" if stated or low or mostly_within(PER_UNIT) else None


@hookimpl
def topostream_resolvers() -> list[type[Resolver]]:
    return [Tree]
