"""Fits the batches of a source to the columns that its stream already has."""

import pyarrow as pa

from topostream.columns.schema import conform
from topostream.core.errors import InputError
from topostream.core.wording import listed

AFRESH = "drop the stream to start afresh with the source's columns"


class ColumnFit:
    """Turns batches of ``given`` into batches of ``stored``: a lost channel is missing, and a new one is left out."""

    def __init__(self, given: pa.Schema, stored: pa.Schema) -> None:
        self._stored = stored
        self._same = given.equals(stored, check_metadata=True)
        positions = {name: k for k, name in enumerate(given.names)}
        self._sources = [(positions.get(field.name), field.type) for field in stored]
        lost = [name for name in stored.names if name not in positions]
        new = [name for name in given.names if stored.get_field_index(name) < 0]
        if "time" in lost or set(stored.names) <= {"time", *lost}:
            raise InputError(f"The source lacks the stream's columns ({listed(lost)}); check it, or {AFRESH}.")
        # A unit or a clock that has changed is refused, in the words that any producer would get.
        kept = [_retyped(given.field(k), kind) for k, kind in self._sources if k is not None]
        conform(pa.RecordBatch.from_pylist([], pa.schema(kept)), pa.schema(stored.field(f.name) for f in kept))
        self._retyped = any(k is not None and given.field(k).type != kind for k, kind in self._sources)
        self.notes = [f"The source no longer has {listed(lost)}; those channels are missing."] if lost else []
        if new:
            self.notes.append(f"The source has new channels, which are left out: {listed(new)}. To use them, {AFRESH}.")

    def __call__(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        if self._same:
            return batch
        given = batch.columns
        columns = [pa.nulls(batch.num_rows, kind) if k is None else given[k] for k, kind in self._sources]
        if self._retyped:
            columns = [column.cast(kind, safe=False) for column, (_, kind) in zip(columns, self._sources, strict=True)]
        return pa.RecordBatch.from_arrays(columns, schema=self._stored)


def _retyped(field: pa.Field, kind: pa.DataType) -> pa.Field:
    return field.with_type(kind) if pa.types.is_floating(field.type) and pa.types.is_floating(kind) else field
