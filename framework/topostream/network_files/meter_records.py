"""Finds the meters whose phase or transformer on record is not the one that the data show."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping

import numpy as np
import pyarrow as pa

from topostream.core.comparison import MeterDifference
from topostream.core.errors import InputError
from topostream.core.network import Bus, PowerNetwork, plain_name
from topostream.core.sites import Site
from topostream.core.topology import Topology
from topostream.core.wording import metadata
from topostream.network_files.description import Description

RECORD_TAGS = {"phase": "recorded_phase", "transformer": "recorded_transformer"}
"""The field metadata in which a channel keeps what its export had on record for the meter."""

_THREE_PHASES = {"abc", "rst", "bry", "uvw"}
_LETTERS = str.maketrans("123", "abc")
_UNKNOWN = {"", "?", "-", "na", "n/a", "nan", "none", "null", "unknown", "unk"}


def own_records(schema: pa.Schema, sites: Iterable[Site], place: str) -> Description:
    """The table of meters that an export holds in its own columns. ``place`` names it in an error."""
    buses = []
    for site in sites:
        phase, transformer = (metadata(schema.field(site.id), tag) for tag in RECORD_TAGS.values())
        if phase or transformer:
            buses.append(Bus(site.id, name=site.id, phase=phase, transformer=transformer))
    if not buses:
        raise InputError(
            f"{place} is the recording itself, and has no column called phase or transformer to compare with. "
            "Give --compare a model of the network, or a table of meters."
        )
    return Description(PowerNetwork(tuple(buses), ()), "meters")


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
    # A tree that shows no phases may be one phase of a transformer, so several such trees may share a name.
    unphased = {node.transformer for node in meters} - {node.transformer for node in meters if node.phase}
    found = _named_groups(behind, {name: plain_name(name) for _, name in behind.values()}, unphased)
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


def _named_groups(
    meters: Mapping[str, tuple[str, str]], plain: Mapping[str, str], sharing: Collection[str | None] = ()
) -> dict[str, str | None]:
    """The name of its group, for each meter that is recorded under another. ``meters`` have a group and a name.

    Each name goes to one group, and also to those in ``sharing`` that have it most.
    """
    counts = Counter((group, plain[name]) for group, name in meters.values())
    names = best_pairing({pair: count for pair, count in counts.items() if pair[0] not in sharing})
    names |= {group: name for (group, name), _ in reversed(counts.most_common()) if group in sharing}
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
