"""Reads lists of edges, tables of branches and tables of meters, from a text file or the sheets of a workbook."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from topostream.core.errors import InputError
from topostream.core.network import Branch, Bus, ImpedanceUnit
from topostream.network_files.adjacency import read_matrix
from topostream.network_files.building import build_network, bus_called, per_unit
from topostream.network_files.cells import Row, number
from topostream.network_files.description import Description, Origin
from topostream.network_files.headers import BranchEnd, find_column, find_ends, find_quantity, is_known, plain_header
from topostream.network_files.service import names_a_state, read_states

MAX_TITLE_ROWS = 20
_MATPOWER_HEADER = ["fbus", "tbus", "r", "x", "b", "ratea", "rateb", "ratec", "ratio", "angle", "status"]
_TOTAL = re.compile(r"(?i)(?:grand )?totals?:?|sum:?|end|\(?\d+ (?:rows?|records?|lines?)\b.*")


@dataclass(frozen=True)
class HeadedTable:
    """Rows under a plain header, which is empty if there is none. A table of meters has no ``ends``."""

    header: list[str]
    rows: list[Row]
    ends: list[BranchEnd]
    place: str

    def cell(self, cells: list[str], meaning: str) -> str:
        column = find_column(self.header, meaning)
        return "" if column is None else cells[column]

    @property
    def unit(self) -> ImpedanceUnit | None:
        """Of the reactances, as the header states it or as the program that writes such headers has them."""
        if (reactance := find_quantity(self.header, "x") or find_quantity(self.header, "r")) and reactance.unit:
            return reactance.unit
        if "bus0" in self.header and "length" in self.header:
            return "ohm"
        return "pu" if "fbus" in self.header else None

    @property
    def electrical(self) -> bool:
        """Whether it gives more than who is linked to whom, and is not topostream's own list of edges."""
        said = [find_quantity(self.header, name) for name in ("r", "x", "length")]
        said_too = [find_column(self.header, name) for name in ("kv", "rating", "circuit")]
        given = any(column is not None for column in (*said, *said_too)) or any(end.name for end in self.ends)
        return given and "strength" not in self.header


def read_tables(sheets: Mapping[str, list[Row]]) -> Description:
    """What the sheets say together. Each is keyed by the words that name it in an error."""
    filled = {place: rows for place, rows in sheets.items() if rows}
    if not filled:
        raise InputError(f"{next(iter(sheets), 'The workbook')} is empty; list one edge a line, as source,target.")
    if tables := [table for place, rows in filled.items() if (table := _headed(rows, place))]:
        return _described(tables)
    for place, rows in filled.items():
        if matrix := read_matrix([row for row in rows if not _TOTAL.fullmatch(row[1][0])], place):
            return matrix
    place, rows = max(filled.items(), key=lambda sheet: len(sheet[1]))
    return _described([_bare(rows, place)])


def _headed(rows: list[Row], place: str) -> HeadedTable | None:
    """The table under a row that names the ends of branches, or meters. Only narrower rows may stand above it."""
    widest = 0
    for k, (_, cells) in enumerate(rows[:MAX_TITLE_ROWS]):
        if (filled := sum(map(bool, cells))) <= widest:
            continue
        widest, header = filled, plain_header(cells)
        below = [row for row in rows[k + 1 :] if row[1] != cells]
        ends = find_ends(header)
        # Nodes may be called "hv" and "lv", or "source" and "sink", too.
        names = [cells[end.key] for end in ends] if {"to", "target"}.isdisjoint(header) else []
        if any(row[end.key] in names for _, row in below for end in ends):
            ends = []
        if not ends and (short := find_ends(header, short=True)) and _is_header(header, short, rows[:k] + below):
            ends = [] if read_matrix(rows, place) else short
        if ends or _meter_column(header) is not None:
            return HeadedTable(*_with_units(header, below), ends, place)
    return None


def _is_header(header: list[str], ends: list[BranchEnd], others: list[Row]) -> bool:
    """Whether a row such as bus1,bus2 names the columns, and is not an edge."""
    keys = [end.key for end in ends]
    if any(header[k].isdigit() for k in keys):
        return False
    if any(is_known(cell) or names_a_state(cell) for k, cell in enumerate(header) if k not in keys):
        return True
    # Nodes are named alike, so the others would be bus3 and bus4, or c and d.
    shapes = {_shape(name) for _, cells in others for name in plain_header([cells[k] for k in keys])}
    if any(len(header[k]) == 1 and header[k] not in "iuf" for k in keys[:1]):
        return False
    return bool(others) and shapes.isdisjoint(_shape(header[k]) for k in keys)


