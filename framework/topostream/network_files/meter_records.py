"""Finds the meters whose phase or transformer on record is not the one that the data show."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np

from topostream.core.comparison import MeterDifference
from topostream.core.network import Bus, plain_name
from topostream.core.topology import Topology

_THREE_PHASES = {"abc", "rst", "bry", "uvw"}
_LETTERS = str.maketrans("123", "abc")
_UNKNOWN = {"", "?", "-", "na", "n/a", "nan", "none", "null", "unknown", "unk"}


def compare_meters(topology: Topology, records: Mapping[str, Bus]) -> tuple[tuple[MeterDifference, ...], int]:
    """The disagreements, and how many meters could be compared. ``records`` are keyed by node id.

    The data give groups, not names. So each group first takes the recorded name that most of its meters have, and the
    phases do so behind each transformer separately.
    """
    meters = [node for node in topology.nodes if node.id in records and not node.hidden]
    behind = {
        node.id: (node.transformer, name)
        for node in meters
        if node.transformer and (name := records[node.id].transformer) and plain_name(name) not in _UNKNOWN
    }
    found = _named_groups(behind, {name: plain_name(name) for _, name in behind.values()})
    differences = [MeterDifference(node, "transformer", behind[node][1], name) for node, name in found.items()]
    checked = set(behind)
    for transformer in dict.fromkeys(node.transformer for node in meters):
        on = {
            node.id: (node.phase, name)
            for node in meters
            if node.transformer == transformer and node.phase and (name := records[node.id].phase) and _phase(name)
        }
        checked.update(on)
        # A phase of another transformer cannot be told by the names behind this one.
        on = {node: groups for node, groups in on.items() if node not in found}
        moved = _named_groups(on, {name: _phase(name) for _, name in on.values()})
        differences += [MeterDifference(node, "phase", on[node][1], name) for node, name in moved.items()]
    return tuple(differences), len(checked)


def best_pairing(scores: Mapping[tuple[str, str], float]) -> dict[str, str]:
    """The one-to-one pairing with the largest sum of ``scores``. Pairs without a score are never made."""
    if not scores:
        return {}
    from scipy.optimize import linear_sum_assignment  # Slow to load.

    left, right = (_numbered(pair[side] for pair in scores) for side in (0, 1))
    table = np.zeros((len(left), len(right)))
    for (one, other), score in scores.items():
        table[left[one], right[other]] = score
    ones, others = list(left), list(right)
    return {
        ones[i]: others[j] for i, j in zip(*linear_sum_assignment(table, maximize=True), strict=True) if table[i, j]
    }


def _numbered(names: Iterable[str]) -> dict[str, int]:
    return {name: k for k, name in enumerate(dict.fromkeys(names))}


def _named_groups(meters: Mapping[str, tuple[str, str]], plain: Mapping[str, str]) -> dict[str, str | None]:
    """The name of its group, for each meter that is recorded under another. ``meters`` have a group and a name."""
    names = best_pairing(Counter((group, plain[name]) for group, name in meters.values()))
    spelt = {key: name for name, key in reversed(list(plain.items()))}
    return {
        meter: spelt.get(names.get(group, ""))
        for meter, (group, name) in meters.items()
        if names.get(group) != plain[name]
    }


def _phase(name: str) -> str:
    """One spelling of A, a, L1, 1 and "Phase A-N"; empty for a meter on all three phases, or on an unknown one."""
    plain = plain_name(name)
    if plain in _UNKNOWN or re.fullmatch(r"(?:3|three)-?(?:p|ph|phase|~)", plain):
        return ""
    letters = "".join(sorted(re.sub(r"phase|[\Wln]", "", plain).translate(_LETTERS)))
    return "" if letters in _THREE_PHASES else letters
