"""Numbers that are written with their unit, such as ``1.2 kV``, ``45%`` and ``$3.10``."""

import re
from collections import Counter
from collections.abc import Sequence

import pyarrow as pa

from topostream_plugins.sources.files.tabular.cells import CellKind, Mark, kind_of, parse_numbers
from topostream_plugins.sources.files.tabular.layout import Row

_SPACE = "[ \u00a0\u202f\u2009]?"
_QUANTITY = (
    rf"^(?P<sign>[-+−]?)(?P<currency>[$€£¥]?){_SPACE}"
    r"(?P<number>[-+−]?[.,]?\d(?:[\d.,' " + "\u00a0\u202f" + r"]*\d)?(?:[eE][-+]?\d+)?)"
    rf"{_SPACE}(?P<unit>(?:[A-Za-zµμΩΩ°º℃%‰$€£¥][A-Za-zΩΩ°/.^²³23]{{0,7}})?)$"
)
"""A pattern for Python and Arrow alike."""
_PREFIXES = {"n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_PREFIXED = re.compile(rf"({'|'.join(_PREFIXES)})(V|A|W|VA|(?i:var)|Wh|Hz|Pa|bar|Ω|Ω|J|N|s|m|g)")
_SAMPLED_ROWS = 40


def split_quantity(cell: str) -> tuple[str, str]:
    """The number and its unit. Any other cell comes back whole, without a unit."""
    match = re.match(_QUANTITY, cell.strip()) if len(cell) < 64 else None
    unit = match["currency"] + match["unit"] if match else ""
    return (match["sign"] + match["number"], unit) if match and unit else (cell, "")


def find_units(head: Sequence[Row]) -> dict[int, str]:
    """The unit of each column whose numbers are written with one."""
    later = head[len(head) // 2 :]
    sample = later[:: 1 + len(later) // _SAMPLED_ROWS]
    suspects = {k for row in sample[:: 1 + len(sample) // 4] for k, cell in enumerate(row) if split_quantity(cell)[1]}
    units = {k: _unit_of([row[k] for row in sample if k < len(row)]) for k in sorted(suspects)}
    return {k: unit for k, unit in units.items() if unit}


def without_units(row: Row, units: dict[int, str]) -> Row:
    row = list(row)
    for k in (k for k in units if k < len(row)):
        number, unit = split_quantity(row[k])
        row[k] = number if unit in _factors(units[k]) else row[k]
    return row


def parse_quantities(cells: pa.Array, unit: str, mark: Mark) -> tuple[pa.Array, pa.Array]:
    """As `parse_numbers`, in ``unit``: 950 mV among volts is 0.95, and a cell in another unit cannot be read."""
    import pyarrow.compute as pc

    sign, currency, number, after = pc.extract_regex(cells, _QUANTITY).flatten()
    factors = _factors(unit)
    places = pc.index_in(pc.binary_join_element_wise(currency, after, ""), pa.array(list(factors)))
    bare = pc.if_else(places.is_valid(), pc.binary_join_element_wise(sign, number, ""), cells)
    values, unreadable = parse_numbers(bare, mark)
    return pc.multiply(values, pa.array(list(factors.values())).take(places).fill_null(1.0)), unreadable


def _unit_of(cells: list[str]) -> str | None:
    written = [cell.strip() for cell in cells if kind_of(cell) is not CellKind.BLANK]
    units = [unit for cell in written if (unit := split_quantity(cell)[1])]
    usual = Counter(units).most_common(1)[0][0]
    is_usual = sum(unit in _factors(usual) for unit in units) > max(1, len(written) / 2)
    # 1A, 2A and 3A, over and over, are labels.
    is_label = all(map(str.isalnum, written)) and len(set(written)) <= len(written) / 2
    return usual if is_usual and not is_label else None


def _factors(unit: str) -> dict[str, float]:
    """What to multiply by to get ``unit``, for each spelling that may stand in its column."""
    if not (match := _PREFIXED.fullmatch(unit)):
        return {unit: 1.0}
    return {prefix + match[2]: factor / _PREFIXES[match[1]] for prefix, factor in _PREFIXES.items()}
