"""What the text in a cell is, and its value if it is a number."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from enum import Enum, auto
from typing import Literal

import pyarrow as pa

from topostream import InputError

Mark = Literal[".", ","]

_BLANK_WORDS = ("", "-", "--", "---", "—", "–", ".", "?", "na", "n/a", "null", "none", "nil", "nat")
BLANKS = sorted(
    {spelling for word in _BLANK_WORDS for spelling in (word, word.upper(), word.title())}
    | {"NaT", "<NA>", "\\N", "#N/A", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?", "#NULL!"}
)
_BLANK_SET = frozenset([*BLANKS, "nan", "NaN", "NAN", "-nan"])
_SPACES = " '’\u00a0\u202f\u2009"


def _unsigned(mark: Mark) -> str:
    """A pattern, for Python and Arrow alike, of a number with this decimal mark."""
    grouping = "," if mark == "." else "."
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{grouping}{_SPACES}]\d{{3}})+)"
    # A comma that ends a number parts it from the next, and is no decimal mark.
    decimals = r"\.\d*" if mark == "." else r",\d+"
    return rf"(?:{whole}(?:{decimals})?|[{mark}]\d+)(?:[eE][-+]?\d+)?"


_OTHER: dict[Mark, Mark] = {".": ",", ",": "."}
_FITS = {mark: re.compile(rf"[-+−(]?{_unsigned(mark)}[-)]?") for mark in _OTHER}
_NOT_FINITE = r"(?i:[-+]?(?:inf(?:inity)?|nan))"
_NUMBER = re.compile("|".join([*(pattern.pattern for pattern in _FITS.values()), _NOT_FINITE]))
_REAL = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?"
_COMPLEX = re.compile(
    rf"\(?[-+−]?{_REAL} ?(?:[-+−] ?(?:[ij]{_REAL}|{_REAL} ?\*?[ijdr])|[∠<@] ?[-+−]?{_REAL} ?(?:°|deg|rad|[dr])?)"
    r"\)?(?: ?[kMm]?(?:VA|V|A))?"
)
_STAMP = re.compile(r"\d:\d\d|\d[-/.年]\d{1,2}[-/.月]\d|\d[- ][^\W\d]{3,9}\.?[- ]\d\d|^\d{4}-\d\d$|\d{8}T\d|\d, \d{4}$")


class CellKind(Enum):
    BLANK = auto()
    NUMBER = auto()
    STAMP = auto()
    TEXT = auto()


def kind_of(cell: str) -> CellKind:
    cell = cell.strip()
    if cell in _BLANK_SET:
        return CellKind.BLANK
    if len(cell) > 64:
        return CellKind.TEXT
    if _NUMBER.fullmatch(cell) or is_complex(cell):
        return CellKind.NUMBER
    return CellKind.STAMP if _STAMP.search(cell) else CellKind.TEXT


def is_complex(cell: str) -> bool:
    """Whether a cell is such as ``1+2j``, ``230∠-30°`` or GridLAB-D's ``+230-30d``. The framework reads its value."""
    return len(cell) <= 64 and bool(_COMPLEX.fullmatch(cell))


def detect_mark(columns: Iterable[Sequence[str]], *, comma_separated: bool, option: str) -> Mark | None:
    """The decimal mark of these numeric columns, if they show one. ``option`` is how the user would state it."""
    votes = dict.fromkeys(_OTHER, 0)
    doubtful = mixed = ""
    for column in columns:
        cells = [cell.strip() for cell in column]
        for cell in cells:
            fitting = [mark for mark, pattern in _FITS.items() if pattern.fullmatch(cell)]
            if len(fitting) == 1:
                votes[fitting[0]] += 1
        if example := next((cell for cell in cells if re.fullmatch(r"-?\d{1,3}[.,]\d{3}", cell)), ""):
            doubtful = example
            # 987 beside 1.012 is what whole numbers look like once thousands are grouped.
            mixed = example if any(re.fullmatch(r"-?\d{3}", cell) for cell in cells) else mixed
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    if mixed and not comma_separated:
        raise InputError(
            f"The mark in {mixed!r} may be a decimal mark or may group thousands. "
            f"Give --set {option}=. or --set {option}=, to say which is the decimal mark."
        )
    return ("," if "," in doubtful and not comma_separated else ".") if doubtful else None


def parse_numbers(cells: pa.Array, mark: Mark) -> tuple[pa.Array, pa.Array]:
    """The values of trimmed ``cells``, and which cells are neither a number nor blank."""
    import pyarrow.compute as pc

    cells = pc.if_else(pc.is_in(cells, pa.array(BLANKS)), None, cells)
    if mark == ".":
        with suppress(pa.ArrowInvalid):
            return cells.cast(pa.float64()), pa.repeat(False, len(cells))
    if not pc.all(pc.string_is_ascii(cells), min_count=0).as_py():
        cells = pc.replace_substring(pc.utf8_normalize(cells, "NFKC"), "−", "-")
    cells = pc.replace_substring_regex(cells, r"^\((\d.*)\)$|^(\d.*)-$", r"-\1\2")
    values = pa.nulls(len(cells), pa.float64())
    # A cell that makes sense only with the other mark was typed by hand, and is meant that way.
    for attempt in (mark, _OTHER[mark]):
        fits = pc.match_substring_regex(cells, rf"^(?:[-+]?{_unsigned(attempt)}|{_NOT_FINITE})$")
        digits = pc.replace_substring_regex(pc.if_else(fits, cells, None), f"[{_OTHER[attempt]}{_SPACES}]", "")
        values = pc.coalesce(values, pc.replace_substring(digits, ",", ".").cast(pa.float64()))
        if values.null_count == cells.null_count:
            break
    return values, pc.and_(values.is_null(), cells.is_valid())
