"""Tells from a table's header what each column holds."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from topostream.core.network import ImpedanceUnit

_PLACE = (
    "busbar|bus|node|channel|substation|station|sub|site|terminal|vertex|junction|point|end|side|winding"
    "|knoten|poste|noeud|nodo|nudo|barra|узел|узла|шина|节点|母线"
)
_END = re.compile(
    rf"(?:(?:{_PLACE})?(?P<last>end)|(?:{_PLACE})*(?P<role>.+?))(?:{_PLACE})*(?:number|num|no|nr|idx|index|id|name)?"
)
"""A role, such as "from", amid words that only say that it is a place. "End" is either."""
_ROLES = (
    "from:to source:target src:dst src:dest src:tgt source:destination source:dest source:sink source:to from:target "
    "origin:destination origin:target parent:child upstream:downstream start:end begin:end start:finish start:stop "
    "sending:receiving send:receive send:recv frm:to fr:to hv:lv high:low primary:secondary von:nach von:bis von:zu "
    "anfang:ende anfangs:end desde:hasta inicial:final origen:destino de:para origine:extremite depart:arrivee "
    "van:naar fra:til от:до от:к из:в начало:конец начала:конца 起点:终点 首端:末端 起始:终止"
)
_SHORT_ROLES = "f:t 0:1 1:2 a:b i:j u:v"
"""These may also be the names of two nodes, as in bus1,bus2."""
_THIRD_ROLES = {"hv": "mv", "i": "k", "from": "last", "primary": "tertiary", "1": "3"}

_QUANTITIES = {
    "r": r"(?:line|br|branch|series)?(?:r1?|resistance)",
    "x": r"(?:line|br|branch|series)?(?:x1?|reactance)",
    "b": r"(?:line|br|branch|charging)?(?:b1?|susceptance|charging)",
    "length": r"(?:line)?(?:length|len|lange)",
}
_UNIT = r"(?P<unit>pu|perunit|ohms?|ω|percent|pct|s)?(?P<per>(?:per)?(?:km|miles?|mi|kft|ft|m))?"
KILOMETRES = {"km": 1.0, "m": 1e-3, "mi": 1.609344, "mile": 1.609344, "miles": 1.609344, "kft": 0.3048, "ft": 3.048e-4}
_WORDS = {
    "tap": "tap|ratio|tapratio",
    "shift": "(?:phase)?shift(?:deg|degrees?)?|angle",
    "circuit": "ckt|circuit|(?:ckt|circuit)(?:id|no|number)",
    "parallel": "(?:num|n)?parallel",
    "kv": "(?:base|nominal|nom|vn|un|voltage|rated)?kv|vnom",
    "rating": "snom|rat(?:e|ing)[abc1-3]?(?:mva)?|maxika|snmva|stdtype|linecode",
    "meter": "(?:smart)?(?:meter|customer|consumer|site|node|channel|zahler|nmi|mpan)(?:id|name|no|number|serial)?",
    "label": "(?:line|branch)?(?:id|name|index|no|number)|line|branch",
    "phase": "(?:recorded|gis|meter|connected|connection)?(?:phases?|phasing|fase|фаза)(?:id|code|name|label)?",
    "transformer": "(?:recorded|gis|distribution)?(?:transformer|trafo|xfmr|tx|dt)(?:id|name|no|number)?",
    "remark": "type|notes?|comments?|description|weight|strength|y",
}


@dataclass(frozen=True)
class BranchEnd:
    """The columns that name one end of a branch."""

    key: int
    name: int | None = None
    """Where ``key`` holds the bus's number, the column with its name."""


@dataclass(frozen=True)
class Quantity:
    """A column of numbers, and their unit."""

    column: int
    unit: ImpedanceUnit | None = None
    scale: float = 1.0
    kilometres: float | None = None
    """The unit of a length, or the length that an impedance is given for."""


def plain_header(cells: Sequence[str]) -> list[str]:
    """The cells without case, accents, spacing and punctuation."""
    spelt = (cell.casefold().replace("%", "percent").replace("#", "no") for cell in cells)
    return [re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", cell)) for cell in spelt]


def find_ends(header: Sequence[str], *, short: bool = False) -> list[BranchEnd]:
    """The two ends, or the three of a transformer; none if the plain ``header`` does not name them.

    With ``short``, the names that data could have too, such as bus1 and bus2, are looked for instead.
    """
    columns: dict[str, dict[bool, int]] = {}
    for k, cell in enumerate(header):
        if found := _END.fullmatch(cell):
            role = found["last"] or found["role"]
            columns.setdefault(role, {}).setdefault(cell.endswith("name"), k)
    if not short and {"busnum", "busnum1"} <= set(header):  # PowerWorld writes BusNum and BusNum:1.
        return [BranchEnd(header.index("busnum")), BranchEnd(header.index("busnum1"))]
    for pair in (_SHORT_ROLES if short else _ROLES).split():
        roles = pair.split(":")
        if all(role in columns for role in roles):
            roles += [third] if (third := _THIRD_ROLES.get(roles[0], "")) in columns else []
            parts = [columns[role] for role in roles]
            if all(len(part) == 2 for part in parts):
                return [BranchEnd(part[False], part[True]) for part in parts]
            by_name = all(True in part for part in parts)
            return [BranchEnd(part.get(by_name, next(iter(part.values())))) for part in parts]
    return []


def find_column(header: Sequence[str], meaning: str) -> int | None:
    """The first column that has one of the names for ``meaning``."""
    return next((k for k, cell in enumerate(header) if re.fullmatch(_WORDS[meaning], cell)), None)


def find_quantity(header: Sequence[str], name: str) -> Quantity | None:
    """The column of "r", "x", "b" or "length"; of several, the first that states its unit."""
    found = []
    for k, cell in enumerate(header):
        if said := re.fullmatch(_QUANTITIES[name] + "(?:in)?" + _UNIT, cell):
            percent = said["unit"] in ("percent", "pct")
            unit: ImpedanceUnit = "pu" if percent or said["unit"] in ("pu", "perunit") else "ohm"
            kilometres = KILOMETRES[said["per"].removeprefix("per")] if said["per"] else None
            if not (cell == "x" and "y" in header):
                found.append(Quantity(k, unit if said["unit"] else None, 0.01 if percent else 1.0, kilometres))
    return max(found, key=lambda quantity: quantity.unit is not None, default=None)


def is_known(cell: str) -> bool:
    """Whether a plain cell is a usual name for a column, and an unlikely one for a node."""
    patterns = [*_WORDS.values(), *(f"{name}(?:in)?{_UNIT}" for name in _QUANTITIES.values())]
    return any(re.fullmatch(pattern, cell) for pattern in patterns)
