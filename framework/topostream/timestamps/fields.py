"""What an Arrow column's type and metadata say of it, and its values as plain numbers or text."""

import json
import re
from functools import lru_cache

import numpy as np
import pyarrow as pa

from topostream.core.arrays import RealArray
from topostream.core.wording import metadata, words

UNNAMED = re.compile(r"\s*|Unnamed: \d+|__index_level_\d+__")
"""What pandas, or nobody, calls a column that has no name."""

_TUPLE = re.compile(r"\('[^']*'(, '[^']*')+\)")
"""How pandas stores the levels of a column's name in Parquet."""


def is_numeric(kind: pa.DataType) -> bool:
    return bool(pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind))


def is_text(kind: pa.DataType) -> bool:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind))


def as_floats(column: pa.Array) -> RealArray:
    """A null becomes NaN."""
    return np.asarray(column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def finite_values(column: pa.Array) -> RealArray:
    values = as_floats(column)
    return values[np.isfinite(values)]


def as_text(column: pa.Array) -> pa.Array:
    """Arrow's plain strings, of any kind of text or of whole numbers."""
    if is_numeric(column.type):
        values = as_floats(column)
        return pa.array(values, mask=~(np.abs(values) < 2**62)).cast(pa.int64(), safe=False).cast(pa.string())
    # Arrow cannot take from string views, in which Polars keeps its categories.
    if pa.types.is_dictionary(column.type):
        return column.dictionary.cast(pa.string()).take(column.indices)
    return column.cast(pa.string())


def unit_of(field: pa.Field) -> str:
    return metadata(field, "unit") or ""


def has_tag(field: pa.Field, tag: str) -> bool:
    """Tags are ``index`` for a data frame's index and ``unnamed`` for a column that the file gives no name."""
    return tag.encode() in (field.metadata or {})


@lru_cache(1 << 15)
def spoken(name: str) -> str:
    """A name's words in lower case, with spaces between. Cached, since each is held against many patterns."""
    return " ".join(words(name))


def labels_of(field: pa.Field) -> list[str]:
    """What each header row says of the column. A source lists them as JSON in the ``header`` metadata."""
    try:
        return [str(label) for label in json.loads((field.metadata or {})[b"header"])]
    except (KeyError, ValueError, TypeError):
        return re.findall(r"'([^']*)'", field.name) if _TUPLE.fullmatch(field.name) else [field.name]
