"""Gives columns plain types: numbers that are stored as text become floats, and complex ones two real columns."""

import re
from collections.abc import Callable, Collection

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from topostream.columns.names import distinct, is_sensor_name
from topostream.core.arrays import Mask, Matrix
from topostream.core.wording import listed, words
from topostream.plugin_api.stages import Recording
from topostream.recordings.flow import mapped
from topostream.timestamps.fields import as_floats, as_text, is_text, unit_of

_DIGITS = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_NUMBER = rf"^\s*[-+]?{_DIGITS}\s*$"
_LONG_INTEGER = r"^\d{18,19}$"
"""Nanoseconds since 1970 have more digits than a float keeps."""
_COMPLEX = (
    rf"^\(?(?:(?P<first>[-+]?{_DIGITS})(?P<joint>[-+][ij]?|[∠<@][-+]?)|(?P<sign>[-+]?))"
    rf"(?P<second>{_DIGITS})\*?(?P<mark>deg|rad|[ijdr°]?)\)?(?P<unit>[kMm]?(?:VA|V|A))?$"
)
"""``1+2j``, ``1+j2``, ``230∠-30°`` and GridLAB-D's ``+230-30d``, once the spaces are out."""


def plainly_typed(recording: Recording, head: pa.RecordBatch, labels: Collection[str]) -> Recording:
    """Text becomes Arrow's plain string, and numbers stored as text or decimals become floats; ``labels`` stay text."""
    kinds = [
        pa.string() if is_text(f.type) and f.name in labels else _plain_type(f.name, column)
        for f, column in zip(head.schema, head.columns, strict=True)
    ]
    if kinds == recording.schema.types:
        return recording
    fields = [field.with_type(kind) for field, kind in zip(recording.schema, kinds, strict=True)]
    report = _reporter(recording.notes)

    def convert(column: pa.Array, field: pa.Field) -> pa.Array:
        if not is_text(column.type):
            return column if column.type == field.type else column.cast(field.type)
        if field.type == pa.string():
            return as_text(column)
        text = pc.utf8_trim_whitespace(as_text(column))
        is_number = pc.match_substring_regex(text, _LONG_INTEGER if field.type == pa.int64() else _NUMBER)
        report(field.name, text.filter(pc.invert(is_number)))
        return pc.if_else(is_number, text, None).cast(field.type)

    schema = pa.schema(fields, recording.schema.metadata)
    return mapped(recording, schema, lambda batch: list(map(convert, batch.columns, fields)))


def with_real_columns(recording: Recording, head: pa.RecordBatch) -> Recording:
    """Each column of complex values becomes its magnitude and its angle in degrees; a power, its two parts.

    Such a column is text, or a struct of ``real`` and ``imag``, since Arrow has no type for it.
    """
    found = {
        f.name: f for f in head.schema if _is_struct(f.type) or (f.type == pa.string() and _is_complex(head[f.name]))
    }
    if not found:
        return recording
    halves = {name: _halves(field, head[name]) for name, field in found.items()}
    fields = [half for field in head.schema for half in halves.get(field.name, [field])]
    fields = [field.with_name(name) for field, name in zip(fields, distinct([f.name for f in fields]), strict=True)]
    recording.notes.append(f"Each column of complex values was split in two: {listed(found)}.")
    report = _reporter(recording.notes)

    def split(name: str, column: pa.Array) -> list[pa.Array]:
        if _is_struct(column.type):
            real, imaginary = (as_floats(pc.struct_field(column, [k])) for k in range(2))
            values = real + 1j * imaginary
        else:
            values = _parsed(column)
            report(name, column.filter(np.isnan(values)))
        is_power = halves[name][0].name.endswith(".active")
        pair = (values.real, values.imag) if is_power else (np.abs(values), np.angle(values, deg=True))
        return [pa.array(half, mask=np.isnan(values)) for half in pair]

    def convert(batch: pa.RecordBatch) -> list[pa.Array]:
        named = zip(batch.schema.names, batch.columns, strict=True)
        return [half for name, column in named for half in (split(name, column) if name in found else [column])]

    return mapped(recording, pa.schema(fields, head.schema.metadata), convert)


def _reporter(notes: list[str]) -> Callable[[str, pa.Array], None]:
    """A function that notes, once for each column, the first of the cells that could not be read."""
    reported = set[str]()

    def report(name: str, cells: pa.Array) -> None:
        if name not in reported and (word := next(filter(None, cells.unique()[:3].to_pylist()), "")):
            reported.add(name)
            notes.append(f"Column {name} has text where a number belongs, left empty ({word[:60]!r}).")

    return report


