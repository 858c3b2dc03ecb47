"""Tables, frames and arrays in memory, as recordings."""

import json
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from topostream.core.errors import InputError
from topostream.plugin_api.stages import Recording
from topostream.recordings.labelled_arrays import from_labelled, is_labelled, labelled_runs

_BATCH_CELLS = 1 << 19
_ACCEPTED = "Give a path, an Arrow table or reader, a pandas or Polars frame, an xarray Dataset, or an array."


def several_tables(data: Any, *, are_parts: bool) -> dict[str, Any]:
    """The tables of a list or a 3-D array, by the names that notes give them; none if ``data`` is one table.

    A list of Arrow's tables or batches is one table in pieces, unless the user has said that they ``are_parts``.
    """
    if is_labelled(data):
        items = labelled_runs(data)
    elif getattr(data, "ndim", 0) == 3:
        runs, samples, channels = data.shape
        if channels > samples:
            raise InputError(
                f"The array has {runs:,} runs of {samples:,} samples of {channels:,} channels. "
                "Give it as (runs, samples, channels), as array.swapaxes(1, 2) may."
            )
        items = list(data)
    elif isinstance(data, list | tuple) and data and _is_table(data[0]):
        items = list(data) if are_parts or not isinstance(data[0], pa.RecordBatch | pa.Table) else []
    else:
        items = []
    return {f"table {k}": item for k, item in enumerate(items, start=1)}


def is_reusable(table: Any) -> bool:
    """Whether a table can be read twice, as a reader cannot."""
    return not isinstance(table, Iterator | pa.RecordBatchReader | Recording)


def _is_table(item: Any) -> bool:
    if isinstance(item, list | tuple):
        return bool(item) and np.ndim(item[0]) == 1
    if isinstance(item, Mapping):
        return any(np.ndim(column) == 1 for column in item.values())
    return getattr(item, "ndim", 0) == 2 or hasattr(item, "schema") or is_labelled(item)


def from_memory(data: Any) -> Recording:
    """One table, as it is."""
    if isinstance(data, Recording):
        return data
    try:
        return _convert(data)
    except InputError:
        raise
    except (TypeError, ValueError, pa.ArrowException) as error:
        raise InputError(f"This {type(data).__name__} is not a table of samples ({error}). {_ACCEPTED}") from None


def _convert(data: Any) -> Recording:
    if isinstance(data, pa.RecordBatchReader):
        return Recording(data.schema, iter(data))
    if is_labelled(data):
        return _batched(from_labelled(data, _to_arrow))
    if hasattr(data, "iloc"):
        return _batched(_from_pandas(data.to_frame() if data.ndim == 1 else data))
    if hasattr(data, "collect_schema") and hasattr(data, "collect"):
        data = data.collect()  # A lazy Polars frame.
    if isinstance(data, Mapping):
        return _batched(pa.table({str(name): _complex_as_struct(column) for name, column in data.items()}))
    if isinstance(data, pa.RecordBatch) or hasattr(data, "__arrow_c_stream__"):
        return _batched(pa.table(data))
    if hasattr(data, "__array__"):
        return _from_array(np.asanyarray(data))
    if not isinstance(data, Iterable) or isinstance(data, bytes):
        raise InputError(f"A {type(data).__name__} is not a recording. {_ACCEPTED}")
    items = iter(data)
    if (first := next(items, None)) is None:
        raise InputError("The recording has no rows.")
    if isinstance(first, pa.RecordBatch | pa.Table):
        return Recording(first.schema, _alike(chain([first], items), first.schema))
    return _from_array(np.array([first, *items], float))


def _batched(table: pa.Table) -> Recording:
    return Recording(table.schema, iter(table.to_batches(_rows(table.num_columns))), table.num_rows)


def _rows(n_columns: int) -> int:
    return max(64, _BATCH_CELLS // max(n_columns, 16))


def _alike(parts: Iterable[pa.RecordBatch | pa.Table], schema: pa.Schema) -> Iterator[pa.RecordBatch]:
    for part in parts:
        table = pa.table(part)
        try:
            yield from (table if table.schema == schema else table.select(schema.names).cast(schema)).to_batches()
        except (KeyError, pa.ArrowException) as error:
            raise InputError(f"A batch has other columns than the first ({error}). Give them one schema.") from None


def _from_array(array: Any) -> Recording:
    if array.dtype.names:
        return _batched(pa.table({name: _complex_as_struct(array[name]) for name in array.dtype.names}))
    if array.ndim != 2 or array.dtype.kind not in "fiucO":
        raise InputError(f"The array holds {array.dtype} of shape {array.shape}, not (samples, channels).")
    length, width = array.shape
    if length > 1 and width >= max(200, 20 * length):
        raise InputError(f"The array has {length:,} samples of {width:,} channels. Did you mean its transpose?")
    if array.dtype.kind == "c":
        return _batched(pa.table({str(k): _complex_as_struct(column) for k, column in enumerate(array.T)}))
    schema, step = pa.schema([(str(k), pa.float64()) for k in range(width)]), _rows(width)
    parts = (
        np.ma.filled(array[start : start + step].astype(float, order="F"), np.nan) for start in range(0, length, step)
    )
    return Recording(schema, (pa.record_batch(list(np.asarray(part).T), schema) for part in parts), length)


def _from_pandas(frame: Any) -> pa.Table:
    """Column by column, since Arrow's own conversion refuses repeated names and columns of mixed types."""
    index = frame.index.to_timestamp() if hasattr(frame.index, "to_timestamp") else frame.index
    levels = [] if type(index).__name__ == "RangeIndex" else map(index.get_level_values, range(index.nlevels))
    columns = [("" if level.name is None else str(level.name), {"index": ""}, level) for level in levels]
    for label, series in frame.items():
        labels = [str(part) for part in (label if isinstance(label, tuple) else [label])]
        labels = ["" if len(labels) > 1 and part.startswith("Unnamed: ") else part for part in labels]
        columns.append((" ".join(labels), {"header": json.dumps(labels)} if len(labels) > 1 else {}, series))
    arrays = [_to_arrow(values) for _, _, values in columns]
    fields = [pa.field(name, array.type, metadata=tags) for (name, tags, _), array in zip(columns, arrays, strict=True)]
    return pa.table(arrays, pa.schema(fields))


def _complex_as_struct(values: Any) -> Any:
    """Arrow has no type for complex numbers. Other values pass as they are."""
    if getattr(getattr(values, "dtype", None), "kind", "") != "c":
        return values
    numbers = np.ma.filled(np.asanyarray(values), np.nan)
    return pa.StructArray.from_arrays([numbers.real, numbers.imag], ["real", "imag"])


def _to_arrow(values: Any) -> pa.Array:
    try:
        return pa.array(_complex_as_struct(values), from_pandas=True)
    except pa.ArrowException:
        return pa.array(values.astype(str), from_pandas=True)
