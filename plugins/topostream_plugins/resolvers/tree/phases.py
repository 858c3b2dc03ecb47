"""Finds transformers and phases from the shape of a tree, where no neutral shows them.

Meters cannot see past a transformer, so its phases look like three branches that meet where there is no meter.
"""

from dataclasses import replace

import numpy as np

from topostream import SURE
from topostream_plugins.resolvers.tree.branches import Subtree
from topostream_plugins.resolvers.tree.voltages import Voltages

MIN_PHASE_SHARE = 0.15
"""A phase has at least this share of its transformer's meters."""
MAX_STRAY_SHARE = 0.06
"""Up to this share of the meters may hang at a transformer itself, as noisy ones do whose place is not known."""
SHORT_SHARE = 0.5
"""An edge is short if its size is below this share of those that follow it."""
BEYOND_DOUBT = 15.0
"""In standard errors: an edge this clear is real however short, as a transformer's own resistance is."""
SAME_SUPPLY = 0.5
"""Branches whose steadiest meters are less correlated than this are not behind the same transformer."""
MIN_COVERED = 0.6
"""The share of a branch's meters that must be on three-phase transformers for it to be a group of transformers."""


def transformers_of(top: Subtree, voltages: Voltages, phases: int | None) -> list[tuple[Subtree, bool]]:
    """Each transformer's tree, and whether its junctions are phases. ``phases`` is their number, if the user knows."""
    if phases in (None, 3) and (found := _three_phase(top, voltages)):
        return found
    children = _limbs(top)
    limbs = [child for child in children if child.children]
    if phases == len(limbs) == 2:
        return [(replace(top, children=children), True)]
    if len(limbs) > 3 or (len(limbs) > 1 and _weakest_correlation(limbs, voltages) < SAME_SUPPLY):
        return [found for child in children for found in transformers_of(child, voltages, phases)]
    return [(top, False)]


def _three_phase(top: Subtree, voltages: Voltages) -> list[tuple[Subtree, bool]]:
    """The transformers from ``top`` down, if most of its meters are on ones with three phases."""
    children = _limbs(top)
    below = {limb: _three_phase(limb, voltages) for limb in children if limb.children}
    covered = [len(branch.meters) for found in below.values() for branch, phased in found if phased]
    if len(covered) > 1 and sum(covered) >= MIN_COVERED * len(top.meters):
        return [found for child in children for found in below.get(child) or [(child, False)]]
    counts = [len(limb.meters) for limb in below]
    alike = len(below) == 3 and min(counts) >= MIN_PHASE_SHARE * sum(counts)
    if not alike or _weakest_correlation([*below], voltages) < SAME_SUPPLY:
        return []
    return [(replace(top, children=children), True)]


def _limbs(top: Subtree) -> list[Subtree]:
    """The branches that hang on ``top``; none if it has meters of its own.

    Sunshine on two limbs alike can part them from the rest by an edge much shorter than their own. Such edges are
    looked past.
    """
    if not _is_bare(top):
        return []
    children, waiting = [], list(top.children)
    while waiting:
        child = waiting.pop(0)
        short = _is_bare(child) and _is_short(child)
        waiting += child.children if short else []
        children += [] if short else [child]
    return children


def _is_short(junction: Subtree) -> bool:
    following = float(np.median([limb.size for limb in junction.children]))
    return junction.size < SHORT_SHARE * following and junction.significance < BEYOND_DOUBT


def _is_bare(junction: Subtree) -> bool:
    """Whether it is a junction with no meters but a few strays."""
    meters = [child for child in junction.children if not child.children]
    few = len(meters) <= MAX_STRAY_SHARE * len(junction.meters)
    return bool(junction.children) and few and all(meter.confidence < SURE for meter in meters)


def _weakest_correlation(limbs: list[Subtree], voltages: Voltages) -> float:
    steadiest = voltages.among(np.array([min(limb.meters, key=voltages.swing.__getitem__) for limb in limbs]))
    return float(np.nanmin(steadiest.correlation))
