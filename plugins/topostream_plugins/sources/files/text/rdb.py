"""RDB, as the US Geological Survey serves it: comments, a row of names, a row of formats, and rows of values.

A file of several sites repeats the names before each, and they differ by the number of the site's time series.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

from topostream import Recording
from topostream_plugins.sources.files.tabular import table_of
from topostream_plugins.sources.files.tabular.cells import CellKind
from topostream_plugins.sources.files.tabular.layout import Numbered, Row, TableLayout, is_comment
from topostream_plugins.sources.files.tabular.table import CellTable

_FORMAT = re.compile(r"\d+[sdn]", re.I)
_SERIES = re.compile(r"\d+_(?P<parameter>\d{5})(?P<statistic>_\d{5})?")
_NO_VALUE = "-999999"
_UNITS = {"00010": "degC", "00060": "ft3/s", "00065": "ft"}
"""Of the commonest parameters: water temperature, discharge and gage height."""
_STANDARD_OFFSETS = {"A": -4, "E": -5, "C": -6, "M": -7, "P": -8, "AK": -9, "H": -10}
"""Hours ahead of UTC, by the letters before ST or DT."""


def find_formats(head: list[str]) -> int | None:
    """The index of the row of formats."""
    for k, line in enumerate(head):
        separator = re.match(r'"?\d+[sdnSDN]"?([\t,;|])', line)
        if k and separator and _are_formats(line.replace('"', "").split(separator[1])):
            return k
    return None


def series_separator(head: list[str]) -> str | None:
    """The separator, if a line names time series. People delete the row of formats, so that is not required."""
    for line in head:
        if found := re.search(r'site[_ ]no"? *([\t,;|])', line[:200], re.I):
            names = _as_names(line.replace('"', "").split(found[1]))
            if {"site_no", "datetime"} <= set(names) and any(map(_SERIES.fullmatch, names)):
                return found[1]
    return None


def with_plain_calendar(names: str) -> str:
    """A row of names, with the ``year_nu`` and ``month_nu`` of statistics called as parts of a time are."""
    return re.sub(r"\b(year|month|day)_nu\b", r"\1", names)


def read_rdb(rows: Iterable[Numbered], count: int, missing: float | None, notes: list[str]) -> Recording:
    """The time series in long form: one row for each site, parameter and time."""
    kinds = [CellKind.STAMP, CellKind.TEXT, CellKind.TEXT, CellKind.NUMBER, CellKind.TEXT]
    layout = TableLayout(0, [], [["datetime", "site_no", "parameter", "value", "unit"]], kinds, [])
    recording = table_of(CellTable(layout, None, missing, {}, notes), _long(rows), count)
    return replace(recording, schema=recording.schema.with_metadata({"sensor_column": "site_no,parameter"}))


def _long(rows: Iterable[Numbered]) -> Iterator[Numbered]:
    names, series = Row(), dict[str, tuple[str, str]]()
    for line, row in rows:
        cells = [cell.strip() for cell in row]
        if not any(map(str.isdecimal, cells)) and "site_no" in (found := _as_names(cells)):
            names, series = found, _series(found)
        elif not (is_comment(cells) or _are_formats(cells)):
            by_name = dict(zip(names, cells, strict=False))
            time = by_name.get("datetime", "")
            time += _offset(by_name.get("tz_cd", "")) if ":" in time else ""
            for column, (parameter, unit) in series.items():
                if by_name.get(column, "") not in ("", _NO_VALUE):
                    yield line, [time, by_name.get("site_no", ""), parameter, by_name[column], unit]


def _are_formats(cells: Row) -> bool:
    return 2 * sum(bool(_FORMAT.fullmatch(cell.strip())) for cell in cells) > max(2, len(cells))


def _as_names(row: Row) -> Row:
    return ["_".join(cell.lower().split()) for cell in row]


def _series(names: Row) -> dict[str, tuple[str, str]]:
    """What each column of values measures, and its unit. A second series of one parameter keeps its number."""
    found, seen = {}, Counter[str]()
    for match in filter(None, map(_SERIES.fullmatch, names)):
        seen[parameter := match["parameter"] + (match["statistic"] or "")] += 1
        found[match[0]] = parameter if seen[parameter] == 1 else match[0], _UNITS.get(match["parameter"], "")
    return found


def _offset(zone: str) -> str:
    """The zone's code as an offset, so that sites in different zones, and both passes of a repeated hour, line up."""
    if zone in ("UTC", "GMT"):
        return "Z"
    if zone[-2:] not in ("ST", "DT") or zone[:-2] not in _STANDARD_OFFSETS:
        return ""
    return f" {_STANDARD_OFFSETS[zone[:-2]] + zone.endswith('DT'):+03}:00"
