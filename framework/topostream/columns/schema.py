"""Holds later batches to the columns of the first."""

import pyarrow as pa

from topostream.core.errors import InputError
from topostream.core.wording import listed, metadata


def promoted(schema: pa.Schema) -> pa.Schema:
    """A column that has held only nulls is taken to be of numbers."""
    fields = (field.with_type(pa.float64()) if pa.types.is_null(field.type) else field for field in schema)
    return pa.schema(fields, schema.metadata)


def conform(batch: pa.RecordBatch, schema: pa.Schema) -> pa.RecordBatch:
    """``batch`` with the columns of ``schema`` in order. They match by name."""
    if batch.schema.metadata != schema.metadata:
        batch = batch.replace_schema_metadata(schema.metadata)
    if batch.schema.equals(schema, check_metadata=True):
        return batch
    given, expected = {field.name: field for field in batch.schema}, {field.name: field for field in schema}
    differences = {
        "lacks": [name for name in expected if name not in given],
        "adds": [name for name in given if name not in expected],
        "changes": [
            change for field in schema if field.name in given and (change := _change(field, given[field.name]))
        ],
    }
    if found := " and ".join(f"{verb} {listed(names)}" for verb, names in differences.items() if names):
        raise InputError(
            f"The batch {found}. A stream keeps the columns of its first batch: send those, with nulls for "
            "missing values, or start a new stream."
        )
    if batch.schema.names != schema.names:
        if len(given) < batch.num_columns:
            raise InputError("The batch has two columns of the same name; send each column once.")
        batch = batch.select(schema.names)
    columns = [_as(field.type, column) for field, column in zip(schema, batch.columns, strict=True)]
    return pa.RecordBatch.from_arrays(columns, schema=schema)


def _as(kind: pa.DataType, column: pa.Array) -> pa.Array:
    if column.type == kind:
        return column
    return pa.nulls(len(column), kind) if pa.types.is_null(column.type) else column.cast(kind, safe=False)


def _change(old: pa.Field, new: pa.Field) -> str | None:
    # Clients differ in the resolution that they give the same times.
    same_clock = pa.types.is_timestamp(old.type) and pa.types.is_timestamp(new.type) and old.type.tz == new.type.tz
    if new.type != old.type and not (same_clock or pa.types.is_null(new.type)):
        return f"{old.name} from {old.type} to {new.type}"
    before, after = metadata(old, "unit"), metadata(new, "unit")
    return f"{old.name} from {before} to {after}" if before and after and before != after else None
