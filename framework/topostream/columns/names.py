"""Gives every column a name of its own and, where the header tells, a unit."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

import pyarrow as pa

from topostream.core.wording import listed
from topostream.timestamps.fields import UNNAMED, is_numeric, labels_of, spoken, unit_of

_ANGLES = {"deg": r"deg(\.|s|rees?)?|°|º|grad", "rad": r"rad(s|ians?)?"}
_SCALED = "v|a|w|va|var|wh|hz|pa|bar|j|n|m|g|l|s|ohm|ω|vrms|arms"
_PLAIN = (
    r"sec(ond)?s?|msec|(milli|micro|nano)seconds?|min(ute)?s?|h|hrs?|hours?|d|days?|p\.?u\.?|%|-|k|c|f"
    "|°[cf]|deg ?[cf]|℃|volts?|amp(ere)?s?|watts?|rpm|psi|ppm|cfs|db|utc|gmt|ts|rn|" + "|".join(_ANGLES.values())
)
_SIMPLE = rf"(?:(?:[kmgµμunch]?(?:{_SCALED})|{_PLAIN})(?:\^?[23²³])?)"
_UNIT = re.compile(rf"{_SIMPLE}(?:/{_SIMPLE})*|[ymdh]{{2,4}}[-/.:][-/.:ymdhs ]+", re.I)
_BRACKETED = re.compile(r"(?P<name>.*?\S)?(?P<space>\s*)(?:\[(?P<square>[^\[\]]{1,24})\]|\((?P<round>[^()]{1,24})\))")
_UNIT_SUFFIX = re.compile(r".+[_ ](deg|degrees|rad|radians)", re.I)
_THINGS = (
    "sensor|channel|tag|signal|variable|(sub)?station|site|device|node|bus|pmu|point|series|metric|gauge|room|meter"
    "|customer|household|register|logger|probe|location"
)
_SENSOR = re.compile(
    rf"({_THINGS}) ?(name|id|key|no|nr|number|code|serial)?|name|id|key|quantity|measurement|field|parameter"
    "|mpan|nmi|ean|serial( no| number)?"
)
_STATUS = re.compile(r"(.* )?(status|stat|l?state|quality|qualifier|flag|comment|remark|note|cd)s?( code)?")


def is_sensor_name(name: str) -> bool:
    """Whether a column or file is called as things that measure are, such as "Meter ID" or "pmu"."""
    return bool(_SENSOR.fullmatch(spoken(name)))


def label_columns(schema: pa.Schema, chosen: Sequence[str]) -> list[str]:
    """The columns that the user chose to name the sensors, and those of numbers that are called as such columns are."""
    numbers = [field.name for field in schema if is_numeric(field.type) and field.name != "Tag"]  # German for day.
    return [*chosen, *filter(is_sensor_name, numbers)]


def given_columns(given: Sequence[str], names: Sequence[str]) -> list[str]:
    """The columns that an option names, one by one or with commas between, and with or without their units."""
    split = [part.strip() for text in given for part in ([text] if text in names else text.split(","))]
    return [text if text in names else _split_unit(text)[0] for text in split]


def is_status_name(name: str) -> bool:
    """Whether a column is called as flags and remarks on a row's values are."""
    return bool(_STATUS.fullmatch(spoken(name)))


def with_unit(name: str, kind: pa.DataType, unit: str, tags: dict[bytes, bytes] | None = None) -> pa.Field:
    unit = next((angle for angle, spellings in _ANGLES.items() if re.fullmatch(spellings, unit, re.I)), unit)
    tags = (tags or {}) | ({b"unit": unit.encode()} if unit.strip("-") else {})
    return pa.field(name, kind, metadata=tags or None)


