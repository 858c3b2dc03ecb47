"""Recognises a meter's voltage where neither a unit nor a plain word states it, as with ``V``, ``U_L1`` or OBIS codes.

Such a name could mean anything, so the values must be those of a supply, and other columns must be called as loads are.
"""

import re
from collections import defaultdict

import numpy as np
import pyarrow as pa

from topostream.columns.quantities import load_quantity, quantities
from topostream.core.wording import metadata
from topostream.plugin_api.stages import Recording
from topostream.recordings.flow import mapped
from topostream.timestamps.fields import finite_values, is_numeric, spoken, unit_of

SUPPLY_VOLTS = ((95.0, 135.0), (195.0, 260.0))
MIN_WITHIN = 0.9
"""The share of the readings, zeros aside, that must be those of a supply."""

_VOLTAGE = re.compile(r"\b([vu](avg|l?\d*|[abc]n?|l[123]n)|tensi[oó]ne?|tens[aã]o)\b")
_OBIS = re.compile(r"(?<![\d.])(?P<what>\d\d?)\.(?P<how>\d\d?)\.0(?!\d)")
_OBIS_QUANTITIES = {1: "power", 2: "power", 16: "power", 11: "current magnitude", 12: "voltage magnitude"}
"""By the code's third number. Those of L1, L2 and L3 are 20, 40 and 60 more."""
_OBIS_INTEGRALS = (8, 9, 29)
"""The fourth numbers that make an energy of a power."""


def with_meter_quantities(recording: Recording, head: pa.RecordBatch) -> Recording:
    """The recording with ``quantity`` metadata on such columns, and ``phase`` where an OBIS code gives it."""
    fields = [field for field in recording.schema if is_numeric(field.type) and field.name != "time"]
    tags = {field.name: found for field in fields if (found := _by_obis(_role(field)))}
    roles = defaultdict(list)
    for field in fields:
        if not (unit_of(field) or metadata(field, "quantity")) and (
            _VOLTAGE.search(spoken(_role(field))) or tags.get(field.name, {}).get("quantity") == "voltage magnitude"
        ):
            roles[re.sub(r"\d+", "", _role(field))].append(field.name)
    # Columns of one role are judged together, since a meter may start late or lack a phase.
    voltages = [name for names in roles.values() if _is_supply(head.select(names)) for name in names]
    if not (voltages or tags):
        return recording
    known = quantities(fields)
    is_metered = tags or any(load_quantity(f) or known.get(f.name) in ("power", "energy") for f in fields)
    if not (is_metered and (voltages or "voltage magnitude" in known.values())):
        return recording
    tags |= {name: {"quantity": "voltage magnitude"} for name in voltages if name not in tags}
    tagged = (f.with_metadata(_merged(f, tags[f.name])) if f.name in tags else f for f in recording.schema)
    return mapped(recording, pa.schema(tagged, recording.schema.metadata), lambda batch: batch.columns)


def _role(field: pa.Field) -> str:
    """The name without the meter's, where that is known."""
    return str(field.name).removeprefix(metadata(field, "site") or "")


def _by_obis(name: str) -> dict[str, str]:
    if not (code := _OBIS.search(name)):
        return {}
    phase, what = divmod(int(code["what"]), 20)
    if phase > 3 or not (quantity := _OBIS_QUANTITIES.get(what)):
        return {}
    tags = {"quantity": "energy" if quantity == "power" and int(code["how"]) in _OBIS_INTEGRALS else quantity}
    return tags | ({"phase": "ABC"[phase - 1]} if phase else {})


def _is_supply(columns: pa.RecordBatch) -> bool:
    values = np.concatenate([finite_values(column) for column in columns.columns])
    within = sum(np.count_nonzero((low < values) & (values < high)) for low, high in SUPPLY_VOLTS)
    return bool(within > MIN_WITHIN * np.count_nonzero(values))


def _merged(field: pa.Field, tags: dict[str, str]) -> dict[bytes, bytes]:
    return {key.encode(): value.encode() for key, value in tags.items()} | dict(field.metadata or {})
