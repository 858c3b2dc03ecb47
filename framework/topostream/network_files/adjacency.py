"""Reads adjacency matrices, with names along their sides or without."""

from collections.abc import Sequence

import numpy as np

from topostream.core.arrays import RealArray
from topostream.core.errors import InputError
from topostream.core.network import Branch
from topostream.network_files.building import build_network, bus_called
from topostream.network_files.cells import Row, number
from topostream.network_files.description import Description

_MARKS = {"": 0.0, "-": 0.0, "false": 0.0, "no": 0.0, "nan": 0.0, "true": 1.0, "yes": 1.0, "x": 1.0}


def read_matrix(rows: Sequence[Row], place: str) -> Description | None:
    """The network of a square matrix whose entries are zero or blank where there is no edge; None for another table."""
    cells = [row for _, row in rows]
    while cells and len(cells) > len(cells[0]) and sum(map(bool, cells[0])) == 1 and number(max(cells[0])) is None:
        cells = cells[1:]  # A title.
    if not cells or len(cells[0]) - len(cells) not in (-1, 0, 1):
        return None
    top, side = cells[0], [row[0] for row in cells]
    body = [row[1:] for row in cells[1:]]
    layouts: list[tuple[list[str] | None, list[list[str]]]] = [(None, cells), (top, cells[1:])]
    layouts.append((side, [row[1:] for row in cells]))
    # R leaves out the corner cell, so that its header ends in a blank one. A number in the corner is an entry.
    for names in [top[1:]] * (number(top[0]) is None) + [top[:-1]] * (not top[-1]):
        if sorted(_ids(names)) == sorted(_ids(side[1:])) and len(set(names)) == len(names):
            by_row = dict(zip(_ids(side[1:]), body, strict=True))
            layouts.insert(0, (names, [by_row[name] for name in _ids(names)]))
    for labels, entries in layouts:
        if labels is not None and (not all(labels) or len(set(labels)) < len(labels)):
            continue
        if (matrix := _matrix(entries, framed=len(entries) < len(cells) == len(top))) is not None:
            return describe_matrix(matrix, labels, place)
    return None


def describe_matrix(matrix: RealArray, names: Sequence[str] | None, place: str) -> Description:
    """The network of a square array. Without ``names``, its rows are the recording's sites in their order."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{place} has the shape {matrix.shape}; an adjacency matrix is square.")
    buses = [bus_called(name) for name in names or map(str, range(len(matrix)))]
    linked = np.nan_to_num(matrix) != 0
    branches = (Branch(buses[i].id, buses[j].id) for i, j in np.argwhere(np.triu(linked | linked.T, 1)))
    return Description(build_network(buses, branches, place, unit=None, ordered=names is None), "list")


def _ids(names: Sequence[str]) -> list[str]:
    return [bus_called(name).id for name in names]


def _matrix(entries: list[list[str]], *, framed: bool) -> RealArray | None:
    """The entries as numbers, if they are a matrix and not a short list of edges between numbered nodes.

    Names on both sides (``framed``) leave no doubt. Otherwise the diagonal is zero, or the matrix is symmetric.
    """
    if len(entries) < 2 or len(entries) != len(entries[0]):
        return None
    values = [[_MARKS.get(cell.casefold(), number(cell)) for cell in row] for row in entries]
    if any(None in row for row in values):
        return None
    matrix = np.array(values, float)
    symmetric = np.array_equal(matrix != 0, matrix.T != 0)
    binary = np.isin(matrix, (0, 1)).all()
    if len(matrix) == 2 and not framed:
        return matrix if binary and symmetric and not matrix.diagonal().any() else None
    return matrix if framed or binary or not matrix.diagonal().any() or np.allclose(matrix, matrix.T) else None
