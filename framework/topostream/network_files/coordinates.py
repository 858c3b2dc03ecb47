"""Reads where nodes stand, on a map or a diagram."""

import math
import re
from pathlib import Path

from topostream.core.errors import InputError
from topostream.network_files.cells import read_rows

_AXES = [re.compile(names) for names in ("x|east(ing)?|lon|long|lng|longitude", "y|north(ing)?|lat|latitude")]
_NAMES = re.compile("id|name|node|channel")


def read_coordinates(path: Path) -> dict[str, tuple[float, float]]:
    """Rows of name, x and y, with y upwards. A header may order them otherwise, or say latitude and longitude."""
    rows = read_rows(path)
    header = [re.sub(r"\s*[(\[].*", "", cell.casefold()) for cell in rows[0][1]] if rows else []
    if len(header) < 3:
        raise InputError(f"{path} gives no positions; list one node a line, as name,x,y.")
    name, x, y = 0, 1, 2
    if all(axes := [[k for k, cell in enumerate(header) if axis.fullmatch(cell)] for axis in _AXES]):
        (x, *_), (y, *_), rows = *axes, rows[1:]
        others = [k for k in range(len(header)) if k not in (x, y)]
        name = next((k for k in others if _NAMES.fullmatch(header[k])), others[0])
    points = {
        cells[name]: (_number(cells[x], path, line), _number(cells[y], path, line))
        for line, cells in rows
        if cells[x] or cells[y]
    }
    return _projected(points) if points and header[y].startswith("lat") else points


def _number(cell: str, path: Path, line: int) -> float:
    try:
        if math.isfinite(number := float(cell.replace(",", "."))):
            return number
    except ValueError:
        pass
    raise InputError(f"{path}, line {line}: {cell!r} is not a number; the columns are name,x,y or name,lon,lat.")


def _projected(points: dict[str, tuple[float, float]]) -> dict[str, tuple[float, float]]:
    """Degrees of longitude shorten towards the poles, and run on across the date line."""
    origin = next(iter(points.values()))[0]
    shrink = math.cos(math.radians(sum(latitude for _, latitude in points.values()) / len(points)))
    return {node: (math.remainder(lon - origin, 360) * shrink, lat) for node, (lon, lat) in points.items()}