def _shape(name: str) -> str:
    return re.sub(r"(?<=\D)(?:\d+|\w$)|^[^\W\d]$", "#", name)


def _meter_column(header: list[str]) -> int | None:
    """The column that names the meters, in a table that also has their phases or transformers."""
    recorded = {find_column(header, "phase"), find_column(header, "transformer")} - {None}
    named = [column for meaning in ("meter", "label") if (column := find_column(header, meaning)) is not None]
    # "Transformer" alone may be a node's name, or a kind of edge.
    others = range(len(header)) if find_column(header, "phase") is not None else ()
    return next((k for k in (*named, *others) if k not in recorded), None) if recorded else None


def _with_units(header: list[str], rows: list[Row]) -> tuple[list[str], list[Row]]:
    """The header joined with a row of units under it. A rule of dashes under it is dropped."""
    units = plain_header(rows[0][1]) if rows else ["none"]
    if all(re.fullmatch("|pu|ohms?(?:per)?(?:km)?|ω(?:km)?|km|kv|mva|mw|ka|deg|percent", unit) for unit in units):
        return [name + unit for name, unit in zip(header, units, strict=True)], rows[1:]
    return header, rows


def _bare(rows: list[Row], place: str) -> HeadedTable:
    """A table whose header, if it has one, does not name the ends: they are its first two columns."""
    while len(rows) > 1 and sum(map(bool, rows[0][1])) == 1 and " " in max(rows[0][1]):
        rows = rows[1:]  # A title.
    (line, first), width = rows[0], len(rows[0][1])
    numeric = [all(number(cells[k]) is not None for _, cells in rows[1:]) and len(rows) > 1 for k in range(width)]
    labelled = [numeric[k] and bool(first[k]) and number(first[k]) is None for k in range(width)]
    if width == 2 and all(labelled):
        return HeadedTable([], rows[1:], [BranchEnd(0), BranchEnd(1)], place)
    named = any(len(cell) > 1 and (is_known(cell) or names_a_state(cell)) for cell in plain_header(first)[2:])
    if width > 2 and (named or any(labelled[2:]) or all(labelled[:2])):
        raise InputError(
            f"{place}, line {line}: none of the columns {', '.join(filter(None, first))} is known as the end of a "
            "line; call the two ends from and to."
        )
    if width >= len(_MATPOWER_HEADER) and all(numeric):
        return HeadedTable(
            _MATPOWER_HEADER + [""] * (width - len(_MATPOWER_HEADER)), rows, [BranchEnd(0), BranchEnd(1)], place
        )
    if width > 2 and _starts_with_ids([cells for _, cells in rows]):
        raise InputError(
            f"{place} has no header, and its first column may number the lines; add a header such as id,from,to."
        )
    return HeadedTable([], rows, [BranchEnd(0), BranchEnd(1)], place)


def _starts_with_ids(rows: list[list[str]]) -> bool:
    """Whether the second and third columns look as much like the ends as the first two do."""
    first, second, third = ({cells[k] for cells in rows} for k in range(3))
    looped = any(cells[1] == cells[2] for cells in rows)
    return len(first) == len(rows) and not looped and len((third & second) - {"0", "1"}) * 2 >= len(third)


def _described(tables: list[HeadedTable]) -> Description:
    buses: dict[str, Bus] = {}
    branches: list[tuple[Branch, ImpedanceUnit | None]] = []
    forbidden: dict[frozenset[str], int] = {}
    lines: dict[frozenset[str], int] = {}
    for table in (table for table in tables if table.ends):
        rows = [row for row in table.rows if not _is_footer(row[1], table)]
        skip = {column for end in table.ends for column in (end.key, end.name) if column is not None}
        states = read_states(table.header, rows, skip, table.place)
        for (line, cells), state in zip(rows, states, strict=True):
            for branch in _branches(table, cells, buses, f"{table.place}, line {line}"):
                if state == "forbidden":
                    forbidden[branch.pair] = line
                elif state == "on":
                    lines[branch.pair] = line
                branches.append((replace(branch, in_service=state == "on"), table.unit))
    for table in tables:
        _record_meters(table, buses, Counter(end for branch, _ in branches for end in branch.pair))
    kept, unit = _in_one_unit(branches, buses)
    origin: Origin = "table" if any(table.ends and table.electrical for table in tables) else "list"
    origin = origin if any(table.ends for table in tables) else "meters"
    if origin == "meters" and not buses:
        raise InputError(f"{tables[0].place} names no meters; list one a line, as meter,phase,transformer.")
    network = build_network(buses.values(), kept, tables[0].place, unit=unit, may_be_empty=True)
    return Description(network, origin, forbidden=forbidden, lines=lines)


