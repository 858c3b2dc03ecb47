"""Phasors that a table gives as a column of real parts and a column of imaginary parts."""

import re

import numpy as np
import pyarrow as pa

from topostream.columns.names import distinct, with_unit
from topostream.core.wording import listed, words
from topostream.plugin_api.stages import Recording
from topostream.recordings.flow import mapped
from topostream.timestamps.fields import as_floats, is_numeric, unit_of

_PART = re.compile(r"(?P<stem>.+?)[ ._:-]+(?:(?P<real>re|real)|im|imag|imaginary)", re.IGNORECASE)
_PHASOR = re.compile(r"([vui]([abcp]|pos)?|voltage|current)\d*")


def in_polar_form(recording: Recording) -> Recording:
    """The recording with ``NAME.magnitude`` and ``NAME.angle`` for each voltage or current in two such columns."""
    schema, parts = recording.schema, dict[str, dict[bool, int]]()
    for k, field in enumerate(schema):
        if is_numeric(field.type) and (part := _PART.fullmatch(field.name)):
            parts.setdefault(part["stem"], {})[bool(part["real"])] = k
    pairs = {
        stem: (places[True], places[False])
        for stem, places in parts.items()
        if len(places) == 2 and any(map(_PHASOR.fullmatch, words(stem)))
    }
    if not pairs:
        return recording
    fields = list(schema)
    for stem, (real, imaginary) in pairs.items():
        site = {key: value for key, value in (fields[real].metadata or {}).items() if key in (b"site", b"phase")}
        fields[real] = with_unit(f"{stem}.magnitude", pa.float64(), unit_of(fields[real]), site)
        fields[imaginary] = with_unit(f"{stem}.angle", pa.float64(), "deg", site)
    fields = [field.with_name(name) for field, name in zip(fields, distinct([f.name for f in fields]), strict=True)]
    recording.notes.append(f"Real and imaginary parts were turned into magnitude and angle: {listed(pairs)}.")

    def polar(batch: pa.RecordBatch) -> list[pa.Array]:
        columns = list(batch.columns)
        for real, imaginary in pairs.values():
            x, y = as_floats(columns[real]), as_floats(columns[imaginary])
            columns[real] = pa.array(np.hypot(x, y), from_pandas=True)
            columns[imaginary] = pa.array(np.degrees(np.arctan2(y, x)), from_pandas=True)
        return columns

    return mapped(recording, pa.schema(fields, schema.metadata), polar)