def named(schema: pa.Schema) -> tuple[pa.Schema, list[str]]:
    """The schema with units moved from the names and header rows to the metadata, and notes on renamed columns."""
    labels = [labels_of(field) for field in schema]
    units = _take_units_row(labels)
    full = [" ".join(filter(None, column)) if column else "" for column in labels]
    names, stated = _split_units(full)
    unnamed = [bool(UNNAMED.fullmatch(name)) for name in names]
    names = [f"column {k + 1}" if unnamed[k] else name for k, name in enumerate(names)]
    is_numbered = names == [str(k) for k in range(len(names))]
    indices = _pandas_index(schema)
    fields = []
    for k, (field, name) in enumerate(zip(schema, distinct(names), strict=True)):
        tags = dict(field.metadata or {})
        tags |= {b"unnamed": b""} if unnamed[k] or is_numbered else {}
        tags |= {b"index": b""} if field.name in indices else {}
        fields.append(with_unit(name, field.type, unit_of(field) or units[k] or stated[k], tags))
    renamed = [field.name for field, name in zip(fields, names, strict=True) if field.name != name]
    notes = [f"Some columns have the same name, and the later ones are called {listed(renamed)}."]
    return pa.schema(fields, schema.metadata), notes if renamed else []


def distinct(names: Sequence[str], taken: Iterable[str] = ()) -> list[str]:
    """``names``, with a number after each repeat."""
    used, reserved, counts, result = set(taken), set(names), Counter[str](), []
    for name in names:
        candidate = name
        while candidate in used or (candidate != name and candidate in reserved):
            counts[name] += 1
            candidate = f"{name} ({counts[name] + 1})"
        used.add(candidate)
        result.append(candidate)
    return result


def _pandas_index(schema: pa.Schema) -> list[object]:
    try:
        return list((schema.pandas_metadata or {}).get("index_columns", []))
    except (ValueError, TypeError, AttributeError):  # The columns can be read without what pandas says of them.
        return []


def _take_units_row(labels: list[list[str]]) -> list[str]:
    """Remove the header row that holds units, if there is one, and return them."""
    depth = max(map(len, labels), default=0)
    full = [column for column in labels if len(column) == depth]
    for row in range(depth - 1, 0, -1):
        # VA and F are as often a voltage angle and a frequency, and a, b and c are names.
        cells = [column[row] for column in full if column[row] not in ("", "VA", "F")]
        bracketed = sum(cell[0] + cell[-1] in ("[]", "()") for cell in cells)
        known = [cell for cell in cells if _UNIT.fullmatch(cell) and cell not in ("a", "c", "d", "f")]
        # A, B and C are phases, although two of them are also units.
        is_phases = {"A", "B"} <= set(cells)
        is_needed = len({tuple(column[:row] + column[row + 1 :]) for column in full}) < len(set(map(tuple, full)))
        if 2 * (len(known) + bracketed) >= len(cells) > 0 and not is_phases:
            units = [column[row].strip("[]() -") if len(column) == depth else "" for column in labels]
            for column in [] if is_needed else full:
                del column[row]
            return units
    return [""] * len(labels)


def _split_units(titles: list[str]) -> tuple[list[str], list[str]]:
    splits = {title: _split_unit(title) for title in titles}
    stems = Counter(stem for stem, _ in splits.values())
    # "Pump (A)" beside "Pump (B)" is a pump, not a current; "P [W]" beside "P [kW]" needs its unit to differ.
    lettered = {match["name"] for title in titles if (match := _BRACKETED.fullmatch(title)) and not splits[title][1]}
    names = [title if (stem := splits[title][0]) in lettered or stems[stem] > 1 else stem for title in titles]
    return names, ["" if splits[title][0] in lettered else splits[title][1] for title in titles]


def _split_unit(name: str) -> tuple[str, str]:
    """``L1-Ang [Deg]`` is a name and a unit; ``x[1]`` and ``Danube (Passau)`` are names."""
    if match := _BRACKETED.fullmatch(name):
        unit = (match["square"] or match["round"]).strip()
        is_set_off = match["square"] and match["space"] and not unit.isdigit()
        if match["name"] and (is_set_off or _UNIT.fullmatch(unit)):
            return match["name"], unit
    return name, match[1] if (match := _UNIT_SUFFIX.fullmatch(name)) else ""