def _is_footer(cells: list[str], table: HeadedTable) -> bool:
    """A total or a remark under a table with a header, which names no two ends."""
    source, target = (cells[end.key] for end in table.ends[:2])
    first = next(cell for cell in cells if cell)
    remark = sum(map(bool, cells)) == 1 and first.count(" ") >= 2
    return bool(table.header and not (source and target) and (_TOTAL.fullmatch(first) or remark))


def _branches(table: HeadedTable, cells: list[str], buses: dict[str, Bus], place: str) -> Iterator[Branch]:
    """A row's branch, or the legs of its three-winding transformer. Its buses are added to ``buses``."""
    ends = [end for k, end in enumerate(table.ends) if k < 2 or cells[end.key] not in ("", "0")]
    if not all(cells[end.key] for end in ends):
        raise InputError(f"{place}: {next(filter(None, cells))!r} is not an edge; write it as source,target.")
    ids = []
    for end in ends:
        bus = bus_called(cells[end.key].strip("'").strip() if re.fullmatch("'.+'", cells[end.key]) else cells[end.key])
        bus = buses.get(bus.id) or replace(bus, name=(end.name is not None and cells[end.name]) or bus.name)
        buses[bus.id] = replace(bus, kv=bus.kv or number(table.cell(cells, "kv")))
        ids.append(bus.id)
    if len(ids) == 3:
        star = "-".join(ids)
        buses[star] = Bus(star, kind="star")
        yield from (Branch(end, star, kind="transformer") for end in ids)
        return
    r, x, b = (_value(table, cells, name) for name in ("r", "x", "b"))
    tap, shift, parallel = (number(table.cell(cells, meaning)) for meaning in ("tap", "shift", "parallel"))
    count = parallel or 1.0
    yield Branch(
        ids[0],
        ids[1],
        r and r / count,
        x and x / count,
        (b or 0.0) * count,
        tap or 1.0,
        shift or 0.0,
        circuit=table.cell(cells, "circuit").strip("' ") or "1",
        kind="transformer" if tap not in (None, 0, 1) or shift else "line",
    )


def _value(table: HeadedTable, cells: list[str], name: str) -> float | None:
    """A quantity for the whole line, also where the table gives it for a unit of length."""
    if not (quantity := find_quantity(table.header, name)) or (value := number(cells[quantity.column])) is None:
        return None
    if quantity.kilometres is None:
        return value * quantity.scale
    if not (length := find_quantity(table.header, "length")) or (extent := number(cells[length.column])) is None:
        return None
    return value * quantity.scale * extent * (length.kilometres or quantity.kilometres) / quantity.kilometres


def _record_meters(table: HeadedTable, buses: dict[str, Bus], degrees: Mapping[str, int]) -> None:
    """Add the phases and transformers on record. A branch's belong to the meter at its dead end."""
    if (column := _meter_column(table.header)) is None:
        return
    for line, cells in table.rows:
        phase, transformer = table.cell(cells, "phase") or None, table.cell(cells, "transformer") or None
        names = [cells[end.key] for end in table.ends if degrees.get(bus_called(cells[end.key]).id) == 1]
        for name in filter(None, names if table.ends else [cells[column]]):
            bus = buses.get(bus_called(name).id) or bus_called(name)
            if not table.ends and phase and bus.phase not in (None, phase):
                raise InputError(f"{table.place}, line {line}: {name!r} was on phase {bus.phase} before; remove one.")
            transformer = transformer and bus_called(transformer).id
            buses[bus.id] = replace(bus, phase=phase or bus.phase, transformer=transformer or bus.transformer)


def _in_one_unit(
    branches: Sequence[tuple[Branch, ImpedanceUnit | None]], buses: Mapping[str, Bus]
) -> tuple[list[Branch], ImpedanceUnit | None]:
    """Per unit where the voltages are known. Impedances in another unit than most have are dropped."""
    if all(buses[branch.target].kv for branch, unit in branches if unit == "ohm"):
        branches = [
            (per_unit(branch, buses[branch.target].kv), "pu") if unit == "ohm" else (branch, unit)
            for branch, unit in branches
        ]
    units = Counter(unit for branch, unit in branches if branch.x is not None or branch.r is not None)
    usual = units.most_common(1)[0][0] if units else None
    return [branch if unit == usual else replace(branch, r=None, x=None, b=0.0) for branch, unit in branches], usual
