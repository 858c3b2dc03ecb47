"""The sentences that go with a tree: what was set aside, how far to trust it, and what would help."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np

from topostream import SURE, Mask, Topology
from topostream_plugins.resolvers.tree.feeder import Feeder
from topostream_plugins.resolvers.tree.resistances import Resistances
from topostream_plugins.resolvers.tree.voltages import MIN_ROWS, Voltages

MAX_NAMES = 12
NOISY = 12.0
"""A meter is named if its variance against its nearest is this many times the typical one: 3.5 times the spread."""
POOR_FIT = 0.05
"""A misfit, as a share of a pair's value, that no radial feeder with good clocks has shown."""
AMPLE_ROWS = 5000
_SOURCES = {"power": "the meters' voltages and power", "voltages": "voltages alone", "correlations": "correlations"}


def misfit_of(feeder: Feeder) -> float:
    """The share by which the model typically misses pairs of meters."""
    return float(np.median([branch.misfit for each in feeder.transformers for branch in each.top.walk()] or [0]))


def accounted(found: Topology, feeder: Feeder, warnings: Iterable[str] = (), advice: Iterable[str] = ()) -> Topology:
    """``found`` with its reasons and trust. The ``advice`` is given only if some edges are not sure."""
    sure, misfit = sum((edge.confidence or 0) >= SURE for edge in found.edges), misfit_of(feeder)
    trust = f"{sure:,} of {len(found.edges):,} edges are sure, from {_SOURCES[feeder.evidence]}"
    if misfit > POOR_FIT:
        trust += f"; a tree misses the data by {misfit:.0%}, so the network may have loops or the sensors faults."
    else:
        trust += "; the network is taken to have no loops."
    reasons = [f"A radial network was fitted to {_SOURCES[feeder.evidence]}."]
    if any(each.neutral for each in feeder.transformers):
        reasons.append("The phases were told by what each induces in the others through the neutral.")
    elif any(each.phases for each in feeder.transformers):
        reasons.append("Branches that meet where there is no meter were taken for phases; tree.phases=1 stops that.")
    method = {**found.method, "evidence": feeder.evidence, "misfit": round(misfit, 4), "reasons": reasons}
    advice = tuple(advice) if sure < len(found.edges) else ()
    trust = trust if found.edges else "No channels move together, so there is no tree."
    return replace(found, method=method, warnings=tuple(warnings), trust=trust, advice=advice)


def warnings_of_sums(names: Sequence[str], voltages: Voltages, usable: Mask, rate: float | None) -> list[str]:
    """On the meters whose clocks are off, and those that are left out."""
    warnings = []
    for lag in np.unique(voltages.lag[voltages.lag != 0]).tolist():
        size = f"{abs(lag)} interval{'s' * (abs(lag) > 1)}" + (f" ({abs(lag) / rate / 60:g} min)" if rate else "")
        remedy = "that was allowed for" if abs(lag) == 1 else "correct the times, since they are left out until then"
        off = _listed(names, np.flatnonzero(voltages.lag == lag))
        warnings.append(f"The clock of {off} is {size} {'ahead of' if lag > 0 else 'behind'} the others; {remedy}.")
    if len(idle := np.flatnonzero(~usable & (np.abs(voltages.lag) <= 1))):
        warnings.append(f"Left out, with a constant voltage or under {MIN_ROWS} readings: {_listed(names, idle)}.")
    return warnings


def warnings_of_feeder(
    names: Sequence[str], feeder: Feeder, voltages: Voltages, power: Resistances | None
) -> list[str]:
    """On the meters that the tree does not account for well."""
    noisy = np.flatnonzero(voltages.nearest > NOISY * np.median(voltages.nearest))
    unsure = {meter for each in feeder.transformers for meter in each.unsure.intersection(each.top.meters)}
    backwards: list[int] = np.flatnonzero(power.backwards).tolist() if power and feeder.evidence == "power" else []
    found: dict[str, Collection[int]] = {
        "These meters share nothing with the others, so they have no edge": feeder.strangers,
        "These meters differ from their neighbours far more than the rest do, by noise or a large load": [
            meter for meter in noisy.tolist() if meter not in feeder.strangers
        ],
        "The data do not tell the phase of these meters": unsure,
        "The power of these meters has the wrong sign, and was turned round": backwards,
    }
    warnings = [f"{sentence}: {_listed(names, sorted(meters))}." for sentence, meters in found.items() if len(meters)]
    if len(feeder.transformers) > 1 and (unphased := sum(not each.phases for each in feeder.transformers)):
        warnings.append(
            f"In {unphased} of the {len(feeder.transformers)} trees no phases show. Each is given as a transformer, "
            "but may be one phase of a transformer."
        )
    if power and feeder.evidence != "power":
        warnings.append("The meters' power explains their voltages badly, so the tree rests on voltages alone.")
    return warnings


def advice_for(feeder: Feeder, rows: float, *, has_power: bool, whole_volts: bool) -> list[str]:
    """What would make more edges sure."""
    options = {
        "Export each meter's power or energy as well; it tells short cables apart.": not has_power,
        "Export voltages to 0.1 V; these are rounded to 1 V, which is more than most cables drop.": whole_volts,
        f"Use more rows: {rows:,.0f} were used, and four times as many halve the errors.": rows < AMPLE_ROWS,
        "Check the meters' clocks, and use --from and --to to avoid any switching.": misfit_of(feeder) > POOR_FIT,
    }
    return [sentence for sentence, applies in options.items() if applies]


def _listed(names: Sequence[str], meters: Iterable[int]) -> str:
    chosen = [names[meter] for meter in meters]
    more = f" and {len(chosen) - MAX_NAMES:,} more" if len(chosen) > MAX_NAMES else ""
    return ", ".join(chosen[:MAX_NAMES]) + more
