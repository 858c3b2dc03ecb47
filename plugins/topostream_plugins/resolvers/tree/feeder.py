"""From the moments of the meters to one tree for each transformer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from topostream import Indices
from topostream_plugins.resolvers.tree.branches import Subtree
from topostream_plugins.resolvers.tree.drop_model import DropModel
from topostream_plugins.resolvers.tree.junctions import FEEDERS, seat_meters
from topostream_plugins.resolvers.tree.models import PairModel
from topostream_plugins.resolvers.tree.neutral import Supply, drop_correlation, supplies_by_neutral
from topostream_plugins.resolvers.tree.peeling import TreeData, learn_tree
from topostream_plugins.resolvers.tree.phases import transformers_of
from topostream_plugins.resolvers.tree.resistance_model import ResistanceModel
from topostream_plugins.resolvers.tree.resistances import Resistances
from topostream_plugins.resolvers.tree.voltages import Voltages

RELATED = 6.0
"""In units of 1/√rows: meters with a smaller correlation than this share nothing, not even the upstream voltage."""
MIN_VARIANCE_SHARE = 1e-3
"""Two meters differ by at least this share of what neighbours typically do, so that copies get a finite weight."""


@dataclass(frozen=True)
class Transformer:
    """A tree. If ``phased``, each branch in ``phases`` is one phase."""

    top: Subtree
    phases: Sequence[Subtree] = ()
    neutral: bool = False
    """True if a shared neutral told the phases, and False if only the tree's shape did."""
    unsure: frozenset[int] = frozenset()
    """The meters whose phase is a guess."""


@dataclass(frozen=True)
class Feeder:
    """All that the meters show."""

    transformers: list[Transformer]
    evidence: str
    """What the edges rest on: "power", "voltages" or "correlations"."""
    strangers: list[int] = field(default_factory=list)
    """The meters that share nothing with any other."""


def map_feeder(
    voltages: Voltages,
    resistances: Resistances | None,
    *,
    phases: int | None,
    penalty: float,
    report: Callable[[int], None],
) -> Feeder:
    """``phases`` is their number where the user knows it, ``penalty`` a junction's, and ``report`` as in `TreeData`."""
    floor = MIN_VARIANCE_SHARE * np.median(voltages.nearest[voltages.nearest > 0]) if voltages.nearest.any() else 1.0
    voltages = replace(voltages, variogram=np.maximum(voltages.variogram, floor * (1 - np.eye(len(voltages.level)))))

    def model(meters: Indices) -> PairModel:
        some = voltages.among(meters)
        if resistances and np.isfinite((known := resistances.among(meters)).error).any():
            return ResistanceModel(known, some)
        return DropModel(some)

    distance = voltages.distance - voltages.excess - voltages.excess[:, None]
    data = TreeData(
        model, distance, voltages.swing, penalty, report, lambda some: drop_correlation(voltages.among(some))
    )
    related = np.abs(np.nan_to_num(voltages.correlation)) * np.sqrt(voltages.rows) > RELATED
    count, part = connected_components(related)
    parts = [np.flatnonzero(part == number) for number in range(count)]
    found = [each for meters in parts if len(meters) > 1 for each in _transformers(data, voltages, meters, phases)]
    for leaf in (leaf for each in found for leaf in each.top.children if resistances and not leaf.children):
        # Its own cable cannot be measured, but a meter at the top that measures the total is on the busbar.
        leaf.at_junction = PairModel.max_odds if resistances and resistances.totals[leaf.meter] else leaf.at_junction
    seat_meters([branch for each in found for branch in each.phases or [each.top]], FEEDERS)
    if resistances and np.isfinite(resistances.reactance_error).any():
        for each in found:
            _add_reactances(each.top, resistances)
    strangers = [int(meters[0]) for meters in parts if len(meters) == 1]
    strangers += [each.top.meters[0] for each in found if not each.top.children]
    return Feeder([each for each in found if each.top.children], "power" if resistances else "voltages", strangers)


def _add_reactances(top: Subtree, resistances: Resistances) -> None:
    for junction in top.walk():
        for branch in junction.children:
            beside = sorted(set(junction.meters).difference(branch.meters))
            parts = [child.meters for child in branch.children] + ([] if branch.meter is None else [[branch.meter]])
            branch.reactance, branch.reactance_error = resistances.reactance_of(parts, beside)


def _transformers(data: TreeData, voltages: Voltages, meters: Indices, phases: int | None) -> list[Transformer]:
    """A neutral breaks the tree's model, so its phases are learned one by one. Other phases are learned together."""
    among = voltages.among(meters)
    supplies = supplies_by_neutral(among) if phases != 1 else []
    if not supplies:
        trees = transformers_of(learn_tree(data, meters.tolist()), voltages, phases)
        if (
            phases != 3
            or any(phased for _, phased in trees)
            or not (supplies := supplies_by_neutral(among, forced=True))
        ):
            return [
                Transformer(top, [limb for limb in top.children if limb.children and phased]) for top, phased in trees
            ]
    renumbered = [
        Supply([meters[phase].tolist() for phase in supply.phases], frozenset(meters[[*supply.unsure]].tolist()))
        for supply in supplies
    ]
    return [_phase_by_phase(data, supply) for supply in renumbered]


def _phase_by_phase(data: TreeData, supply: Supply) -> Transformer:
    if len(supply.phases) == 1:
        return Transformer(learn_tree(data, supply.meters))
    limbs = []
    for phase in supply.phases:
        beyond = min(set(supply.meters).difference(phase), key=lambda meter: (data.depth[meter], meter))
        limbs.append(learn_tree(data, phase, anchor=beyond))
    for branch in (branch for limb in limbs for branch in limb.walk() if branch.meter in supply.unsure):
        branch.confidence = min(branch.confidence, 0.5)
    return Transformer(Subtree(children=limbs), limbs, neutral=True, unsure=supply.unsure)
