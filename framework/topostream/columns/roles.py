"""Decides which column is the time, which are channels, and which are set aside."""

import json
from collections import Counter, defaultdict
from dataclasses import asdict, dataclass
from fnmatch import fnmatchcase

import numpy as np
import pyarrow as pa

from topostream.columns.names import given_columns, label_columns
from topostream.columns.quantities import best_quantity, extremes, quantities
from topostream.core.arrays import State
from topostream.core.errors import InputError
from topostream.core.wording import listed, metadata, words
from topostream.plugin_api.settings import Settings
from topostream.timestamps.detection import SETTLED, FoundTime, find_time
from topostream.timestamps.fields import UNNAMED, as_floats, is_numeric, is_text
from topostream.timestamps.sequences import counts_rows
from topostream.timestamps.ticks import TimeColumn

MAX_CHANNELS = 4096
SAMPLE_ROWS = 64
"""How many first rows decide what the columns are."""
NOT_CHOSEN = "not chosen by --columns"

_STATUS_WORDS = {"stat", "status", "flag", "flags", "quality", "digital", "lstate"}
_COUNTER_NAMES = {"index", "idx", "row", "id", "counter", "seq", "sequence", "index level 0", "unnamed 0", "fracsec"}


@dataclass(frozen=True)
class ColumnRoles:
    time: TimeColumn | None
    channels: tuple[str, ...]
    units: tuple[str | None, ...]
    set_aside: dict[str, str]
    """Why each other column is no channel."""
    notes: tuple[str, ...]
    numeric: tuple[str, ...] = ()
    """Every chosen column that holds a signal, whatever its quantity. The channels are among them."""
    mixture_notes: tuple[str, ...] = ()
    """Says which of those columns are no channels, because they measure another quantity."""

    def state(self) -> State:
        fields = vars(self) | {"time": self.time and asdict(self.time)}
        return dict(json.loads(json.dumps(fields)))  # Tuples become lists at every depth.

    @classmethod
    def restored(cls, state: State) -> "ColumnRoles":
        time = state["time"] and TimeColumn.restored(state["time"])
        lists = {key: tuple(state.get(key, ())) for key in ("channels", "units", "notes", "numeric", "mixture_notes")}
        return cls(time, set_aside=state["set_aside"], **lists)


def understand(sample: pa.RecordBatch, settings: Settings, *, one_quantity: bool = True) -> ColumnRoles:
    """The roles of the columns, judged by their types, names and first rows.

    Without ``one_quantity``, a mix of frequencies, magnitudes and angles is kept whole.
    """
    sample = sample.slice(0, SAMPLE_ROWS)
    if repeated := [name for name, count in Counter(sample.schema.names).items() if count > 1]:
        raise InputError(f"Several columns have the same name: {listed(repeated)}. Give each its own.")
    timing = _time_of(sample, settings)
    time, used = timing.column, timing.column.columns if timing.column else ()
    columns = {f.name: (f, c) for f, c in zip(sample.schema, sample.columns, strict=True) if f.name not in used}
    chosen = _chosen(list(columns), settings.columns)
    set_aside = {}
    for name, (field, column) in columns.items():
        insisted = name in settings.columns and is_numeric(field.type)
        if why := NOT_CHOSEN if name not in chosen else not insisted and _why_no_signal(field, column, timing):
            set_aside[name] = why
    if one_quantity and not settings.columns:
        signals = [field for name, (field, _) in columns.items() if name not in set_aside]
        set_aside |= dict.fromkeys(extremes(quantities(signals)), "an extreme beside its mean")
    notes = timing.notes + _set_aside_notes(set_aside)
    fields = [field for name, (field, _) in columns.items() if name not in set_aside]
    numeric = tuple(field.name for field in fields)
    mixture_notes: list[str] = []
    if one_quantity and not settings.columns and (kept := best_quantity(found := quantities(fields))):
        others = {name: kind for name, kind in found.items() if kind != kept}
        sites = {metadata(field, "site") for field in fields if found.get(field.name) == kept} - {None}
        others |= {f.name: "other things" for f in fields if f.name not in found and metadata(f, "site") in sites}
        set_aside |= {name: f"{kind}, not {kept}" for name, kind in others.items()}
        fields = [field for field in fields if field.name not in others]
        mixture_notes = _mixture_notes(kept, others)
    if one_quantity and len(fields) > MAX_CHANNELS:
        raise InputError(f"There are {len(fields):,} channels, and the limit is {MAX_CHANNELS:,}; use --columns.")
    units = tuple(metadata(field, "unit") for field in fields)
    channels = tuple(field.name for field in fields)
    return ColumnRoles(time, channels, units, set_aside, tuple(notes), numeric, tuple(mixture_notes))


def _time_of(sample: pa.RecordBatch, settings: Settings) -> FoundTime:
    """An opened recording has had its time found from more rows than these, so that is not guessed again."""
    if SETTLED not in (sample.schema.metadata or {}):
        labels = label_columns(sample.schema, settings.sensor_column)
        chosen = given_columns(settings.time_column, sample.schema.names)
        return find_time(sample, chosen, order=settings.dates, labels=labels)
    if "time" not in sample.schema.names:
        return FoundTime(None)
    return FoundTime(
        find_time(sample.select(["time"]), ["time"], unit=metadata(sample.schema.field("time"), "unit")).column
    )


def _chosen(names: list[str], globs: tuple[str, ...]) -> set[str]:
    chosen = set() if globs else set(names)
    for glob in globs:
        # A name is taken as it stands, since it may hold brackets or commas.
        matches = [glob] if glob in names else [name for name in names if fnmatchcase(name, glob)]
        if not matches and "," in glob:
            matches = list(_chosen(names, tuple(part.strip() for part in glob.split(","))))
        if not matches:
            raise InputError(f"--columns {glob!r} matches none of the channels: {listed(names) or 'there are none'}.")
        chosen.update(matches)
    return chosen


def _why_no_signal(field: pa.Field, column: pa.Array, timing: FoundTime) -> str | None:
    if pa.types.is_boolean(field.type):
        return "true or false"
    if is_text(field.type):
        return "text"
    if pa.types.is_temporal(field.type) or field.name in timing.others:
        return "a second time column"
    if not (is_numeric(field.type) or pa.types.is_null(field.type)):
        return "not numbers"
    numbers, name = as_floats(column), words(field.name)
    whole = bool((numbers.round() == numbers).all())
    if metadata(field, "quantity") in ("status", "digital") or (whole and _STATUS_WORDS.intersection(name)):
        return "status"
    is_index = whole and UNNAMED.fullmatch(field.name) and len(numbers) > 3 and (np.diff(numbers) > 0).all()
    if is_index or counts_rows(numbers) or (whole and " ".join(name) in _COUNTER_NAMES):
        return "row counter"
    return None


def _set_aside_notes(set_aside: dict[str, str]) -> list[str]:
    by_reason = defaultdict(list)
    for name, why in set_aside.items():
        by_reason[why].append(name)
    return [f"Set aside ({why}): {listed(names)}." for why, names in by_reason.items() if why != NOT_CHOSEN]


def _mixture_notes(kept: str, others: dict[str, str]) -> list[str]:
    if not others:
        return []
    return [
        f"The recording mixes quantities, so the {kept} channels are used, and not those of "
        f"{', '.join(dict.fromkeys(others.values()))}: {listed(others)}. Choose others with --columns GLOB."
    ]
