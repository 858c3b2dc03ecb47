"""What a column measures, as far as its unit and name tell, and which quantity to learn from."""

import math
import re
from collections import Counter

import pyarrow as pa

from topostream.columns.conventions import stated_by_tag, twin_quantities
from topostream.core.wording import metadata, words

PREFERRED = (
    "voltage angle",
    "frequency",
    "current angle",
    "voltage magnitude",
    "current magnitude",
    "power",
    "ROCOF",
    "energy",
)
"""The quantities of a power system, those that tell most about its lines first."""

_TURNS = {"deg": 360.0, "degree": 360.0, "°": 360.0, "rad": 2 * math.pi, "radian": 2 * math.pi}
_BY_UNIT = {
    "frequency": r"m?hz",
    "ROCOF": r"m?hz/s(ec)?",
    "voltage magnitude": r"k?v(rms|olts?)?",
    "current magnitude": r"k?a(rms|mp(ere)?s?)?",
    "power": r"[km]?(w|var?)",
    "energy": r"[km]?(w|var?)h",
}
_BY_WORD = {
    "ROCOF": r"rocof|dfdt|dfreq",
    "voltage angle": r"(ang|angle|[vi]ang|[vi]pha)\d*",
    "frequency": r"(freq|frequency)\d*",
    "voltage magnitude": r"(mag|magnitude|[vi]mag|[vi]phm|[vi]m|voltage|volts?|[vu]rms|spannung|spanning|voltaje)\d*",
}
_SHORT = {"va": "voltage angle", "ia": "current angle", "f": "frequency"}
_BESIDE_VOLTAGES = {
    "energy": r"energy|k?wh|k?varh|consumption|usage|(wirk)?energie|energ[ií]a|verbrauch|consumo",
    "power": r"power(?! factor)|watts|k?w|kvar|[pq]|(wirk|blind)?leistung|puissance|pot[eê]n(cia|za)|vermogen",
    "current magnitude": r"current|amps|irms|strom|courant|corriente",
}
"""Words that have other meanings in a recording with no voltages."""
_MEANS = {"avg", "average", "mean"}
_EXTREMES = {"min", "minimum", "max", "maximum"}
_CURRENT = re.compile(
    r"\b(i([abcmnp]|pos)?\d*|i[abc012]([a-z]?pm|[am])|c[123] (ang|mag)\w*|current|i(ang|pha|mag|phm)\d*)\b"
)


def full_turn(unit: str | None) -> float:
    """The period of an angle in this unit; 0 if it is no angle."""
    return _TURNS.get((unit or "").lower().removesuffix("s"), 0.0)


def is_angle(name: str, unit: str | None) -> bool:
    return "angle" in (_quantity(pa.field(name, pa.float64(), metadata={"unit": unit or ""})) or "")


def quantities(fields: list[pa.Field]) -> dict[str, str]:
    """Each recognised column's quantity, one of `PREFERRED`."""
    found = {field.name: kind for field in fields if (kind := _quantity(field))}
    unitless = {field.name for field in fields if not metadata(field, "quantity") and _lacks_unit(field)}
    found |= {name: kind for name, kind in twin_quantities(f.name for f in fields).items() if name in unitless}
    # VA, IA and F mean something only after a station's name and beside other PMU columns.
    for field in fields if found else ():
        if not metadata(field, "unit") and (kind := _SHORT.get("".join(words(field.name)[1:][-1:]))):
            found.setdefault(field.name, kind)
    if sum(kind.startswith("voltage") for kind in found.values()) >= 2:
        for field in fields:
            if field.name not in found and (kind := load_quantity(field)):
                found[field.name] = kind
    return found


def best_quantity(found: dict[str, str]) -> str | None:
    """The most telling quantity that enough columns have to make a graph."""
    counts = Counter(found.values())
    return next((kind for kind in PREFERRED if counts[kind] >= 2), None)


def extremes(found: dict[str, str]) -> list[str]:
    """Of the columns whose quantities are ``found``, the least and greatest values that stand beside their mean."""
    parts = {name: words(name) for name in found}
    plain = {name: tuple(word for word in parts[name] if word not in _MEANS | _EXTREMES) for name in found}
    means = {plain[name] for name in found if _EXTREMES.isdisjoint(parts[name])}
    return [name for name in found if plain[name] in means and _EXTREMES.intersection(parts[name])]


def load_quantity(field: pa.Field) -> str | None:
    """The power, energy or current that a column's name would mean beside voltages."""
    if not _lacks_unit(field):
        return None
    name = " ".join(words(field.name))
    return next((kind for kind, pattern in _BESIDE_VOLTAGES.items() if re.search(rf"\b({pattern})\d*\b", name)), None)


def _lacks_unit(field: pa.Field) -> bool:
    return (metadata(field, "unit") or "pu").lower() in ("pu", "p.u.")


def _quantity(field: pa.Field) -> str | None:
    stated = metadata(field, "quantity") or stated_by_tag(field.name).get("quantity", "")
    stated = stated.replace("_", " ").replace("rocof", "ROCOF")
    if stated in PREFERRED:
        return stated
    unit, name = metadata(field, "unit"), words(field.name)
    if full_turn(unit):
        kind: str | None = "voltage angle"
    elif unit and unit.lower() not in ("pu", "p.u."):
        return next((kind for kind, pattern in _BY_UNIT.items() if re.fullmatch(pattern, unit.lower())), None)
    elif unit and {"v", "u", "i"}.intersection(word.rstrip("0123456789") for word in name):
        kind = "voltage magnitude"
    else:
        kind = next((kind for kind, pattern in _BY_WORD.items() if any(re.fullmatch(pattern, w) for w in name)), None)
    return kind.replace("voltage", "current") if kind and _CURRENT.search(" ".join(name)) else kind