def _plain_type(name: str, column: pa.Array) -> pa.DataType:
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    if pa.types.is_decimal(kind) or kind in (pa.null(), pa.float16()):
        return pa.float64()
    if not is_text(kind):
        return kind
    text = as_text(column)
    if _are_identifiers(name, text):
        return pa.string()
    # Identifiers such as 1, 2 and A3 are text, although most of them look like numbers.
    least = 0.9 if pc.all(pc.utf8_is_alnum(text)).as_py() else 0.5
    for pattern, numeric in ((_LONG_INTEGER, pa.int64()), (_NUMBER, pa.float64())):
        if _share(text, pattern) > least:
            return numeric
    return pa.string()


def _are_identifiers(name: str, text: pa.Array) -> bool:
    """Whether these are serial numbers, whose leading zeros and last digits a float would lose."""
    if _share(text, r"^\s*\d+\s*$") < 1:
        return False
    is_serial = _share(text, r"^\s*(0\d{6,}|\d{20,})\s*$") > 0 and len(text.unique()) <= len(text) / 2
    return is_serial or (is_sensor_name(name) and _share(text, r"^\s*(0\d+|\d{16,})\s*$") > 0)


def _share(text: pa.Array, pattern: str) -> float:
    return float(pc.mean(pc.match_substring_regex(text, pattern)).as_py() or 0)


def _is_struct(kind: pa.DataType) -> bool:
    names = [field.name.lower() for field in kind] if pa.types.is_struct(kind) else []
    return names in (["real", "imag"], ["re", "im"], ["r", "i"])


def _is_complex(text: pa.Array) -> bool:
    """Whether most cells are numbers with two parts. A bare "3d" or "4j" is as likely a label."""
    if not len(text := text.drop_null()[:200]) or _share(text, r"\d\s*[-+∠<@].*\d") < 0.5:
        return False
    return bool(np.isnan(_parsed(text)).mean() < 0.5)


def _groups(text: pa.Array) -> dict[str, pa.Array]:
    bare = pc.replace_substring(pc.replace_substring_regex(text, r"\s", ""), ",", ".")
    groups = pc.extract_regex(pc.replace_substring(bare, "−", "-"), _COMPLEX)
    return dict(zip((field.name for field in groups.type), groups.flatten(), strict=True))


def _parsed(text: pa.Array) -> Matrix:
    """NaN where a cell is neither a complex number nor a real one."""
    groups = _groups(text)

    def has(name: str, pattern: str) -> Mask:
        return np.asarray(pc.match_substring_regex(groups[name], pattern).fill_null(False))

    first, second = (as_floats(pc.if_else(has(name, "."), groups[name], None)) for name in ("first", "second"))
    second = np.where(has("joint", "-") | has("sign", "-"), -second, second)
    is_polar = has("joint", "[∠<@]") | has("mark", "^[dr°]")
    angle = np.where(has("mark", "^r"), second, np.radians(second))
    is_rectangular = has("joint", "[ij]") | has("mark", "[ij]")
    values = [first * np.exp(1j * angle), np.nan_to_num(first) + 1j * second, second + 0j]
    return np.select([is_polar, is_rectangular, ~has("joint", ".")], values, default=np.nan)


def _halves(field: pa.Field, column: pa.Array) -> list[pa.Field]:
    written = [] if _is_struct(field.type) else _groups(column[:200])["unit"].drop_null().to_pylist()
    unit = unit_of(field) or next(filter(None, written), "")
    kept = {key: value for key, value in (field.metadata or {}).items() if key in (b"site", b"phase")}
    if unit.endswith("VA") or "power" in words(field.name):
        prefix = unit.removesuffix("VA")
        halves = {"active": {"unit": unit and f"{prefix}W"}, "reactive": {"unit": unit and f"{prefix}var"}}
    else:
        quantity = "current angle" if re.fullmatch("[km]?A", unit) else ""
        halves = {"magnitude": {"unit": unit}, "angle": {"unit": "deg", "quantity": quantity}}
    return [
        pa.field(f"{field.name}.{half}", pa.float64(), metadata=kept | {k: v for k, v in tags.items() if v} or None)
        for half, tags in halves.items()
    ]
