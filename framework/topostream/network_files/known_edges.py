"""Reads the file of ``--known``."""

from pathlib import Path

from topostream.core.errors import InputError
from topostream.core.prior import Prior
from topostream.network_files.edge_lists import read_edge_list


def read_prior(path: Path) -> Prior:
    """The prior in a list of edges, each required unless it is marked as forbidden."""
    lines: dict[bool, dict[frozenset[str], int]] = {True: {}, False: {}}
    places: dict[str, str] = {}
    for edge in read_edge_list(path):
        pair, place = frozenset((edge.source, edge.target)), f"{path}, line {edge.line}"
        if len(pair) == 1:
            raise InputError(f"{place}: {edge.source!r} is linked to itself; an edge needs two channels.")
        if other := lines[not edge.present].get(pair):
            raise InputError(
                f"{path}, lines {other} and {edge.line}: {edge.source}–{edge.target} is both required and "
                "forbidden; remove one. Edges have no direction here."
            )
        lines[edge.present][pair] = edge.line
        for name in edge.source, edge.target:
            places.setdefault(name, place)
    return Prior(frozenset(lines[True]), frozenset(lines[False]), _places=places)
