"""Turns learned branches into the nodes and edges of a result."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count, filterfalse

import numpy as np
from scipy.special import ndtr

from topostream import Edge, Node, Topology
from topostream_plugins.resolvers.tree.branches import Subtree
from topostream_plugins.resolvers.tree.feeder import Feeder, Transformer

BEST_CONFIDENCE = {"power": 0.99, "voltages": 0.97, "correlations": 0.95}
"""For each kind of evidence, what is left after allowing for a wrong model that nonetheless fits."""
HALVING_MISFIT = {"power": 0.25, "voltages": 0.15, "correlations": 0.3}
"""The misfit, as a share of a pair's value, at which confidence is halved."""


def graph_of(
    feeder: Feeder, meters: Sequence[Node], previous: Topology | None = None, *, ohms: bool = False
) -> Topology:
    """``meters`` are the observed nodes by number. Transformers and phases keep their names from ``previous``.

    ``ohms`` says that the branches' sizes are resistances.
    """
    nodes, roots = list(meters), []
    edges: list[Edge] = []
    taken = {meter.id for meter in meters}
    free = filterfalse(taken.__contains__, map("junction-{}".format, count(1)))
    before = {node.id: node for node in previous.nodes} if previous else {}
    groups = [[before.get(meters[k].id, meters[k]) for k in each.top.meters] for each in feeder.transformers]
    order = sorted(range(len(groups)), key=lambda number: min(feeder.transformers[number].top.meters))
    names = _lasting_names([[node.transformer for node in groups[number]] for number in order], "T")
    for name, transformer in zip(names, (feeder.transformers[number] for number in order), strict=True):
        top = transformer.top if transformer.phases else _without_bare_root(transformer.top)
        ids = {branch: next(free) if branch.meter is None else meters[branch.meter].id for branch in top.walk()}
        phase = _phases(transformer, [before.get(meter.id, meter).phase for meter in meters])
        supply = None if feeder.evidence == "correlations" else name
        for branch in top.walk():
            if branch.meter is None:
                nodes.append(
                    replace(
                        _junction(ids[branch], branch, feeder.evidence), phase=phase.get(branch), transformer=supply
                    )
                )
            else:
                nodes[branch.meter] = replace(meters[branch.meter], phase=phase.get(branch), transformer=supply)
        edges += _edges(top, ids, feeder.evidence, ohms=ohms, through_neutral=transformer.neutral)
        roots.append(ids[top])
    rooted = {"root": roots[0], "roots": roots} if roots and feeder.evidence != "correlations" else {"roots": []}
    return Topology(tuple(nodes), tuple(edges), method=rooted)


def _without_bare_root(top: Subtree) -> Subtree:
    """A root with two edges and no meter is only a point on a cable. The nearer of its junctions takes its place."""
    if top.meter is not None or len(top.children) != 2:
        return top
    near, far = sorted(top.children, key=lambda branch: (not branch.children, branch.size))
    whole = replace(
        far,
        size=near.size + far.size,
        size_error=min(near.size_error, far.size_error),
        reactance=near.reactance + far.reactance,
        reactance_error=float(np.hypot(near.reactance_error, far.reactance_error)),
        confidence=max(near.confidence, far.confidence) if far.children and near.children else far.confidence,
    )
    return replace(near, children=[*near.children, whole])


def _phases(transformer: Transformer, before: Sequence[str | None]) -> dict[Subtree, str]:
    limbs = sorted(transformer.phases, key=lambda limb: min(limb.meters))
    names = _lasting_names([[before[meter] for meter in limb.meters] for limb in limbs], "P")
    named = {branch: name for limb, name in zip(limbs, names, strict=True) for branch in limb.walk()}
    return {branch: name for branch, name in named.items() if branch.meter not in transformer.unsure}


def _lasting_names(groups: Sequence[Sequence[str | None]], prefix: str) -> list[str]:
    """A name for each group: the one that most of its members had, or else the first number that is free."""
    votes = Counter((number, name) for number, group in enumerate(groups) for name in group if name)
    names: dict[int, str] = {}
    for (number, name), _ in votes.most_common():
        if number not in names and name not in names.values():
            names[number] = name
    free = (f"{prefix}{number}" for number in count(1) if f"{prefix}{number}" not in names.values())
    return [names.get(number) or next(free) for number in range(len(groups))]


def _allowance(branch: Subtree, evidence: str) -> float:
    return BEST_CONFIDENCE[evidence] / (1 + (branch.misfit / HALVING_MISFIT[evidence]) ** 2)


def _junction(name: str, branch: Subtree, evidence: str) -> Node:
    """A junction is real if it is distinct from the one above, and two of its edges below are right."""
    second_surest = sorted(child.confidence for child in branch.children)[-2:][0]
    confidence = min(branch.distinct, max(second_surest, branch.confidence)) * _allowance(branch, evidence)
    support = round(float(branch.significance) ** 2 / 2, 1) if branch.significance else None
    return Node(name, hidden=True, support=support, confidence=round(float(confidence), 3))


def _edges(
    top: Subtree, ids: Mapping[Subtree, str], evidence: str, *, ohms: bool, through_neutral: bool
) -> Iterator[Edge]:
    typical = np.median([branch.size for branch in ids if branch.size > 0] or [1])
    for junction in top.walk():
        for branch in junction.children:
            edge = Edge(
                ids[junction],
                ids[branch],
                strength=round(float(typical / (typical + branch.size)), 4),
                p_value=float(ndtr(-branch.significance)) if branch.meter is None and branch.significance else None,
                confidence=round(float(branch.confidence * _allowance(branch, evidence)), 3),
                evidence=evidence,
            )
            # The first edge of a phase is measured against another phase, which the neutral moves as well.
            measured = ohms and branch.size >= branch.size_error and not (through_neutral and junction is top)
            yield _with_impedance(edge, branch) if measured else edge


def _with_impedance(edge: Edge, branch: Subtree) -> Edge:
    edge = replace(edge, resistance=_rounded(branch.size), resistance_error=_rounded(branch.size_error))
    if not np.isfinite(branch.reactance_error):
        return edge
    return replace(edge, reactance=_rounded(branch.reactance), reactance_error=_rounded(branch.reactance_error))


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
