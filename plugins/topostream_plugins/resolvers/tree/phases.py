"""Finds transformers and phases from the shape of a tree, where no neutral shows them.

Meters cannot see past a transformer, so its phases look like three branches that meet where there is no meter.
"""

import numpy as np

from topostream_plugins.resolvers.tree.branches import Branch
from topostream_plugins.resolvers.tree.voltages import Voltages

MIN_PHASE_SHARE = 0.15
"""A phase has at least this share of its transformer's meters."""
MAX_STRAY_SHARE = 0.06
"""Up to this share of the meters may hang at a transformer itself, as noisy ones do whose place is not known."""
SAME_SUPPLY = 0.5
"""Branches whose steadiest meters are less correlated than this are not behind the same transformer."""
MIN_COVERED = 0.6
"""The share of a branch's meters that must be on three-phase transformers for it to be a group of transformers."""


def transformers_of(top: Branch, voltages: Voltages, phases: int | None) -> list[tuple[Branch, bool]]:
    """Each transformer's tree, and whether its junctions are phases. ``phases`` is their number, if the user knows."""
    if phases in (None, 3) and (found := _three_phase(top, voltages)):
        return found
    limbs = _limbs(top)
    if phases == len(limbs) == 2:
        return [(top, True)]
    if len(limbs) > 3 or (limbs and _weakest_correlation(limbs, voltages) < SAME_SUPPLY):
        return [found for child in top.children for found in transformers_of(child, voltages, phases)]
    return [(top, False)]


def _three_phase(top: Branch, voltages: Voltages) -> list[tuple[Branch, bool]]:
    """The transformers from ``top`` down, if most of its meters are on ones with three phases."""
    limbs = _limbs(top)
    below = {limb: _three_phase(limb, voltages) for limb in limbs}
    covered = [len(branch.meters) for found in below.values() for branch, phased in found if phased]
    if len(covered) > 1 and sum(covered) >= MIN_COVERED * len(top.meters):
        return [found for child in top.children for found in below.get(child) or [(child, False)]]
    three = _past_a_short_edge(limbs)
    counts = [len(limb.meters) for limb in three]
    if len(three) != 3 or min(counts) < MIN_PHASE_SHARE * sum(counts):
        return []
    if _weakest_correlation(three, voltages) < SAME_SUPPLY:
        return []
    top.children = three + [child for child in top.children if not child.children]
    return [(top, True)]


def _limbs(top: Branch) -> list[Branch]:
    """The junctions that hang on ``top``; none if it has meters of its own."""
    meters = [child for child in top.children if not child.children]
    if len(meters) > MAX_STRAY_SHARE * len(top.meters) or any(meter.confidence > 0.9 for meter in meters):
        return []
    return [child for child in top.children if child.children]


def _past_a_short_edge(limbs: list[Branch]) -> list[Branch]:
    """Sunshine on two phases alike can part them from the third by an edge that is much shorter than their own."""
    for joined, other in (limbs, limbs[::-1]) if len(limbs) == 2 else ():
        pair = joined.children
        if len(pair) == 2 and all(limb.children and limb.size > 2 * joined.size for limb in pair):
            return [*pair, other]
    return limbs


def _weakest_correlation(limbs: list[Branch], voltages: Voltages) -> float:
    steadiest = voltages.among(np.array([min(limb.meters, key=voltages.swing.__getitem__) for limb in limbs]))
    return float(np.nanmin(steadiest.correlation))
